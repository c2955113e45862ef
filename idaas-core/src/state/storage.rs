//! The store as the flow uses it: under a timeout, with keys that belong to this application.

use std::sync::Arc;
use std::time::Duration;

use super::cookies::ID_LEN;
use crate::base::crypto::sha256;
use crate::base::error::{Error, error};
use crate::store::{Key, Store, StoreError};

pub(crate) struct Storage {
    pub(crate) store: Arc<dyn Store>,
    /// From `base_url`. Twelve bytes, so that a session key hashes in one block.
    namespace: [u8; 12],
    timeout: Duration,
}

impl Storage {
    pub(crate) fn new(store: Arc<dyn Store>, base_url: &str, timeout: Duration) -> Self {
        let namespace = sha256([base_url.as_bytes()]).first_chunk().copied().unwrap_or_default();
        Self { store, namespace, timeout }
    }

    /// A short name for this application.
    #[inline]
    pub(crate) fn app(&self) -> u32 {
        self.namespace.first_chunk().map_or(0, |bytes| u32::from_be_bytes(*bytes))
    }

    /// The SHA-256 of the namespace and the id.
    pub(crate) fn session_key(&self, id: &[u8; ID_LEN]) -> Key {
        Key::from(sha256([&self.namespace[..], id]))
    }

    /// The first part names the kind of key. Lengths keep the parts apart, and the leading `;`,
    /// which no cookie value holds, keeps these apart from session keys.
    pub(crate) fn key(&self, parts: &[&str]) -> Key {
        let mut input = Vec::with_capacity(256);
        input.extend(self.namespace);
        input.push(b';');
        for part in parts {
            input.extend((part.len() as u64).to_be_bytes());
            input.extend(part.as_bytes());
        }
        Key::from(sha256([&input[..]]))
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
        self.timed(self.store.claim(key, value, ttl)).await
    }

    pub(crate) async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, Error> {
        self.timed(self.store.read(key)).await
    }

    pub(crate) async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, Error> {
        self.timed(self.store.take(key)).await
    }

    pub(crate) async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, Error> {
        self.timed(self.store.count(key, change, ttl)).await
    }
}
