//! Makes sure that a login message works only once.

use super::parked;
use crate::base::error::{Error, refuse};
use crate::provider::Verified;
use crate::registry::RegisteredProvider;
use crate::session::quota::MARK_BYTES;
use crate::session::sessions::Sessions;
use crate::store::Key;

/// Writes the message's replay record and returns its key, or refuses the message if it has one.
///
/// The key does not name the provider, so two fixed providers that trust one signing key cannot each
/// accept a message. A connection's message ids already name it.
pub(super) async fn use_up(
    sessions: &Sessions,
    provider: &RegisteredProvider,
    verified: &Verified,
) -> Result<Key, Error> {
    let Some(message) = &verified.message_id else {
        refuse!(
            Misconfigured,
            "`Provider::finish` must return `Verified::new`, so that a message works once"
        );
    };
    let (store, ttl) = (&sessions.store, provider.cx.replay_record_ttl(message)?);
    let key = store.keys.login_message(&message.id);
    if !store.claim(&key, &[], ttl).await? {
        refuse!(Replayed, "the message has been used before");
    }
    // This comes second, so that whoever has seen a used message cannot use the quota up with it.
    let charge = async {
        // The second mark says that the pending login has been answered.
        sessions.quota.charge(provider.connection_id(), || 2 * MARK_BYTES).await?;
        let (subject, bytes) = (&verified.identity.subject, || stored_bytes(verified));
        sessions.quota.charge_user(provider.id(), subject, ttl, bytes).await
    };
    if let Err(error) = charge.await {
        store.take(&key).await.ok();
        return Err(error);
    }
    Ok(key)
}

/// About how much the login stores. Its parked form holds all that its session does, and more.
fn stored_bytes(verified: &Verified) -> usize {
    parked::json_len(verified) + verified.logout_handles.len() * MARK_BYTES
}
