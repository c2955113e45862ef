//! Ends sessions so that a login that is under way, on any instance, cannot undo it.
//!
//! Such an *ending* writes a mark for a tag, and then deletes the sessions with that tag. A login
//! stores its session, and then reads the marks of its tags. So either the ending finds the
//! session, or the login finds the mark.
//!
//! Taking access away must not depend on a write, because a full store refuses writes. So an ending
//! deletes the sessions twice: while it writes the mark, and again afterwards. A step that fails does
//! not stop the others.

use std::time::{Duration, SystemTime};

use futures_util::future::{join, join_all, try_join_all};

use super::older;
use super::scoped_store::Patience;
use super::sessions::Sessions;
use crate::base::clock::unix_millis;
use crate::base::crypto::random;
use crate::base::error::Error;
use crate::store::Key;

/// A mark lasts at least this long, which is longer than IdPs let a login message be valid.
const MIN_MARK_TTL: Duration = Duration::from_secs(24 * 3600);

/// The latest ending of a tag.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Ending {
    /// Unix milliseconds.
    pub(crate) at_ms: u64,
    /// Tells it from an earlier one, whatever the instances' clocks say.
    nonce: [u8; 8],
}

/// What has come of ending some sessions.
#[must_use]
pub(crate) struct Ended {
    /// How many sessions have ended, if the store can tell.
    pub(crate) count: Option<u64>,
    /// The first step that failed. Its detail says what is left to do.
    pub(crate) outcome: Result<(), Error>,
}

impl Sessions {
    /// Ends the sessions that have one of these tags. A tag that fails does not stop the others.
    pub(crate) async fn end_by_tags(&self, tags: &[Key], patience: Patience) -> Ended {
        let deletions = join_all(tags.iter().map(|tag| self.store.delete_tagged(tag, patience)));
        let one = |deleted: Result<Option<u64>, Error>| match deleted {
            Ok(count) => Ended { count, outcome: Ok(()) },
            Err(error) => Ended::failed(error.with_advice("some sessions may not have ended")),
        };
        deletions.await.into_iter().map(one).fold(Ended::none(), Ended::and)
    }

    /// Ends the sessions that have one of these tags, and the logins that would make one.
    pub(crate) async fn end_with_logins(&self, tags: &[Key], now: SystemTime) -> Ended {
        let mark = || async {
            join_all(tags.iter().map(|tag| self.mark_ending(tag, now))).await.into_iter().collect()
        };
        self.end_around(tags, Patience::Short, mark).await
    }

    /// Ends all of a provider's sessions, and its logins that are under way.
    pub(crate) async fn end_provider(
        &self,
        provider: &str,
        is_connection: bool,
        now: SystemTime,
    ) -> Ended {
        let tag = self.store.keys.provider_tag(provider, is_connection);
        let mark = || async {
            let of_older = older::mark_provider(&self.store, provider, now, self.mark_ttl());
            let (of_logins, of_older) = join(self.mark_ending(&tag, now), of_older).await;
            of_logins.and(of_older)
        };
        self.end_around(&[tag], Patience::Long, mark).await
    }

    /// The latest ending of each of these tags.
    pub(crate) async fn endings(&self, tags: &[Key]) -> Result<Vec<Option<Ending>>, Error> {
        try_join_all(tags.iter().map(|tag| self.ending(tag))).await
    }

    pub(super) fn mark_ttl(&self) -> Duration {
        self.lifetime.max(MIN_MARK_TTL)
    }

    /// Deletes the sessions both during and after `mark`. If `mark` fails, it gets a second try,
    /// because the first deletion may have made room.
    async fn end_around<F: Future<Output = Result<(), Error>>>(
        &self,
        tags: &[Key],
        patience: Patience,
        mark: impl Fn() -> F,
    ) -> Ended {
        let (first, mut marked) = join(self.end_by_tags(tags, patience), mark()).await;
        if marked.is_err() {
            marked = mark().await;
        }
        // This deletion also catches whatever the first one failed on.
        let Ended { count, outcome } = self.end_by_tags(tags, patience).await;
        let advice = "sessions have ended, but a login that is under way may succeed; try again";
        let outcome = outcome.and(marked.map_err(|error| error.with_advice(advice)));
        Ended { count: [first.count, count].into_iter().sum(), outcome }
    }

    /// The mark keeps its time if this instance's clock is behind that of an earlier ending.
    async fn mark_ending(&self, tag: &Key, now: SystemTime) -> Result<(), Error> {
        let earlier_ms = self.ending(tag).await?.map_or(0, |earlier| earlier.at_ms);
        let ending = Ending { at_ms: unix_millis(now).max(earlier_ms), nonce: random()? };
        self.store.put(&self.store.keys.ending(tag), &ending.encode(), self.mark_ttl()).await
    }

    async fn ending(&self, tag: &Key) -> Result<Option<Ending>, Error> {
        Ok(self.store.read(&self.store.keys.ending(tag)).await?.as_deref().and_then(Ending::decode))
    }
}

impl Ended {
    pub(crate) fn none() -> Self {
        Self::counted(0)
    }

    pub(crate) fn counted(count: u64) -> Self {
        Self { count: Some(count), outcome: Ok(()) }
    }

    pub(crate) fn failed(error: Error) -> Self {
        Self { outcome: Err(error), ..Self::none() }
    }

    /// Adds up the counts, and keeps the first failure.
    pub(crate) fn and(self, other: Self) -> Self {
        let count = [self.count, other.count].into_iter().sum();
        Self { count, outcome: self.outcome.and(other.outcome) }
    }

    /// Whether the audit log should have a line: either all went well, or some sessions have ended.
    pub(crate) fn is_worth_logging(&self) -> bool {
        self.outcome.is_ok() || self.count != Some(0)
    }
}

impl Ending {
    fn encode(self) -> Vec<u8> {
        [self.at_ms.to_be_bytes(), self.nonce].concat()
    }

    fn decode(mark: &[u8]) -> Option<Self> {
        let (time, nonce) = mark.split_first_chunk()?;
        Some(Self { at_ms: u64::from_be_bytes(*time), nonce: nonce.try_into().ok()? })
    }
}
