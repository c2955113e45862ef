use std::sync::Arc;

use idaas_core::adapter::Guard;
use idaas_core::{Require, Sso};
use tower_layer::Layer;

use crate::SsoService;

/// Puts the services that it wraps behind single sign-on.
///
/// ```
/// use axum::{Router, routing::get};
/// use idaas_tower::{Require, Sso, SsoLayer};
///
/// fn app(sso: Sso) -> Router {
///     let admins_only = SsoLayer::new(sso.clone()).require(Require::group("admins"));
///     Router::new()
///         .route("/admin", get(|| async { "for admins" }).layer(admins_only))
///         .route("/mail", get(|| async { "for all who have signed in" }))
///         .layer(SsoLayer::new(sso))
/// }
/// ```
///
/// The layer also serves the SSO endpoints, but only those requests that reach it. If it wraps only
/// a part of the application, merge `endpoints(&sso)` into the outermost router.
#[derive(Clone, Debug)]
pub struct SsoLayer {
    guard: Arc<Guard>,
}

impl SsoLayer {
    /// Lets any signed-in user pass.
    pub fn new(sso: Sso) -> Self {
        Self { guard: Arc::new(Guard::new(sso)) }
    }

    /// Says who may pass. Further calls add to the rule.
    #[must_use]
    pub fn require(self, require: Require) -> Self {
        Self { guard: Arc::new(Arc::unwrap_or_clone(self.guard).require(require)) }
    }
}

impl<S> Layer<S> for SsoLayer {
    type Service = SsoService<S>;

    fn layer(&self, inner: S) -> Self::Service {
        SsoService { inner, guard: self.guard.clone() }
    }
}
