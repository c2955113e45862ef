//! Uses a `SessionStore` as a key-value store: read, write and remove.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tower_sessions_core::SessionStore;
use tower_sessions_core::session::{Id, Record};

use crate::base::clock::{after, unix_millis};
use crate::base::crypto::{random, sha256};
use crate::store::error::StoreError;

/// Longer than any one call to our store should take.
pub(super) const MARGIN: Duration = Duration::from_secs(30);

/// The field of a record that holds our value. Its name carries the format.
const FIELD: &str = "idaas.1";

pub(super) struct BackingStore {
    store: Box<dyn SessionStore>,
    salt: [u8; 32],
}

impl BackingStore {
    pub(super) fn new(store: impl SessionStore, salt: &str) -> Self {
        Self { store: Box::new(store), salt: sha256([salt.as_bytes()]) }
    }

    /// The value and its expiry. Not every store hides what has expired.
    pub(super) async fn read<T: DeserializeOwned>(
        &self,
        name: &str,
    ) -> Result<Option<(T, SystemTime)>, StoreError> {
        let record = self.store.load(&self.id(name)).await.map_err(StoreError::new)?;
        let Some(mut record) = record.filter(|record| record.expiry_date > SystemTime::now())
        else {
            return Ok(None);
        };
        let value = record.data.remove(FIELD).and_then(|value| serde_json::from_value(value).ok());
        Ok(Some((
            value.ok_or_else(|| StoreError::new("a record is damaged or of a later format"))?,
            record.expiry_date.into(),
        )))
    }

    pub(super) async fn write(
        &self,
        name: &str,
        value: &(impl Serialize + Sync),
        until: SystemTime,
    ) -> Result<(), StoreError> {
        let data =
            [(FIELD.to_owned(), serde_json::to_value(value).map_err(StoreError::new)?)].into();
        self.store
            .save(&Record { id: self.id(name), data, expiry_date: until.into() })
            .await
            .map_err(StoreError::new)
    }

    pub(super) async fn remove(&self, name: &str) -> Result<(), StoreError> {
        self.store.delete(&self.id(name)).await.map_err(StoreError::new)
    }

    /// The record's id. It is salted because the application's own sessions may share the table: a
    /// visitor who could work out an id could present it as their cookie and have the record
    /// deleted.
    fn id(&self, name: &str) -> Id {
        Id(sha256([&self.salt[..], name.as_bytes()])
            .first_chunk()
            .map_or(0, |bytes| i128::from_le_bytes(*bytes)))
    }
}

pub(super) fn unique() -> Result<String, StoreError> {
    random::<16>().map(hex::encode).map_err(StoreError::new)
}

/// It is in whole milliseconds, so that it reads back from a record unchanged.
pub(super) fn from_now(span: Duration) -> SystemTime {
    from_unix_millis(unix_millis(after(SystemTime::now(), span)))
}

pub(super) fn from_unix_millis(millis: u64) -> SystemTime {
    after(UNIX_EPOCH, Duration::from_millis(millis))
}
