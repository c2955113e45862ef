//! Keeps what the source has said about each id, or about each domain.
//!
//! - A copy is used for `refresh`, counted from when its read began.
//! - Each name has one read at a time, so a slow row holds up only those who need it.
//! - If a read fails, the last good copy is used for `max_outage` longer, and nobody but the one
//!   caller who tries again waits for the source.
//! - Names that the source does not know are kept apart, so they cannot push out real ones.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::{Duration, SystemTime};

use indexmap::IndexMap;
use parking_lot::{Mutex, RwLock};

use super::lookups::LookupLimit;
use super::slot::{Answer, Demand, Policy, Slot};
use crate::base::clock::{Clock, is_within, unix};
use crate::base::error::Error;
use crate::base::shared_load::{Joined, Share, Turn};
use crate::user::CopyId;

/// How many unknown names are remembered.
const MAX_UNKNOWN: usize = 1000;
/// A full table drops the least recently used of this many entries.
const SAMPLE: usize = 16;

pub(super) struct Cache<T> {
    policy: Policy,
    /// `None` if a lookup is too cheap to be worth refusing.
    lookups: Option<Arc<LookupLimit>>,
    clock: Arc<dyn Clock>,
    known: RwLock<Table<T>>,
    unknown: Mutex<Table<T>>,
    /// It changes with every new answer about a name that exists or did. It begins at a random value,
    /// because the caches of two `Sso`s may see one session.
    version: AtomicU64,
}

struct Table<T> {
    slots: IndexMap<Arc<str>, Arc<Slot<T>>>,
    /// Where the next sample begins.
    cursor: usize,
}

impl<T: Answer> Cache<T> {
    pub(super) fn new(
        policy: Policy,
        lookups: Option<Arc<LookupLimit>>,
        clock: Arc<dyn Clock>,
    ) -> Self {
        let table = || Table { slots: IndexMap::new(), cursor: 0 };
        let version = AtomicU64::new(RandomState::new().hash_one(()));
        Self {
            policy,
            lookups,
            clock,
            known: RwLock::new(table()),
            unknown: Mutex::new(table()),
            version,
        }
    }

    /// Returns the id of the cached answer for this name, if that is fresh and passes `wanted`.
    pub(super) fn peek(
        &self,
        name: &str,
        now: SystemTime,
        wanted: impl Fn(&T) -> bool,
    ) -> Option<CopyId> {
        // The version is read first, so that a change during this call makes the result outdated.
        let (version, known) = (self.version.load(SeqCst), self.known.read());
        let slot = known.slots.get(name)?;
        slot.note_use(now);
        let status = slot.status.lock();
        let (answer, read_at) = status.copy.as_ref()?;
        let copy = CopyId { version, read_at: *read_at };
        (is_within(copy.read_at, self.policy.refresh, now) && wanted(answer)).then_some(copy)
    }

    /// Whether an id from [`peek`](Self::peek) is still valid.
    pub(super) fn is_current(&self, copy: CopyId, now: SystemTime) -> bool {
        copy.version == self.version.load(SeqCst)
            && is_within(copy.read_at, self.policy.refresh, now)
    }

    /// `read` asks the source. It gets the previous answer, if there is one.
    pub(super) async fn get<F: Future<Output = Result<T, Error>>>(
        &self,
        name: &str,
        demand: Demand,
        read: impl FnOnce(Option<T>) -> F,
    ) -> Result<T, Error> {
        let (slot, now) = (self.slot(name), self.clock.now());
        if demand != Demand::Background {
            slot.note_use(now);
        }
        let fallback = {
            let status = slot.status.lock();
            if let Some(outcome) = status.without_reading(&self.policy, demand, now) {
                return outcome;
            }
            status.after_failure(&self.policy, demand, now)
        };
        let joined = match (slot.reads.try_turn(), fallback) {
            (Some(turn), _) => Joined::Turn(turn),
            (None, Some(outcome)) => return outcome,
            (None, None) => slot.reads.join(Share::Next).await,
        };
        let outcome = match joined {
            Joined::Shared(outcome) => outcome,
            Joined::Turn(turn) => self.read_in_turn(name, &slot, demand, turn, read).await?,
        };
        outcome.or_else(|error| {
            let copy = slot.status.lock().after_failure(&self.policy, demand, self.clock.now());
            copy.unwrap_or(Err(error))
        })
    }

    /// Asks the source, unless a read that has just finished is good enough. The outer error is a
    /// refusal of this caller's lookup, and the inner one is a failure of the source.
    async fn read_in_turn<F: Future<Output = Result<T, Error>>>(
        &self,
        name: &str,
        slot: &Arc<Slot<T>>,
        demand: Demand,
        turn: Turn<Result<T, Error>>,
        read: impl FnOnce(Option<T>) -> F,
    ) -> Result<Result<T, Error>, Error> {
        let now = self.clock.now();
        let previous = {
            let status = slot.status.lock();
            if let Some(outcome) = status.without_reading(&self.policy, demand, now) {
                return Ok(outcome);
            }
            status.copy.as_ref().map(|(answer, _)| answer.clone())
        };
        let existing = previous.clone().filter(T::exists);
        let counted = match (&self.lookups, demand) {
            (Some(lookups), Demand::Visitor { client, .. }) if existing.is_none() => {
                Some((lookups, lookups.spend(client, unix(now))?))
            }
            _ => None,
        };
        let read_and_record = async {
            let outcome = read(previous).await;
            if outcome.as_ref().is_ok_and(T::exists) {
                self.promote(name, slot);
                if let Some((lookups, receipt)) = counted {
                    lookups.refund(receipt);
                }
            }
            let mut status = slot.status.lock();
            status.record(name, &outcome, demand, now, self.clock.now());
            if outcome
                .as_ref()
                .is_ok_and(|new| existing.as_ref() != Some(new).filter(|it| it.exists()))
            {
                self.version.fetch_add(1, SeqCst);
            }
            outcome
        };
        Ok(turn.load(read_and_record).await)
    }

    /// The names that were used within `used_within`, and whose copy is `wanted` and older than
    /// `max_age`.
    pub(super) fn due(
        &self,
        max_age: Duration,
        used_within: Duration,
        wanted: impl Fn(&T) -> bool,
    ) -> Vec<Arc<str>> {
        let now = self.clock.now();
        let is_due = |slot: &Slot<T>| {
            let status = slot.status.lock();
            unix(now).saturating_sub(slot.used_at.load(Relaxed)) <= used_within.as_secs()
                && status.copy_within(max_age, now).is_none()
                && status.copy.as_ref().is_some_and(|(answer, _)| wanted(answer))
        };
        let known = self.known.read();
        known.slots.iter().filter(|(_, slot)| is_due(slot)).map(|(name, _)| name.clone()).collect()
    }

    fn slot(&self, name: &str) -> Arc<Slot<T>> {
        let known = || self.known.read().slots.get(name).cloned();
        known().unwrap_or_else(|| {
            let mut unknown = self.unknown.lock();
            // It may have been promoted before this lock was taken.
            known().or_else(|| unknown.slots.get(name).cloned()).unwrap_or_else(|| {
                let slot = Arc::new(Slot::new());
                unknown.insert(name, slot.clone(), MAX_UNKNOWN);
                slot
            })
        })
    }

    /// Moves a name that turned out to exist among the known ones.
    fn promote(&self, name: &str, slot: &Arc<Slot<T>>) {
        if self.known.read().slots.contains_key(name) {
            return;
        }
        let mut unknown = self.unknown.lock();
        // If this slot was pushed out during its read, another may have a later answer.
        let slot = unknown.slots.swap_remove(name).unwrap_or_else(|| slot.clone());
        self.known.write().insert(name, slot, self.policy.capacity);
    }
}

impl<T> Table<T> {
    fn insert(&mut self, name: &str, slot: Arc<Slot<T>>, capacity: usize) {
        let len = self.slots.len();
        if len >= capacity {
            self.cursor = (self.cursor + SAMPLE) % len;
            let sample = (self.cursor..self.cursor + SAMPLE).map(|place| place % len);
            let oldest = sample.min_by_key(|&place| self.slots[place].used_at.load(Relaxed));
            self.slots.swap_remove_index(oldest.unwrap_or_default());
        }
        self.slots.entry(name.into()).or_insert(slot);
    }
}
