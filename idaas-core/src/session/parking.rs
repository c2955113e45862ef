//! Hands a value from one request to the next through the store.
//!
//! To *park* a value is to store it sealed for a minute. The browser gets a random *ticket* in a
//! URL, which fetches the value once.

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::scoped_store::ScopedStore;
use super::seal::Sealer;
use crate::base::crypto::random_token;
use crate::base::error::Error;

const PARKED_FOR: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Parking {
    pub(crate) store: Arc<ScopedStore>,
    pub(crate) sealer: Arc<Sealer>,
}

impl Parking {
    /// Returns the ticket. It works only with the same `scope`, such as a provider's id.
    pub(crate) async fn park(
        &self,
        scope: &str,
        value: &(impl Serialize + Sync),
    ) -> Result<String, Error> {
        let ticket = random_token()?;
        let key = self.store.key(&["parked", scope, &ticket]);
        self.store.claim(&key, &self.sealer.seal(key.as_bytes(), value)?, PARKED_FOR).await?;
        Ok(ticket)
    }

    /// Whether [`take`](Self::take) would find something now.
    pub(crate) async fn has(&self, scope: &str, ticket: &str) -> Result<bool, Error> {
        Ok(self.store.read(&self.store.key(&["parked", scope, ticket])).await?.is_some())
    }

    pub(crate) async fn take<T: DeserializeOwned>(
        &self,
        scope: &str,
        ticket: &str,
    ) -> Result<Option<T>, Error> {
        let key = self.store.key(&["parked", scope, ticket]);
        Ok(self
            .store
            .take(&key)
            .await?
            .and_then(|sealed| self.sealer.open(key.as_bytes(), &sealed)))
    }
}
