//! Each message works once.

use super::sso::Flow;
use crate::base::error::{Error, refuse};
use crate::provider::MessageId;
use crate::registry::RegisteredProvider;

impl Flow {
    /// Refuses the second use of a message. The mark is the application's, not the provider's, so
    /// two providers that trust one key cannot each accept it.
    pub(super) async fn use_once(
        &self,
        entry: &RegisteredProvider,
        message: &MessageId,
    ) -> Result<(), Error> {
        let storage = &self.sessions.store;
        match storage
            .claim(&storage.key(&["login", &message.id]), &[], entry.cx.replay_record_ttl(message)?)
            .await?
        {
            true => Ok(()),
            false => refuse!(Replayed, "the message has been used before"),
        }
    }
}
