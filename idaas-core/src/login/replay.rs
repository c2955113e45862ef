//! Makes sure that a login message works only once.

use crate::base::error::{Error, refuse};
use crate::provider::{Context, Verified};
use crate::session::scoped_store::ScopedStore;
use crate::store::Key;

/// Writes the message's replay record and returns its key, or refuses the message if it has one.
///
/// The key does not name the provider, so two fixed providers that trust one signing key cannot each
/// accept a message. A connection's message ids already name it.
pub(super) async fn use_up(
    store: &ScopedStore,
    cx: &Context,
    verified: &Verified,
) -> Result<Key, Error> {
    let Some(message) = &verified.message_id else {
        refuse!(
            Misconfigured,
            "`Provider::finish` must return `Verified::new`, so that a message works once"
        );
    };
    let key = store.key(&["login", &message.id]);
    if !store.claim(&key, &[], cx.replay_record_ttl(message)?).await? {
        refuse!(Replayed, "the message has been used before");
    }
    Ok(key)
}
