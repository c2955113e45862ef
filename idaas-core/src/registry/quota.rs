//! Keeps one customer from filling the store, which all of them share.
//!
//! A customer can sign as many messages as they like, and each leaves a session or a record behind.
//! So a counter in the store adds up about how many bytes each connection has caused.

use super::registered::RegisteredProvider;
use crate::base::error::{Error, refuse};
use crate::session::sessions::Sessions;

/// What a message takes in the store besides its content: a replay record, tags and table entries.
const MESSAGE_BYTES: usize = 1000;
/// The same for each of its logout handles.
pub(crate) const HANDLE_BYTES: usize = 150;

/// Counts one message, and refuses it with `store_full` if the connection is over
/// `connections.store_quota`. The count starts again after `session_lifetime`. A fixed provider has
/// no quota.
///
/// A login that is rolled back stays counted. It can leave records behind, such as its tags in a
/// tower-sessions store, so a refund would let a customer fill the store by hanging up.
pub(crate) async fn charge(
    sessions: &Sessions,
    provider: &RegisteredProvider,
    content_bytes: impl FnOnce() -> usize,
) -> Result<(), Error> {
    let Some(customer) = &provider.customer else { return Ok(()) };
    let key = sessions.store.key(&["quota", provider.id()]);
    let bytes = i64::try_from(MESSAGE_BYTES + content_bytes()).unwrap_or(i64::MAX);
    let total = sessions.store.count(&key, bytes, sessions.lifetime).await?;
    if usize::try_from(total).is_ok_and(|total| total > customer.store_quota) {
        refuse!(
            StoreFull,
            "the connection has stored over {} bytes within `session_lifetime` \
             (`connections.store_quota`)",
            customer.store_quota
        );
    }
    Ok(())
}
