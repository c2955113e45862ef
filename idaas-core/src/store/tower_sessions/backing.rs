//! Uses a `SessionStore` as a key-value store: read, write and remove.

use std::time::SystemTime;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tower_sessions_core::SessionStore;
use tower_sessions_core::session::{Id, Record};

use crate::base::crypto::{random, sha256};
use crate::store::error::StoreError;

/// The field of a record that holds our value. Its name carries the format.
const FIELD: &str = "idaas.1";

pub(super) struct BackingStore {
    pub(super) store: Box<dyn SessionStore>,
    pub(super) salt: [u8; 32],
}

impl BackingStore {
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

    /// Holds an election: of all callers with the same `name` before `until`, on any instance,
    /// exactly one gets `true`.
    ///
    /// `SessionStore` has no compare-and-set, and its `create` is a check followed by a write. So
    /// this uses Lamport's splitter, which needs only that a read sees every finished write. In
    /// each round, every caller writes its id to `door`, leaves if the door is `closed`, and closes
    /// it. At most one caller then still finds its own id there. That one writes `winner` and the
    /// others write `rival`, and each then reads the other record. A winner that sees no rival has
    /// won, a rival that sees the winner has lost, and everyone else goes on to the next round.
    pub(super) async fn elect(&self, name: &str, until: SystemTime) -> Result<bool, StoreError> {
        let me = unique()?;
        for round in 0..32 {
            let [door, closed, winner, rival] =
                ["door", "closed", "winner", "rival"].map(|part| format!("{name} {round} {part}"));
            self.write(&door, &me, until).await?;
            if self.read::<bool>(&closed).await?.is_some() {
                return Ok(false);
            }
            self.write(&closed, &true, until).await?;
            let alone = self.read::<String>(&door).await?.is_some_and(|(last, _)| last == me);
            let (mine, theirs) = if alone { (winner, rival) } else { (rival, winner) };
            self.write(&mine, &true, until).await?;
            match (alone, self.read::<bool>(&theirs).await?.is_some()) {
                (true, false) => return Ok(true),
                (false, true) => return Ok(false),
                _ => {}
            }
        }
        Err(StoreError::new("no instance won a one-time mark"))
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
