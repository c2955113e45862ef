//! The setting `session_cache`: copies of recently read sessions, in this process.
//!
//! - A copy's age counts from when its load began, and using it does not renew it.
//! - Requests for one session share one load, and its failure too.
//! - When this instance changes or ends a session, it drops the copy. A load that is under way may
//!   have read the old session, so its result is not kept, and no later request gets it.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use crate::base::clock::{Clock, millis, unix_millis};
use crate::base::error::Error;
use crate::base::shared_load::SharedLoad;
use crate::store::{Key, MemoryStore, Session, Store};

pub(crate) struct SessionCache {
    /// When it is full, it takes no more copies until some have expired.
    copies: MemoryStore,
    /// Its lock is also held for every write to `copies`. So a change either keeps a load from
    /// making its copy, or finds that copy.
    loads: Mutex<HashMap<Key, Load>>,
    max_age_ms: u64,
    clock: Arc<dyn Clock>,
}

/// A session from the store, and for how long a copy may stand in for it at most.
pub(super) type Loaded = Option<(Session, Duration)>;

/// A load that is under way.
struct Load {
    shared: Arc<SharedLoad<Outcome>>,
    began_ms: u64,
    /// The session keys and tags that this instance has changed since the load began.
    changes: Vec<Key>,
    waiters: usize,
}

#[derive(Clone)]
struct Outcome {
    session: Result<Option<Session>, Error>,
    /// The number of leading entries in [`Load::changes`] that concern other sessions. A request
    /// that arrived after any further entry must load again.
    harmless_changes: usize,
}

/// One request's part in a load. The last to leave removes the load.
struct Waiter<'a> {
    cache: &'a SessionCache,
    key: &'a Key,
    shared: Arc<SharedLoad<Outcome>>,
    /// How many of the load's changes were made before this request came.
    earlier_changes: usize,
}

impl SessionCache {
    pub(crate) fn new(max_age: Duration, max_bytes: usize, clock: Arc<dyn Clock>) -> Self {
        let copies = MemoryStore::with_shared_clock(max_bytes, clock.clone());
        Self { copies, loads: Mutex::default(), max_age_ms: millis(max_age), clock }
    }

    pub(super) fn get(&self, key: &Key, now: SystemTime) -> Option<Session> {
        let (session, left_ms) = self.copies.peek(key, unix_millis(now))?;
        // If a copy has more than `session_cache` left, the clock was set back and its age is
        // unknown.
        (left_ms <= self.max_age_ms).then_some(session)
    }

    /// The copy or, without one, what `load` returns. Parallel callers run only one `load`.
    pub(super) async fn get_or_load<F: Future<Output = Result<Loaded, Error>>>(
        &self,
        key: &Key,
        load: impl Fn() -> F,
    ) -> Result<Option<Session>, Error> {
        if let Some(session) = self.get(key, self.clock.now()) {
            return Ok(Some(session));
        }
        let waiter = self.join(key);
        // Another load may have finished just now.
        if let Some(session) = self.get(key, self.clock.now()) {
            return Ok(Some(session));
        }
        let outcome = waiter.shared.share_or(async { self.finish(&waiter, load().await) }).await;
        match waiter.earlier_changes > outcome.harmless_changes {
            true => Ok(load().await?.map(|(session, _)| session)),
            false => outcome.session,
        }
    }

    /// Call this after a write to the session, also if the write has failed.
    pub(super) fn forget(&self, key: &Key) {
        let mut loads = self.loads.lock();
        if let Some(load) = loads.get_mut(key) {
            load.changes.push(*key);
        }
        self.copies.remove(key);
    }

    /// The same for all sessions with this tag. Any load that is under way may be for one of them.
    pub(super) fn forget_tagged(&self, tag: &Key) {
        let mut loads = self.loads.lock();
        loads.values_mut().for_each(|load| load.changes.push(*tag));
        self.copies.remove_tagged(tag);
    }

    fn join<'a>(&'a self, key: &'a Key) -> Waiter<'a> {
        let now_ms = unix_millis(self.clock.now());
        let new =
            || Load { shared: Arc::default(), began_ms: now_ms, changes: Vec::new(), waiters: 0 };
        let mut loads = self.loads.lock();
        let load = loads.entry(*key).or_insert_with(new);
        // What a load this slow has read is too old for a request that comes now.
        if now_ms.abs_diff(load.began_ms) >= self.max_age_ms {
            *load = new();
        }
        load.waiters += 1;
        let (shared, earlier_changes) = (load.shared.clone(), load.changes.len());
        Waiter { cache: self, key, shared, earlier_changes }
    }

    /// Ends the load, and keeps a copy unless the session has changed meanwhile.
    fn finish(&self, waiter: &Waiter<'_>, loaded: Result<Loaded, Error>) -> Outcome {
        let mut loads = self.loads.lock();
        self.copies.remove(waiter.key);
        let is_listed = loads.get(waiter.key).is_some_and(|load| waiter.waits_for(load));
        let load = is_listed.then(|| loads.remove(waiter.key)).flatten();
        let harmless_changes = match (load, &loaded) {
            (Some(load), Ok(Some((session, usable_for)))) => {
                let is_ours = |name: &Key| name == waiter.key || session.data.tags.contains(name);
                let harmless = load.changes.iter().take_while(|name| !is_ours(name)).count();
                if harmless == load.changes.len() {
                    let expires_at = load.began_ms + millis(*usable_for).min(self.max_age_ms);
                    self.copies.insert(session, expires_at).ok();
                }
                harmless
            }
            // A newer load has replaced this one, so its changes are not known.
            (None, Ok(Some(_))) => 0,
            // A missing session cannot come back, so every waiter may use this result.
            (_, Ok(None) | Err(_)) => usize::MAX,
        };
        let session = loaded.map(|found| found.map(|(session, _)| session));
        Outcome { session, harmless_changes }
    }
}

impl Waiter<'_> {
    fn waits_for(&self, load: &Load) -> bool {
        Arc::ptr_eq(&self.shared, &load.shared)
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let mut loads = self.cache.loads.lock();
        if let Some(load) = loads.get_mut(self.key).filter(|load| self.waits_for(load)) {
            load.waiters -= 1;
            if load.waiters == 0 {
                loads.remove(self.key);
            }
        }
    }
}
