//! Limits the calls that are under way to one IdP, so that one which is slow or silent cannot use
//! up the process's sockets.
//!
//! Each call needs a *slot*. A recheck or token refresh first needs a *refresh slot*, of which there
//! are half as many. So logins always have the other half to themselves.

use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::bounds::Bound;
use super::clock::unix;
use super::crypto::random;
use super::error::{Error, error};

/// This many calls may be planned in one second before further ones are spread out.
const CROWD: u32 = 8;

pub(crate) struct Calls {
    bound: Bound,
    slots: Semaphore,
    refresh_slots: Semaphore,
    /// A Unix second, and how many calls have been planned during it.
    planned: Mutex<(u64, u32)>,
}

impl Calls {
    pub(super) fn new(bound: Bound) -> Self {
        let slots = bound.max.min(Semaphore::MAX_PERMITS);
        Self {
            bound,
            slots: Semaphore::new(slots),
            refresh_slots: Semaphore::new(slots.div_ceil(2)),
            planned: Mutex::default(),
        }
    }

    /// Waits for a slot, for `patience` at most.
    pub(super) async fn slot(&self, patience: Duration) -> Result<SemaphorePermit<'_>, Error> {
        self.wait(&self.slots, "calls", patience).await
    }

    /// Waits for a refresh slot, for `patience` at most. Hold it for all calls of the refresh.
    pub(crate) async fn refresh_slot(
        &self,
        patience: Duration,
    ) -> Result<SemaphorePermit<'_>, Error> {
        self.wait(&self.refresh_slots, "rechecks and refreshes", patience).await
    }

    /// The time until a call that is due after `span`. If many are planned at once, each comes up to
    /// a quarter earlier, at random, so that they do not all fall due together.
    pub(crate) fn spread(&self, span: Duration, now: SystemTime) -> Duration {
        let (second, count) = &mut *self.planned.lock();
        *count = if *second == unix(now) { count.saturating_add(1) } else { 1 };
        *second = unix(now);
        if *count <= CROWD {
            return span;
        }
        let share = u16::from_be_bytes(random().unwrap_or_default());
        span - span / 4 / u32::from(u16::MAX) * u32::from(share)
    }

    async fn wait<'a>(
        &self,
        slots: &'a Semaphore,
        what: &str,
        patience: Duration,
    ) -> Result<SemaphorePermit<'a>, Error> {
        timeout(patience, slots.acquire()).await.ok().and_then(Result::ok).ok_or_else(|| {
            let Bound { max, setting } = self.bound;
            error!(
                IdpUnavailable,
                "the IdP was not called, because too many {what} have been under way for \
                 {patience:?} (`{setting}` is {max})"
            )
        })
    }
}
