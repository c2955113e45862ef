//! Keeps a value sealed in the store for a minute, under a ticket that works once.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::sessions::Sessions;
use crate::base::crypto::random_token;
use crate::base::error::Error;

const PARKED_FOR: Duration = Duration::from_secs(60);

impl Sessions {
    /// Returns the ticket, which is good at this `place` only.
    pub(crate) async fn park(
        &self,
        place: &str,
        value: &(impl Serialize + Sync),
    ) -> Result<String, Error> {
        let ticket = random_token()?;
        let key = self.storage.key(&["parked", place, &ticket]);
        self.storage.claim(&key, &self.sealer.seal(key.as_bytes(), value)?, PARKED_FOR).await?;
        Ok(ticket)
    }

    pub(crate) async fn unpark<T: DeserializeOwned>(
        &self,
        place: &str,
        ticket: &str,
    ) -> Result<Option<T>, Error> {
        let key = self.storage.key(&["parked", place, ticket]);
        Ok(self
            .storage
            .take(&key)
            .await?
            .and_then(|sealed| self.sealer.open(key.as_bytes(), &sealed)))
    }
}
