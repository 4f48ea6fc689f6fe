//! HTTP and WebSocket: the state that all routes share, and the routes of all dialects put together.
//!
//! Each dialect is a folder with its own routes and wire shapes. A dialect only translates; the rules are in the
//! features below. `http` knows no dialect, and `common` has the wire shapes that several of them use.

mod cloud;
mod common;
mod dispatch;
mod getchat;
mod hooks;
mod http;
mod native;
mod pipes;
mod root;
mod sinch;
mod wassist;
mod webhook_formats;

use std::collections::BTreeSet;
use std::sync::Arc;

pub use self::dispatch::Api;
pub use self::http::base64_body;
use self::http::routes::Routes;
pub use self::pipes::PipesFrames;
pub use self::sinch::callbacks::contact_message;
pub use self::webhook_formats::DialectFormats;
use crate::actors::{Actors, Dialect};
use crate::contacts::Contacts;
use crate::domain::failure::{Code, Failure};
use crate::webhooks::WebhookEngine;
use crate::wiring::Relay;

/// What every route can reach.
pub struct Services {
    relay: Arc<Relay>,
    actors: Arc<Actors>,
    webhooks: Arc<WebhookEngine>,
    contacts: Contacts,
    /// The frames of `/ws`. Other routes use them too, to show an event as a bot would get it.
    pipes: Arc<dyn Dialect>,
    /// The frames of `/ws` for keys that begin `ak_`.
    pipes_for_apps: Arc<dyn Dialect>,
}

/// The state of every router.
type App = Arc<Services>;

impl Services {
    fn new(relay: Arc<Relay>, actors: Arc<Actors>, webhooks: Arc<WebhookEngine>) -> Self {
        Self {
            pipes: Arc::new(PipesFrames::new(relay.numbers.clone(), false)),
            pipes_for_apps: Arc::new(PipesFrames::new(relay.numbers.clone(), true)),
            contacts: Contacts::new(&relay.inbox_records, &relay.guard),
            relay,
            actors,
            webhooks,
        }
    }
}

/// Every path that has a route, written as in `protocol/openapi.yaml`.
pub fn route_paths() -> BTreeSet<&'static str> {
    let mut paths = BTreeSet::new();
    paths.extend(main_routes().paths());
    paths.extend(cloud::routes().paths());
    paths.extend(sinch::routes().paths());
    paths
}

/// All routes but the Cloud API's and Sinch's, which `dispatch` keeps in routers of their own.
fn main_routes() -> Routes {
    Routes::new()
        .merge(root::routes())
        .merge(hooks::routes())
        .merge(native::routes())
        .merge(pipes::routes())
        .merge(wassist::routes())
        .merge(getchat::routes())
        .fallback(async || Failure::new(Code::NotFound, "No such route."))
        .method_not_allowed_fallback(async || {
            Failure::new(
                Code::MethodNotAllowed,
                "This route does not take that method.",
            )
        })
}
