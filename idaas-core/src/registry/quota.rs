//! Keeps one customer, or one user, from filling the store, which all of them share.
//!
//! A customer can sign as many messages as they like, and each leaves a session or a record behind.
//! So a counter in the store adds up about how many bytes each connection has caused.

use std::time::Duration;

use super::registered::RegisteredProvider;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::session::sessions::Sessions;
use crate::store::Key;

/// What a message takes in the store besides its content: a replay record, tags and table entries.
const MESSAGE_BYTES: usize = 1000;
/// The same for each of its logout handles.
pub(crate) const HANDLE_BYTES: usize = 150;
/// However small the store is, a user may sign in this often while it is crowded.
const MIN_LOGINS: usize = 8;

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
    charge_bytes(sessions, provider, || MESSAGE_BYTES + content_bytes()).await
}

/// The same for a session that has grown. If the count fails, the growth is let through, because
/// the session has new tokens to save.
pub(crate) async fn charge_growth(
    sessions: &Sessions,
    provider: &RegisteredProvider,
    bytes: usize,
) -> Result<(), Error> {
    if bytes == 0 {
        return Ok(());
    }
    match charge_bytes(sessions, provider, || bytes).await {
        Err(error) if error.code() == ErrorCode::StoreFull => Err(error),
        _ => Ok(()),
    }
}

/// Counts what a connection's account events store for `ttl`. `kind` names the count, which is apart
/// from that of logins and may reach half of `connections.store_quota`.
#[cfg(feature = "account-events")]
pub(crate) async fn charge_events(
    sessions: &Sessions,
    provider: &RegisteredProvider,
    key: Key,
    kind: &str,
    bytes: usize,
    ttl: Duration,
) -> Result<(), Error> {
    let Some(customer) = &provider.customer else { return Ok(()) };
    if add(sessions, key, bytes, ttl).await? > customer.store_quota / 2 {
        refuse!(StoreFull, "the connection's {kind} take over half of `connections.store_quota`");
    }
    Ok(())
}

/// Counts one login of a user while the memory store is over half full, and refuses it with
/// `store_full` if they have had their share. `ttl` is that of the login's replay record.
///
/// The store can evict a user's sessions, but it must keep their replay records.
pub(crate) async fn charge_user(
    sessions: &Sessions,
    provider: &RegisteredProvider,
    subject: &str,
    ttl: Duration,
    content_bytes: impl FnOnce() -> usize,
) -> Result<(), Error> {
    let Some(share) = sessions.store.share_while_crowded() else { return Ok(()) };
    let bytes = (MESSAGE_BYTES + content_bytes()).min(share / MIN_LOGINS);
    // Strangers can use up the room for counters, and that must not stop a login.
    let total =
        add(sessions, sessions.store.keys.user_quota(provider.id(), subject), bytes, ttl).await;
    if total.is_ok_and(|total| total > share) {
        refuse!(
            StoreFull,
            "the memory store is over half full, and this user's recent logins have had their \
             share of it (`limits.memory_store_bytes`)"
        );
    }
    Ok(())
}

async fn charge_bytes(
    sessions: &Sessions,
    provider: &RegisteredProvider,
    bytes: impl FnOnce() -> usize,
) -> Result<(), Error> {
    let Some(customer) = &provider.customer else { return Ok(()) };
    if add(sessions, sessions.store.keys.quota(provider.id()), bytes(), sessions.lifetime).await?
        > customer.store_quota
    {
        refuse!(
            StoreFull,
            "the connection has stored over {} bytes within `session_lifetime` \
             (`connections.store_quota`)",
            customer.store_quota
        );
    }
    Ok(())
}

/// Adds to the counter with this name, and returns its sum.
async fn add(sessions: &Sessions, key: Key, bytes: usize, ttl: Duration) -> Result<usize, Error> {
    let (store, bytes) = (&sessions.store, i64::try_from(bytes).unwrap_or(i64::MAX));
    Ok(usize::try_from(store.count(&key, bytes, ttl).await?).unwrap_or_default())
}
