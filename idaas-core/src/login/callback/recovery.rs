//! Answers a refused callback. The refused message itself never makes a session.
//!
//! The first rule that applies decides:
//!
//! 1. If another try would end the same way, the user gets the error page. But if the login had
//!    `prompt=none` and the IdP has no session, they get their page, without being signed in.
//! 2. A POST from another site has no cookies, so the browser is asked to come back with them.
//! 3. If the message's user is signed in, they get their page, unless a new authentication is still
//!    due. This is the Back button, or a tab that another tab has overtaken.
//! 4. If the callback may have come twice, the browser is asked once more for its session cookie.
//! 5. If a new login can help, it begins. See [`Recovery::next_restart`].
//! 6. Otherwise the user gets the error page.

use std::sync::Arc;
use std::time::Duration;

use super::answers::Answers;
use super::arrival::{REFUSAL_PARAM, STATE_PARAM};
use super::refusal::{Cause, Refusal};
use super::visit::Visit;
use crate::base::audit::AUDIT;
use crate::base::code::ErrorCode;
use crate::base::error::Error;
use crate::base::log::one_line;
use crate::base::urls::longest_form;
use crate::login::departure::{Departure, LoginPlan, Stopover};
use crate::login::options::LoginOptions;
use crate::login::pending::{Hint, restarts_before};
use crate::login::urls::LoginUrls;
use crate::registry::UserLookup;
use crate::session::seal::Sealer;
use crate::web::render::Renderer;
use crate::web::response::{Response, redirect};
use crate::web::sender::Sender;
use crate::web::site::Site;

/// The longest page to seal into a refusal when the same URL also carries the state.
const MAX_PAGE_BESIDE_STATE: usize = 1200;

/// A login starts again only once, unless the browser's cookies show that it is not in a loop.
const MAX_RESTARTS_WITH_COOKIES: u8 = 3;

pub(crate) struct Recovery {
    pub(crate) answers: Arc<Answers>,
    pub(crate) site: Arc<Site>,
    pub(crate) urls: Arc<LoginUrls>,
    pub(crate) renderer: Arc<Renderer>,
    pub(crate) users: UserLookup,
    pub(crate) sealer: Arc<Sealer>,
    pub(crate) departure: Arc<Departure>,
}

enum Remedy {
    GoToPage,
    AskAgainWithCookies,
    /// With the number of this restart, and the `Set-Cookie` value that counts it.
    StartAgain(u8, String),
    ShowError,
}

impl Recovery {
    pub(super) async fn answer(
        &self,
        visit: &Visit<'_>,
        refusal: Refusal,
    ) -> Result<Response, Error> {
        let Visit { request, provider, .. } = *visit;
        let hint =
            refusal.state.as_deref().and_then(|state| visit.pending.hint(provider.scope(), state));
        let options = hint.as_ref().map(|hint| hint.options.clone()).unwrap_or_default();
        // The state and the refusal may each have a shortened page, so the longer one is used.
        let pages = hint.iter().map(|hint| &hint.page).chain(&refusal.wanted_page);
        let page = self.urls.landing_page(pages.max_by_key(|page| page.len()).map(String::as_str));
        match self.remedy(visit, &refusal, hint.as_ref()).await? {
            Remedy::GoToPage => Ok(redirect(request, &page)),
            Remedy::AskAgainWithCookies => self.ask_again(visit, &refusal),
            Remedy::StartAgain(restarts, count) => {
                log_restart(visit, &refusal.error);
                // Without a state, only a cookie counts the restarts.
                let stopover = match refusal.state.is_none() && !visit.pending.has_begun_any() {
                    true => Stopover::Always,
                    false => Stopover::IfTooLong,
                };
                let counts = vec![count];
                let plan = LoginPlan {
                    restarts,
                    counts,
                    stopover,
                    ..LoginPlan::new(provider, &page, options)
                };
                self.departure.begin(request, plan).await
            }
            Remedy::ShowError => {
                // A guard that needs `max_age` will ask for it anew.
                let options = LoginOptions { max_age: None, ..options.for_retry() };
                let id = Some(provider.id());
                let retry_url = self.urls.login_url_with(id, Some(&page), &options);
                Ok(self.renderer.failure(request, id, &refusal.error, &retry_url))
            }
        }
    }

    async fn remedy(
        &self,
        visit: &Visit<'_>,
        refusal: &Refusal,
        hint: Option<&Hint>,
    ) -> Result<Remedy, Error> {
        let Visit { request, provider, .. } = *visit;
        let is_silent = hint.is_some_and(|hint| hint.options.is_silent());
        if is_silent && refusal.error.code() == ErrorCode::LoginRequired {
            return Ok(Remedy::GoToPage);
        }
        if refusal.cause == Cause::Other {
            return Ok(Remedy::ShowError);
        }
        if request.is_post() && request.check_same_origin(&self.site.origin).is_err() {
            return Ok(Remedy::AskAgainWithCookies);
        }
        let user = self.users.of_request_if_available(request, provider.cx.now()).await?;
        let is_signed_in = user.is_some_and(|user| {
            user.provider() == provider.id()
                && refusal.error.subject().is_none_or(|subject| subject == user.subject())
        });
        // The guard that asked for a new authentication would only ask again, in a loop.
        let must_authenticate =
            refusal.cause != Cause::Used && hint.is_some_and(|hint| hint.options.max_age.is_some());
        if is_signed_in && !must_authenticate {
            return Ok(Remedy::GoToPage);
        }
        let has_been_asked = visit.message.get(REFUSAL_PARAM)?.is_some() && !request.is_post();
        if refusal.cause == Cause::Used && visit.may_come_twice() && !has_been_asked {
            return Ok(Remedy::AskAgainWithCookies);
        }
        let count = visit.counter.count_restart(refusal.state.as_deref().unwrap_or_default());
        let restart = self.next_restart(visit, refusal, hint).await?.zip(count);
        Ok(restart.map_or(Remedy::ShowError, |(number, count)| Remedy::StartAgain(number, count)))
    }

    /// The number of the restart that may follow this refusal, if one may.
    async fn next_restart(
        &self,
        visit: &Visit<'_>,
        refusal: &Refusal,
        hint: Option<&Hint>,
    ) -> Result<Option<u8>, Error> {
        let Visit { request, provider, pending, .. } = visit;
        let (sender, code) = (request.sender(), refusal.error.code());
        // A frame on another site's page would miss its cookies again.
        let lacks_cookies = request.is_framed()
            && !self.renderer.frame_ancestors.is_set()
            && !pending.has_begun_any();
        let wants_json = sender == Sender::Program && !request.wants_page();
        // A message that expires so soon points to a wrong clock, and the next would expire too.
        let has_expired_at_once = refusal.cause == Cause::Expired
            && hint.is_none_or(|hint| hint.age < Duration::from_secs(60));
        if has_expired_at_once || lacks_cookies || wants_json {
            return Ok(None);
        }
        let Some(state) = &refusal.state else {
            // Either this browser has begun a login, or the protocol has no way to show that it
            // has.
            let may_be_ours = sender == Sender::Person && pending.has_begun_any()
                || code == ErrorCode::Unsolicited;
            return Ok(may_be_ours.then_some(1));
        };
        let returns_cookies = match pending.find(provider.scope(), state) {
            // The login succeeded, but its session's cookie was lost, or a logout came in between.
            Some(login) => self.answers.is_answered(&login).await?,
            // A program that replays another client's message is told so.
            None if code == ErrorCode::Replayed && sender != Sender::Person => return Ok(None),
            // Tabs that began together have overwritten its browser key. The next try has one.
            None => pending.has_begun_any() && hint.is_some_and(|hint| !hint.has_expired),
        };
        let limit = if returns_cookies { MAX_RESTARTS_WITH_COOKIES } else { 1 };
        Ok(restarts_before(state).filter(|before| *before < limit).map(|before| before + 1))
    }

    fn ask_again(&self, visit: &Visit<'_>, refusal: &Refusal) -> Result<Response, Error> {
        let state = refusal.state.as_deref().filter(|state| restarts_before(state).is_some());
        let page = refusal.wanted_page.as_deref().and_then(|page| match state {
            Some(_) => longest_form(page, |page| page.len() <= MAX_PAGE_BESIDE_STATE),
            None => Some(page),
        });
        let sealed = refusal.seal(&self.sealer, page)?;
        // A foreign state is replaced, so that the next request still knows that there was one.
        let state = refusal.state.as_ref().map(|_| (STATE_PARAM, state.unwrap_or("other")));
        let params: Vec<_> = [(REFUSAL_PARAM, sealed.as_str())].into_iter().chain(state).collect();
        Ok(visit.redirect_to_self(&params))
    }
}

fn log_restart(visit: &Visit<'_>, error: &Error) {
    tracing::info!(
        target: AUDIT,
        event = "login_restarted",
        code = error.code().as_str(),
        provider = visit.provider.id(),
        subject = error.subject().map(one_line).as_deref(),
        "{}",
        error.detail()
    );
}
