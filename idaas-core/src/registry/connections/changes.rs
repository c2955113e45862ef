//! Tells other instances that a connection has changed, without waiting for `refresh`.
//!
//! [`Sso::reload_connection`](crate::Sso::reload_connection) puts a new random value, the *change
//! mark*, into the store. SSO endpoints and bearer tokens read the mark, and use no copy that was
//! made under another one. A request with a session does not read it, because the sessions that a
//! change ends are deleted from the store.

use std::sync::Arc;
use std::time::Duration;

use crate::base::crypto::random;
use crate::base::error::Error;
use crate::session::scoped_store::ScopedStore;
use crate::store::Key;

pub(super) type Mark = [u8; 16];

pub(super) struct Changes {
    pub(super) store: Arc<ScopedStore>,
    /// The setting `refresh`. After that time, no copy is older than the mark.
    pub(super) refresh: Duration,
}

impl Changes {
    /// Writes a new mark. If another caller's mark wins a race with it, readers still see a change.
    pub(super) async fn announce(&self) -> Result<(), Error> {
        self.store.put(&self.key(), &random::<16>()?, self.refresh).await
    }

    pub(super) async fn latest(&self) -> Result<Option<Mark>, Error> {
        Ok(self.store.read(&self.key()).await?.and_then(|mark| mark.try_into().ok()))
    }

    fn key(&self) -> Key {
        self.store.keys.connections_changed()
    }
}
