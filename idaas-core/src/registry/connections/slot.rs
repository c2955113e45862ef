//! What the cache holds for one id or domain, and whether that is good enough for a caller.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;

use super::changes::Mark;
use crate::base::clock::{is_within, unix};
use crate::base::error::Error;
use crate::base::shared_load::SharedLoad;

/// The longest that the source is left alone after it has failed for a name.
const PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
pub(super) struct Policy {
    pub(super) refresh: Duration,
    pub(super) max_outage: Duration,
    pub(super) capacity: usize,
}

/// What the source says about a name.
pub(super) trait Answer: Clone + PartialEq {
    /// Whether it has something under that name.
    fn exists(&self) -> bool;
}

/// Who wants an answer, and so how new it must be.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Demand {
    /// Anyone on the internet. `mark` is the change mark that was in the store when they asked.
    Visitor { client: Option<IpAddr>, mark: Option<Mark> },
    /// A session or the application's code, which cannot make up names.
    Trusted { mark: Option<Mark> },
    /// A caller that needs a read of the source that begins after this call, and takes no copy.
    Fresh,
    /// Like `Fresh`, but it does not count as a use.
    Background,
}

pub(super) struct Slot<T> {
    pub(super) status: Mutex<Status<T>>,
    pub(super) reads: SharedLoad<Result<T, Error>>,
    /// Unix seconds.
    pub(super) used_at: AtomicU64,
}

pub(super) struct Status<T> {
    /// The last good answer, and when its read began.
    pub(super) copy: Option<(T, SystemTime)>,
    mark: Option<Mark>,
    /// If the last read failed, why and when.
    failure: Option<(Error, SystemTime)>,
}

impl Demand {
    fn mark(self) -> Option<Mark> {
        match self {
            Self::Visitor { mark, .. } | Self::Trusted { mark } => mark,
            Self::Fresh | Self::Background => None,
        }
    }
}

impl<T> Slot<T> {
    pub(super) fn new() -> Self {
        let status = Status { copy: None, mark: None, failure: None };
        Self {
            status: Mutex::new(status),
            reads: SharedLoad::default(),
            used_at: AtomicU64::new(0),
        }
    }

    pub(super) fn note_use(&self, now: SystemTime) {
        self.used_at.store(unix(now), Relaxed);
    }
}

impl<T: Answer> Status<T> {
    pub(super) fn copy_within(&self, max_age: Duration, now: SystemTime) -> Option<&T> {
        let (answer, read_at) = self.copy.as_ref()?;
        is_within(*read_at, max_age, now).then_some(answer)
    }

    /// The outcome for this caller, unless the source must be asked.
    pub(super) fn without_reading(
        &self,
        policy: &Policy,
        demand: Demand,
        now: SystemTime,
    ) -> Option<Result<T, Error>> {
        let has_missed_a_change = match demand {
            Demand::Fresh | Demand::Background => return None,
            _ => demand.mark().is_some_and(|mark| Some(mark) != self.mark),
        };
        if let Some(answer) = self.copy_within(policy.refresh, now).filter(|_| !has_missed_a_change)
        {
            return Some(Ok(answer.clone()));
        }
        let (_, failed_at) = self.failure.as_ref()?;
        let is_paused = is_within(*failed_at, PAUSE.min(policy.refresh), now);
        self.after_failure(policy, demand, now).filter(|_| is_paused)
    }

    /// If the last read failed: the last good copy if this caller may have it, or else the error.
    pub(super) fn after_failure(
        &self,
        policy: &Policy,
        demand: Demand,
        now: SystemTime,
    ) -> Option<Result<T, Error>> {
        let (error, _) = self.failure.as_ref()?;
        if matches!(demand, Demand::Fresh | Demand::Background) {
            return None;
        }
        let copy = self.copy_within(policy.refresh.saturating_add(policy.max_outage), now);
        Some(copy.cloned().ok_or_else(|| error.clone()))
    }

    pub(super) fn record(
        &mut self,
        name: &str,
        outcome: &Result<T, Error>,
        demand: Demand,
        began_at: SystemTime,
        ended_at: SystemTime,
    ) {
        match outcome {
            Ok(answer) => {
                (self.copy, self.failure) = (Some((answer.clone(), began_at)), None);
                self.mark = demand.mark().or(self.mark);
            }
            Err(error) => {
                if self.failure.is_none() && self.copy.as_ref().is_some_and(|(old, _)| old.exists())
                {
                    let advice = "the last good copy serves for `connections.max_outage`";
                    tracing::warn!(name, detail = error.detail(), "a refresh failed; {advice}");
                }
                self.failure = Some((error.clone(), ended_at));
            }
        }
    }
}
