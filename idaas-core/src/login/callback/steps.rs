//! Runs a callback's steps in order.

use std::pin::pin;
use std::sync::Arc;

use super::answers::Answers;
use super::arrival::{Arrival, PAGE_PARAM, STATE_PARAM, TICKET_PARAM, classify};
use super::binding::{BoundLogin, VerifiedLogin, bind};
use super::posted;
use super::recovery::Recovery;
use super::refusal::{Cause, Refusal};
use super::turns::{all_or_nothing, in_turn, turn_name};
use super::visit::{Visit, no_pending_login};
use crate::base::clock::unix_millis;
use crate::base::error::{Error, error, refuse};
use crate::base::movable::step_aside_again;
use crate::login::admit::{Admission, redirect_to_page};
use crate::login::parked::{self, ParkedLogin};
use crate::login::pending::{PendingCookies, PendingLogin, restarts_before};
use crate::login::rollback::{Rollback, Write};
use crate::login::urls::LoginUrls;
use crate::login::{account_switch, replay};
use crate::logout::IdpLogout;
use crate::provider::{Message, Verified};
use crate::registry::RegisteredProvider;
use crate::session::loop_counter::LoopCounter;
use crate::session::parking::{Parking, Unparked};
use crate::session::quota::MARK_BYTES;
use crate::session::sessions::Sessions;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, fits_in_redirect, redirect};
use crate::web::site::Site;

pub(crate) struct Callback {
    pub(crate) site: Arc<Site>,
    pub(crate) urls: Arc<LoginUrls>,
    pub(crate) pending: Arc<PendingCookies>,
    pub(crate) answers: Arc<Answers>,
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
        let (message, now) = (posted.as_ref().unwrap_or(message), provider.cx.now());
        let counter = LoopCounter { cookies: &self.sessions.cookies, request, now };
        let pending = self.pending.read(request, now);
        let rollback = Rollback::new(&self.sessions, request, &provider.cx);
        let visit = Visit { request, message, provider, pending, counter, rollback };
        match self.run(&visit).await {
            Ok(response) => Ok(response),
            Err(refusal) => self.recovery.answer(&visit, refusal).await,
        }
    }

    async fn run(&self, visit: &Visit<'_>) -> Result<Response, Refusal> {
        match classify(visit)? {
            Arrival::SelfContained => self.sign_in_self_contained(visit).await,
            Arrival::Answer(pending) => self.sign_in_pending(visit, pending).await,
            Arrival::Stray(state) => {
                Err(Refusal::from(no_pending_login()).with_state(Some(&state)))
            }
            Arrival::Stateless => {
                self.sign_in_stateless(visit).await.map_err(Refusal::of_stateless_message)
            }
            // The next two are the halves of one login, before and after a redirect.
            Arrival::SelfContainedPost => {
                let verified = self.ask_provider(visit, None).await?;
                in_turn(
                    &self.answers,
                    visit,
                    &turn_name(&verified),
                    pin!(self.park(visit, verified)),
                )
                .await
            }
            Arrival::Ticket(ticket) => self.sign_in_parked(visit, ticket).await,
            Arrival::AnswerPost => Ok(posted::repeat_as_get(&self.sessions.sealer, visit)?),
            Arrival::StartOver => Ok(self.start_over(visit)?),
            Arrival::Logout => {
                Ok(self.idp_logout.handle(visit.request, visit.provider, visit.message).await?)
            }
            Arrival::Refused(sealed) => {
                let state = visit.message.get(STATE_PARAM)?;
                Err(Refusal::unseal(&self.sessions.sealer, sealed).with_state(state))
            }
            Arrival::CookieCheck(page) => self.check_cookie(visit, page),
        }
    }

    /// The message is verified before it takes its turn, so that a forged one costs no store call.
    async fn sign_in_self_contained(&self, visit: &Visit<'_>) -> Result<Response, Refusal> {
        let verified = self.ask_provider(visit, None).await?;
        in_turn(
            &self.answers,
            visit,
            &turn_name(&verified),
            pin!(self.sign_in(visit, verified, None)),
        )
        .await
    }

    async fn sign_in_pending(
        &self,
        visit: &Visit<'_>,
        pending: PendingLogin,
    ) -> Result<Response, Refusal> {
        let work = async {
            let outcome = self.redeem(visit, &pending).await;
            if visit.request.caller.has_hung_up() {
                self.answers.abandon(&visit.provider.cx, &pending).await;
            }
            outcome
        };
        let outcome = in_turn(&self.answers, visit, pending.id(), pin!(work)).await;
        outcome.map_err(|refusal| refusal.with_state(Some(&pending.state)))
    }

    async fn redeem(&self, visit: &Visit<'_>, pending: &PendingLogin) -> Result<Response, Refusal> {
        // Many IdPs revoke a login's tokens if its code is redeemed a second time.
        let unanswered = self.answers.check_unanswered(pending).await;
        unanswered.map_err(|error| Refusal::new(error, Some(&pending.return_to)))?;
        let verified = self.ask_provider(visit, Some(pending)).await?;
        self.sign_in(visit, verified, Some(pending.clone())).await
    }

    /// Signs in with a message that matches no pending login. `idp_initiated` is checked first,
    /// because verifying the message calls the IdP.
    async fn sign_in_stateless(&self, visit: &Visit<'_>) -> Result<Response, Refusal> {
        visit.provider.check_idp_initiated()?;
        let work = async { self.sign_in(visit, self.ask_provider(visit, None).await?, None).await };
        in_turn(&self.answers, visit, &visit.request.target, pin!(work)).await
    }

    /// A made-up ticket takes no turn, so that it causes no write to the store.
    async fn sign_in_parked(&self, visit: &Visit<'_>, ticket: &str) -> Result<Response, Refusal> {
        if visit.may_come_twice() && !self.parking.has(visit.provider.scope(), ticket).await? {
            self.answers.wait_for(&visit.provider.cx, &visit.request.target).await?;
            return all_or_nothing(visit, pin!(self.unpark(visit, ticket))).await;
        }
        in_turn(&self.answers, visit, &visit.request.target, pin!(self.unpark(visit, ticket))).await
    }

    /// The rest of step 2, and steps 3 and 4.
    async fn sign_in(
        &self,
        visit: &Visit<'_>,
        verified: Verified,
        pending: Option<PendingLogin>,
    ) -> Result<Response, Refusal> {
        let login = self.use_once(visit, verified, pending).await?;
        self.admit(visit, bind(visit, login)?).await
    }

    /// The first half of step 2: has the provider verify the message.
    async fn ask_provider(
        &self,
        visit: &Visit<'_>,
        pending: Option<&PendingLogin>,
    ) -> Result<Verified, Refusal> {
        let RegisteredProvider { protocol, cx, .. } = visit.provider;
        let login = pending.map(|pending| pending.login(&self.site.default_page));
        let received_at = cx.now();
        let finish = protocol.finish(cx, visit.message, login.as_ref());
        let outcome = visit.request.caller.unless_hung_up(finish).await;
        let pending_page = pending.map(|pending| pending.return_to.as_str());
        let mut verified = outcome.map_err(|error| Refusal::new(error, pending_page))?;
        verified.received_at_ms = Some(unix_millis(received_at));
        visit.provider.forget_future_authentication(&mut verified.identity);
        Ok(verified)
    }

    /// The second half of step 2: makes sure that the message is not a replay.
    async fn use_once(
        &self,
        visit: &Visit<'_>,
        verified: Verified,
        pending: Option<PendingLogin>,
    ) -> Result<VerifiedLogin, Refusal> {
        let pending_page = pending.as_ref().map(|pending| pending.return_to.as_str());
        let wanted_page = pending_page.or(verified.return_to.as_deref()).map(str::to_owned);
        match replay::use_up(&self.sessions, visit.provider, &verified).await {
            Ok(record) => {
                visit.rollback.note(Write::Claimed(record));
                Ok(VerifiedLogin { verified, pending, wanted_page })
            }
            Err(error) => {
                let error = error.about(Some(&verified.identity.subject));
                Err(Refusal::new(error, wanted_page.as_deref())
                    .with_state(verified.state.as_deref()))
            }
        }
    }

    /// Step 4: makes the session and sends the user to their page.
    async fn admit(&self, visit: &Visit<'_>, login: BoundLogin) -> Result<Response, Refusal> {
        let Visit { request, provider, pending, rollback, .. } = visit;
        let BoundLogin { verified, answered, is_redeemed, wanted_page } = login;
        let state = answered.as_ref().map(|login| login.state.as_str());
        let refusal = |error: Error| Refusal::new(error, wanted_page.as_deref()).with_state(state);
        if let Some(login) = &answered {
            let recorded = self.answers.record(&provider.cx, login).await;
            let subject = Some(&*verified.identity.subject);
            let record = recorded.map_err(|error| refusal(error.about(subject)))?;
            // After a redeemed code, the record stays, so that a reload starts a new login.
            if !is_redeemed {
                rollback.note(Write::Claimed(record));
            }
        }
        let began = answered.as_ref().map(PendingLogin::started_at_ms);
        account_switch::check(&self.admission.users, request, provider, began)
            .await
            .map_err(refusal)?;
        let page = self.urls.landing_page(wanted_page.as_deref());
        let app_state = answered.as_ref().and_then(|login| login.app_state.as_deref());
        let cookies = self.admission.admit(request, provider, verified, app_state, rollback).await;
        let cookies = cookies.map_err(refusal)?;
        let finished = answered.iter().flat_map(|login| pending.remove(provider, login));
        Ok(redirect_to_page(request, provider, &page, pending)
            .with_cookies(cookies)
            .with_cookies(finished))
    }

    /// Puts a verified POST aside. The browser comes back for it with its cookies.
    async fn park(&self, visit: &Visit<'_>, verified: Verified) -> Result<Response, Refusal> {
        let VerifiedLogin { verified, wanted_page, .. } =
            self.use_once(visit, verified, None).await?;
        let refusal = |error: Error| Refusal::new(error, wanted_page.as_deref());
        // Step 3 would refuse this too, but then it would have been stored for nothing.
        if verified.state.is_none() {
            visit.provider.check_idp_initiated().map_err(refusal)?;
        }
        // If the ticket is lost or comes twice, this still tells where the user wanted to go.
        let hint = match (&verified.state, &wanted_page) {
            (Some(state), _) => restarts_before(state).map(|_| (STATE_PARAM, state.clone())),
            (None, page) => page.clone().map(|page| (PAGE_PARAM, page)),
        };
        step_aside_again().await;
        let bytes = || MARK_BYTES + parked::json_len(&verified);
        self.sessions.quota.charge(visit.provider.connection_id(), bytes).await.map_err(refusal)?;
        step_aside_again().await;
        let ticket = self.parking.park(visit.provider.scope(), &ParkedLogin { verified }).await;
        let ticket = ticket.map_err(refusal)?;
        visit.rollback.note(Write::Claimed(self.parking.key(visit.provider.scope(), &ticket)));
        let hint = hint.iter().map(|(name, value)| (*name, value.as_str()));
        let hint = hint.filter(|(_, value)| fits_in_redirect(value));
        let params: Vec<_> = [(TICKET_PARAM, ticket.as_str())].into_iter().chain(hint).collect();
        Ok(visit.redirect_to_self(&params))
    }

    /// Steps 3 and 4 for a parked login.
    async fn unpark(&self, visit: &Visit<'_>, ticket: &str) -> Result<Response, Refusal> {
        let (scope, budget) = (visit.provider.scope(), visit.provider.cx.budget());
        let parked = self.parking.take(scope, ticket, budget).await?;
        let Some(Unparked { value: ParkedLogin { verified }, key, sealed, until }) = parked else {
            let error = error!(
                UnknownRequest,
                "the parked login was used, is over a minute old, or is in another instance's memory (see `store`)"
            );
            let refusal = Refusal::new(error, visit.message.get(PAGE_PARAM)?);
            let refusal = refusal.with_state(visit.message.get(STATE_PARAM)?);
            return Err(Refusal { cause: Cause::Used, ..refusal });
        };
        let verified = Verified { parked_bytes: sealed.len(), ..verified };
        visit.rollback.note(Write::Took { key, value: sealed, until });
        let login = VerifiedLogin { verified, pending: None, wanted_page: None };
        self.admit(visit, bind(visit, login)?).await
    }

    /// Ignores the message and begins a login of our own.
    fn start_over(&self, visit: &Visit<'_>) -> Result<Response, Error> {
        visit.provider.check_idp_initiated()?;
        // An IdP that always drops the state would otherwise be visited for ever.
        let Some(count) = visit.counter.count_restart("") else {
            refuse!(LoginLoop, "the IdP keeps answering without the `state` that it was sent");
        };
        let login_url = self.urls.login_url(Some(visit.provider.id()), None);
        Ok(redirect(visit.request, &login_url).with_cookies([count]))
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
