//! The setting `recheck`: asks the IdP again about a user who is signed in.
//!
//! A session stores when that is next due. The first guarded request after that time renews the
//! session's tokens, and takes what the IdP now says through the login hook. The session's other
//! requests wait for the result.
//!
//! An error with a 5xx status is an *outage*. The session then stays as it is and is tried again
//! soon, until `recheck_outage` has passed. Any other error is a refusal, and ends the session.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tracing::Instrument;

use super::context::LoginContext;
use super::hook::LoginHooks;
use crate::base::audit::AUDIT;
use crate::base::clock::{after, from_unix_millis, unix_millis};
use crate::base::error::{Error, error, refuse};
use crate::base::hooks::run_contained;
use crate::base::log::Quoted;
use crate::provider::{RecheckTimes, Renewed, SignedIn};
use crate::registry::{RegisteredProvider, UserLookup, quota};
use crate::session::refresh::{POLL_EVERY, Refresh};
use crate::store::Session;
use crate::user::{Identity, NextRecheck, User, UserData};
use crate::web::request::Request;

/// The longest pause between attempts during an outage.
const RETRY_EVERY: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(crate) struct Recheck {
    pub(crate) users: UserLookup,
    pub(crate) hooks: Arc<LoginHooks>,
}

/// The recheck of one session.
struct Attempt<'a> {
    refresh: Refresh<'a>,
    provider: &'a RegisteredProvider,
    hooks: &'a LoginHooks,
    context: LoginContext,
}

impl Recheck {
    /// Rechecks a user for whom that is due. Returns the user as they are now, or `None` if their
    /// session has ended.
    pub(crate) async fn run(&self, request: &Request, user: User) -> Result<Option<User>, Error> {
        let Some(key) = user.data.session_key else { return Ok(Some(user)) };
        let (provider, recheck) = (self.users.provider_of(&user).await?, self.clone());
        let context = self.hooks.context(request, None);
        // A task of its own finishes even if the request is dropped, and so loses no new token.
        let work = async move {
            let refresh = Refresh { sessions: &recheck.users.sessions, cx: &provider.cx, key };
            Attempt { refresh, provider: &provider, hooks: &recheck.hooks, context }
                .run_or_wait()
                .await
        };
        let outcome = tokio::spawn(work.in_current_span()).await;
        outcome.map_err(|_| error!(Internal, "the recheck did not finish"))?
    }
}

impl Attempt<'_> {
    async fn run_or_wait(&self) -> Result<Option<User>, Error> {
        let limits = &self.provider.cx.limits;
        // Enough for discovery, the keys twice, the tokens, the user info, the hook and the store.
        let hold = 6 * limits.outbound_timeout + 10 * limits.store_timeout;
        let deadline = Instant::now() + limits.outbound_timeout;
        loop {
            let user = self.load().await?;
            let Some(due) = user.as_ref().filter(|user| self.is_due(user)) else { return Ok(user) };
            if self.refresh.try_lock(hold).await? {
                let outcome = self.run_locked().await;
                self.refresh.unlock().await;
                return outcome;
            }
            // An IdP that is down or slow holds up only the request that has the lock.
            if failing_since_ms(&due.data).is_some() || Instant::now() >= deadline {
                return Ok(user);
            }
            sleep(POLL_EVERY).await;
        }
    }

    async fn run_locked(&self) -> Result<Option<User>, Error> {
        let (sessions, cx) = (self.refresh.sessions, &self.provider.cx);
        // The lock's previous holder may have finished just now.
        let mut session = match self.load().await? {
            Some(user) if self.is_due(&user) => sessions.unseal(&user),
            user => return Ok(user),
        };
        let Some(times) = self.provider.recheck else {
            // The setting has been removed since the login.
            let data = UserData { recheck: None, ..UserData::clone(&session.user.data) };
            return self.save(Session { data: Arc::new(data) }).await;
        };
        let identity = self.ask(&mut session).await;
        let Some(current) = self.refresh.reload(&session.user.data).await else { return Ok(None) };
        let next = Some(NextRecheck::at(after(cx.now(), times.every)));
        let updated = identity
            .and_then(|identity| sessions.with_identity(&current, &identity, cx.now()))
            .map(|updated| UserData { recheck: next, ..updated })
            .or_else(|error| self.bear_outage(&current, times, error));
        let updated = match updated {
            Ok(updated) => self.refresh.seal(updated, &session.provider_data)?,
            Err(error) => return self.end(&current, &error).await,
        };
        let growth = updated.data.bytes().saturating_sub(current.bytes());
        match quota::charge_growth(sessions, self.provider, growth).await {
            Ok(()) => self.save(updated).await,
            Err(error) => self.end(&current, &error).await,
        }
    }

    /// What the IdP and the hook now say about the user. Any new tokens are put into `session`.
    async fn ask(&self, session: &mut SignedIn) -> Result<Identity, Error> {
        let RegisteredProvider { protocol, cx, .. } = self.provider;
        let Renewed { tokens, identity } = protocol.recheck(cx, session).await?;
        session.provider_data.set_tokens(tokens);

        // The app user is kept, because a hook may have made it from the login's `app_state`.
        let app_user = Ok(session.user.data.app_user.clone());
        let identity = Identity { is_recheck: true, app_user, ..identity? };
        let hooks = self.hooks.run(self.provider, identity, &self.context);
        let identity = run_contained("a login hook", cx.limits.outbound_timeout, hooks).await??;
        if identity.subject() != session.user.subject() {
            refuse!(LoginRequired, "the user's subject is now {}", Quoted(identity.subject()));
        }
        Ok(identity)
    }

    /// The session with the time of its next attempt, or an error if it must end.
    fn bear_outage(
        &self,
        session: &UserData,
        times: RecheckTimes,
        error: Error,
    ) -> Result<UserData, Error> {
        if !error.code().status().is_server_error() {
            return Err(error);
        }
        let now = self.provider.cx.now();
        let since_ms = failing_since_ms(session).unwrap_or(unix_millis(now));
        let limit = after(from_unix_millis(since_ms), times.max_outage);
        if now >= limit {
            let advice = format!("it has failed for {:?} (`recheck_outage`)", times.max_outage);
            return Err(error.with_advice(&advice));
        }
        tracing::warn!(
            provider = self.provider.id(),
            subject = &*session.subject,
            code = error.code().as_str(),
            "a recheck has failed, and the session stays for now: {}",
            error.detail()
        );
        let retry = NextRecheck::at(after(now, times.every.min(RETRY_EVERY)).min(limit));
        let recheck = Some(NextRecheck { failing_since_ms: NonZeroU64::new(since_ms), ..retry });
        Ok(UserData { recheck, ..session.clone() })
    }

    async fn end(&self, session: &UserData, cause: &Error) -> Result<Option<User>, Error> {
        self.refresh.sessions.end(&self.refresh.key).await?;
        tracing::info!(
            target: AUDIT,
            event = "sessions_ended",
            provider = self.provider.id(),
            subject = &*session.subject,
            sessions = 1,
            code = cause.code().as_str(),
            "a recheck ended the session: {}",
            cause.detail()
        );
        Ok(None)
    }

    async fn save(&self, session: Session) -> Result<Option<User>, Error> {
        self.refresh.save(&session).await?;
        Ok(Some(session.into_user()))
    }

    async fn load(&self) -> Result<Option<User>, Error> {
        self.refresh.sessions.load(&self.refresh.key, self.provider.cx.now()).await
    }

    fn is_due(&self, user: &User) -> bool {
        user.data.recheck_is_due(self.provider.cx.now())
    }
}

fn failing_since_ms(session: &UserData) -> Option<u64> {
    session.recheck?.failing_since_ms.map(u64::from)
}
