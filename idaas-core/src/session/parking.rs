//! Hands a value from one request to the next through the store.
//!
//! To *park* a value is to store it sealed for a minute. The browser gets a random *ticket* in a
//! URL, which fetches the value once.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::scoped_store::ScopedStore;
use super::seal::Sealer;
use crate::base::budget::Budget;
use crate::base::clock::{Clock, after, from_unix, unix};
use crate::base::crypto::random_token;
use crate::base::error::Error;
use crate::store::Key;

const PARKED_FOR: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub(crate) struct Parking {
    pub(crate) store: Arc<ScopedStore>,
    pub(crate) sealer: Arc<Sealer>,
    pub(crate) clock: Arc<dyn Clock>,
}

/// A value that has been fetched, and what it would take to put it back.
pub(crate) struct Unparked<T> {
    pub(crate) value: T,
    pub(crate) key: Key,
    pub(crate) sealed: Vec<u8>,
    pub(crate) until: SystemTime,
}

impl Parking {
    /// Returns the ticket. It works only with the same `scope`, such as a provider's id.
    pub(crate) async fn park(
        &self,
        scope: &str,
        value: &(impl Serialize + Sync),
    ) -> Result<String, Error> {
        // The ticket ends in its expiry. It is part of the key, so the browser cannot change it.
        let ticket = format!("{}.{}", random_token()?, unix(after(self.clock.now(), PARKED_FOR)));
        let key = self.key(scope, &ticket);
        self.store.claim(&key, &self.sealer.seal(key.as_bytes(), value)?, PARKED_FOR).await?;
        Ok(ticket)
    }

    pub(crate) fn key(&self, scope: &str, ticket: &str) -> Key {
        self.store.keys.parked(scope, ticket)
    }

    /// Whether [`take`](Self::take) would find something now.
    pub(crate) async fn has(&self, scope: &str, ticket: &str) -> Result<bool, Error> {
        Ok(self.store.read(&self.key(scope, ticket)).await?.is_some())
    }

    pub(crate) async fn take<T: DeserializeOwned>(
        &self,
        scope: &str,
        ticket: &str,
        budget: &Budget,
    ) -> Result<Option<Unparked<T>>, Error> {
        let key = self.key(scope, ticket);
        let Some(sealed) = self.store.take(&key).await? else { return Ok(None) };
        let expiry = ticket.rsplit_once('.').and_then(|(_, expiry)| expiry.parse().ok());
        let until = from_unix(expiry.unwrap_or_default());
        budget.step_aside_for(sealed.len()).await;
        let json = self.sealer.open_bytes(key.as_bytes(), &sealed).unwrap_or_default();
        let json = String::from_utf8(json).unwrap_or_default();
        budget.admit_json("the parked login", &json, budget.bounds.working_bytes).await?;
        let value = serde_json::from_str(&json).ok();
        Ok(value.map(|value| Unparked { value, key, sealed, until }))
    }
}
