//! The application's view of the store: every call has a timeout, and every key is in a namespace
//! of this application, so that several applications can share one store.

use std::sync::Arc;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::cookies::SessionId;
use crate::base::crypto::sha256;
use crate::base::error::{Error, error};
use crate::store::{Key, Store, StoreError};

pub(crate) struct ScopedStore {
    /// Pass each call to it through [`timed`](Self::timed).
    pub(super) inner: Arc<dyn Store>,
    /// The start of the SHA-256 of `base_url`.
    namespace: [u8; 12],
    timeout: Duration,
}

impl ScopedStore {
    pub(crate) fn new(store: Arc<dyn Store>, base_url: &str, timeout: Duration) -> Self {
        let namespace = sha256([base_url.as_bytes()]).first_chunk().copied().unwrap_or_default();
        Self { inner: store, namespace, timeout }
    }

    /// A number that tells this application from others, in cookie names and in sessions.
    #[inline]
    pub(crate) fn app(&self) -> u32 {
        self.namespace.first_chunk().map_or(0, |bytes| u32::from_be_bytes(*bytes))
    }

    /// A session's key is a hash of its id, so that a leaked store yields no working cookies.
    pub(crate) fn session_key(&self, id: &SessionId) -> Key {
        let mut hash = Sha256::new();
        hash.update(self.namespace);
        hash.update(id);
        Key::from(<[u8; 32]>::from(hash.finalize_reset()))
    }

    /// The key of anything but a session. The first part names the kind of thing.
    ///
    /// Each part is hashed with its length, so that no two lists of parts give the same input. The
    /// input starts with `;`, which no session id contains, so it cannot be a session's either.
    pub(crate) fn key(&self, parts: &[&str]) -> Key {
        let mut hash = Sha256::new();
        hash.update(self.namespace);
        hash.update(b";");
        for part in parts {
            hash.update((part.len() as u64).to_be_bytes());
            hash.update(part);
        }
        Key::from(<[u8; 32]>::from(hash.finalize()))
    }

    pub(crate) async fn timed<T>(
        &self,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, Error> {
        let late = |_| {
            error!(
                StoreUnavailable,
                "the store did not answer within {:?} (`limits.store_timeout`)", self.timeout
            )
        };
        Ok(tokio::time::timeout(self.timeout, call).await.map_err(late)??)
    }

    pub(crate) async fn claim(
        &self,
        key: &Key,
        value: &[u8],
        ttl: Duration,
    ) -> Result<bool, Error> {
        self.timed(self.inner.claim(key, value, ttl)).await
    }

    pub(crate) async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, Error> {
        self.timed(self.inner.read(key)).await
    }

    pub(crate) async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, Error> {
        self.timed(self.inner.take(key)).await
    }

    pub(crate) async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, Error> {
        self.timed(self.inner.count(key, change, ttl)).await
    }
}
