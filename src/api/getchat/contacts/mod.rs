//! Contacts from the account's contact providers, and the providers themselves.

mod lookup;
mod providers;

use axum::routing::{delete, get, post};

use crate::api::http::routes::Routes;

pub fn routes() -> Routes {
    Routes::new()
        .route("/api/v1/contacts/", get(lookup::list))
        .route("/api/v1/contacts/verify/", post(lookup::verify))
        .route("/api/v1/contacts/{wa_id}/", get(lookup::resolve))
        .route(
            "/api/v1/contact_providers/",
            get(providers::list).post(providers::connect),
        )
        .route(
            "/api/v1/contact_providers/{id}/",
            delete(providers::disconnect),
        )
        .route(
            "/api/v1/plugins/read_only_data/",
            get(providers::describe_kind),
        )
}
