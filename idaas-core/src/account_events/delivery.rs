//! `POST /sso/{id}/events`: acts on the events of one delivery.
//!
//! First the sessions of all disabled, locked and deleted accounts end. Then the hook gets each
//! event in turn. So a slow or failing hook keeps nobody signed in.
//!
//! Each of the two steps leaves a mark in the store, and is not done again for that event.

use std::sync::Arc;
use std::time::Duration;

use super::hook::{EventHook, Outcome};
use super::names::Names;
use super::reply::Receipt;
use crate::base::audit::AUDIT;
use crate::base::clock::unix_millis;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error};
use crate::base::hooks::run_contained;
use crate::base::log::Quoted;
use crate::protocols::account_events::event::AccountEvent;
use crate::protocols::account_events::kind::EventKind;
use crate::registry::{RegisteredProvider, quota};
use crate::session::sessions::Sessions;
use crate::session::store_keys::StoreKeys;
use crate::store::Key;
use crate::web::request::Request;
use crate::web::response::Response;

/// How long a repeated event is recognized. A delivery's token is valid for half an hour.
const REMEMBER_FOR: Duration = Duration::from_secs(24 * 3600);
/// About what a mark takes in the store. An event writes up to three marks, or about twelve if it
/// ends sessions.
const MARK_BYTES: usize = 120;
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

        let (mut receipt, mut ready) = (Receipt::default(), Vec::new());
        let mut outage = None;
        for mut event in events {
            event.organization = provider.customer.as_ref().map(|it| it.organization.clone());
            let work = Work { sessions: &self.sessions, provider, event };
            match unless_store_is_down(&mut outage, work.update_sessions()).await {
                Ok(()) => ready.push(work),
                Err(error) => receipt.add_failure(request, provider.id(), work.event.id(), &error),
            }
        }
        for work in ready {
            let outcome = match &self.hook {
                Some(hook) => unless_store_is_down(&mut outage, work.run_hook_once(hook)).await,
                None => Ok(work.reported(Outcome::Done)),
            };
            match outcome {
                Ok(outcome) => receipt.add(work.event.id(), outcome),
                Err(error) => receipt.add_failure(request, provider.id(), work.event.id(), &error),
            }
        }
        Ok(receipt.into_response())
    }
}

impl Work<'_> {
    /// Ends the account's sessions if the event calls for that, and remembers its username.
    async fn update_sessions(&self) -> Result<(), Error> {
        let (sessions, provider, done) =
            (self.sessions, self.provider, self.key(StoreKeys::event_applied));
        if sessions.store.read(&done).await?.is_some() {
            return Ok(());
        }
        let leaver = self.event.leaver(provider.cx.now());
        let bytes = MARK_BYTES * if leaver.is_some() { 12 } else { 3 };
        // A connection that is over its quota still signs users out, but leaves no records.
        let charge = quota::charge_events(
            sessions,
            provider,
            sessions.store.keys.events_quota(provider.id()),
            "events",
            bytes,
            REMEMBER_FOR,
        )
        .await;
        let mut ended = None;
        if let Some(account) = leaver {
            ended =
                self.end_sessions(&Names { sessions, provider, account }, charge.is_ok()).await?;
        }
        tracing::info!(
            target: AUDIT,
            event = "account_event",
            provider = provider.id(),
            subject = self.event.subject(),
            sessions = ended,
            "IDaaS reports {}",
            Quoted(self.event.event_type())
        );
        charge?;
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
        sessions.store.put(&done, &[], REMEMBER_FOR).await
    }

    /// Returns how many sessions have ended, if the store can tell.
    async fn end_sessions(
        &self,
        names: &Names<'_>,
        stop_logins: bool,
    ) -> Result<Option<u64>, Error> {
        let (cx, of_username) = (&self.provider.cx, names.username_tags().await?);
        let mut counts = Vec::new();
        for tag in names.id_tags().iter().chain(&of_username) {
            counts.push(match stop_logins {
                true => self.sessions.end_with_logins(tag, cx.now()).await?,
                false => self.sessions.end_by_tag(tag).await?,
            });
        }
        let ended: Option<u64> = counts.into_iter().sum();
        if of_username.is_empty() && ended.is_none_or(|count| count == 0) {
            cx.warnings.warn("no username", || {
                "an account event names only a user id, and no username is known for it; if your \
                 subjects are usernames, have IDaaS send the id in the claim `userId` at login"
                    .to_owned()
            });
        }
        Ok(ended)
    }

    /// If another delivery is running the hook for this event, IDaaS is asked to come again.
    async fn run_hook_once(&self, hook: &EventHook) -> Result<Outcome, Error> {
        let (store, limits) = (&self.sessions.store, &self.provider.cx.limits);
        if let Some(outcome) = self.earlier_outcome().await? {
            return Ok(outcome);
        }
        let (lock, hold) =
            (self.key(StoreKeys::event_lock), limits.outbound_timeout + 3 * limits.store_timeout);
        if !store.claim(&lock, &[], hold).await? {
            return Ok(Outcome::Retry);
        }
        let outcome = self.run_hook(hook).await;
        store.take(&lock).await.ok();
        outcome
    }

    async fn run_hook(&self, hook: &EventHook) -> Result<Outcome, Error> {
        // The lock's previous holder may have finished just now.
        if let Some(outcome) = self.earlier_outcome().await? {
            return Ok(outcome);
        }
        let limit = self.provider.cx.limits.outbound_timeout;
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

/// Runs a step, unless the store has failed in an earlier one. Otherwise each event of a long
/// delivery would wait for the store's timeout.
async fn unless_store_is_down<T>(
    outage: &mut Option<Error>,
    step: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    if let Some(error) = outage {
        return Err(error.clone());
    }
    // The memory store never waits, so other requests need this to get their turn.
    tokio::task::yield_now().await;
    let outcome = step.await;
    *outage = outcome.as_ref().err().filter(|it| it.code() == ErrorCode::StoreUnavailable).cloned();
    outcome
}
