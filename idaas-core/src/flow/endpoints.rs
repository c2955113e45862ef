//! Serves the SSO endpoints.

use bytes::{Buf, Bytes};
use futures_util::Stream;
use http::header::{ALLOW, WWW_AUTHENTICATE};
use http::{Method, StatusCode};

use super::callback::Callback;
use super::sso::{Entry, Flow, Sso};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::provider::Message;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt};
use crate::web::routes::Route;

/// The SSO endpoints of an [`Sso`], for an adapter to mount.
#[derive(Clone, Copy, Debug)]
pub struct Endpoints<'a>(&'a Sso);

impl<'a> Endpoints<'a> {
    /// The endpoints of this `Sso`.
    #[inline]
    pub fn of(sso: &'a Sso) -> Self {
        Self(sso)
    }

    /// Whether this path is one of them.
    #[inline]
    pub fn contains(self, path: &str) -> bool {
        self.0.0.routes.find(path).is_some()
    }

    /// Their paths for a router, in which `{name}` stands for one segment.
    pub fn patterns(self) -> Vec<String> {
        self.0.0.routes.patterns()
    }

    /// Answers a request for one of them. The body is read only as far as the limits allow.
    pub async fn serve<D: Buf, E>(
        self,
        request: &Request,
        body: impl Stream<Item = Result<D, E>>,
    ) -> http::Response<Bytes> {
        let flow = &*self.0.0;
        let route = flow.routes.find(request.path());
        flow.serve(route, request, body).await.unwrap_or_else(|error| {
            let id = route.and_then(|route| flow.entry_of(route)).map(|entry| entry.cx.id());
            let mut response =
                flow.renderer.failure(request, id, &error, &flow.retry_url(route, id, request));
            // OpenID Connect Back-Channel Logout 2.8; nobody could sign in here anyway.
            if matches!(route, Some(Route::Slo(_)))
                && response.headers_mut().remove(WWW_AUTHENTICATE).is_some()
            {
                *response.status_mut() = StatusCode::BAD_REQUEST;
            }
            match route.filter(|_| error.code() == ErrorCode::MethodNotAllowed) {
                Some(route) => response.with_header(ALLOW, methods(route)),
                None => response,
            }
        })
    }
}

impl Flow {
    async fn serve<D: Buf, E>(
        &self,
        route: Option<Route>,
        request: &Request,
        body: impl Stream<Item = Result<D, E>>,
    ) -> Result<Response, Error> {
        let Some(route) = route else { refuse!(NotFound, "there is no SSO endpoint at this path") };
        if !methods(route).split(", ").any(|method| method == request.method) {
            refuse!(MethodNotAllowed, "this endpoint takes {}", methods(route));
        }
        let body = if request.method == Method::POST {
            crate::web::body::read(request, body, &self.limits).await?
        } else {
            Vec::new()
        };
        let entry = |index: usize| &self.providers[index];
        if let Route::Login(index) = route
            && request.is_post()
        {
            return self.password_login(request, entry(index), &body).await;
        }
        let message = Message::new(request.query(), &body);
        match route {
            Route::Chooser => self.login_route(request, None, &message).await,
            Route::Login(index) => self.login_route(request, Some(entry(index)), &message).await,
            Route::Callback(index) => Callback::handle(self, entry(index), request, &message).await,
            Route::Logout if request.is_post() => self.logout(request).await,
            Route::Logout => self.logout_page(request, &message).await,
            Route::Slo(index) => self.logout_message(request, entry(index), &message).await,
            Route::Metadata(index) => self
                .renderer
                .reply(request, entry(index).provider.metadata(&entry(index).cx).await?),
            Route::Applications(index) => self.portal(request, entry(index), false).await,
            Route::Launch(index) => self.portal(request, entry(index), true).await,
        }
    }

    fn retry_url(&self, route: Option<Route>, provider: Option<&str>, request: &Request) -> String {
        match route {
            Some(Route::Logout) => self.site.logout_url(),
            Some(Route::Chooser | Route::Login(_)) => {
                let page = self
                    .landing(Message::new(request.query(), &[]).get("return_to").ok().flatten());
                self.login_url(provider, Some(&page), None)
            }
            _ => self.login_url(provider, None, None),
        }
    }

    fn entry_of(&self, route: Route) -> Option<&Entry> {
        use Route::{Applications, Callback, Chooser, Launch, Login, Logout, Metadata, Slo};
        match route {
            Chooser | Logout => None,
            Login(index) | Callback(index) | Metadata(index) | Slo(index) | Applications(index)
            | Launch(index) => self.providers.get(index),
        }
    }
}

/// No HEAD where a message would be used up: link previews send it.
fn methods(route: Route) -> &'static str {
    match route {
        Route::Callback(_) | Route::Slo(_) => "GET, POST",
        Route::Login(_) | Route::Logout => "GET, HEAD, POST",
        Route::Chooser | Route::Metadata(_) | Route::Applications(_) | Route::Launch(_) => {
            "GET, HEAD"
        }
    }
}
