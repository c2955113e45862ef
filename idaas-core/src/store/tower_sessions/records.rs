//! The calls to a `SessionStore`, and a write that works whichever way its `save` does.

use std::time::SystemTime;

use tower_sessions_core::session::{Id, Record};
use tower_sessions_core::{SessionStore, session_store};

/// A write starts again only if the record expires or is deleted during it.
const ATTEMPTS: usize = 4;

/// What a store's `save` does with an id that has no record. The trait leaves that open.
#[derive(Clone, Copy)]
pub(super) enum Save {
    /// It adds the record, as the SQL stores do.
    Inserts,
    /// It does nothing and reports success, as the Redis store does.
    OnlyUpdates,
}

pub(super) struct Records {
    store: Box<dyn SessionStore>,
}

impl Records {
    pub(super) fn new(store: impl SessionStore) -> Self {
        Self { store: Box::new(store) }
    }

    pub(super) async fn load(&self, id: &Id) -> session_store::Result<Option<Record>> {
        self.store.load(id).await
    }

    pub(super) async fn save(&self, record: &Record) -> session_store::Result<()> {
        self.store.save(record).await
    }

    pub(super) async fn delete(&self, id: &Id) -> session_store::Result<()> {
        self.store.delete(id).await
    }

    /// Adds a record, and returns whether it has the id that was asked for.
    ///
    /// If the id is in use, a store puts the record under a random one. That copy is deleted here.
    /// If this future is dropped first, the copy stays until it expires, and nobody knows its id.
    pub(super) async fn create(&self, record: &Record) -> session_store::Result<bool> {
        let mut created: Record = record.clone();
        self.store.create(&mut created).await?;
        if created.id != record.id {
            self.store.delete(&created.id).await?;
        }
        Ok(created.id == record.id)
    }

    /// Adds or overwrites a record. From then on, a read finds it or a later write.
    ///
    /// Where `save` inserts, `create` is never called. PostgreSQL's is a check followed by a write,
    /// and both SQL stores take an expired row for an id in use.
    pub(super) async fn put(&self, record: &Record, save: Save) -> session_store::Result<()> {
        if let Save::Inserts = save {
            return self.save(record).await;
        }
        let mut exists: bool = self.load(&record.id).await?.is_some();
        for _ in 0..ATTEMPTS {
            if !exists && self.create(record).await? {
                return Ok(());
            }
            self.save(record).await?;
            // If the record vanished just before the `save`, that did nothing. A record that is
            // there now is either this one, or one that was written later and replaces it anyway.
            exists = self.load(&record.id).await?.is_some();
            if exists || record.expiry_date <= SystemTime::now() {
                return Ok(());
            }
        }
        Err(session_store::Error::Backend("neither `create` nor `save` kept it".to_owned()))
    }
}
