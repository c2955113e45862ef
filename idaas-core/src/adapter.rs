//! For adding a web framework. An adapter translates requests and responses and decides nothing.
//!
//! For each request:
//!
//! 1. If [`Endpoints::contains`] its path, let [`Endpoints::serve`] answer.
//! 2. Otherwise ask [`Guard::pass_now`]. If that returns `None`, ask [`Guard::decide`].
//! 3. Put the user from the [`Pass`] among the request's extensions, and call the handler.
//! 4. After `decide`, append the [`Guard::frame_policy`] to the handler's response.
//!
//! A framework that runs tower layers must also look after the application's tower-sessions
//! session, or its content passes from one user to the next. Build the request with
//! [`Request::with_extensions`], skip `pass_now` if [`Request::is_affected_by`] says so, and call
//! [`Guard::after_handler`].

use bytes::Bytes;

pub use crate::endpoints::Endpoints;
use crate::guard::Require;
pub use crate::guard::{Pass, no_user};
use crate::sso::Sso;
use crate::user::User;
pub use crate::web::request::Request;

/// An [`Sso`] with a [`Require`]: what an adapter's middleware holds.
///
/// ```
/// use idaas_core::adapter::{Guard, Request};
///
/// async fn handle(guard: &Guard, request: &Request) -> http::Response<bytes::Bytes> {
///     let pass = match guard.decide(request, None).await {
///         Ok(pass) => pass,
///         Err(refusal_or_redirect) => return refusal_or_redirect,
///     };
///     let name = pass.into_user().map_or("visitor".to_owned(), |user| user.subject().to_owned());
///     http::Response::new(format!("Hello, {name}").into())
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Guard {
    sso: Sso,
    require: Require,
    /// Whether `require` is still the default, which the first call to [`Self::require`] replaces.
    is_default: bool,
}

impl Guard {
    /// A guard that lets any signed-in user pass.
    pub fn new(sso: Sso) -> Self {
        Self { sso, require: Require::login(), is_default: true }
    }

    /// Says who may pass. The first call replaces the default, and later calls add to the rule.
    #[must_use]
    pub fn require(self, require: Require) -> Self {
        let require = if self.is_default { require } else { self.require.and(require) };
        Self { sso: self.sso, require, is_default: false }
    }

    /// The guard's `Sso`.
    #[inline]
    pub fn sso(&self) -> &Sso {
        &self.sso
    }

    /// Lets the request pass if that can be decided without waiting, as for a signed-in user with
    /// the memory store. After `None`, ask [`decide`](Self::decide).
    ///
    /// `cookies` are the values of the `Cookie` headers, and `outer` is an outer guard's user.
    pub fn pass_now<'a>(
        &self,
        cookies: impl Iterator<Item = &'a [u8]>,
        outer: Option<&User>,
    ) -> Option<Pass> {
        let parts = &self.sso.parts;
        parts.gatekeeper.pass_now(&self.require, parts.sessions.cookies.session_id(cookies), outer)
    }

    /// Decides on a request that is not for an SSO endpoint. Returns a pass, or the response to send
    /// instead of calling the handler.
    pub async fn decide(
        &self,
        request: &Request,
        outer: Option<&User>,
    ) -> Result<Pass, http::Response<Bytes>> {
        self.sso.parts.gatekeeper.decide(&self.require, request, outer).await
    }

    /// A `Content-Security-Policy` header to append to the handler's response, if `frame_ancestors`
    /// is set. [`pass_now`](Self::pass_now) then always returns `None`.
    pub fn frame_policy(&self) -> Option<&str> {
        self.sso.parts.gatekeeper.frame_policy.as_deref()
    }

    /// Call this once the handler has answered a request that [`decide`](Self::decide) let pass.
    pub async fn after_handler(&self, request: &Request, pass: &Pass) {
        self.sso.parts.gatekeeper.after_handler(request, pass).await;
    }
}
