//! Begins a login.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;

use super::pending::{PendingCookies, PendingLogin};
use super::urls::LoginUrls;
use crate::base::clock::Clock;
use crate::base::error::{Error, error, refuse};
use crate::provider::{Action, Message, Reply};
use crate::registry::{RegisteredProvider, Registry, UserLookup};
use crate::session::cookies::Cookies;
use crate::session::loop_counter::LoopCounter;
use crate::web::pages::{Content, Link};
use crate::web::render::Renderer;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, redirect};
use crate::web::sender::Sender;
use crate::web::site::Site;

pub(crate) struct LoginStart {
    pub(crate) site: Arc<Site>,
    pub(crate) urls: Arc<LoginUrls>,
    pub(crate) renderer: Arc<Renderer>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) users: UserLookup,
    pub(crate) cookies: Arc<Cookies>,
    pub(crate) pending: PendingCookies,
    pub(crate) clock: Arc<dyn Clock>,
}

/// What the visitor, or the guard that stopped them, asks of the login.
struct Wanted<'a> {
    provider: Option<&'a RegisteredProvider>,
    /// The page to land on. It has been checked.
    page: String,
    max_age: Option<Duration>,
}

impl LoginStart {
    /// Sends the visitor of a guarded page to sign in and then come back to it.
    pub(crate) async fn for_guarded_page(
        &self,
        request: &Request,
        provider: Option<&RegisteredProvider>,
        max_age: Option<Duration>,
    ) -> Result<Response, Error> {
        let page = self.urls.landing_page(Some(&self.site.page_url(&request.target)));
        let wanted = Wanted { provider, page, max_age };
        if LoopCounter::read(&self.cookies, request, self.clock.now()).is_loop() {
            return Ok(self.stop_loop(request, &wanted));
        }
        if carries_login_message(request) {
            return Ok(self.misdirected_answer(request));
        }
        if request.sender() == Sender::Office {
            let id = provider.map(RegisteredProvider::id);
            let login_url = self.urls.login_url(id, Some(&wanted.page), max_age);
            return Ok(self.renderer.for_office(request, &login_url));
        }
        match provider.or(self.registry.only().map(Arc::as_ref)) {
            Some(provider) => self.begin(request, provider, wanted.page, wanted.max_age).await,
            None => Ok(redirect(request, &self.urls.login_url(None, Some(&wanted.page), max_age))),
        }
    }

    /// `GET /sso/{id}/login` and, without a provider, `GET /sso/login`.
    pub(crate) async fn for_login_route(
        &self,
        request: &Request,
        provider: Option<&RegisteredProvider>,
        params: &Message,
    ) -> Result<Response, Error> {
        let page = self.urls.landing_page(params.get("return_to")?);
        let wanted = Wanted { provider, page, max_age: max_age(params)? };
        // A single-page application in a redirect loop comes through this route. So does a user who
        // is switching accounts, so a browser with a valid session is allowed twice as many logins.
        let now = self.clock.now();
        let counter = LoopCounter::read(&self.cookies, request, now);
        if counter.is_loop_despite_session()
            || counter.is_loop() && self.users.of_request(request, now).await?.is_none()
        {
            return Ok(self.stop_loop(request, &wanted));
        }
        match provider.or(self.registry.only().map(Arc::as_ref)) {
            Some(provider) => self.begin(request, provider, wanted.page, wanted.max_age).await,
            None => Ok(self.chooser(request, &wanted)),
        }
    }

    /// Asks the provider where to send the browser, and sets the pending login's cookie.
    async fn begin(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        page: String,
        max_age: Option<Duration>,
    ) -> Result<Response, Error> {
        let login = PendingLogin::new(provider.id(), page, max_age, self.clock.now())?;
        let response = match provider.protocol.start(&provider.cx, &login.login()).await?.action {
            // The form is always shown at one address, which password managers can remember.
            Action::PasswordForm if !self.urls.is_provider_login_path(request.path()) => {
                let form_url =
                    self.urls.login_url(Some(provider.id()), Some(&login.return_to), None);
                return Ok(redirect(request, &form_url));
            }
            Action::PasswordForm => {
                let form = Content::Password {
                    action: self.urls.login_url(Some(provider.id()), None, None),
                    return_to: login.return_to.clone(),
                    username: String::new(),
                    error: None,
                };
                self.renderer.page(request, StatusCode::OK, form)
            }
            _ if request.sender() == Sender::Script => {
                refuse!(LoginRequired, "a script must navigate to the login, not fetch it")
            }
            action => self.renderer.reply(request, Reply { action })?,
        };
        if request.is_background() {
            return Ok(response);
        }
        Ok(response.with_cookies(self.pending.read(request, self.clock.now()).add(&login)?))
    }

    fn chooser(&self, request: &Request, wanted: &Wanted<'_>) -> Response {
        let link = |provider: &RegisteredProvider| {
            let url = self.urls.login_url(Some(provider.id()), Some(&wanted.page), wanted.max_age);
            Link::new(&provider.label, url, None)
        };
        let providers = self.registry.fixed().map(link).collect();
        self.renderer.page(request, StatusCode::OK, Content::Chooser { providers })
    }

    /// Shows an error page in place of yet another redirect. Its "try again" starts a new count.
    fn stop_loop(&self, request: &Request, wanted: &Wanted<'_>) -> Response {
        let error = error!(
            LoginLoop,
            "logins succeed, but their sessions are not found or not accepted; several instances need a shared \
             `store`, and the browser must reach the application at `base_url` ({})",
            self.site.base_url
        );
        let id = wanted.provider.map(RegisteredProvider::id);
        let retry_url = self.urls.login_url(id, Some(&wanted.page), wanted.max_age);
        self.renderer
            .failure(request, id, &error, &retry_url)
            .with_cookies([LoopCounter::clear(&self.cookies)])
    }

    /// The IdP has the wrong callback URL. Starting a login would loop, and would send the token
    /// back to the IdP inside the return address.
    fn misdirected_answer(&self, request: &Request) -> Response {
        let callbacks: Vec<&str> =
            self.registry.fixed().map(|provider| provider.cx.callback_url()).collect();
        let error = error!(
            LoginLoop,
            "the IdP sent its answer to a guarded page; at the IdP, enter the callback URL: {callbacks:?}"
        );
        self.renderer.failure(request, None, &error, &self.urls.login_url(None, None, None))
    }
}

fn carries_login_message(request: &Request) -> bool {
    let query = Message::new(request.query(), &[]);
    query.params().iter().any(|(name, _)| name == "id_token" || name == "SAMLResponse")
}

fn max_age(params: &Message) -> Result<Option<Duration>, Error> {
    let Some(text) = params.get("max_age")? else { return Ok(None) };
    let seconds =
        text.parse().map_err(|_| error!(Malformed, "`max_age` is not a number of seconds"))?;
    Ok(Some(Duration::from_secs(seconds)))
}
