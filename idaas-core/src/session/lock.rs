//! A lock in the store, which holds across instances.
//!
//! The lock is a mark whose value names its owner, so nobody else can release it. It has a short
//! *lease*, which a task renews for as long as the owner lives. If the owner's instance is killed,
//! the lock is therefore free within seconds.
//!
//! A store without [`Store::lease`](crate::store::Store::lease) cannot renew a mark. There the lock
//! is set once, for a *hold* that is long enough for the slowest work under it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::scoped_store::ScopedStore;
use crate::base::clock::{from_unix_millis, unix_millis};
use crate::base::crypto::random;
use crate::base::error::Error;
use crate::store::Key;

const LEASE: Duration = Duration::from_secs(5);
/// Several renewals in a row can fail before the lease runs out.
const RENEW_EVERY: Duration = Duration::from_secs(1);
const POLL_EVERY: Duration = Duration::from_millis(25);

/// When the lock was taken, in Unix milliseconds, and 16 random bytes.
type Owner = [u8; 24];

/// One lock, whether or not anyone has it.
#[derive(Clone)]
pub(crate) struct Lock {
    pub(crate) store: Arc<ScopedStore>,
    pub(crate) key: Key,
    /// How long it is set for in a store without leases.
    pub(crate) hold: Duration,
}

/// A lock that the caller has. If this is dropped without [`release`](Self::release), as after a
/// panic, a task releases it.
pub(crate) struct HeldLock {
    /// `None` once it is released.
    lock: Option<Lock>,
    owner: Owner,
    renewal: Option<JoinHandle<()>>,
}

impl Lock {
    /// Takes the lock, unless someone has it.
    pub(crate) async fn try_take(&self, now: SystemTime) -> Result<Option<HeldLock>, Error> {
        let mut owner: Owner = random()?;
        owner[..8].copy_from_slice(&unix_millis(now).to_be_bytes());
        let renewal = match self.store.lease(&self.key, &owner, LEASE).await? {
            Some(true) => Some(tokio::spawn(self.clone().renew(owner))),
            None if self.store.claim(&self.key, &owner, self.hold).await? => None,
            Some(false) | None => return Ok(None),
        };
        Ok(Some(HeldLock { lock: Some(self.clone()), owner, renewal }))
    }

    /// Takes the lock, waiting for its holders until the deadline.
    pub(crate) async fn take_by(
        &self,
        deadline: Instant,
        now: SystemTime,
    ) -> Result<Option<HeldLock>, Error> {
        loop {
            let held = self.try_take(now).await?;
            if held.is_some() || !self.wait_until_free(deadline).await? {
                return Ok(held);
            }
        }
    }

    /// Returns whether the lock became free before the deadline. It writes nothing.
    pub(crate) async fn wait_until_free(&self, deadline: Instant) -> Result<bool, Error> {
        while Instant::now() < deadline {
            if self.store.read(&self.key).await?.is_none() {
                return Ok(true);
            }
            sleep(POLL_EVERY).await;
        }
        Ok(false)
    }

    /// When the holder took the lock, by its own clock. Returns `None` if the lock is free, or if
    /// an older version of this crate took it.
    pub(crate) async fn taken_at(&self) -> Result<Option<SystemTime>, Error> {
        let owner = self.store.read(&self.key).await?.unwrap_or_default();
        Ok(owner.first_chunk().map(|time| from_unix_millis(u64::from_be_bytes(*time))))
    }

    /// Runs until it is aborted, or until the lease has run out and someone else has the lock.
    async fn renew(self, owner: Owner) {
        loop {
            sleep(RENEW_EVERY).await;
            if let Ok(Some(false)) = self.store.lease(&self.key, &owner, LEASE).await {
                return;
            }
        }
    }

    /// A lock that cannot be released expires.
    async fn release(self, owner: Owner) {
        self.store.release(&self.key, &owner).await.ok();
    }
}

impl HeldLock {
    pub(crate) async fn release(mut self) {
        if let Some(release) = self.stop() {
            release.await;
        }
    }

    /// Stops the renewals, and returns the call that releases the lock.
    fn stop(&mut self) -> Option<impl Future<Output = ()> + use<>> {
        if let Some(renewal) = self.renewal.take() {
            renewal.abort();
        }
        Some(self.lock.take()?.release(self.owner))
    }
}

impl Drop for HeldLock {
    fn drop(&mut self) {
        if let Some(release) = self.stop()
            && let Ok(runtime) = Handle::try_current()
        {
            runtime.spawn(release);
        }
    }
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;
    use crate::base::clock::Clock;
    use crate::store::MemoryStore;

    impl Clock for Mutex<SystemTime> {
        fn now(&self) -> SystemTime {
            *self.lock()
        }
    }

    fn with_lock(test: impl AsyncFnOnce(Lock, &dyn Fn(Duration))) {
        let clock = Arc::new(Mutex::new(SystemTime::now()));
        let store = Arc::new(MemoryStore::with_shared_clock(1 << 20, clock.clone()));
        let store = Arc::new(ScopedStore::new(store, None, "app", Duration::from_secs(60)));
        let lock = Lock { store, key: [1; 32].into(), hold: Duration::from_secs(600) };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
        runtime.unwrap().block_on(test(lock, &|span| *clock.lock() += span));
    }

    async fn take(lock: &Lock) -> Option<HeldLock> {
        lock.try_take(SystemTime::now()).await.unwrap()
    }

    #[test]
    fn a_holder_that_stops_renewing_loses_the_lock_and_cannot_release_the_next_ones() {
        with_lock(async |lock, advance| {
            let mut killed = take(&lock).await.unwrap();
            killed.renewal.take().unwrap().abort();
            assert!(take(&lock).await.is_none());
            advance(LEASE);
            let next = take(&lock).await.unwrap();
            killed.release().await;
            assert!(take(&lock).await.is_none());
            next.release().await;
            assert!(take(&lock).await.is_some());
        });
    }

    #[test]
    fn a_live_holder_keeps_the_lock_beyond_its_lease_until_it_is_dropped() {
        with_lock(async |lock, advance| {
            let held = take(&lock).await.unwrap();
            tokio::task::yield_now().await;
            for _ in 0..2 {
                advance(LEASE * 3 / 4);
                sleep(RENEW_EVERY * 5 / 4).await;
            }
            assert!(take(&lock).await.is_none());
            drop(held);
            let deadline = Instant::now() + Duration::from_secs(600);
            assert!(lock.take_by(deadline, SystemTime::now()).await.unwrap().is_some());
        });
    }
}
