//! `POST /sso/{id}/events`: acts on the events of one delivery.
//!
//! It goes through the events three times:
//!
//! 1. The sessions of all disabled, locked and deleted accounts are deleted. This writes nothing, so
//!    it also works while the store is full.
//! 2. Each event is recorded. For a leaver, that also stops the logins that are under way.
//! 3. The hook gets each event. It comes last, so a slow or failing hook keeps nobody signed in.
//!
//! Steps 2 and 3 each leave a mark in the store, so a repeated event does nothing. An event that
//! fails does not stop the others, and IDaaS is asked to send it again.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join_all};
use tokio::time::Instant;

use super::hook::{EventHook, Outcome};
use super::names::Names;
use super::reply::Receipt;
use crate::base::audit::AUDIT;
use crate::base::clock::unix_millis;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error};
use crate::base::hooks::run_contained;
use crate::base::log::{Quoted, one_line};
use crate::base::movable::step_aside_again;
use crate::protocols::account_events::event::AccountEvent;
use crate::protocols::account_events::kind::EventKind;
use crate::registry::RegisteredProvider;
use crate::session::endings::Ended;
use crate::session::lock::Lock;
use crate::session::quota::MARK_BYTES;
use crate::session::scoped_store::Patience;
use crate::session::sessions::Sessions;
use crate::session::store_keys::StoreKeys;
use crate::store::Key;
use crate::web::request::Request;
use crate::web::response::Response;

/// How long a repeated event is recognized. A delivery's token is valid for half an hour.
const REMEMBER_FOR: Duration = Duration::from_secs(24 * 3600);
/// The marks that recording an event may write. A leaver's event also marks each of their tags.
const MARKS: usize = 3;
const LEAVERS_MARKS: usize = 12;
/// This many disabled, locked or deleted accounts (*leavers*) are signed out in one step. The step
/// fails only if all of them do, so one silent node of a cluster does not stop the other deletions.
const LEAVERS_AT_ONCE: usize = 16;
/// After this many steps in a row have waited for the store in vain, the rest are not tried.
const MAX_TIMEOUTS: usize = 2;
/// The value of the mark for an event that was skipped. It is empty for one that was dealt with.
const SKIPPED: &[u8] = b"skipped";

pub(crate) struct EventEndpoint {
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) hook: Option<EventHook>,
}

/// One event of a delivery.
struct Work<'a> {
    sessions: &'a Sessions,
    provider: &'a RegisteredProvider,
    event: AccountEvent,
}

/// Notices a store that has stopped answering. Otherwise each event of a long delivery would wait
/// for its timeout.
struct Steps {
    store_timeout: Duration,
    timeouts: Vec<Error>,
}

impl EventEndpoint {
    pub(crate) async fn handle(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        body: &[u8],
    ) -> Result<Response, Error> {
        let verifier = provider.events.as_ref();
        let verifier = verifier.ok_or_else(|| error!(NotFound, "`account_events` is not set"))?;
        let events = verifier.verify(&provider.cx, body).await?;
        request.caller.must_finish();

        let work = |mut event: AccountEvent| {
            event.organization = provider.customer.as_ref().map(|it| it.organization.clone());
            Work { sessions: &self.sessions, provider, event }
        };
        let all: Vec<Work<'_>> = events.into_iter().map(work).collect();
        let mut steps = Steps { store_timeout: self.sessions.store.timeout, timeouts: Vec::new() };
        let mut counts = vec![Some(0); all.len()];
        let mut leavers: Vec<_> =
            all.iter().zip(&mut counts).filter(|(work, _)| work.leaver().is_some()).collect();
        for some in leavers.chunks_mut(LEAVERS_AT_ONCE) {
            let deletions: Vec<_> =
                some.iter_mut().map(|(work, count)| work.sign_out(count)).collect();
            let step =
                async { join_all(deletions).await.into_iter().reduce(Result::or).transpose() };
            // Recording the event repeats its deletion, and reports any failure.
            steps.run(step).await.ok();
        }
        let (mut receipt, mut recorded) = (Receipt::default(), Vec::new());
        for (work, mut count) in all.into_iter().zip(counts) {
            let outcome = steps.run(work.record(&mut count)).await;
            // An event that is not recorded can come again and again, so it is logged only if it
            // has ended a session.
            if matches!(outcome, Ok(true)) || count.is_some_and(|count| count > 0) {
                work.audit(count);
            }
            match outcome {
                Ok(_) => recorded.push(work),
                Err(error) => receipt.add_failure(work.event.id(), error),
            }
        }
        // Without a hook, this loop never waits, and freeing thousands of events takes milliseconds.
        step_aside_again().await;
        for work in recorded {
            let outcome = match &self.hook {
                Some(hook) => steps.run(work.run_hook_once(hook)).await,
                None => Ok(work.reported(Outcome::Done)),
            };
            match outcome {
                Ok(outcome) => receipt.add(work.event.id(), outcome),
                Err(error) => receipt.add_failure(work.event.id(), error),
            }
        }
        step_aside_again().await;
        Ok(receipt.into_response(request, provider.id()))
    }
}

impl Work<'_> {
    /// Deletes the account's sessions if the event calls for that, and sets `count` to their number.
    async fn sign_out(&self, count: &mut Option<u64>) -> Result<(), Error> {
        let Some(names) = self.leaver() else { return Ok(()) };
        let (applied, tags) = join(self.is_applied(), names.tags()).await;
        if matches!(applied, Ok(true)) {
            return Ok(());
        }
        let ended = self.sessions.end_by_tags(&tags.all, Patience::Short).await;
        *count = ended.count;
        ended.outcome
    }

    /// Stops a leaver's logins, remembers the username, and marks the event as applied. `count`
    /// grows by any further sessions that end. Returns `false` for an event that has been recorded before.
    async fn record(&self, count: &mut Option<u64>) -> Result<bool, Error> {
        let (sessions, provider, leaver) = (self.sessions, self.provider, self.leaver());
        if self.is_applied().await? {
            return Ok(false);
        }
        if let Some(id) = provider.connection_id() {
            let bytes = MARK_BYTES * if leaver.is_some() { LEAVERS_MARKS } else { MARKS };
            let counter = sessions.store.keys.events_quota(id);
            match sessions.quota.charge_events(&counter, "events", bytes, REMEMBER_FOR).await {
                Err(error) if error.code() == ErrorCode::StoreFull => return Err(error),
                // A counter that fails must not keep a leaver's logins going.
                _ => {}
            }
        }
        if let Some(names) = leaver {
            let ended = self.stop_logins(&names, *count).await;
            *count = ended.count;
            ended.outcome?;
        }
        if let Some(account) = self.event.account() {
            let at_ms = unix_millis(self.event.occurred_at().unwrap_or(provider.cx.now()));
            match (Names { sessions, provider, account }).remember(at_ms).await {
                // A retry would not help, and the hook should still get the event.
                Err(error) if error.code() == ErrorCode::StoreFull => {
                    provider.cx.warnings.warn("usernames", || error.detail().to_owned());
                }
                outcome => outcome?,
            }
        }
        let applied = self.key(StoreKeys::event_applied);
        sessions.store.put(&applied, &[], REMEMBER_FOR).await.map(|()| true)
    }

    /// Stops the leaver's logins that are under way. `so_far` sessions have been deleted already.
    async fn stop_logins(&self, names: &Names<'_>, so_far: Option<u64>) -> Ended {
        let (cx, tags) = (&self.provider.cx, names.tags().await);
        let ended = self.sessions.end_with_logins(&tags.all, cx.now()).await;
        let ended = ended.and(Ended { count: so_far, outcome: tags.outcome });
        if !tags.has_username && ended.outcome.is_ok() && ended.count.is_none_or(|count| count == 0)
        {
            cx.warnings.warn("no username", || {
                "an account event names only a user id, and no username is known for it; if your \
                 subjects are usernames, have IDaaS send the id in the claim `userId` at login"
                    .to_owned()
            });
        }
        ended
    }

    fn leaver(&self) -> Option<Names<'_>> {
        let account = self.event.leaver(self.provider.cx.now())?;
        Some(Names { sessions: self.sessions, provider: self.provider, account })
    }

    async fn is_applied(&self) -> Result<bool, Error> {
        Ok(self.sessions.store.read(&self.key(StoreKeys::event_applied)).await?.is_some())
    }

    fn audit(&self, count: Option<u64>) {
        tracing::info!(
            target: AUDIT,
            event = "account_event",
            provider = self.provider.id(),
            subject = self.event.subject().map(one_line).as_deref(),
            sessions = self.leaver().and(count),
            "IDaaS reports {}",
            Quoted(self.event.event_type())
        );
    }

    /// If another delivery is running the hook for this event, IDaaS is asked to send it again.
    async fn run_hook_once(&self, hook: &EventHook) -> Result<Outcome, Error> {
        let (store, limits) = (&self.sessions.store, &self.provider.cx.limits);
        if let Some(outcome) = self.earlier_outcome().await? {
            return Ok(outcome);
        }
        let hold = limits.outbound_timeout + 3 * limits.store_timeout;
        let lock = Lock { store: store.clone(), key: self.key(StoreKeys::event_lock), hold };
        let Some(held) = lock.try_take(self.provider.cx.now()).await? else {
            return Ok(Outcome::Retry);
        };
        let outcome = self.run_hook(hook).await;
        held.release().await;
        outcome
    }

    async fn run_hook(&self, hook: &EventHook) -> Result<Outcome, Error> {
        // The lock's previous holder may have finished just now.
        if let Some(outcome) = self.earlier_outcome().await? {
            return Ok(outcome);
        }
        let limit = (self.provider.cx.limits.outbound_timeout, "limits.outbound_timeout");
        let outcome =
            run_contained("`on_account_event`", limit, hook.run(self.event.clone())).await?;
        let outcome = self.reported(outcome);
        let mark: &[u8] = match outcome {
            Outcome::Retry => return Ok(outcome),
            Outcome::Skip => SKIPPED,
            Outcome::Done => &[],
        };
        // The hook has done its work, so a failure here must not make IDaaS send the event again.
        self.sessions.store.put(&self.key(StoreKeys::event_handled), mark, REMEMBER_FOR).await.ok();
        Ok(outcome)
    }

    async fn earlier_outcome(&self) -> Result<Option<Outcome>, Error> {
        let mark = self.sessions.store.read(&self.key(StoreKeys::event_handled)).await?;
        Ok(mark.map(|mark| if mark == SKIPPED { Outcome::Skip } else { Outcome::Done }))
    }

    fn reported(&self, outcome: Outcome) -> Outcome {
        match (self.event.kind(), outcome) {
            (EventKind::Unknown, Outcome::Done) => Outcome::Skip,
            // The test only asks whether events arrive.
            (EventKind::Test, Outcome::Skip) => Outcome::Done,
            _ => outcome,
        }
    }

    /// More than the id goes into the key, so that an id that is missing or used twice hides no
    /// other event.
    fn key(&self, kind: fn(&StoreKeys, &str, [&str; 4]) -> Key) -> Key {
        let (event, scope) = (&self.event, self.provider.scope());
        let time = event.occurred_at().map_or(0, unix_millis).to_string();
        let subject = event.subject().unwrap_or_default();
        kind(&self.sessions.store.keys, scope, [event.id(), event.event_type(), subject, &time])
    }
}

impl Steps {
    /// Runs one step of a delivery, unless the store has stopped answering.
    async fn run<T>(&mut self, step: impl Future<Output = Result<T, Error>>) -> Result<T, Error> {
        if let Some(error) = self.timeouts.get(MAX_TIMEOUTS - 1) {
            return Err(error.clone());
        }
        // The memory store never waits, so other requests need this to get their turn.
        tokio::task::yield_now().await;
        let (started, outcome) = (Instant::now(), step.await);
        match &outcome {
            Err(error)
                if error.code() == ErrorCode::StoreUnavailable
                    && started.elapsed() >= self.store_timeout =>
            {
                self.timeouts.push(error.clone());
            }
            _ => self.timeouts.clear(),
        }
        outcome
    }
}
