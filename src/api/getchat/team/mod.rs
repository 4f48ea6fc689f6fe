//! Setting a team up: its users and groups, the rules that give chats to them, and their webhooks.

mod groups;
mod rule_engine;
mod rules;
mod users;
mod webhooks;

use axum::routing::{get, put};

pub use self::rules::{ASSIGN_METHODS, ROUND_ROBIN};
use crate::api::http::input::{BoundedList, IdOrObject};
use crate::api::http::routes::Routes;

/// A member that lists users or groups.
type IdList = BoundedList<IdOrObject, 5000>;

pub fn routes() -> Routes {
    let one_user = get(users::show).put(users::change).patch(users::change);
    let one_group = get(groups::show)
        .put(groups::change)
        .patch(groups::change)
        .delete(groups::delete);
    let one_rule = get(rules::show)
        .put(rules::change)
        .patch(rules::change)
        .delete(rules::delete);
    let engine = get(rule_engine::show)
        .put(rule_engine::set)
        .delete(rule_engine::remove);
    let one_webhook = get(webhooks::show)
        .put(webhooks::change)
        .delete(webhooks::delete);
    Routes::new()
        .route("/api/v1/users/", get(users::list).post(users::create))
        .route("/api/v1/users/current/", get(users::current))
        .route(
            "/api/v1/users/password/change/",
            put(users::change_own_password),
        )
        .route("/api/v1/users/{id}/", one_user)
        .route(
            "/api/v1/users/{id}/password/change/",
            put(users::reset_password),
        )
        .route("/api/v1/groups/", get(groups::list).post(groups::create))
        .route("/api/v1/groups/{id}/", one_group)
        .route("/api/v1/rules/", get(rules::list).post(rules::create))
        .route("/api/v1/rules/{id}/", one_rule)
        .route("/api/v1/rule_engine/", engine)
        .route(
            "/api/v1/waba_webhooks/",
            get(webhooks::list).post(webhooks::create),
        )
        .route("/api/v1/waba_webhooks/{id}/", one_webhook)
}
