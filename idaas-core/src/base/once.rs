//! Keeps a warning about a lasting condition from filling the log.

use super::log;
use std::collections::HashSet;
use std::sync::Arc;

use parking_lot::Mutex;

/// Logs each kind of warning about one provider only the first time.
#[derive(Debug)]
pub(crate) struct WarnOnce {
    provider: Arc<str>,
    given: Mutex<HashSet<&'static str>>,
}

impl WarnOnce {
    pub(crate) fn new(provider: &str) -> Self {
        Self { provider: provider.into(), given: Mutex::default() }
    }

    /// `topic` names the kind of warning. `message` is called only if it is the first of its kind.
    pub(crate) fn warn(&self, topic: &'static str, message: impl FnOnce() -> String) {
        if self.given.lock().insert(topic) {
            log::warn(&self.provider, &format!("{} (logged only once)", message()));
        }
    }
}
