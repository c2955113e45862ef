//! Hands a request for an SSO endpoint to the part that serves it.

use bytes::{Buf, Bytes};
use futures_util::Stream;
use http::StatusCode;
use http::header::{ALLOW, WWW_AUTHENTICATE};

use crate::base::budget::Budget;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::hang_up::finish_anyway;
use crate::base::hold::Hold;
use crate::base::movable::{movable, step_back};
use crate::login::LoginOptions;
use crate::provider::Message;
use crate::registry::RegisteredProvider;
use crate::sso::Sso;
use crate::web::failure::report;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt};
use crate::web::routes::{Endpoint, Route};
use crate::web::sender::Sender;
use crate::web::{self, cors};

/// The SSO endpoints of an [`Sso`], for an adapter to mount: login, callback, logout and the other
/// routes under `/sso`.
///
/// ```
/// use idaas_core::Sso;
/// use idaas_core::adapter::Endpoints;
///
/// fn is_for_us<B>(sso: &Sso, request: &http::Request<B>) -> bool {
///     Endpoints::of(sso).contains(request.uri().path())
/// }
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Endpoints<'a> {
    sso: &'a Sso,
}

impl<'a> Endpoints<'a> {
    /// The endpoints of this `Sso`.
    #[inline]
    pub fn of(sso: &'a Sso) -> Self {
        Self { sso }
    }

    /// Whether this path is one of them.
    pub fn contains(self, path: &str) -> bool {
        self.route(path).is_some()
    }

    /// Their paths for a router, in which `{name}` stands for one segment.
    pub fn patterns(self) -> Vec<String> {
        let parts = &self.sso.parts;
        parts.gatekeeper.mounting.note_listed();
        let mut ids = parts.registry.fixed_ids();
        ids.extend(self.has_connections().then_some("{connection}"));
        parts.routes.patterns(&ids, |id| parts.registry.may_take_events(id))
    }

    /// Answers a request for one of them. The body is read only as far as the limits allow.
    ///
    /// The future may be dropped at any point. If it has begun to write to the store by then, a
    /// task on the current tokio runtime finishes a logout, or takes a login back.
    pub async fn serve<D: Buf, E>(
        self,
        request: &Request,
        body: impl Stream<Item = Result<D, E>>,
    ) -> http::Response<Bytes> {
        let Some(route) = self.route(request.path()) else { return self.no_route(request) };
        let parts = &self.sso.parts;
        parts.gatekeeper.mounting.note_reached();
        let trusted = parts.site.trusted_sender(request).filter(|_| route.is_for_scripts());
        if let Some(origin) = trusted
            && let Some(response) = cors::preflight(request)
        {
            return cors::allow(origin, response);
        }
        let budget = parts.registry.budget_for(route.provider_id());
        let mut hold = budget.hold_for_body();
        let response = match self.receive(route, request, body, &mut hold).await {
            Ok(Received::TurnedAway(response)) => response,
            Ok(Received::Body(body)) => {
                let (sso, request) = (self.sso.clone(), request.detached());
                let caller = request.caller.clone();
                let work = async move {
                    let _hold = hold;
                    Endpoints::of(&sso).answer(&request, &body, &budget).await
                };
                finish_anyway(caller, movable(work)).await
            }
            Err(error) => self.failure(route, request, &error),
        };
        let response = parts.renderer.within_head_limit(request, response);
        match trusted {
            Some(origin) => cors::allow(origin, response),
            None => response,
        }
    }

    fn route(self, path: &'a str) -> Option<Route<'a>> {
        let parts = &self.sso.parts;
        parts.routes.find(path, |id, endpoint| parts.registry.has_route(id, endpoint))
    }

    fn has_connections(self) -> bool {
        self.sso.parts.registry.connections.is_some()
    }

    /// Checks the request's head and reads its body.
    async fn receive<D: Buf, E>(
        self,
        route: Route<'_>,
        request: &Request,
        body: impl Stream<Item = Result<D, E>>,
        hold: &mut Hold,
    ) -> Result<Received, Error> {
        let methods = route.methods(self.has_connections());
        if !methods.split(", ").any(|method| method == request.method) {
            refuse!(MethodNotAllowed, "this endpoint takes {methods}");
        }
        if let Some(response) = self.turn_away(route, request)? {
            return Ok(Received::TurnedAway(response));
        }
        let body = match request.is_post() {
            true => web::body::read(request, body, &self.sso.parts.limits, hold).await?,
            false => Vec::new(),
        };
        // A logout has no use for its body, and should not hold it after a hang-up.
        Ok(Received::Body(if matches!(route, Route::Logout) { Vec::new() } else { body }))
    }

    async fn answer(self, request: &Request, body: &[u8], budget: &Budget) -> Response {
        let Some(route) = self.route(request.path()) else { return self.no_route(request) };
        budget.step_aside_for(body.len()).await;
        let message = Message::new(request.query(), body);
        step_back().await;
        let outcome = self.serve_route(route, request, &message, body).await;
        outcome.unwrap_or_else(|error| self.failure(route, request, &error))
    }

    async fn serve_route(
        self,
        route: Route<'_>,
        request: &Request,
        message: &Message,
        body: &[u8],
    ) -> Result<Response, Error> {
        let parts = &self.sso.parts;
        match route {
            Route::Chooser => parts.login_start.for_login_route(request, None, message).await,
            Route::Logout if request.is_post() => parts.user_logout.post(request).await,
            Route::Logout => parts.user_logout.get(request, message).await,
            Route::Session => parts.session_route.get(request).await,
            Route::Provider { id, endpoint } => match parts.registry.find_fixed(id) {
                Some(provider) => {
                    self.serve_provider(provider, endpoint, request, message, body).await
                }
                // The box keeps the future small for applications without connections.
                None => Box::pin(self.serve_connection(id, endpoint, request, message, body)).await,
            },
        }
    }

    async fn serve_connection(
        self,
        id: &str,
        endpoint: Endpoint<'_>,
        request: &Request,
        message: &Message,
        body: &[u8],
    ) -> Result<Response, Error> {
        let test_login = self.sso.parts.test_login.as_ref().ok_or_else(not_found)?;
        if let Some(response) = test_login.handle(request, id, endpoint, message).await? {
            return Ok(response);
        }
        let connections = self.sso.parts.registry.require_connections()?;
        let provider = match endpoint {
            Endpoint::Metadata => connections.find_for_metadata(request, id).await?,
            _ => connections.find_for(request, id).await?,
        };
        let provider =
            provider.ok_or_else(|| error!(NotFound, "no enabled connection has this id"))?;
        self.serve_provider(&provider, endpoint, request, message, body).await
    }

    /// Keeps a prefetch or a link check from using up a message, which works only once.
    fn turn_away(self, route: Route<'_>, request: &Request) -> Result<Option<Response>, Error> {
        let parts = &self.sso.parts;
        if request.is_post()
            || matches!(route, Route::Provider { endpoint: Endpoint::Metadata, .. })
        {
            return Ok(None);
        }

        match request.sender() {
            Sender::Office => {
                Ok(Some(parts.renderer.for_office(request, &parts.site.page_url(&request.target))))
            }
            // After an error, the browser drops what it has prefetched and asks again on a click.
            Sender::Prefetch => refuse!(BackgroundRequest, "SSO endpoints cannot be prefetched"),
            _ => Ok(None),
        }
    }

    async fn serve_provider(
        self,
        provider: &RegisteredProvider,
        endpoint: Endpoint<'_>,
        request: &Request,
        message: &Message,
        body: &[u8],
    ) -> Result<Response, Error> {
        let parts = &self.sso.parts;
        match endpoint {
            Endpoint::Login if request.is_post() => {
                parts.password_login.post(request, provider, body).await
            }
            Endpoint::Login => {
                parts.login_start.for_login_route(request, Some(provider), message).await
            }
            Endpoint::Callback => parts.callback.handle(request, provider, message).await,
            Endpoint::Slo => parts.idp_logout.handle(request, provider, message).await,
            #[cfg(feature = "account-events")]
            Endpoint::Events => parts.account_events.handle(request, provider, body).await,
            #[cfg(not(feature = "account-events"))]
            Endpoint::Events => Err(not_found()),
            Endpoint::Metadata => {
                parts.renderer.reply(request, provider.protocol.metadata(&provider.cx).await?)
            }
            Endpoint::Applications => {
                let outcome = parts.portal.list(request, provider).await;
                self.or_sign_in(outcome, request, provider).await
            }
            Endpoint::Launch { application } => {
                let outcome = parts.portal.launch(request, provider, application).await;
                self.or_sign_in(outcome, request, provider).await
            }
        }
    }

    /// Treats a portal page like a guarded one: a person who must sign in is sent to do so.
    async fn or_sign_in(
        self,
        outcome: Result<Response, Error>,
        request: &Request,
        provider: &RegisteredProvider,
    ) -> Result<Response, Error> {
        match outcome {
            Err(error) if error.code() == ErrorCode::LoginRequired && request.is_navigation() => {
                report(request, Some(provider.id()), &error);
                self.sso.parts.login_start.for_guarded_page(request, Some(provider), None).await
            }
            outcome => outcome,
        }
    }

    fn no_route(self, request: &Request) -> Response {
        let parts = &self.sso.parts;
        let retry_url = parts.urls.login_url(None, None);
        parts.renderer.failure(request, None, &not_found(), &retry_url)
    }

    fn failure(self, route: Route<'_>, request: &Request, error: &Error) -> Response {
        #[cfg(feature = "account-events")]
        if let Route::Provider { id, endpoint: Endpoint::Events } = route
            && !matches!(error.code(), ErrorCode::NotFound | ErrorCode::MethodNotAllowed)
        {
            return crate::account_events::failure(request, id, error);
        }
        // A connection that is not found now will not be found on another try.
        let is_gone = error.code() == ErrorCode::NotFound
            && route
                .provider_id()
                .is_some_and(|id| self.sso.parts.registry.find_fixed(id).is_none());
        let retry_url = self.retry_url(if is_gone { Route::Chooser } else { route }, request);
        let mut response =
            self.sso.parts.renderer.failure(request, route.provider_id(), error, &retry_url);
        // A logout message that fails gets a 400 (OpenID Connect Back-Channel Logout 2.8), also when
        // the IdP's own keys are out of reach. Only a store failure stays a 503, as everywhere.
        if matches!(route, Route::Provider { endpoint: Endpoint::Slo, .. })
            && (response.headers_mut().remove(WWW_AUTHENTICATE).is_some()
                || matches!(
                    error.code(),
                    ErrorCode::IdpUnavailable | ErrorCode::IdpBadReply | ErrorCode::Misconfigured
                ))
        {
            *response.status_mut() = StatusCode::BAD_REQUEST;
        }
        match error.code() {
            ErrorCode::MethodNotAllowed => {
                response.with_header(ALLOW, route.methods(self.has_connections()))
            }
            _ => response,
        }
    }

    /// Where "try again" leads after a failure on this route.
    fn retry_url(self, route: Route<'_>, request: &Request) -> String {
        let parts = &self.sso.parts;
        match route {
            Route::Logout => parts.site.logout_url(),
            Route::Session => parts.urls.login_url(None, None),
            Route::Chooser | Route::Provider { endpoint: Endpoint::Login, .. } => {
                let query = Message::new(request.query(), &[]);
                let page = parts.urls.landing_page(query.get("return_to").ok().flatten());
                let options = LoginOptions::from_params(&query).unwrap_or_default().for_retry();
                parts.urls.login_url_with(route.provider_id(), Some(&page), &options)
            }
            Route::Provider { id, .. } => parts.urls.login_url(Some(id), None),
        }
    }
}

enum Received {
    Body(Vec<u8>),
    TurnedAway(Response),
}

fn not_found() -> Error {
    error!(NotFound, "there is no SSO endpoint at this path")
}
