//! A sharded table whose entries expire and count against a capacity.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use hashbrown::HashTable;
use parking_lot::RwLock;

use crate::base::store_key::Key;
use crate::store::session::Session;

pub(super) const SHARDS: usize = 256;
const SWEEP_EVERY_MS: u64 = 60_000;
/// The most entries that one write removes, so that the first login of the morning does not wait
/// for all of the sessions that expired overnight.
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

/// A hash table of values that hold their own keys. A session already does, so storing the key
/// beside it would only make the table three times as large.
pub(super) struct Entries<T> {
    table: HashTable<Expiring<T>>,
}

/// Times are Unix milliseconds.
#[derive(Clone)]
pub(super) struct Expiring<T> {
    pub(super) value: T,
    pub(super) expires_at: u64,
}

pub(super) trait HasKey {
    fn key(&self) -> Key;
}

impl HasKey for Session {
    #[inline]
    fn key(&self) -> Key {
        self.key()
    }
}

/// A mark or a counter.
pub(super) struct WithKey<T> {
    pub(super) key: Key,
    pub(super) content: T,
}

impl<T> HasKey for WithKey<T> {
    fn key(&self) -> Key {
        self.key
    }
}

/// The first eight bytes of a key. A key is a SHA-256 hash, so they are evenly spread.
#[inline]
pub(super) fn key_prefix(key: &Key) -> u64 {
    key.as_bytes().first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes))
}

/// All keys in a shard have the same first byte, so the bits are mixed before the table uses them.
#[inline]
fn hash(prefix: u64) -> u64 {
    prefix.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(32)
}

impl<T: HasKey> Table<T> {
    pub(super) fn new() -> Self {
        let shard = |_| Shard {
            entries: RwLock::new(Entries { table: HashTable::new() }),
            swept_at: AtomicU64::new(0),
        };
        Self { shards: (0..SHARDS).map(shard).collect() }
    }

    #[inline]
    pub(super) fn shard(&self, prefix: u64) -> &Shard<T> {
        &self.shards[prefix as usize % SHARDS]
    }

    pub(super) fn shards(&self) -> impl Iterator<Item = &Shard<T>> {
        self.shards.iter()
    }

    pub(super) fn len(&self) -> usize {
        self.shards().map(|shard| shard.entries.read().table.len()).sum()
    }
}

impl<T: HasKey> Entries<T> {
    #[inline]
    pub(super) fn get(&self, key: &Key) -> Option<&Expiring<T>> {
        self.table.find(hash(key_prefix(key)), |entry| entry.value.key() == *key)
    }

    /// One `wanted` entry. Only entries that may have this [`key_prefix`] are looked at.
    pub(super) fn find(&self, prefix: u64, wanted: impl Fn(&T) -> bool) -> Option<&Expiring<T>> {
        self.table.find(hash(prefix), |entry| wanted(&entry.value))
    }

    pub(super) fn get_mut(&mut self, key: &Key) -> Option<&mut Expiring<T>> {
        self.table.find_mut(hash(key_prefix(key)), |entry| entry.value.key() == *key)
    }

    /// Returns the entry that had this key.
    pub(super) fn insert(&mut self, value: T, expires_at: u64) -> Option<Expiring<T>> {
        let (key, entry) = (value.key(), Expiring { value, expires_at });
        let old = self.remove(&key);
        self.table.insert_unique(hash(key_prefix(&key)), entry, Expiring::hash);
        old
    }

    pub(super) fn remove(&mut self, key: &Key) -> Option<Expiring<T>> {
        self.remove_if(key_prefix(key), |value| value.key() == *key)
    }

    /// Removes one `wanted` entry. Only entries that may have this [`key_prefix`] are looked at.
    pub(super) fn remove_if(
        &mut self,
        prefix: u64,
        wanted: impl Fn(&T) -> bool,
    ) -> Option<Expiring<T>> {
        let found = self.table.find_entry(hash(prefix), |entry| wanted(&entry.value)).ok()?;
        let (removed, _) = found.remove();
        Some(removed)
    }
}

impl<T: HasKey> Expiring<T> {
    fn hash(&self) -> u64 {
        hash(key_prefix(&self.value.key()))
    }
}

impl<T: HasKey> Shard<T> {
    pub(super) fn sweep_is_due(&self, now: u64) -> bool {
        now.abs_diff(self.swept_at.load(Relaxed)) >= SWEEP_EVERY_MS
    }

    /// Removes a batch of expired entries and returns them, so that they are freed outside the
    /// lock. If more may be left, the next write sweeps again.
    pub(super) fn sweep(&self, now: u64) -> Vec<T> {
        let entries = &mut self.entries.write().table;
        let expired = entries.extract_if(|entry| entry.expires_at <= now).take(SWEEP_BATCH);
        let expired: Vec<T> = expired.map(|entry| entry.value).collect();
        if expired.len() < SWEEP_BATCH {
            self.swept_at.store(now, Relaxed);
            if entries.len() < entries.capacity() / 4 {
                entries.shrink_to_fit(Expiring::hash);
            }
        }
        expired
    }
}

/// Counts bytes against a limit.
pub(super) struct Capacity {
    pub(super) limit: usize,
    used: AtomicUsize,
}

impl Capacity {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, used: AtomicUsize::new(0) }
    }

    pub(super) fn used(&self) -> usize {
        self.used.load(Relaxed)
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
