//! A sharded table whose entries expire and count against a budget.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use hashbrown::HashTable;
use parking_lot::RwLock;

use crate::base::store_key::Key;
use crate::store::session::Session;

pub(super) const SHARDS: usize = 256;
const SWEEP_EVERY_MS: u64 = 60_000;
/// The most that one write frees, so that no login waits for a night's expired sessions.
const SWEEP_BATCH: usize = 64;

pub(super) struct Table<T> {
    shards: Box<[Shard<T>]>,
}

/// Aligned so that two shards' locks never share a cache line.
#[repr(align(64))]
pub(super) struct Shard<T> {
    pub(super) entries: RwLock<Entries<T>>,
    swept_at: AtomicU64,
}

/// A value holds its own key, so a session's entry is two words and the table stays small.
pub(super) struct Entries<T>(HashTable<Entry<T>>);

/// Times are Unix milliseconds.
pub(super) struct Entry<T> {
    pub(super) value: T,
    pub(super) expires_at: u64,
}

pub(super) trait Keyed {
    fn key(&self) -> Key;
}

impl Keyed for Session {
    #[inline]
    fn key(&self) -> Key {
        self.key()
    }
}

impl<T> Keyed for (Key, T) {
    fn key(&self) -> Key {
        self.0
    }
}

/// A key is a hash already. Its first byte picks the shard.
#[inline]
pub(super) fn short(key: &Key) -> u64 {
    key.as_bytes().first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes))
}

#[inline]
fn hash(short: u64) -> u64 {
    short.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(32)
}

impl<T: Keyed> Table<T> {
    pub(super) fn new() -> Self {
        let shard = |_| Shard {
            entries: RwLock::new(Entries(HashTable::new())),
            swept_at: AtomicU64::new(0),
        };
        Self { shards: (0..SHARDS).map(shard).collect() }
    }

    #[inline]
    pub(super) fn shard(&self, short: u64) -> &Shard<T> {
        &self.shards[short as usize % SHARDS]
    }

    pub(super) fn shards(&self) -> impl Iterator<Item = &Shard<T>> {
        self.shards.iter()
    }

    pub(super) fn len(&self) -> usize {
        self.shards().map(|shard| shard.entries.read().0.len()).sum()
    }
}

impl<T: Keyed> Entries<T> {
    #[inline]
    pub(super) fn get(&self, key: &Key) -> Option<&Entry<T>> {
        self.0.find(hash(short(key)), |entry| entry.value.key() == *key)
    }

    pub(super) fn get_mut(&mut self, key: &Key) -> Option<&mut Entry<T>> {
        self.0.find_mut(hash(short(key)), |entry| entry.value.key() == *key)
    }

    /// Returns the entry that had this key.
    pub(super) fn insert(&mut self, value: T, expires_at: u64) -> Option<Entry<T>> {
        let (key, entry) = (value.key(), Entry { value, expires_at });
        let old = self.remove(&key);
        self.0.insert_unique(hash(short(&key)), entry, Entry::hash);
        old
    }

    pub(super) fn remove(&mut self, key: &Key) -> Option<Entry<T>> {
        self.remove_if(short(key), |value| value.key() == *key)
    }

    /// Looks only among the entries whose key may begin like this.
    pub(super) fn remove_if(
        &mut self,
        short: u64,
        wanted: impl Fn(&T) -> bool,
    ) -> Option<Entry<T>> {
        Some(self.0.find_entry(hash(short), |entry| wanted(&entry.value)).ok()?.remove().0)
    }
}

impl<T: Keyed> Entry<T> {
    fn hash(&self) -> u64 {
        hash(short(&self.value.key()))
    }
}

impl<T: Keyed> Shard<T> {
    pub(super) fn sweep_is_due(&self, now: u64) -> bool {
        now.abs_diff(self.swept_at.load(Relaxed)) >= SWEEP_EVERY_MS
    }

    /// Returns what has expired, so that it is freed outside the lock. If there is more than a
    /// batch, the sweep stays due.
    pub(super) fn sweep(&self, now: u64) -> Vec<T> {
        let entries = &mut self.entries.write().0;
        let expired = entries.extract_if(|entry| entry.expires_at <= now).take(SWEEP_BATCH);
        let expired: Vec<T> = expired.map(|entry| entry.value).collect();
        if expired.len() < SWEEP_BATCH {
            self.swept_at.store(now, Relaxed);
            if entries.len() < entries.capacity() / 4 {
                entries.shrink_to_fit(Entry::hash);
            }
        }
        expired
    }
}

pub(super) struct Budget {
    limit: usize,
    used: AtomicUsize,
}

impl Budget {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, used: AtomicUsize::new(0) }
    }

    pub(super) fn reserve(&self, bytes: usize) -> bool {
        let grow = |used: usize| used.checked_add(bytes).filter(|&sum| sum <= self.limit);
        self.used.fetch_update(Relaxed, Relaxed, grow).is_ok()
    }

    pub(super) fn overdraw(&self, bytes: usize) {
        self.used.fetch_add(bytes, Relaxed);
    }

    pub(super) fn release(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Relaxed);
    }
}
