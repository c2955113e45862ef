//! Runs a callback's steps in order.

use std::sync::Arc;
use std::time::Duration;

use super::arrival::{Arrival, TICKET_PARAM, classify};
use super::binding::{BoundLogin, VerifiedLogin, bind};
use super::parked::ParkedLogin;
use super::posted;
use super::recovery::Recovery;
use super::refusal::Refusal;
use super::visit::Visit;
use crate::base::clock::between;
use crate::base::error::{Error, error, refuse};
use crate::login::admit::{Admission, redirect_to_page};
use crate::login::pending::{PendingCookies, PendingLogin};
use crate::login::urls::LoginUrls;
use crate::logout::IdpLogout;
use crate::provider::{Context, Message, Verified};
use crate::registry::RegisteredProvider;
use crate::session::parking::Parking;
use crate::session::sessions::Sessions;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, redirect};
use crate::web::site::Site;

/// This many logins that began within [`RESTART_WINDOW`] mean that starting over does not help.
const MAX_RESTARTS: usize = 3;
const RESTART_WINDOW: Duration = Duration::from_secs(10);

pub(crate) struct Callback {
    pub(crate) site: Arc<Site>,
    pub(crate) urls: Arc<LoginUrls>,
    pub(crate) pending: PendingCookies,
    pub(crate) parking: Parking,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) admission: Arc<Admission>,
    pub(crate) idp_logout: Arc<IdpLogout>,
    pub(crate) recovery: Recovery,
}

impl Callback {
    pub(crate) async fn handle(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        message: &Message,
    ) -> Result<Response, Error> {
        let posted = posted::unseal(&self.sessions.sealer, provider, message)?;
        let message = posted.as_ref().unwrap_or(message);
        let pending = self.pending.read(request, provider.cx.now());
        let visit = Visit { request, message, provider, pending };
        match self.run(&visit).await {
            Ok(response) => Ok(response),
            Err(refusal) => self.recovery.answer(&visit, refusal).await,
        }
    }

    async fn run(&self, visit: &Visit<'_>) -> Result<Response, Refusal> {
        match classify(visit)? {
            Arrival::SelfContained => self.sign_in(visit, None).await,
            Arrival::Answer(pending) => self.sign_in(visit, Some(pending)).await,
            Arrival::Stateless => {
                self.sign_in_stateless(visit).await.map_err(Refusal::of_stateless_message)
            }
            // The next two are the halves of one login, before and after a redirect.
            Arrival::SelfContainedPost => self.park(visit, self.verify(visit, None).await?).await,
            Arrival::Ticket(ticket) => {
                let login = self.unpark(visit, ticket).await?;
                self.admit(visit, bind(visit, login)?).await
            }
            Arrival::AnswerPost => Ok(posted::repeat_as_get(&self.sessions.sealer, visit)?),
            Arrival::StartOver => Ok(self.start_over(visit)?),
            Arrival::Logout => {
                Ok(self.idp_logout.handle(visit.request, visit.provider, visit.message).await?)
            }
            Arrival::RefusedPost(sealed) => Err(Refusal::unseal(&self.sessions.sealer, sealed)),
            Arrival::CookieCheck(page) => self.check_cookie(visit, page),
        }
    }

    /// Steps 2 to 4.
    async fn sign_in(
        &self,
        visit: &Visit<'_>,
        pending: Option<PendingLogin>,
    ) -> Result<Response, Refusal> {
        let login = self.verify(visit, pending).await?;
        let login = bind(visit, login)?;
        self.admit(visit, login).await
    }

    /// Signs in with a message that matches no pending login. `idp_initiated` is checked first,
    /// because verifying the message calls the IdP.
    async fn sign_in_stateless(&self, visit: &Visit<'_>) -> Result<Response, Refusal> {
        visit.provider.check_idp_initiated()?;
        self.sign_in(visit, None).await
    }

    /// Step 2: has the provider verify the message, and makes sure that it is not a replay.
    async fn verify(
        &self,
        visit: &Visit<'_>,
        pending: Option<PendingLogin>,
    ) -> Result<VerifiedLogin, Refusal> {
        let RegisteredProvider { protocol, cx, .. } = visit.provider;
        let login = pending.as_ref().map(PendingLogin::login);
        let pending_page = pending.as_ref().map(|pending| pending.return_to.as_str());
        let outcome = protocol.finish(cx, visit.message, login.as_ref()).await;
        let mut verified = outcome.map_err(|error| Refusal::new(error, pending_page))?;
        visit.provider.forget_future_authentication(&mut verified.identity);

        let wanted_page = pending_page.or(verified.return_to.as_deref()).map(str::to_owned);
        match self.check_first_use(cx, &verified).await {
            Ok(()) => Ok(VerifiedLogin { verified, pending, wanted_page }),
            Err(error) => Err(Refusal::new(
                error.about(Some(&verified.identity.subject)),
                wanted_page.as_deref(),
            )),
        }
    }

    /// Writes the message's replay record, or refuses the message if it has one. The record's key
    /// does not name the provider, so two providers that trust one key cannot each accept a message.
    async fn check_first_use(&self, cx: &Context, verified: &Verified) -> Result<(), Error> {
        let Some(message) = &verified.message_id else {
            refuse!(
                Misconfigured,
                "`Provider::finish` must return `Verified::new`, so that a message works once"
            );
        };
        let store = &self.sessions.store;
        if !store
            .claim(&store.key(&["login", &message.id]), &[], cx.replay_record_ttl(message)?)
            .await?
        {
            refuse!(Replayed, "the message has been used before");
        }
        Ok(())
    }

    /// Step 4: makes the session and sends the user to their page.
    async fn admit(&self, visit: &Visit<'_>, login: BoundLogin) -> Result<Response, Refusal> {
        let Visit { request, provider, pending, .. } = visit;
        let page = self.urls.landing_page(login.wanted_page.as_deref());
        let admitted = self.admission.admit(request, provider, login.verified).await;
        let cookies =
            admitted.map_err(|error| Refusal::new(error, login.wanted_page.as_deref()))?;
        let response = redirect_to_page(request, provider, &page, pending, login.answered.as_ref());
        Ok(response.with_cookies(cookies))
    }

    /// Puts a verified POST aside, and has the browser come back for it with its cookies.
    async fn park(&self, visit: &Visit<'_>, login: VerifiedLogin) -> Result<Response, Refusal> {
        let VerifiedLogin { verified, wanted_page, .. } = login;
        let refusal = |error: Error| Refusal::new(error, wanted_page.as_deref());
        // Step 3 would refuse this too, but then it would have been stored for nothing.
        if verified.state.is_none() {
            visit.provider.check_idp_initiated().map_err(refusal)?;
        }
        let ticket = self.parking.park(visit.provider.id(), &ParkedLogin { verified }).await;
        Ok(visit.redirect_to_self(&[(TICKET_PARAM, &ticket.map_err(refusal)?)]))
    }

    async fn unpark(&self, visit: &Visit<'_>, ticket: &str) -> Result<VerifiedLogin, Error> {
        match self.parking.take(visit.provider.id(), ticket).await? {
            Some(ParkedLogin { verified }) => {
                Ok(VerifiedLogin { verified, pending: None, wanted_page: None })
            }
            None => refuse!(
                UnknownRequest,
                "the parked login was used, is over a minute old, or is in another instance's memory (see `store`)"
            ),
        }
    }

    /// Ignores the message and begins a login of our own.
    fn start_over(&self, visit: &Visit<'_>) -> Result<Response, Error> {
        visit.provider.check_idp_initiated()?;
        // An IdP that always drops the state would otherwise be visited for ever.
        let now = visit.provider.cx.now();
        let just_began = |login: &&PendingLogin| between(login.started_at(), now) < RESTART_WINDOW;
        if visit.pending_logins().filter(just_began).count() >= MAX_RESTARTS {
            refuse!(LoginLoop, "the IdP keeps answering without the `state` that it was sent");
        }
        Ok(redirect(visit.request, &self.urls.login_url(Some(visit.provider.id()), None, None)))
    }

    /// Goes on to the page if the browser has sent back the session cookie that it was just given.
    fn check_cookie(&self, visit: &Visit<'_>, page: &str) -> Result<Response, Refusal> {
        if self.sessions.has_cookie(visit.request) {
            return Ok(redirect(visit.request, &self.urls.landing_page(Some(page))));
        }
        let error = error!(
            CookiesDisabled,
            "the browser did not return the session cookie: it blocks cookies, or is not at `base_url` ({})",
            self.site.base_url
        );
        Err(Refusal::new(error, Some(page)))
    }
}
