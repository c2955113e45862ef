//! The setting `recheck`: asks the IdP again about a user who is signed in.
//!
//! A session stores when that is next due. The first guarded request after that time renews the
//! session's tokens, and takes what the IdP now says through the login hook. The session's other
//! requests wait for the result. A recheck that has begun is always seen through, in a task, but
//! requests wait for it only for `outbound_timeout`. If a failure would end the session, the request
//! that began the recheck waits until it has finished.
//!
//! An error with a 5xx status is an *outage*. The session then stays as it is and is tried again
//! soon, until `recheck_outage` has passed. Any other error is a refusal, and ends the session. A
//! session that outgrows its connection's quota ends too.
//!
//! A recheck that gets no turn to call the IdP, or that cannot write its lock, is an outage too. But
//! the IdP has not been asked then, so after `recheck_outage` the request fails and the session stays.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::sync::SemaphorePermit;
use tokio::time::{Instant, timeout};
use tracing::Instrument;

use super::context::LoginContext;
use super::hook::LoginHooks;
use crate::base::audit::AUDIT;
use crate::base::clock::{after, between, from_unix_millis, unix_millis};
use crate::base::error::{Error, error, refuse};
use crate::base::log::{self, Occurrence, Quoted, one_line};
use crate::base::movable::movable;
use crate::provider::{RecheckTimes, Renewed, SignedIn};
use crate::registry::{RegisteredProvider, UserLookup};
use crate::session::lock::HeldLock;
use crate::session::refresh::Refresh;
use crate::store::Session;
use crate::user::{Identity, NextRecheck, User, UserData};
use crate::web::request::Request;

/// The longest pause between attempts during an outage.
const RETRY_EVERY: Duration = Duration::from_secs(30);
/// How long a recheck waits for its turn to call the IdP before it is put off.
const WAIT_FOR_SLOT: Duration = Duration::from_secs(2);

pub(crate) struct Recheck {
    users: UserLookup,
    hooks: Arc<LoginHooks>,
}

/// The recheck of one session.
#[derive(Clone)]
struct Attempt {
    refresh: Refresh,
    provider: Arc<RegisteredProvider>,
    hooks: Arc<LoginHooks>,
}

/// What an attempt does to its session.
enum Decision {
    /// `before` is the session as it is stored. `outcome` is what replaces it, or why it must end.
    Change { before: Session, outcome: Result<Session, Error> },
    /// Nothing is written, and the request gets this answer.
    Leave(Result<Option<User>, Error>),
}

impl Recheck {
    pub(crate) fn new(users: UserLookup, hooks: Arc<LoginHooks>) -> Self {
        Self { users, hooks }
    }

    /// Rechecks a user for whom that is due. Returns the user as they are now, or `None` if their
    /// session has ended.
    pub(crate) async fn run(&self, request: &Request, user: User) -> Result<Option<User>, Error> {
        let Some(key) = user.data.session_key else { return Ok(Some(user)) };
        let provider = self.users.provider_of(&user).await?;
        let refresh =
            Refresh { sessions: self.users.sessions.clone(), cx: provider.cx.clone(), key };
        let attempt = Attempt { refresh, provider, hooks: self.hooks.clone() };
        let (cx, lock) = (&attempt.provider.cx, attempt.refresh.lock());
        let deadline = Instant::now() + cx.limits.outbound_timeout;
        loop {
            let user = attempt.load().await?;
            let Some(due) = user.as_ref().filter(|user| attempt.is_due(user)) else {
                return Ok(user);
            };
            match lock.try_take(cx.now()).await {
                Ok(Some(held)) => {
                    return attempt
                        .run_in_task(held, &due.data, self.hooks.context(request, None))
                        .await;
                }
                Ok(None) => {}
                Err(error) => return attempt.without_lock(due, error).map(|()| user),
            }
            // An IdP that is known to be down holds up only the request that has the lock.
            if failing_since(&due.data).is_some() {
                return Ok(user);
            }
            // The wait counts from when the lock was taken, so a holder that hangs is waited for once.
            let held_for = lock.taken_at().await?.map(|then| between(then, cx.now()));
            let patience = cx.limits.outbound_timeout.saturating_sub(held_for.unwrap_or_default());
            if !lock.wait_until_free(deadline.min(Instant::now() + patience)).await? {
                return attempt.load().await;
            }
        }
    }
}

impl Attempt {
    /// The task finishes even if the request is dropped or stops waiting, and so loses no new token.
    async fn run_in_task(
        &self,
        lock: HeldLock,
        session: &UserData,
        context: LoginContext,
    ) -> Result<Option<User>, Error> {
        let (attempt, patience) = (self.clone(), self.provider.cx.limits.outbound_timeout);
        let is_last_chance = self.is_last_chance(session);
        let slot_wait = if is_last_chance { patience } else { patience.min(WAIT_FOR_SLOT) };
        let work = movable(async move { attempt.run_locked(lock, slot_wait, &context).await });
        let task = tokio::spawn(work.in_current_span());
        match timeout(if is_last_chance { Duration::MAX } else { patience }, task).await {
            Ok(outcome) => outcome.map_err(|_| error!(Internal, "the recheck did not finish"))?,
            Err(_) => self.load().await,
        }
    }

    async fn run_locked(
        &self,
        lock: HeldLock,
        slot_wait: Duration,
        context: &LoginContext,
    ) -> Result<Option<User>, Error> {
        // The lock's previous holder may have finished just now.
        let user = match self.load().await? {
            Some(user) if self.is_due(&user) => user,
            user => {
                lock.release().await;
                return Ok(user);
            }
        };
        let (before, outcome) = match self.decide(&user, slot_wait, context).await {
            Decision::Change { before, outcome } => (before, outcome),
            Decision::Leave(answer) => {
                lock.release().await;
                return answer;
            }
        };
        let charged = async {
            let updated = outcome?;
            let charged =
                self.refresh.sessions.quota.charge_change(&before, updated.clone()).await?;
            Ok((charged, updated))
        };
        match charged.await {
            Ok((charged, updated)) => {
                if let Err(error) = self.refresh.save(charged, lock).await {
                    self.warn_of_outage(&updated.data, &error);
                }
                Ok(Some(updated.into_user()))
            }
            Err(cause) => {
                let ended = self.end(&before.data, &cause).await;
                lock.release().await;
                ended
            }
        }
    }

    async fn decide(&self, user: &User, slot_wait: Duration, context: &LoginContext) -> Decision {
        let (sessions, cx) = (&self.refresh.sessions, &self.provider.cx);
        let Some(times) = self.provider.recheck else {
            // The setting has been removed since the login.
            let data = Arc::new(UserData { recheck: None, ..UserData::clone(&user.data) });
            let before = Session { data: user.data.clone() };
            return Decision::Change { before, outcome: Ok(Session { data }) };
        };
        let mut session = sessions.unseal(user);
        let (was_asked, identity) = match cx.budget().calls.refresh_slot(slot_wait).await {
            Ok(slot) => (true, self.ask(&mut session, slot, context).await),
            Err(error) => (false, Err(error)),
        };
        let Some(before) = self.refresh.reload(&user.data).await else {
            return Decision::Leave(Ok(None));
        };
        // A store outage can outlast the lock's lease. The earlier holder may have saved new tokens
        // since, and the IdP has then refused ours only because they were spent.
        if identity.is_err() && !before.data.recheck_is_due(cx.now()) {
            return Decision::Leave(Ok(Some(before.into_user())));
        }
        let updated = identity
            .and_then(|identity| sessions.with_identity(&before.data, &identity, cx.now()))
            .map(|updated| UserData { recheck: self.provider.next_recheck(), ..updated })
            .or_else(|error| self.put_off(&before.data, times, error));
        match updated.and_then(|updated| self.refresh.seal(updated, &session.provider_data)) {
            Err(error) if !was_asked => Decision::Leave(Err(error)),
            outcome => Decision::Change { before, outcome },
        }
    }

    /// What the IdP and the hook now say about the user. Any new tokens are put into `session`.
    async fn ask(
        &self,
        session: &mut SignedIn,
        slot: SemaphorePermit<'_>,
        context: &LoginContext,
    ) -> Result<Identity, Error> {
        let RegisteredProvider { protocol, cx, .. } = &*self.provider;

        let Renewed { tokens, identity } = protocol.recheck(cx, session).await?;
        drop(slot);
        session.provider_data.set_tokens(tokens);
        // The app user is kept, because a hook may have made it from the login's `app_state`.
        let app_user = Ok(session.user.data.app_user.clone());
        let identity = Identity { is_recheck: true, app_user, ..identity? };
        let identity = self.hooks.run(&self.provider, identity, context).await?;
        if identity.subject() != session.user.subject() {
            refuse!(LoginRequired, "the user's subject is now {}", Quoted(identity.subject()));
        }
        Ok(identity)
    }

    /// After a failed attempt: the session with the time of its next one, or an error if it must end.
    fn put_off(
        &self,
        session: &UserData,
        times: RecheckTimes,
        error: Error,
    ) -> Result<UserData, Error> {
        let cx = &self.provider.cx;
        let since = failing_since(session).unwrap_or(cx.now());
        let limit = self.bear_outage(session, since, times, error)?;
        let pause = cx.budget().calls.spread(times.every.min(RETRY_EVERY), cx.now());
        let retry = NextRecheck::at(after(cx.now(), pause).min(limit));
        let failing_since_ms = NonZeroU64::new(unix_millis(since));
        Ok(UserData { recheck: Some(NextRecheck { failing_since_ms, ..retry }), ..session.clone() })
    }

    /// Whether the user may go on although the store refuses the lock, without which the refresh
    /// token must not be used. Such a store cannot record when the outage began, so it counts from
    /// when the recheck fell due.
    fn without_lock(&self, user: &User, error: Error) -> Result<(), Error> {
        let (Some(times), Some(next)) = (self.provider.recheck, user.data.recheck) else {
            return Ok(());
        };
        let since = failing_since(&user.data).unwrap_or(from_unix_millis(next.due_at_ms.get()));
        self.bear_outage(&user.data, since, times, error).map(drop)
    }

    /// Until when the session may stay, if the error is an outage that began at `since`. Otherwise
    /// it returns why the session must end.
    fn bear_outage(
        &self,
        session: &UserData,
        since: SystemTime,
        times: RecheckTimes,
        error: Error,
    ) -> Result<SystemTime, Error> {
        if !error.code().status().is_server_error() {
            return Err(error);
        }
        let limit = after(since, times.max_outage);
        if self.provider.cx.now() >= limit {
            let advice = format!("it has failed for {:?} (`recheck_outage`)", times.max_outage);
            return Err(error.with_advice(&advice));
        }
        self.warn_of_outage(session, &error);
        Ok(limit)
    }

    /// Whether the session would end if this attempt failed after `outbound_timeout`.
    fn is_last_chance(&self, session: &UserData) -> bool {
        let cx = &self.provider.cx;
        let so_far = failing_since(session).map(|since| between(since, cx.now()));
        let by_then = so_far.unwrap_or_default() + cx.limits.outbound_timeout;
        self.provider.recheck.is_some_and(|times| by_then >= times.max_outage)
    }

    /// An outage hits all of a provider's sessions, so the same failure of another is a repeat.
    fn warn_of_outage(&self, session: &UserData, error: &Error) {
        let (provider, detail) = (self.provider.id(), error.detail());
        let Occurrence { is_printed, repeats, .. } = log::count(("recheck", provider, detail));
        if is_printed {
            tracing::warn!(
                provider,
                subject = &*one_line(&session.subject),
                code = error.code().as_str(),
                repeats,
                "a recheck has failed, and the session stays for now: {detail}"
            );
        }
    }

    async fn end(&self, session: &UserData, cause: &Error) -> Result<Option<User>, Error> {
        self.refresh.sessions.end(&self.refresh.key).await?;
        tracing::info!(
            target: AUDIT,
            event = "sessions_ended",
            provider = self.provider.id(),
            subject = &*one_line(&session.subject),
            sessions = 1,
            code = cause.code().as_str(),
            "a recheck ended the session: {}",
            cause.detail()
        );
        Ok(None)
    }

    async fn load(&self) -> Result<Option<User>, Error> {
        self.refresh.sessions.load(&self.refresh.key, self.provider.cx.now()).await
    }

    fn is_due(&self, user: &User) -> bool {
        user.data.recheck_is_due(self.provider.cx.now())
    }
}

fn failing_since(session: &UserData) -> Option<SystemTime> {
    session.recheck?.failing_since_ms.map(|since| from_unix_millis(since.get()))
}
