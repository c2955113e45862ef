//! Keeps one customer from filling the store, which all of them share.
//!
//! A customer can sign as many messages as they like, and each leaves a session or a record behind.
//! So a counter in the store adds up about how many bytes each connection has caused.

use super::registered::RegisteredProvider;
use crate::base::error::{Error, refuse};
use crate::session::sessions::Sessions;
use crate::store::Key;

/// What a message takes in the store besides its content: a replay record, tags and table entries.
const MESSAGE_BYTES: usize = 1000;
/// The same for each of its logout handles.
pub(crate) const HANDLE_BYTES: usize = 150;

/// What one message has added to its connection's counter.
pub(crate) struct Charge {
    counter: Key,
    bytes: i64,
}

impl Charge {
    /// Call this once everything that the message stored has been removed again.
    pub(crate) async fn refund(self, sessions: &Sessions) -> Result<(), Error> {
        sessions.store.count(&self.counter, -self.bytes, sessions.lifetime).await.map(drop)
    }
}

/// Counts one message, and refuses it with `store_full` if the connection is over
/// `connections.store_quota`. The count starts again after `session_lifetime`. A fixed provider has no
/// quota, and gets `None`.
pub(crate) async fn charge(
    sessions: &Sessions,
    provider: &RegisteredProvider,
    content_bytes: impl FnOnce() -> usize,
) -> Result<Option<Charge>, Error> {
    let Some(customer) = &provider.customer else { return Ok(None) };
    let counter = sessions.store.key(&["quota", provider.id()]);
    let bytes = i64::try_from(MESSAGE_BYTES + content_bytes()).unwrap_or(i64::MAX);
    let total = sessions.store.count(&counter, bytes, sessions.lifetime).await?;
    if usize::try_from(total).is_ok_and(|total| total > customer.store_quota) {
        refuse!(
            StoreFull,
            "the connection has stored over {} bytes within `session_lifetime` \
             (`connections.store_quota`)",
            customer.store_quota
        );
    }
    Ok(Some(Charge { counter, bytes }))
}
