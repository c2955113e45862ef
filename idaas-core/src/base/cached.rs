//! Caches a document from an IdP (keys, metadata or discovery), which is fetched on first use.
//!
//! Only one fetch runs at a time. When the copy expires, one caller refreshes it, and if that fails
//! the old copy stays in use, up to its [`Lifetime::at_most`]. Other callers go on with the old
//! copy meanwhile. They wait for the fetch only if the copy expired more than [`GRACE`] ago and the
//! last fetch did not fail.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

use super::clock::after;
use super::error::Error;
use super::shared_load::{Joined, Share, SharedLoad};

/// The least time between two fetches, after a failure or when a message asks for an unknown key.
const PAUSE: Duration = Duration::from_secs(10);

/// How long an expired copy is still used while another caller refreshes it.
const GRACE: Duration = Duration::from_secs(30);

pub(crate) struct Cached<T> {
    status: Mutex<Status<T>>,
    fetches: SharedLoad<Result<Arc<T>, Error>>,
}

/// A document and how long to keep it.
pub(crate) type Fetched<T> = Result<(T, Lifetime), Error>;

#[derive(Clone, Copy)]
pub(crate) struct Lifetime {
    /// After this time, the document is fetched again.
    pub(crate) fresh: Duration,
    /// After this time, it is no longer used, even if fetching fails. Otherwise whoever can block
    /// our calls could keep a withdrawn key trusted for ever.
    pub(crate) at_most: Duration,
}

struct Status<T> {
    copy: Option<Arc<T>>,
    discard_at: SystemTime,
    refresh_at: SystemTime,
    refetch_at: SystemTime,
    last_fetch_failed: bool,
}

impl<T> Status<T> {
    fn fresh(&self, now: SystemTime) -> Option<Arc<T>> {
        self.copy.clone().filter(|_| now < self.refresh_at)
    }
}

impl<T> Cached<T> {
    pub(crate) fn new() -> Self {
        let never = SystemTime::UNIX_EPOCH;
        let status = Status {
            copy: None,
            discard_at: never,
            refresh_at: never,
            refetch_at: never,
            last_fetch_failed: false,
        };
        Self { status: Mutex::new(status), fetches: SharedLoad::default() }
    }

    pub(crate) fn fill(&self, now: SystemTime, (document, lifetime): (T, Lifetime)) -> Arc<T> {
        let mut status = self.status.lock();
        status.refresh_at = after(now, lifetime.fresh.max(PAUSE));
        status.discard_at = after(now, lifetime.at_most);
        status.last_fetch_failed = false;
        status.copy.insert(Arc::new(document)).clone()
    }

    /// The copy as it is now, however old.
    pub(crate) fn peek(&self) -> Option<Arc<T>> {
        self.status.lock().copy.clone()
    }

    pub(crate) async fn get(
        &self,
        now: SystemTime,
        fetch: impl Future<Output = Fetched<T>>,
    ) -> Result<Arc<T>, Error> {
        let usable_old_copy = {
            let mut status = self.status.lock();
            if now >= status.discard_at {
                status.copy = None;
            }
            if let Some(copy) = status.fresh(now) {
                return Ok(copy);
            }
            let is_usable = status.last_fetch_failed || now < after(status.refresh_at, GRACE);
            status.copy.clone().filter(|_| is_usable)
        };
        let joined = match (self.fetches.try_turn(), usable_old_copy) {
            (Some(turn), _) => Joined::Turn(turn),
            (None, Some(copy)) => return Ok(copy),
            (None, None) => self.fetches.join(Share::Running).await,
        };
        // Another fetch may have finished just before this caller joined.
        let fresh = self.status.lock().fresh(now);
        let outcome = match (fresh, joined) {
            (Some(copy), _) => Ok(copy),
            (None, Joined::Shared(outcome)) => outcome,
            (None, Joined::Turn(turn)) => turn.load(self.run(now, fetch)).await,
        };
        outcome.or_else(|error| self.status.lock().copy.clone().ok_or(error))
    }

    /// Fetches again because `used` lacked the key that a message needs. Returns `None` if that
    /// fails, or if the last such fetch was less than [`PAUSE`] ago.
    pub(crate) async fn refetch(
        &self,
        used: &Arc<T>,
        now: SystemTime,
        fetch: impl Future<Output = Fetched<T>>,
    ) -> Option<Arc<T>> {
        let turn = match self.fetches.join(Share::Running).await {
            Joined::Shared(outcome) => return outcome.ok(),
            Joined::Turn(turn) => turn,
        };
        {
            let mut status = self.status.lock();
            if let Some(newer) = status.copy.as_ref().filter(|copy| !Arc::ptr_eq(copy, used)) {
                return Some(newer.clone());
            }
            if now < status.refetch_at {
                return None;
            }
            status.refetch_at = after(now, PAUSE);
        }
        let fetch_and_pause = async {
            let started = Instant::now();
            let newer = self.run(now, fetch).await;
            // The pause starts when the fetch ends. Otherwise an IdP that hangs would be called
            // nonstop.
            self.status.lock().refetch_at = after(now, PAUSE + started.elapsed());
            newer
        };
        turn.load(fetch_and_pause).await.ok()
    }

    async fn run(
        &self,
        now: SystemTime,
        fetch: impl Future<Output = Fetched<T>>,
    ) -> Result<Arc<T>, Error> {
        let started = Instant::now();
        fetch.await.map(|fetched| self.fill(now, fetched)).inspect_err(|error| {
            let mut status = self.status.lock();
            if status.copy.is_some() {
                tracing::warn!(
                    detail = error.detail(),
                    "refresh failed; the last good copy stays in use"
                );
            }
            status.refresh_at = status.refresh_at.max(after(now, PAUSE + started.elapsed()));
            status.last_fetch_failed = true;
        })
    }
}
