//! Finishes a login: verify the message, use it up, and match it to this browser.
//!
//! Browsers send no `SameSite=Lax` cookie with a cross-site POST, so whatever needs a cookie happens
//! on a GET. The callback redirects to itself for that, with one of these parameters:
//!
//! | Parameter | After | Carries |
//! | --- | --- | --- |
//! | `sso_ticket` | a verified POST | the one-time key under which the identity is parked |
//! | `sso_stale` | a POST that was used or expired | the refusal, in case its user is signed in |
//! | `sso_landing` | a login that matched no pending one | the landing page, once the new cookie is seen |

use std::sync::OnceLock;
use std::time::Duration;

use super::parked::ParkedLogin;
use super::sso::Flow;
use crate::base::clock::{between, from_unix, show, unix};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::urls::with_params;
use crate::login::pending::{PendingLogin, PendingLogins};
use crate::provider::{CallbackKind, Message, Verified};
use crate::registry::RegisteredProvider;

use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, redirect};

const MAX_BOUNCE_BYTES: usize = 8192;
const STALE: &[u8] = b"stale callback";

/// One request to a provider's callback.
pub(super) struct Callback<'a> {
    flow: &'a Flow,
    entry: &'a RegisteredProvider,
    request: &'a Request,
    /// The page that the user wants, as far as it is known.
    wanted: Option<String>,
    /// It could carry no state and matches no pending login, as when it is opened a second time.
    is_stray: bool,
    /// Opened when first needed.
    logins: OnceLock<PendingLogins<'a>>,
}

impl<'a> Callback<'a> {
    pub(super) async fn handle(
        flow: &'a Flow,
        entry: &'a RegisteredProvider,
        request: &'a Request,
        message: &Message,
    ) -> Result<Response, Error> {
        let mut callback =
            Self { flow, entry, request, wanted: None, is_stray: false, logins: OnceLock::new() };
        let error = match callback.run(message).await {
            Ok(response) => return Ok(response),
            Err(error) => error,
        };
        if let Some(onward) = callback.onward(&error).await? {
            return Ok(onward);
        }
        let (id, page) = (Some(entry.cx.id()), flow.urls.landing_page(callback.wanted.as_deref()));
        Ok(flow.renderer.failure(request, id, &error, &flow.urls.login_url(id, Some(&page), None)))
    }

    async fn run(&mut self, message: &Message) -> Result<Response, Error> {
        if !self.request.is_post()
            && let Some(response) = self.resume(message).await?
        {
            return Ok(response);
        }
        let pending = match self.entry.protocol.classify(&self.entry.cx, message)? {
            CallbackKind::Logout => {
                return self.flow.idp_logout.handle(self.request, self.entry, message).await;
            }
            CallbackKind::Signed => {
                let verified = self.verify(message, None).await?;
                return match self.request.is_post() {
                    true => self.park(verified).await,
                    false => self.complete(verified, None).await,
                };
            }
            // Nothing can be verified without the cookie, so there is nothing to park.
            _ if self.request.is_post() => {
                let params: Vec<_> = message
                    .params()
                    .iter()
                    .map(|(name, value)| (name.as_str(), value.as_str()))
                    .collect();
                if params.iter().map(|(name, value)| name.len() + value.len()).sum::<usize>()
                    > MAX_BOUNCE_BYTES
                {
                    refuse!(
                        TooLarge,
                        "the posted parameters are over {MAX_BOUNCE_BYTES} bytes, too many for a redirect"
                    );
                }
                return Ok(self.bounce(&params));
            }
            CallbackKind::Unsolicited => {
                self.is_stray = self.entry.cx.idp_initiated;
                None
            }
            CallbackKind::StartOver => return self.start_over(),
            CallbackKind::ForState(state) => Some(self.pending(&state)?),
            CallbackKind::ForNewestLogin => {
                let newest = self.logins().of(self.entry.cx.id()).next().cloned();
                self.is_stray = newest.is_none();
                newest
            }
        };
        match &pending {
            Some(pending) => self.wanted = Some(pending.return_to.clone()),
            None => self.entry.check_idp_initiated()?,
        }
        let verified = self.verify(message, pending.as_ref()).await?;
        self.complete(verified, pending).await
    }

    fn start_over(&self) -> Result<Response, Error> {
        let id = self.entry.cx.id();
        self.entry.check_idp_initiated()?;
        // An IdP that drops the state would otherwise be visited for ever.
        let just_began = |login: &PendingLogin| {
            between(login.started_at(), self.flow.clock.now()) < Duration::from_secs(10)
        };
        if self.logins().of(id).filter(|login| just_began(login)).nth(2).is_some() {
            refuse!(LoginLoop, "the IdP keeps answering without the `state` that it was sent");
        }
        Ok(redirect(self.request, &self.flow.urls.login_url(Some(id), None, None)))
    }

    /// The GET after one of our own redirects.
    async fn resume(&mut self, message: &Message) -> Result<Option<Response>, Error> {
        let sessions = &self.flow.sessions;
        if let Some(ticket) = message.get("sso_ticket")? {
            let verified = self.flow.parking.take(self.entry.cx.id(), ticket).await?;
            let ParkedLogin { verified } = verified.ok_or_else(|| {
                error!(UnknownRequest, "the parked login was used, is over a minute old, or is in another instance's memory (see `store`)")
            })?;
            return self.complete(verified, None).await.map(Some);
        }
        if let Some(sealed) = message.get("sso_stale")? {
            let opened = sessions
                .sealer
                .open_text::<(String, String, Option<String>, Option<String>)>(STALE, sealed);
            let (code, detail, subject, wanted) =
                opened.ok_or_else(|| error!(Malformed, "`sso_stale` does not open"))?;
            self.wanted = wanted;
            let code = ErrorCode::parse(&code).unwrap_or(ErrorCode::Malformed);
            return Err(Error::new(code, detail).about(subject.as_deref()));
        }
        let Some(page) = message.get(crate::login::admit::LANDING_PARAM)? else { return Ok(None) };
        self.wanted = Some(page.to_owned());
        if self.flow.sessions.key_of(self.request).is_none() {
            let base_url = &self.flow.site.base_url;
            refuse!(
                CookiesDisabled,
                "the browser did not return the session cookie: it blocks cookies, or is not at `base_url` ({base_url})"
            );
        }
        Ok(Some(redirect(self.request, &self.flow.urls.landing_page(Some(page)))))
    }

    async fn verify(
        &mut self,
        message: &Message,
        pending: Option<&PendingLogin>,
    ) -> Result<Verified, Error> {
        let login = pending.map(PendingLogin::login);
        let mut verified =
            self.entry.protocol.finish(&self.entry.cx, message, login.as_ref()).await?;
        self.entry.forget_future_authentication(&mut verified.identity);
        self.wanted = self.wanted.take().or_else(|| verified.return_to.clone());
        let Some(message_id) = &verified.message_id else {
            refuse!(
                Misconfigured,
                "`Provider::finish` must return `Verified::new`, so that a message works once"
            );
        };
        let used_up = self.flow.use_once(self.entry, message_id).await;
        used_up.map_err(|error| error.about(Some(&verified.identity.subject)))?;
        Ok(verified)
    }

    async fn park(&self, verified: Verified) -> Result<Response, Error> {
        if verified.state.is_none() {
            self.entry.check_idp_initiated()?;
        }
        let ticket = self.flow.parking.park(self.entry.cx.id(), &ParkedLogin { verified }).await?;
        Ok(self.bounce(&[("sso_ticket", &ticket)]))
    }

    async fn complete(
        &mut self,
        mut verified: Verified,
        pending: Option<PendingLogin>,
    ) -> Result<Response, Error> {
        let (flow, request) = (self.flow, self.request);
        let pending = match &verified.state {
            Some(state) => Some(
                self.pending(state)
                    .map_err(|error| error.about(Some(&verified.identity.subject)))?,
            ),
            None => pending,
        };
        match &pending {
            Some(pending) => {
                self.wanted = Some(pending.return_to.clone());
                self.check_freshness(&mut verified, pending)?;
            }
            None => {
                self.wanted = verified.return_to.take();
                if self
                    .logins()
                    .of(self.entry.cx.id())
                    .any(|login| login.login().max_age().is_some())
                {
                    tracing::warn!(
                        "a new authentication is pending, but its state did not come back; is a `target_url` set in the IdP's console?"
                    );
                }
                self.entry.check_idp_initiated()?;
            }
        }
        let page = flow.urls.landing_page(self.wanted.as_deref());
        let cookies = flow.admission.admit(request, self.entry, verified).await?;
        Ok(crate::login::admit::redirect_to_page(
            request,
            self.entry,
            &page,
            self.logins(),
            pending.as_ref(),
        )
        .with_cookies(cookies))
    }

    fn logins(&self) -> &PendingLogins<'a> {
        self.logins.get_or_init(|| self.flow.pending.read(self.request, self.flow.clock.now()))
    }

    fn pending(&self, state: &str) -> Result<PendingLogin, Error> {
        let logins = self.logins();
        logins.of(self.entry.cx.id()).find(|pending| pending.state == state).cloned().ok_or_else(|| {
            error!(
                UnknownRequest,
                "this browser has no such login pending with this provider: it began elsewhere, is older than \
                 `login_timeout`, cookies are blocked, or `secret` is unset or differs between instances"
            )
        })
    }

    /// Holds the IdP to a request for a new authentication.
    fn check_freshness(
        &self,
        verified: &mut Verified,
        pending: &PendingLogin,
    ) -> Result<(), Error> {
        let Some(max_age) = pending.login().max_age() else { return Ok(()) };
        let (began, skew) = (pending.started_at(), self.entry.cx.skew());
        let Some(time) =
            verified.identity.authenticated_at.or(verified.assumed_authentication).map(from_unix)
        else {
            refuse!(
                StaleAuthentication,
                "a recent authentication was asked for, and the IdP does not say when it happened (for JWT, see \
                 `assume_reauth`) or names a time in the future (check its clock and time zone)"
            );
        };
        let age = between(time, began);
        if age > max_age.saturating_add(skew) {
            refuse!(
                StaleAuthentication,
                "an authentication within {max_age:?} was asked for; the IdP reports {}",
                show(time)
            );
        }
        // With the IdP's clock behind, a short `max_age` could otherwise never be met.
        verified.identity.authenticated_at =
            Some(unix(if age <= skew { time.max(began) } else { time }));
        Ok(())
    }

    /// The Back button: a used callback takes its signed-in user onward. It grants nothing.
    async fn onward(&self, error: &Error) -> Result<Option<Response>, Error> {
        let stale = match error.code() {
            ErrorCode::Replayed | ErrorCode::Expired => error.subject().is_some(),
            ErrorCode::Unsolicited | ErrorCode::IdpRefused => self.is_stray,
            code => code == ErrorCode::UnknownRequest,
        };
        if !stale {
            return Ok(None);
        }
        let (flow, request) = (self.flow, self.request);
        if request.is_post() && request.check_same_origin(&flow.site.origin).is_err() {
            let refusal = (error.code().as_str(), error.detail(), error.subject(), &self.wanted);
            return Ok(Some(
                self.bounce(&[("sso_stale", &flow.sessions.sealer.seal_text(STALE, &refusal)?)]),
            ));
        }
        let user = flow.users.of_request(request, flow.clock.now()).await?;
        let same = user.is_some_and(|user| {
            user.provider() == self.entry.cx.id()
                && error.subject().is_none_or(|subject| subject == user.subject())
        });
        Ok(same.then(|| redirect(request, &flow.urls.landing_page(self.wanted.as_deref()))))
    }

    fn bounce(&self, params: &[(&str, &str)]) -> Response {
        redirect(self.request, with_params(&self.entry.callback, params).as_str())
    }
}
