//! Runs a test login's steps.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;

use super::sealed::{PendingTest, Permit, Seals, clear_cookie, is_test_state};
use crate::base::audit::AUDIT;
use crate::base::clock::{Clock, after, unix};
use crate::base::code::ErrorCode;
use crate::base::crypto::random_token;
use crate::base::error::{Error, error, refuse};
use crate::base::log::{Quoted, one_line};
use crate::base::movable::step_aside_again;
use crate::base::urls::{form, longest_form};
use crate::login::callback::{PAGE_PARAM, TICKET_PARAM};
use crate::login::pending::restarts_before;
use crate::login::replay;
use crate::login::urls::LoginUrls;
use crate::provider::{CallbackKind, Message};
use crate::registry::{Connection, Directory, RegisteredProvider, is_connection_id};
use crate::session::parking::Parking;
use crate::session::sessions::Sessions;
use crate::store::Key;
use crate::user::User;
use crate::web::pages::Content;
use crate::web::render::Renderer;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, redirect};
use crate::web::routes::Endpoint;

/// At the login route it carries the link's permit. At the callback it fetches a posted message.
const PARAM: &str = "sso_test";
/// How long a posted message waits for its browser.
const KEEP_POSTED: Duration = Duration::from_secs(60);
/// The address to go back to is kept in a cookie.
const MAX_BACK_URL_BYTES: usize = 500;

pub(crate) struct TestLogin {
    pub(crate) connections: Arc<Directory>,
    pub(crate) urls: Arc<LoginUrls>,
    pub(crate) renderer: Arc<Renderer>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) parking: Parking,
    pub(crate) clock: Arc<dyn Clock>,
    /// The setting `login_timeout`.
    pub(crate) timeout: Duration,
}

impl TestLogin {
    /// See [`Sso::test_login_url`](crate::Sso::test_login_url).
    pub(crate) fn link(&self, connection: &Connection, back_to: &str) -> Result<String, Error> {
        let id = connection.id();
        if !is_connection_id(id) || self.urls.registry.find_fixed(id).is_some() {
            refuse!(Misconfigured, "no connection can have the id {}", Quoted(id));
        }
        let page = self.urls.landing_page(Some(back_to));
        let back_url = longest_form(&page, |url| url.len() <= MAX_BACK_URL_BYTES);
        let permit = Permit {
            organization: connection.organization().to_owned(),
            back_url: back_url.unwrap_or(&self.urls.site.default_page).to_owned(),
            expires_at: self.deadline(),
        };
        let login_url = self.urls.login_url(Some(id), None);
        Ok(format!("{login_url}?{PARAM}={}", self.seals(id).link(&permit)?))
    }

    /// Answers a request for a connection's endpoint, if it is part of a test.
    pub(crate) async fn handle(
        &self,
        request: &Request,
        id: &str,
        endpoint: Endpoint<'_>,
        message: &Message,
    ) -> Result<Option<Response>, Error> {
        let (seals, own_param) = (self.seals(id), message.get(PARAM)?);
        let state = test_state(message);
        let response = match (endpoint, own_param, state) {
            (Endpoint::Login, Some(link), _) => self.start(request, &seals, link).await?,
            (Endpoint::Callback, _, Some(state)) if request.is_post() => {
                self.put_aside(request, &seals, state, message).await?
            }
            (Endpoint::Callback, Some(_), _) => {
                let test = seals.pending(request).ok_or_else(not_begun_here)?;
                let message = self.fetch(id).await?;
                self.finish(request, id, &test, &message).await?
            }
            (Endpoint::Callback, None, _) => match seals.pending(request) {
                // Some IdPs send no state back. Their answer must not become a real login.
                Some(test) if !names_a_real_login(message) => {
                    self.finish(request, id, &test, message).await?
                }
                _ if state.is_some() => return Err(not_begun_here()),
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        Ok(Some(response))
    }

    async fn start(
        &self,
        request: &Request,
        seals: &Seals<'_>,
        link: &str,
    ) -> Result<Response, Error> {
        if request.is_background() {
            refuse!(BackgroundRequest, "only a browser's navigation may use a test login's link");
        }
        let Some(permit) = seals.open_link(link) else {
            refuse!(Expired, "the test login's link is older than `login_timeout`, or is not ours");
        };
        let store = &self.sessions.store;
        if !store.claim(&store.keys.test_link(link), &[], self.timeout).await? {
            refuse!(Replayed, "the test login's link has been used; make a new one for each test");
        }
        let connection = self.connection(seals.id, &permit).await?;
        let (state, secret) = (seals.state(self.deadline())?, random_token()?.into());
        let test = PendingTest { permit, state, secret };
        let departure = async {
            let provider = self.connections.make_for_test(&connection).await?;
            self.renderer
                .reply(request, provider.protocol.start(&provider.cx, &test.login()).await?)
        };
        match departure.await {
            Ok(response) => Ok(response.with_cookies([seals.cookie(&test, self.timeout)?])),
            Err(error) => self.conclude(request, &connection, &test, Err(error)).await,
        }
    }

    /// A connection has room for one posted message, so its customer cannot fill the store.
    async fn put_aside(
        &self,
        request: &Request,
        seals: &Seals<'_>,
        state: &str,
        message: &Message,
    ) -> Result<Response, Error> {
        if !seals.is_live_state(state) {
            return Err(not_begun_here());
        }
        step_aside_again().await;
        let (store, key) = (&self.sessions.store, self.posted_key(seals.id));
        let sealed = self.sessions.sealer.seal(key.as_bytes(), &form(message.params()))?;
        // Unlike `put`, this fails while the memory store is full.
        store.take(&key).await?;
        store.claim(&key, &sealed, KEEP_POSTED).await?;
        Ok(redirect(
            request,
            &format!("{}/{}/callback?{PARAM}=1", self.urls.site.sso_url, seals.id),
        ))
    }

    async fn fetch(&self, id: &str) -> Result<Message, Error> {
        let key = self.posted_key(id);
        let sealed = self.sessions.store.take(&key).await?.unwrap_or_default();
        let params: String =
            self.sessions.sealer.open(key.as_bytes(), &sealed).ok_or_else(|| {
                error!(
                    UnknownRequest,
                    "the test's answer was used, or is in another instance's memory"
                )
            })?;
        Ok(Message::new("", params.as_bytes()))
    }

    async fn finish(
        &self,
        request: &Request,
        id: &str,
        test: &PendingTest,
        message: &Message,
    ) -> Result<Response, Error> {
        if test_state(message).is_some_and(|state| state != test.state) {
            return Err(not_begun_here());
        }
        // A copy of the cookie must not be a way to have the source and the IdP called at will.
        let store = &self.sessions.store;
        if !store.claim(&store.keys.test_answered(&test.state), &[], self.timeout).await? {
            return Err(not_begun_here());
        }
        let connection = self.connection(id, &test.permit).await?;
        let outcome = match self.connections.make_for_test(&connection).await {
            Ok(provider) => self.verify(&provider, test, message).await,
            Err(error) => Err(error),
        };
        self.conclude(request, &connection, test, outcome).await
    }

    /// Makes the checks of a real login.
    async fn verify(
        &self,
        provider: &RegisteredProvider,
        test: &PendingTest,
        message: &Message,
    ) -> Result<User, Error> {
        let RegisteredProvider { protocol, cx, .. } = provider;
        let no_state =
            || error!(Unsolicited, "the IdP did not send back the state that it was given");
        // A POST with neither a state nor cookies was taken for a real login, and parked.
        if let Some(ticket) = message.get(TICKET_PARAM)? {
            self.sessions.store.take(&self.parking.key(provider.scope(), ticket)).await?;
            return Err(no_state());
        }
        let login = match protocol.classify(cx, message)? {
            CallbackKind::Signed => None,
            CallbackKind::ForState(state) if state == test.state => Some(test.login()),
            CallbackKind::ForNewestLogin => Some(test.login()),
            _ => return Err(no_state()),
        };
        let mut verified = protocol.finish(cx, message, login.as_ref()).await?;
        match &verified.state {
            Some(state) if *state != test.state => return Err(not_begun_here()),
            None if login.is_none() => provider.check_idp_initiated()?,
            _ => {}
        }
        // Otherwise the same message could be sent again as a real login.
        replay::use_up(&self.sessions, provider, &verified).await?;
        self.sessions.end_time(&verified, cx.now())?;
        verified.identity.provider = cx.id.clone();
        self.sessions.user_without_session(&verified.identity, cx.now())
    }

    /// Tells the application and the log, and makes the result page.
    async fn conclude(
        &self,
        request: &Request,
        connection: &Connection,
        test: &PendingTest,
        outcome: Result<User, Error>,
    ) -> Result<Response, Error> {
        use ErrorCode::{Internal, StoreFull, StoreUnavailable};
        let outcome = match outcome {
            // These are the application's own faults, whose details are not for a customer.
            Err(error) if matches!(error.code(), StoreUnavailable | StoreFull | Internal) => {
                return Err(error);
            }
            outcome => outcome,
        };
        self.connections.report_test(connection, outcome.as_ref()).await;
        let (subject, error) = (outcome.as_ref().ok().map(User::subject), outcome.as_ref().err());
        let code = error.map(Error::code);
        tracing::info!(
            target: AUDIT,
            event = "test_login",
            provider = connection.id(), subject = subject.map(one_line).as_deref(),
            code = code.map(|code| code.as_str()),
            "{}",
            error.map_or("the test login succeeded", Error::detail)
        );
        let content = Content::TestResult { outcome, back_url: test.permit.back_url.clone() };
        // The page is what was asked for, and a proxy might replace it if its status were an error's.
        let response = self.renderer.page(request, StatusCode::OK, content);
        let response = code.into_iter().fold(response, Response::with_code);
        Ok(response.with_cookies(clear_cookie(&self.sessions.cookies, request)))
    }

    /// Errors here are the application's own, so the customer does not get to see them.
    async fn connection(&self, id: &str, permit: &Permit) -> Result<Connection, Error> {
        let connection = self.connections.read(id).await?;
        if connection.organization() != permit.organization {
            refuse!(NotFound, "the connection has passed to another organization");
        }
        Ok(connection)
    }

    fn seals<'a>(&'a self, id: &'a str) -> Seals<'a> {
        let Sessions { sealer, cookies, .. } = &*self.sessions;
        Seals { sealer, cookies, id, now: self.clock.now() }
    }

    fn deadline(&self) -> u64 {
        unix(after(self.clock.now(), self.timeout))
    }

    fn posted_key(&self, id: &str) -> Key {
        self.sessions.store.keys.test_answer(id)
    }
}

/// Each protocol has its own parameter for the state.
fn test_state(message: &Message) -> Option<&str> {
    message.params().iter().map(|(_, value)| value.as_str()).find(|value| is_test_state(value))
}

/// Whether the message has a real login's state, or is one of the callback's redirects to itself. A
/// ticket alone does not show that, because a test's answer without a state gets one too.
fn names_a_real_login(message: &Message) -> bool {
    let mut params = message.params().iter();
    test_state(message).is_none()
        && params.any(|(name, value)| {
            name.starts_with("sso_") && ![TICKET_PARAM, PAGE_PARAM].contains(&name.as_str())
                || restarts_before(value).is_some()
        })
}

fn not_begun_here() -> Error {
    error!(
        UnknownRequest,
        "this browser has no such test login pending: it began elsewhere, has ended, or is older \
         than `login_timeout`"
    )
}
