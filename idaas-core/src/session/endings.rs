//! Ends sessions so that a login that is under way, on any instance, cannot undo it.
//!
//! Such an *ending* writes a mark for a tag, and then deletes the sessions with that tag. A login
//! stores its session, and then reads the marks of its tags. So either the ending finds the
//! session, or the login finds the mark.

use std::time::{Duration, SystemTime};

use futures_util::future::try_join_all;

use super::older;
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

impl Sessions {
    /// Ends the sessions with this tag, and the logins that would make one. Returns how many
    /// sessions there were, if the store can tell.
    pub(crate) async fn end_with_logins(
        &self,
        tag: &Key,
        now: SystemTime,
    ) -> Result<Option<u64>, Error> {
        let ended_first = self.mark_or_make_room(tag, || self.mark_ending(tag, now)).await?;
        Ok([ended_first, self.store.delete_tagged(tag).await?].into_iter().sum())
    }

    /// The same for all sessions of a provider.
    pub(crate) async fn end_provider(
        &self,
        provider: &str,
        is_connection: bool,
        now: SystemTime,
    ) -> Result<Option<u64>, Error> {
        let tag = self.store.keys.provider_tag(provider, is_connection);
        let mark = || async {
            self.mark_ending(&tag, now).await?;
            older::mark_provider(&self.store, provider, now, self.mark_ttl()).await
        };
        let ended_first = self.mark_or_make_room(&tag, mark).await?;
        Ok([ended_first, self.store.delete_many(&tag).await?].into_iter().sum())
    }

    /// The latest ending of each of these tags.
    pub(crate) async fn endings(&self, tags: &[Key]) -> Result<Vec<Option<Ending>>, Error> {
        try_join_all(tags.iter().map(|tag| self.ending(tag))).await
    }

    pub(super) fn mark_ttl(&self) -> Duration {
        self.lifetime.max(MIN_MARK_TTL)
    }

    /// If `mark` fails, the sessions end anyway, which may also make room for a second try. Returns
    /// how many have ended that way.
    async fn mark_or_make_room<F: Future<Output = Result<(), Error>>>(
        &self,
        tag: &Key,
        mark: impl Fn() -> F,
    ) -> Result<Option<u64>, Error> {
        if mark().await.is_ok() {
            return Ok(Some(0));
        }
        let ended = self.store.delete_tagged(tag).await?;
        let advice = "sessions have ended, but a login that is under way may succeed; try again";
        mark().await.map(|()| ended).map_err(|error| error.with_advice(advice))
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

impl Ending {
    fn encode(self) -> Vec<u8> {
        [self.at_ms.to_be_bytes(), self.nonce].concat()
    }

    fn decode(mark: &[u8]) -> Option<Self> {
        let (time, nonce) = mark.split_first_chunk()?;
        Some(Self { at_ms: u64::from_be_bytes(*time), nonce: nonce.try_into().ok()? })
    }
}
