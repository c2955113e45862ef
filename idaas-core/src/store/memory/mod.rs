//! The default store.
//!
//! No background task removes what has expired. Instead, a write sweeps its own shard once a
//! minute, one batch at a time, and a full store sweeps every shard at most once a second. Nothing
//! is evicted before it expires.

mod table;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;

use self::table::{Budget, SHARDS, Shard, Table, WithKey, key_prefix};
use super::contract::Store;
use super::error::StoreError;
use super::session::Session;
use crate::base::clock::{Clock, SystemClock, millis, unix_millis};
use crate::base::error::error;
use crate::base::store_key::Key;

/// The memory that a mark or a counter takes besides its value, including the table's spare room.
const ENTRY_BYTES: usize = 96;
/// The same for a session, and for each of its tags in the index.
const SESSION_ENTRY_BYTES: usize = 56;

/// Keeps everything in this process, up to a size. Clones share their content.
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

/// Finds sessions by tag. To save memory, it holds only the [`key_prefix`] of each tag and of each
/// session key, so a match must be confirmed against the session's own tags.
type Index = Mutex<BTreeSet<(u64, u64)>>;
type Mark = WithKey<Box<[u8]>>;
type Counter = WithKey<i64>;

struct Tables {
    clock: Arc<dyn Clock>,
    sessions: Table<Session>,
    index: Box<[Index]>,
    marks: Table<Mark>,
    counters: Table<Counter>,
    budget: Budget,
    /// Anyone can make counters, so they must not be able to crowd out sessions.
    counter_budget: Budget,
    swept_all_at: AtomicU64,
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
        let tables = Tables {
            clock,
            sessions: Table::new(),
            index: (0..SHARDS).map(|_| Mutex::default()).collect(),
            marks: Table::new(),
            counters: Table::new(),
            budget: Budget::new(max_bytes),
            counter_budget: Budget::new(max_bytes / 8),
            swept_all_at: AtomicU64::new(0),
        };
        Self { tables: Arc::new(tables) }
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
        store.reserve(&store.budget, session_bytes(session), now)?;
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

    /// Returns how many of the removed sessions were live.
    pub(crate) fn remove_tagged(&self, tag: &Key) -> u64 {
        let (mut ended, now) = (0, self.tables.now());
        let all = (key_prefix(tag), 0)..=(key_prefix(tag), u64::MAX);
        let keys: Vec<u64> =
            self.tables.index_shard(tag).lock().range(all).map(|(_, key)| *key).collect();
        for key in keys {
            let is_tagged = |session: &Session| {
                key_prefix(&session.key()) == key && session.tags().any(|other| other == *tag)
            };
            let old = self.tables.sessions.shard(key).entries.write().remove_if(key, is_tagged);
            if let Some(old) = old {
                ended += u64::from(old.expires_at > now);
                self.tables.forget(&old.value);
            }
        }
        ended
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
            self.tables.budget.overdraw(session_bytes(session));
            self.tables.budget.release(session_bytes(&entry.value));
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
        Ok(Some(self.remove_tagged(tag)))
    }

    async fn claim(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<bool, StoreError> {
        let (store, now) = (&*self.tables, self.tables.now());
        let shard = store.marks.shard(key_prefix(key));
        if shard.sweep_is_due(now) {
            store.sweep_marks(shard, now);
        }
        let reserved = store.reserve(&store.budget, ENTRY_BYTES + value.len(), now);
        let mut entries = shard.entries.write();
        if entries.get(key).is_some_and(|entry| entry.expires_at > now) {
            if reserved.is_ok() {
                store.budget.release(ENTRY_BYTES + value.len());
            }
            return Ok(false);
        }
        reserved?;
        if let Some(old) =
            entries.insert(Mark { key: *key, content: value.into() }, now + millis(ttl))
        {
            store.budget.release(ENTRY_BYTES + old.value.content.len());
        }
        Ok(true)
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
        self.tables.budget.release(ENTRY_BYTES + entry.value.content.len());
        Ok((entry.expires_at > self.tables.now()).then(|| entry.value.content.into()))
    }

    async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, StoreError> {
        let (store, now) = (&*self.tables, self.tables.now());
        let shard = store.counters.shard(key_prefix(key));
        if shard.sweep_is_due(now) {
            store.sweep_counters(shard, now);
        }
        let reserved = store.reserve(&store.counter_budget, ENTRY_BYTES, now);
        let mut entries = shard.entries.write();
        let old = entries.remove(key);
        // The budget has been charged for the new entry, the old one, both or neither.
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
        store.counter_budget.release((paid - usize::from(sum > 0)) * ENTRY_BYTES);
        Ok(sum)
    }
}

impl Tables {
    fn now(&self) -> u64 {
        unix_millis(self.clock.now())
    }

    fn index_shard(&self, tag: &Key) -> &Index {
        &self.index[usize::from(tag.as_bytes()[0])]
    }

    fn reserve(&self, budget: &Budget, bytes: usize, now: u64) -> Result<(), StoreError> {
        if budget.reserve(bytes) {
            return Ok(());
        }
        let due = |last: u64| (now.abs_diff(last) >= 1000).then_some(now);
        if self.swept_all_at.fetch_update(Relaxed, Relaxed, due).is_ok() {
            self.sessions.shards().for_each(|shard| self.sweep_sessions(shard, now));
            self.marks.shards().for_each(|shard| self.sweep_marks(shard, now));
            self.counters.shards().for_each(|shard| self.sweep_counters(shard, now));
        }
        match budget.reserve(bytes) {
            true => Ok(()),
            false => Err(StoreError {
                error: error!(
                    StoreFull,
                    "the memory store is full; raise `limits.memory_store_bytes` or use a shared `store`"
                ),
            }),
        }
    }

    fn sweep_sessions(&self, shard: &Shard<Session>, now: u64) {
        shard.sweep(now).iter().for_each(|session| self.forget(session));
    }

    fn sweep_marks(&self, shard: &Shard<Mark>, now: u64) {
        self.budget
            .release(shard.sweep(now).iter().map(|mark| ENTRY_BYTES + mark.content.len()).sum());
    }

    fn sweep_counters(&self, shard: &Shard<Counter>, now: u64) {
        self.counter_budget.release(shard.sweep(now).len() * ENTRY_BYTES);
    }

    /// Cleans up after a session that has left its table.
    fn forget(&self, session: &Session) {
        for tag in session.tags() {
            self.index_shard(&tag).lock().remove(&(key_prefix(&tag), key_prefix(&session.key())));
        }
        self.budget.release(session_bytes(session));
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore").field("entries", &self.entries()).finish()
    }
}

fn session_bytes(session: &Session) -> usize {
    session.data.bytes() + SESSION_ENTRY_BYTES * (1 + session.tags().count())
}
