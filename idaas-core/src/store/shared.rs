//! Lets an application choose its store at run time.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use super::contract::Store;
use super::error::StoreError;
use super::session::Session;
use crate::base::store_key::Key;

// A method that is not passed on would silently fall back on its default.
#[deny(clippy::missing_trait_methods)]
#[async_trait]
impl Store for Arc<dyn Store> {
    async fn create(
        &self,
        session: &Session,
        ttl: Duration,
        lifetime: Duration,
    ) -> Result<(), StoreError> {
        (**self).create(session, ttl, lifetime).await
    }

    async fn load(&self, key: &Key) -> Result<Option<(Session, Duration)>, StoreError> {
        (**self).load(key).await
    }

    async fn touch(&self, key: &Key, ttl: Duration) -> Result<(), StoreError> {
        (**self).touch(key, ttl).await
    }

    async fn replace(&self, session: &Session) -> Result<(), StoreError> {
        (**self).replace(session).await
    }

    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        (**self).delete(key).await
    }

    async fn delete_tagged(&self, tag: &Key) -> Result<(), StoreError> {
        (**self).delete_tagged(tag).await
    }

    async fn claim(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<bool, StoreError> {
        (**self).claim(key, value, ttl).await
    }

    async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        (**self).read(key).await
    }

    async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        (**self).take(key).await
    }

    async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, StoreError> {
        (**self).count(key, change, ttl).await
    }

    async fn load_tagged(&self, tag: &Key) -> Result<Option<Vec<(Session, Duration)>>, StoreError> {
        (**self).load_tagged(tag).await
    }

    async fn put(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<(), StoreError> {
        (**self).put(key, value, ttl).await
    }

    async fn lease(
        &self,
        key: &Key,
        owner: &[u8],
        ttl: Duration,
    ) -> Result<Option<bool>, StoreError> {
        (**self).lease(key, owner, ttl).await
    }

    async fn release(&self, key: &Key, owner: &[u8]) -> Result<(), StoreError> {
        (**self).release(key, owner).await
    }

    fn lists_older_sessions(&self) -> bool {
        (**self).lists_older_sessions()
    }

    async fn delete_tagged_counting(&self, tag: &Key) -> Result<Option<u64>, StoreError> {
        (**self).delete_tagged_counting(tag).await
    }

    async fn load_without_ttl(&self, key: &Key) -> Result<Option<Session>, StoreError> {
        (**self).load_without_ttl(key).await
    }

    fn share_while_crowded(&self) -> Option<usize> {
        (**self).share_while_crowded()
    }

    fn peek(&self, key: &Key, now: u64) -> Option<(Session, u64)> {
        (**self).peek(key, now)
    }

    fn is_in_memory(&self) -> bool {
        (**self).is_in_memory()
    }
}
