//! Counts the memory that a connection's requests are using against `working_bytes`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use super::bounds::Bound;
use super::error::{Error, error};

/// A request that uses less than this is not counted. So an ordinary login, or a reply with new
/// tokens, is never refused because of other requests.
const UNCOUNTED_BYTES: usize = 256 * 1024;

/// One request's part of a total. It is given back when this is dropped.
pub(crate) struct Hold {
    total: Arc<AtomicUsize>,
    bound: Bound,
    bytes: usize,
}

impl Hold {
    pub(super) fn new(total: &Arc<AtomicUsize>, bound: Bound) -> Self {
        Self { total: total.clone(), bound, bytes: 0 }
    }

    /// Raises this part to `bytes`, unless the total would go over the limit.
    pub(crate) fn grow_to(&mut self, bytes: usize) -> Result<(), Error> {
        if bytes < UNCOUNTED_BYTES.max(self.bytes) {
            return Ok(());
        }
        let (more, max) = (bytes - self.bytes, self.bound.max);
        let add = |total: usize| total.checked_add(more).filter(|sum| *sum <= max);
        self.total.fetch_update(SeqCst, SeqCst, add).map_err(|_| {
            let what = "the memory of the connection's large messages under way, in bytes,";
            error!(ConnectionUnavailable, "{}", self.bound.refusal(what))
        })?;
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.total.fetch_sub(self.bytes, SeqCst);
    }
}
