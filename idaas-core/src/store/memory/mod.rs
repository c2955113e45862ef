//! The default store.
//!
//! No background task removes what has expired. Instead, a write sweeps its own shard once a
//! minute, one batch at a time, and a full store sweeps every shard at most once a second. A
//! session is evicted before it expires only if its user has more than their share of the store.

mod table;
mod tables;

use std::cmp::Reverse;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use self::table::key_prefix;
pub(crate) use self::tables::bytes_in_memory;
use self::tables::{Counter, ENTRY_BYTES, Mark, Tables, index_range};
use super::contract::Store;
use super::error::StoreError;
use super::session::Session;
use crate::base::clock::{Clock, SystemClock, millis};
use crate::base::store_key::Key;

/// One user's sessions may take one part in this many of the store.
const SHARES: usize = 8;
/// However small the store is, a user may have this many sessions.
const MIN_SESSIONS_PER_USER: usize = 16;
/// Other tasks get their turn after this many of a tag's sessions have been removed.
const REMOVAL_BATCH: usize = 1024;

/// Keeps everything in this process, up to a size. Clones share their content.
///
/// One user's sessions may take an eighth of it. Beyond that, a login ends those that the user has
/// not used for the longest time.
///
/// The builder makes one by itself. Make your own to share it or to watch its size.
///
/// ```
/// use idaas_core::Sso;
/// use idaas_core::store::MemoryStore;
///
/// let store = MemoryStore::new(64 * 1024 * 1024);
/// let builder = Sso::builder("https://app.example.com").store(store.clone());
/// assert_eq!(store.entries(), 0);
/// ```
#[derive(Clone)]
pub struct MemoryStore {
    tables: Arc<Tables>,
}

impl MemoryStore {
    /// A store that refuses new logins once it holds about `max_bytes`.
    pub fn new(max_bytes: usize) -> Self {
        Self::new_with_clock(max_bytes, SystemClock)
    }

    /// Like [`new`](Self::new), for an `Sso` with a custom [`Clock`]. Give both the same one.
    pub fn new_with_clock(max_bytes: usize, clock: impl Clock) -> Self {
        Self::with_shared_clock(max_bytes, Arc::new(clock))
    }

    pub(crate) fn with_shared_clock(max_bytes: usize, clock: Arc<dyn Clock>) -> Self {
        Self { tables: Arc::new(Tables::new(max_bytes, clock)) }
    }

    /// The number of sessions, marks and counters, including expired ones that have not been
    /// removed yet.
    pub fn entries(&self) -> usize {
        self.tables.sessions.len() + self.tables.marks.len() + self.tables.counters.len()
    }

    /// Stores a session until this time, in Unix milliseconds.
    pub(crate) fn insert(&self, session: &Session, expires_at: u64) -> Result<(), StoreError> {
        let (store, key, now) = (&*self.tables, session.key(), self.tables.now());
        let shard = store.sessions.shard(key_prefix(&key));
        if shard.sweep_is_due(now) {
            store.sweep_sessions(shard, now);
        }
        store.reserve(&store.capacity, bytes_in_memory(session), now)?;
        let old = shard.entries.write().insert(session.clone(), expires_at);
        old.into_iter().for_each(|old| store.forget(&old.value));
        for tag in session.tags() {
            store.index_shard(&tag).lock().insert((key_prefix(&tag), key_prefix(&key)));
        }
        Ok(())
    }

    pub(crate) fn remove(&self, key: &Key) {
        let old = self.tables.sessions.shard(key_prefix(key)).entries.write().remove(key);
        old.into_iter().for_each(|old| self.tables.forget(&old.value));
    }

    pub(crate) fn remove_tagged(&self, tag: &Key) {
        self.tables.remove_tagged(tag, &self.tables.indexed(tag));
    }

    /// Evicts sessions of the new session's user, if they have their full share.
    fn make_room_for(&self, new: &Session) {
        let (store, share) = (&*self.tables, self.tables.capacity.limit / SHARES);
        let Some(user) = new.tags().next().filter(|_| store.capacity.used() > share) else {
            return;
        };
        let allowed = (share / bytes_in_memory(new)).max(MIN_SESSIONS_PER_USER);
        if store.index_shard(&user).lock().range(index_range(&user)).nth(allowed - 1).is_none() {
            return;
        }
        // An eighth of them go at once, so that the next logins need not sort them again.
        let mut sessions = store.tagged(&user);
        sessions.sort_unstable_by_key(|entry| Reverse(entry.expires_at));
        sessions.iter().skip(allowed - allowed / 8).for_each(|old| self.remove(&old.value.key()));
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn create(
        &self,
        session: &Session,
        ttl: Duration,
        _lifetime: Duration,
    ) -> Result<(), StoreError> {
        self.make_room_for(session);
        self.insert(session, self.tables.now() + millis(ttl))
    }

    async fn load(&self, key: &Key) -> Result<Option<(Session, Duration)>, StoreError> {
        Ok(self
            .peek(key, self.tables.now())
            .map(|(session, left)| (session, Duration::from_millis(left))))
    }

    fn peek(&self, key: &Key, now: u64) -> Option<(Session, u64)> {
        let entries = self.tables.sessions.shard(key_prefix(key)).entries.read();
        let entry = entries.get(key).filter(|entry| entry.expires_at > now)?;
        Some((entry.value.clone(), entry.expires_at - now))
    }

    async fn touch(&self, key: &Key, ttl: Duration) -> Result<(), StoreError> {
        let now = self.tables.now();
        let mut entries = self.tables.sessions.shard(key_prefix(key)).entries.write();
        if let Some(entry) = entries.get_mut(key).filter(|entry| entry.expires_at > now) {
            entry.expires_at = now + millis(ttl);
        }
        Ok(())
    }

    async fn replace(&self, session: &Session) -> Result<(), StoreError> {
        let key = session.key();
        if let Some(entry) =
            self.tables.sessions.shard(key_prefix(&key)).entries.write().get_mut(&key)
        {
            // The store may go over its limit here. Refusing would lose the new refresh token, and
            // the IdP has already revoked the old one.
            self.tables.capacity.overdraw(bytes_in_memory(session));
            self.tables.capacity.release(bytes_in_memory(&entry.value));
            entry.value = session.clone();
        }
        Ok(())
    }

    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        self.remove(key);
        Ok(())
    }

    async fn delete_tagged(&self, tag: &Key) -> Result<(), StoreError> {
        self.delete_tagged_counting(tag).await.map(drop)
    }

    async fn delete_tagged_counting(&self, tag: &Key) -> Result<Option<u64>, StoreError> {
        let mut ended = 0;
        for batch in self.tables.indexed(tag).chunks(REMOVAL_BATCH) {
            ended += self.tables.remove_tagged(tag, batch);
            if batch.len() == REMOVAL_BATCH {
                tokio::task::yield_now().await;
            }
        }
        Ok(Some(ended))
    }

    async fn load_tagged(&self, tag: &Key) -> Result<Option<Vec<(Session, Duration)>>, StoreError> {
        let now = self.tables.now();
        let live = self.tables.tagged(tag).into_iter().filter(|entry| entry.expires_at > now);
        Ok(Some(live.map(|it| (it.value, Duration::from_millis(it.expires_at - now))).collect()))
    }

    fn is_in_memory(&self) -> bool {
        true
    }

    fn share_while_crowded(&self) -> Option<usize> {
        let capacity = &self.tables.capacity;
        (capacity.used() > capacity.limit / 2).then_some(capacity.limit / SHARES)
    }

    async fn claim(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<bool, StoreError> {
        let (store, now) = (&*self.tables, self.tables.now());
        let shard = store.marks.shard(key_prefix(key));
        if shard.sweep_is_due(now) {
            store.sweep_marks(shard, now);
        }
        let reserved = store.reserve(&store.capacity, ENTRY_BYTES + value.len(), now);
        let mut entries = shard.entries.write();
        if entries.get(key).is_some_and(|entry| entry.expires_at > now) {
            if reserved.is_ok() {
                store.capacity.release(ENTRY_BYTES + value.len());
            }
            return Ok(false);
        }
        reserved?;
        if let Some(old) =
            entries.insert(Mark { key: *key, content: value.into() }, now + millis(ttl))
        {
            store.capacity.release(ENTRY_BYTES + old.value.content.len());
        }
        Ok(true)
    }

    /// The store may go over its limit here, so that a user can be locked out while it is full. Only
    /// the application and its IdPs cause such marks, and a connection has a quota for them.
    async fn put(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<(), StoreError> {
        let (store, now) = (&*self.tables, self.tables.now());
        let shard = store.marks.shard(key_prefix(key));
        if shard.sweep_is_due(now) {
            store.sweep_marks(shard, now);
        }
        store.capacity.overdraw(ENTRY_BYTES + value.len());
        let mark = Mark { key: *key, content: value.into() };
        if let Some(old) = shard.entries.write().insert(mark, now + millis(ttl)) {
            store.capacity.release(ENTRY_BYTES + old.value.content.len());
        }
        Ok(())
    }

    /// The store may go over its limit here, so that rechecks go on while it is full. Each lock
    /// belongs to a request that is under way.
    async fn lease(
        &self,
        key: &Key,
        owner: &[u8],
        ttl: Duration,
    ) -> Result<Option<bool>, StoreError> {
        let (store, now) = (&*self.tables, self.tables.now());
        let mut entries = store.marks.shard(key_prefix(key)).entries.write();
        if entries.get(key).is_some_and(|old| old.expires_at > now && *old.value.content != *owner)
        {
            return Ok(Some(false));
        }
        store.capacity.overdraw(ENTRY_BYTES + owner.len());
        if let Some(old) =
            entries.insert(Mark { key: *key, content: owner.into() }, now + millis(ttl))
        {
            store.capacity.release(ENTRY_BYTES + old.value.content.len());
        }
        Ok(Some(true))
    }

    async fn release(&self, key: &Key, owner: &[u8]) -> Result<(), StoreError> {
        let is_owners = |mark: &Mark| mark.key == *key && *mark.content == *owner;
        let shard = self.tables.marks.shard(key_prefix(key));
        if shard.entries.write().remove_if(key_prefix(key), is_owners).is_some() {
            self.tables.capacity.release(ENTRY_BYTES + owner.len());
        }
        Ok(())
    }

    async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        let (now, entries) =
            (self.tables.now(), self.tables.marks.shard(key_prefix(key)).entries.read());
        let entry = entries.get(key).filter(|entry| entry.expires_at > now);
        Ok(entry.map(|entry| entry.value.content.to_vec()))
    }

    async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        let Some(entry) = self.tables.marks.shard(key_prefix(key)).entries.write().remove(key)
        else {
            return Ok(None);
        };
        self.tables.capacity.release(ENTRY_BYTES + entry.value.content.len());
        Ok((entry.expires_at > self.tables.now()).then(|| entry.value.content.into()))
    }

    async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, StoreError> {
        let (store, now) = (&*self.tables, self.tables.now());
        let shard = store.counters.shard(key_prefix(key));
        if shard.sweep_is_due(now) {
            store.sweep_counters(shard, now);
        }
        let reserved = store.reserve(&store.counter_capacity, ENTRY_BYTES, now);
        let mut entries = shard.entries.write();
        let old = entries.remove(key);
        // The capacity has been charged for the new entry, the old one, both or neither.
        let paid = usize::from(reserved.is_ok()) + usize::from(old.is_some());
        if paid == 0 && change > 0 {
            reserved?;
        }
        let live =
            old.filter(|old| old.expires_at > now).map(|old| (old.value.content, old.expires_at));
        let (sum, expires_at) = live.unwrap_or((0, now + millis(ttl)));
        let sum = sum.saturating_add(change);
        if sum > 0 {
            entries.insert(Counter { key: *key, content: sum }, expires_at);
        }
        store.counter_capacity.release((paid - usize::from(sum > 0)) * ENTRY_BYTES);
        Ok(sum)
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").field("entries", &self.entries()).finish()
    }
}
