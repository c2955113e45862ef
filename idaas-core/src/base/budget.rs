//! A provider's *budget*: its share of this process's memory, worker threads and sockets.
//!
//! Each connection has one, so a customer that uses up its own leaves the others' alone. What a
//! connection may put in the store is counted in `session/quota.rs`.

use std::collections::HashMap;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use serde_json::{Map, Value};
use tokio::sync::Semaphore;

use super::bounds::{Bound, Bounds};
use super::calls::Calls;
use super::error::{Error, error};
use super::hold::Hold;
use super::offload::{Turns, Workers};
use super::{json_size, movable};

/// Input up to this size is read on the async thread, because that is quicker than handing it to
/// a worker.
pub(crate) const INLINE_BYTES: usize = 16 * 1024;
/// JSON is parsed on a worker if it will take more memory than this.
const INLINE_PARSED_BYTES: usize = 128 * 1024;
/// JSON up to this length is too short to need measuring.
const SHORT_JSON_BYTES: usize = 2048;

/// A name lookup blocks a thread and cannot be cancelled, and a customer may run the name server.
const MAX_NAME_LOOKUPS: usize = 4;

pub(crate) struct Budget {
    pub(crate) bounds: Bounds,
    pub(crate) calls: Calls,
    pub(crate) turns: Turns,
    pub(super) name_lookups: Arc<Semaphore>,
    /// The bytes of replies and parsed claims that requests are holding.
    working: Arc<AtomicUsize>,
    /// The bytes of request bodies. Anyone can send those, so they are counted apart.
    bodies: Arc<AtomicUsize>,
}

/// Hands out the budgets of connections.
pub(crate) struct Budgets {
    bounds: Bounds,
    workers: Workers,
    by_id: Mutex<HashMap<String, Weak<Budget>>>,
    /// It serves all ids that no loaded connection has, so making ids up gains nothing.
    of_unknown_ids: Arc<Budget>,
}

impl Budget {
    pub(crate) fn new(bounds: Bounds, workers: &Workers) -> Arc<Self> {
        Arc::new(Self {
            bounds,
            calls: Calls::new(bounds.idp_calls),
            turns: Turns::new(workers),
            name_lookups: Arc::new(Semaphore::new(MAX_NAME_LOOKUPS)),
            working: Arc::default(),
            bodies: Arc::default(),
        })
    }

    /// An empty hold, to grow while a request's body arrives.
    pub(crate) fn hold_for_body(&self) -> Hold {
        Hold::new(&self.bodies, self.bounds.working_bytes)
    }

    /// Call this before working on input of this size. For large input, the code that follows runs
    /// on a worker, up to the next `await` that has to wait.
    pub(crate) async fn step_aside_for(&self, bytes: usize) {
        if bytes > INLINE_BYTES {
            movable::step_aside(&self.turns).await;
        }
    }

    /// Call this before parsing JSON. It refuses text that would take more than `bound` once it is
    /// parsed, counts that memory, and moves a large parse to a worker.
    pub(crate) async fn admit_json(
        &self,
        what: &str,
        json: &str,
        bound: Bound,
    ) -> Result<(), Error> {
        if json.len() <= SHORT_JSON_BYTES {
            return Ok(());
        }
        self.step_aside_for(json.len()).await;
        let bytes = json_size::of_text(json);
        self.admit(what, bytes, bound)?;
        if bytes > INLINE_PARSED_BYTES {
            movable::step_aside(&self.turns).await;
        }
        Ok(())
    }

    /// Refuses an object that takes more than `bound`, and counts its memory. JSON inside its strings
    /// counts as parsed, so after this call that JSON is safe to parse too.
    pub(crate) fn admit_object(
        &self,
        what: &str,
        object: &Map<String, Value>,
        bound: Bound,
    ) -> Result<(), Error> {
        if !bound.is_set() {
            return Ok(());
        }
        let bytes = json_size::of_object(object, bound.max);
        let bytes =
            bytes.ok_or_else(|| error!(TooLarge, "{what} cannot be read: it nests too deeply"))?;
        self.admit(what, bytes, bound)
    }

    /// Notes that the current request uses this much memory. The most that it has used counts
    /// against `working_bytes` until it ends.
    pub(crate) fn hold(&self, bytes: usize) -> Result<(), Error> {
        movable::grow_hold(bytes, || Hold::new(&self.working, self.bounds.working_bytes))
    }

    fn admit(&self, what: &str, bytes: usize, bound: Bound) -> Result<(), Error> {
        let fits = bound.check(format_args!("the parsed size of {what}, in bytes,"), bytes);
        fits.map_err(|problem| error!(TooLarge, "{problem}"))?;
        self.hold(bytes)
    }
}

impl Budgets {
    pub(crate) fn new(bounds: Bounds, workers: Workers) -> Self {
        let of_unknown_ids = Budget::new(bounds, &workers);
        Self { bounds, workers, by_id: Mutex::default(), of_unknown_ids }
    }

    /// The budget of the connection with this id. Its checks, its test logins and its older
    /// versions all share it, so that a customer cannot get more by making those.
    pub(crate) fn of(&self, id: &str) -> Arc<Budget> {
        let mut by_id = self.by_id.lock();
        if let Some(budget) = by_id.get(id).and_then(Weak::upgrade) {
            return budget;
        }
        // Those that nobody holds are dropped whenever the map would have to grow.
        if by_id.len() == by_id.capacity() {
            by_id.retain(|_, budget| budget.strong_count() > 0);
        }
        let budget = Budget::new(self.bounds, &self.workers);
        by_id.insert(id.to_owned(), Arc::downgrade(&budget));
        budget
    }

    /// The budget for a request to this id, which a visitor may have made up.
    pub(crate) fn for_request(&self, id: &str) -> Arc<Budget> {
        let known = self.by_id.lock().get(id).and_then(Weak::upgrade);
        known.unwrap_or_else(|| self.of_unknown_ids.clone())
    }
}
