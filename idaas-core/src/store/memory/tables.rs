//! The memory store's tables, its index of tags, and the count of the memory that they take.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use super::table::{Capacity, Expiring, SHARDS, Shard, Table, WithKey, key_prefix};
use crate::base::clock::{Clock, unix_millis};
use crate::base::error::error;
use crate::base::store_key::Key;
use crate::store::error::StoreError;
use crate::store::session::Session;

/// The memory that a mark or a counter takes besides its value, including the table's spare room.
pub(super) const ENTRY_BYTES: usize = 96;
/// The same for a session, and for each of its tags in the index.
const SESSION_ENTRY_BYTES: usize = 56;

/// Finds sessions by tag. To save memory, it holds only the [`key_prefix`] of each tag and of each
/// session key, so a match must be confirmed against the session's own tags.
type Index = Mutex<BTreeSet<(u64, u64)>>;
pub(super) type Mark = WithKey<Box<[u8]>>;
pub(super) type Counter = WithKey<i64>;

pub(super) struct Tables {
    clock: Arc<dyn Clock>,
    pub(super) sessions: Table<Session>,
    index: Box<[Index]>,
    pub(super) marks: Table<Mark>,
    pub(super) counters: Table<Counter>,
    pub(super) capacity: Capacity,
    /// Anyone can make counters, so they must not be able to crowd out sessions.
    pub(super) counter_capacity: Capacity,
    swept_all_at: AtomicU64,
}

impl Tables {
    pub(super) fn new(max_bytes: usize, clock: Arc<dyn Clock>) -> Self {
        Self {
            clock,
            sessions: Table::new(),
            index: (0..SHARDS).map(|_| Mutex::default()).collect(),
            marks: Table::new(),
            counters: Table::new(),
            capacity: Capacity::new(max_bytes),
            counter_capacity: Capacity::new(max_bytes / 8),
            swept_all_at: AtomicU64::new(0),
        }
    }

    pub(super) fn now(&self) -> u64 {
        unix_millis(self.clock.now())
    }

    pub(super) fn index_shard(&self, tag: &Key) -> &Index {
        &self.index[usize::from(tag.as_bytes()[0])]
    }

    /// The key prefixes that the index lists under this tag.
    pub(super) fn indexed(&self, tag: &Key) -> Vec<u64> {
        self.index_shard(tag).lock().range(index_range(tag)).map(|(_, prefix)| *prefix).collect()
    }

    /// The sessions with this tag, including expired ones.
    pub(super) fn tagged(&self, tag: &Key) -> Vec<Expiring<Session>> {
        let find = |prefix: u64| {
            let entries = self.sessions.shard(prefix).entries.read();
            entries.find(prefix, |session| is_tagged(session, prefix, tag)).cloned()
        };
        self.indexed(tag).into_iter().filter_map(find).collect()
    }

    /// Removes the sessions that have this tag and one of these key prefixes. Returns how many of
    /// them were live.
    pub(super) fn remove_tagged(&self, tag: &Key, prefixes: &[u64]) -> u64 {
        let (mut ended, now) = (0, self.now());
        for &prefix in prefixes {
            let wanted = |session: &Session| is_tagged(session, prefix, tag);
            let old = self.sessions.shard(prefix).entries.write().remove_if(prefix, wanted);
            if let Some(old) = old {
                ended += u64::from(old.expires_at > now);
                self.forget(&old.value);
            }
        }
        ended
    }

    pub(super) fn reserve(
        &self,
        capacity: &Capacity,
        bytes: usize,
        now: u64,
    ) -> Result<(), StoreError> {
        if capacity.reserve(bytes) {
            return Ok(());
        }
        let due = |last: u64| (now.abs_diff(last) >= 1000).then_some(now);
        if self.swept_all_at.fetch_update(Relaxed, Relaxed, due).is_ok() {
            self.sessions.shards().for_each(|shard| self.sweep_sessions(shard, now));
            self.marks.shards().for_each(|shard| self.sweep_marks(shard, now));
            self.counters.shards().for_each(|shard| self.sweep_counters(shard, now));
        }
        match capacity.reserve(bytes) {
            true => Ok(()),
            false => Err(StoreError {
                error: error!(
                    StoreFull,
                    "the memory store is full; raise `limits.memory_store_bytes` or use a shared `store`"
                ),
            }),
        }
    }

    pub(super) fn sweep_sessions(&self, shard: &Shard<Session>, now: u64) {
        shard.sweep(now).iter().for_each(|session| self.forget(session));
    }

    pub(super) fn sweep_marks(&self, shard: &Shard<Mark>, now: u64) {
        self.capacity
            .release(shard.sweep(now).iter().map(|mark| ENTRY_BYTES + mark.content.len()).sum());
    }

    pub(super) fn sweep_counters(&self, shard: &Shard<Counter>, now: u64) {
        self.counter_capacity.release(shard.sweep(now).len() * ENTRY_BYTES);
    }

    /// Cleans up after a session that has left its table.
    pub(super) fn forget(&self, session: &Session) {
        for tag in session.tags() {
            self.index_shard(&tag).lock().remove(&(key_prefix(&tag), key_prefix(&session.key())));
        }
        self.capacity.release(bytes_in_memory(session));
    }
}

/// About how much memory a session takes in this store.
pub(crate) fn bytes_in_memory(session: &Session) -> usize {
    // A handler that reads the claims leaves them parsed in the session. A customer can make that
    // form many times as large as their text, so it is counted in advance.
    let parsed = session.data.membership.as_ref().map_or(0, |_| session.data.parsed_bytes());
    session.data.bytes() + parsed + SESSION_ENTRY_BYTES * (1 + session.tags().count())
}

/// The entries of the index that belong to this tag.
pub(super) fn index_range(tag: &Key) -> RangeInclusive<(u64, u64)> {
    (key_prefix(tag), 0)..=(key_prefix(tag), u64::MAX)
}

fn is_tagged(session: &Session, prefix: u64, tag: &Key) -> bool {
    key_prefix(&session.key()) == prefix && session.tags().any(|other| other == *tag)
}
