//! A router that remembers its paths, so that a test can compare them with the protocol's documents.

use axum::Router;
use axum::handler::Handler;
use axum::routing::MethodRouter;

use crate::api::App;

/// An axum `Router`, which cannot list its own paths, together with the paths that it was given.
#[derive(Default)]
pub struct Routes {
    router: Router<App>,
    paths: Vec<&'static str>,
}

impl Routes {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn route(mut self, path: &'static str, methods: MethodRouter<App>) -> Self {
        self.router = self.router.route(path, methods);
        self.paths.push(path);
        self
    }

    pub fn merge(mut self, other: Self) -> Self {
        self.router = self.router.merge(other.router);
        self.paths.extend(other.paths);
        self
    }

    /// Wraps the routes so far in middleware: `routes.layer(|router| router.layer(middleware))`.
    ///
    /// It takes a closure because the bounds of `Router::layer` name traits that axum does not export.
    pub fn layer(mut self, add_layer: impl FnOnce(Router<App>) -> Router<App>) -> Self {
        self.router = add_layer(self.router);
        self
    }

    /// Answers requests whose path has no route.
    pub fn fallback<T: 'static>(mut self, handler: impl Handler<T, App>) -> Self {
        self.router = self.router.fallback(handler);
        self
    }

    /// Answers requests to the routes so far whose method has no handler.
    pub fn method_not_allowed_fallback<T: 'static>(
        mut self,
        handler: impl Handler<T, App>,
    ) -> Self {
        self.router = self.router.method_not_allowed_fallback(handler);
        self
    }

    pub fn paths(&self) -> &[&'static str] {
        &self.paths
    }

    pub fn with_state(self, app: App) -> Router {
        self.router.with_state(app)
    }
}
