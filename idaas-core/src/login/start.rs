//! Decides whether and where a visitor's login begins.

use std::sync::Arc;
use std::time::Duration;

use super::account_switch;
use super::chooser::{Choice, Chooser};
use super::departure::{Departure, LoginPlan, RESUME_PARAM, Stopover};
use super::options::{LoginOptions, usable_hint};
use super::pending::restarts_before;
use super::urls::LoginUrls;
use crate::base::clock::Clock;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::log::{self, Quoted};
use crate::base::urls::web_url;
use crate::provider::Message;
use crate::registry::{RegisteredProvider, Registry, UserLookup};
use crate::session::cookies::Cookies;
use crate::session::loop_counter::{LoopCounter, Verdict};
use crate::web::render::Renderer;
use crate::web::request::Request;
use crate::web::response::{MAX_LOCATION_BYTES, Response, ResponseExt, redirect};
use crate::web::sender::Sender;
use crate::web::site::Site;

/// The login route's parameter with the wanted page's fragment, without its `#`.
const FRAGMENT_PARAM: &str = "sso_fragment";

pub(crate) struct LoginStart {
    pub(crate) site: Arc<Site>,
    pub(crate) urls: Arc<LoginUrls>,
    pub(crate) renderer: Arc<Renderer>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) users: UserLookup,
    pub(crate) cookies: Arc<Cookies>,
    pub(crate) departure: Arc<Departure>,
    pub(crate) keep_fragment: bool,
    pub(crate) clock: Arc<dyn Clock>,
}

/// What the visitor, or the guard that stopped them, asks of the login.
struct Wanted<'a> {
    /// `None` if the visitor must choose one.
    provider: Option<&'a RegisteredProvider>,
    /// The page to land on. It has been checked.
    page: String,
    options: LoginOptions,
    /// See [`LoginPlan::is_deliberate`].
    is_deliberate: bool,
}

impl LoginStart {
    /// Sends the visitor of a guarded page to sign in and then come back to it.
    pub(crate) async fn for_guarded_page(
        &self,
        request: &Request,
        provider: Option<&RegisteredProvider>,
        max_age: Option<Duration>,
    ) -> Result<Response, Error> {
        if carries_login_message(request) {
            return Ok(self.misdirected_answer(request));
        }
        let options = LoginOptions::with_max_age(max_age);
        let wanted = self.wanted(provider, Some(&self.site.page_url(&request.target)), options);
        if request.sender() == Sender::Office {
            return Ok(self.renderer.for_office(request, &self.login_url(&wanted)));
        }
        if let Some(response) = self.leave_frame(request, &wanted.page) {
            return Ok(response);
        }
        if self.keep_fragment && request.sender() == Sender::Person {
            let url = self.login_url(&wanted);
            let joint = if url.contains('?') { '&' } else { '?' };
            return Ok(self
                .renderer
                .fragment_page(request, &format!("{url}{joint}{FRAGMENT_PARAM}=")));
        }
        if let Some(provider) = wanted.provider {
            return self.begin(request, provider, &wanted, false).await;
        }
        Ok(match self.login_url(&wanted) {
            url if url.len() <= MAX_LOCATION_BYTES => redirect(request, &url),
            _ => self.chooser(request, &wanted).show(""),
        })
    }

    /// `GET /sso/{id}/login` and, without a provider, `/sso/login`.
    pub(crate) async fn for_login_route(
        &self,
        request: &Request,
        provider: Option<&RegisteredProvider>,
        params: &Message,
    ) -> Result<Response, Error> {
        if let (Some(provider), Some(state)) = (provider, params.get(RESUME_PARAM)?) {
            return self.resume(request, provider, state).await;
        }
        let mut wanted =
            self.wanted(provider, params.get("return_to")?, LoginOptions::from_params(params)?);
        wanted.is_deliberate = account_switch::is_deliberate(request);
        if let Some(fragment) = params.get(FRAGMENT_PARAM)? {
            wanted.page = with_fragment(wanted.page, fragment);
        }
        if let Some(response) = self.leave_frame(request, &self.login_url(&wanted)) {
            return Ok(response);
        }
        if let Some(provider) = wanted.provider {
            return self
                .begin(request, provider, &wanted, self.has_new_session(request).await?)
                .await;
        }
        let email = params.get("email")?.unwrap_or_default();
        let provider = match Box::pin(self.chooser(request, &wanted).choose(email)).await? {
            Choice::Connection(provider) => provider,
            Choice::AskAgain(page) => return Ok(page),
        };
        wanted.options.hint = usable_hint(email);
        let wanted = Wanted { provider: Some(&provider), ..wanted };
        self.begin(request, &provider, &wanted, self.has_new_session(request).await?).await
    }

    /// Begins the login, unless the browser is in a loop.
    async fn begin(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        wanted: &Wanted<'_>,
        has_session: bool,
    ) -> Result<Response, Error> {
        let counts = match self.counter(request).count_start(&wanted.page, has_session) {
            Verdict::GoOn(counts) => counts,
            Verdict::Stop(reset) => return Ok(self.stop_loop(request, wanted).with_cookies(reset)),
        };
        let plan = LoginPlan::new(provider, &wanted.page, wanted.options.clone());
        let plan = LoginPlan { is_deliberate: wanted.is_deliberate, counts, ..plan };
        self.departure.begin(request, plan).await
    }

    /// Goes on with a login whose cookies the previous response has set.
    async fn resume(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        state: &str,
    ) -> Result<Response, Error> {
        let pending = self.departure.pending.read(request, self.clock.now());
        if let Some(login) = pending.find(provider.scope(), state) {
            let wanted = self.wanted(Some(provider), Some(&login.return_to), login.options());
            // The previous response had no room for counting the login.
            let has_session = self.has_new_session(request).await?;
            return Ok(match self.counter(request).count_start(&wanted.page, has_session) {
                Verdict::GoOn(counts) => {
                    self.departure.resume(request, provider, &login).await?.with_cookies(counts)
                }
                Verdict::Stop(reset) => self.stop_loop(request, &wanted).with_cookies(reset),
            });
        }
        let restarts = restarts_before(state).unwrap_or_default();
        if restarts > 0 && !pending.has_begun_any() {
            refuse!(CookiesDisabled, "the browser did not return the cookie of its login");
        }
        // The cookies were set under another host name, or have been overwritten.
        let (page, options) =
            pending.hint(provider.scope(), state).map(|hint| (hint.page, hint.options)).unzip();
        let (page, options) =
            (&self.urls.landing_page(page.as_deref()), options.unwrap_or_default());
        let stopover = Stopover::Never;
        let plan = LoginPlan { restarts, stopover, ..LoginPlan::new(provider, page, options) };
        self.departure.begin(request, plan).await
    }

    /// A page with a link to `url`, if the request is for a frame in which no login can succeed.
    fn leave_frame(&self, request: &Request, url: &str) -> Option<Response> {
        if !self.renderer.frame_ancestors.block_login(request) {
            return None;
        }
        let framer = request.referring_origin().map(|origin| origin.ascii_serialization());
        log::info(&format!(
            "a site that is not in `frame_ancestors` frames the application: {}",
            Quoted(framer.as_deref().unwrap_or("unknown"))
        ));
        let code = ErrorCode::LoginRequired;
        Some(self.renderer.open_in_new_tab(request, code.status(), url).with_code(code))
    }

    /// Whether a login has just succeeded, and its session is found.
    async fn has_new_session(&self, request: &Request) -> Result<bool, Error> {
        let counter = self.counter(request);
        Ok(counter.has_just_signed_in()
            && self.users.of_request_if_available(request, counter.now).await?.is_some())
    }

    fn wanted<'a>(
        &'a self,
        provider: Option<&'a RegisteredProvider>,
        page: Option<&str>,
        options: LoginOptions,
    ) -> Wanted<'a> {
        let provider = provider.or(self.registry.only_choice());
        Wanted { provider, page: self.urls.landing_page(page), options, is_deliberate: false }
    }

    fn login_url(&self, wanted: &Wanted<'_>) -> String {
        let id = wanted.provider.map(RegisteredProvider::id);
        self.urls.login_url_with(id, Some(&wanted.page), &wanted.options)
    }

    fn counter<'a>(&'a self, request: &'a Request) -> LoopCounter<'a> {
        LoopCounter { cookies: &self.cookies, request, now: self.clock.now() }
    }

    fn chooser<'a>(&'a self, request: &'a Request, wanted: &'a Wanted<'_>) -> Chooser<'a> {
        let (Self { urls, renderer, registry, .. }, Wanted { page, options, .. }) = (self, wanted);
        Chooser { urls, renderer, registry, request, page, options }
    }

    /// Shows an error page in place of yet another redirect.
    fn stop_loop(&self, request: &Request, wanted: &Wanted<'_>) -> Response {
        let mut error = error!(
            LoginLoop,
            "logins succeed, but their sessions are not found or not accepted; several instances need a shared \
             `store`, and the browser must reach the application at `base_url` ({})",
            self.site.base_url
        );
        if wanted.options.max_age.is_some() {
            error = error.with_advice(
                "a new authentication counts only if its state comes back, so the IdP's console must \
                 not set a fixed page to land on",
            );
        }
        let id = wanted.provider.map(RegisteredProvider::id);
        self.renderer.failure(request, id, &error, &self.login_url(wanted))
    }

    /// The IdP has the wrong callback URL. Starting a login would loop, and would send the token
    /// back to the IdP inside the return address.
    fn misdirected_answer(&self, request: &Request) -> Response {
        let fixed = self.registry.fixed().map(|provider| provider.cx.callback_url().to_owned());
        let of_connections = format!("{}/{{connection}}/callback", self.site.sso_url);
        let callbacks: Vec<String> =
            fixed.chain(self.registry.connections.as_ref().map(|_| of_connections)).collect();
        let error = error!(
            LoginLoop,
            "the IdP sent its answer to a guarded page; at the IdP, enter the callback URL: {callbacks:?}"
        );
        self.renderer.failure(request, None, &error, &self.urls.login_url(None, None))
    }
}

/// The fragment is escaped as needed, and can change no other part of the address.
fn with_fragment(page: String, fragment: &str) -> String {
    match web_url(&page).filter(|_| !fragment.is_empty()) {
        Some(mut url) => {
            url.set_fragment(Some(fragment));
            url.into()
        }
        None => page,
    }
}

fn carries_login_message(request: &Request) -> bool {
    let query = Message::new(request.query(), &[]);
    query.params().iter().any(|(name, _)| name == "id_token" || name == "SAMLResponse")
}
