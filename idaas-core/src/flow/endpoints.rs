//! Serves the SSO endpoints.

use bytes::{Buf, Bytes};
use futures_util::Stream;
use http::header::{ALLOW, WWW_AUTHENTICATE};
use http::{Method, StatusCode};

use super::sso::{Flow, Sso};

use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::provider::Message;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt};
use crate::web::routes::{Endpoint, Route};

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
        self.0.0.route(path).is_some()
    }

    /// Their paths for a router, in which `{name}` stands for one segment.
    pub fn patterns(self) -> Vec<String> {
        self.0.0.routes.patterns(&self.0.0.registry.fixed_ids())
    }

    /// Answers a request for one of them. The body is read only as far as the limits allow.
    pub async fn serve<D: Buf, E>(
        self,
        request: &Request,
        body: impl Stream<Item = Result<D, E>>,
    ) -> http::Response<Bytes> {
        let flow = &*self.0.0;
        let route = flow.route(request.path());
        flow.serve(route, request, body).await.unwrap_or_else(|error| {
            let id = route.and_then(Route::provider_id);
            let mut response =
                flow.renderer.failure(request, id, &error, &flow.retry_url(route, id, request));
            // OpenID Connect Back-Channel Logout 2.8; nobody could sign in here anyway.
            if matches!(route, Some(Route::Provider { endpoint: Endpoint::Slo, .. }))
                && response.headers_mut().remove(WWW_AUTHENTICATE).is_some()
            {
                *response.status_mut() = StatusCode::BAD_REQUEST;
            }
            match route.filter(|_| error.code() == ErrorCode::MethodNotAllowed) {
                Some(route) => response.with_header(ALLOW, route.methods()),
                None => response,
            }
        })
    }
}

impl Flow {
    async fn serve<D: Buf, E>(
        &self,
        route: Option<Route<'_>>,
        request: &Request,
        body: impl Stream<Item = Result<D, E>>,
    ) -> Result<Response, Error> {
        let Some(route) = route else { refuse!(NotFound, "there is no SSO endpoint at this path") };
        if !route.methods().split(", ").any(|method| method == request.method) {
            refuse!(MethodNotAllowed, "this endpoint takes {}", route.methods());
        }
        let body = if request.method == Method::POST {
            crate::web::body::read(request, body, &self.limits).await?
        } else {
            Vec::new()
        };
        let message = || Message::new(request.query(), &body);
        let (id, endpoint) = match route {
            Route::Chooser => {
                return self.login_start.for_login_route(request, None, &message()).await;
            }
            Route::Logout if request.is_post() => return self.user_logout.post(request).await,
            Route::Logout => return self.user_logout.get(request, &message()).await,
            Route::Provider { id, endpoint } => (id, endpoint),
        };
        let Some(entry) = &self.registry.find(id).await? else {
            refuse!(NotFound, "there is no SSO endpoint at this path")
        };
        match endpoint {
            Endpoint::Login if request.is_post() => {
                self.password_login.post(request, entry, &body).await
            }
            Endpoint::Login => {
                self.login_start.for_login_route(request, Some(entry), &message()).await
            }
            Endpoint::Callback => self.callback.handle(request, entry, &message()).await,
            Endpoint::Slo => self.idp_logout.handle(request, entry, &message()).await,
            Endpoint::Metadata => {
                self.renderer.reply(request, entry.protocol.metadata(&entry.cx).await?)
            }
            Endpoint::Applications => {
                self.or_sign_in(request, entry, self.portal.list(request, entry).await).await
            }
            Endpoint::Launch { application } => {
                self.or_sign_in(
                    request,
                    entry,
                    self.portal.launch(request, entry, application).await,
                )
                .await
            }
        }
    }

    async fn or_sign_in(
        &self,
        request: &Request,
        entry: &crate::registry::RegisteredProvider,
        outcome: Result<Response, Error>,
    ) -> Result<Response, Error> {
        match outcome {
            Err(error) if error.code() == ErrorCode::LoginRequired && request.is_navigation() => {
                crate::web::failure::report(request, Some(entry.id()), &error);
                self.login_start.for_guarded_page(request, Some(entry), None).await
            }
            outcome => outcome,
        }
    }

    pub(super) fn route<'a>(&'a self, path: &'a str) -> Option<Route<'a>> {
        self.routes.find(path, |id| self.registry.contains(id))
    }

    fn retry_url(
        &self,
        route: Option<Route<'_>>,
        provider: Option<&str>,
        request: &Request,
    ) -> String {
        match route {
            Some(Route::Logout) => self.site.logout_url(),
            Some(Route::Chooser | Route::Provider { endpoint: Endpoint::Login, .. }) => {
                let page = self.urls.landing_page(
                    Message::new(request.query(), &[]).get("return_to").ok().flatten(),
                );
                self.urls.login_url(provider, Some(&page), None)
            }
            _ => self.urls.login_url(provider, None, None),
        }
    }
}
