//! The trait that every store implements.

use std::time::Duration;

use async_trait::async_trait;

use super::error::StoreError;
use super::session::Session;
use crate::base::store_key::Key;

/// A place for sessions, marks and counters. Implement it under
/// [`#[async_trait]`](crate::async_trait), and test it with `idaas_devkit::check_store`.
///
/// Each operation is atomic. Whatever has outlived its `ttl` counts as absent. Sessions, tags,
/// marks and counters never share a key. The caller applies the timeout, so a call can be dropped
/// at any point.
#[async_trait]
pub trait Store: Send + Sync + 'static {
    /// Saves a new session under its key and its tags. Tags must last until
    /// `lifetime` has passed, because touches can extend `ttl` that far.
    async fn create(
        &self,
        session: &Session,
        ttl: Duration,
        lifetime: Duration,
    ) -> Result<(), StoreError>;

    /// A session and the time it has left.
    async fn load(&self, key: &Key) -> Result<Option<(Session, Duration)>, StoreError>;

    /// Gives a session a new `ttl`, only if it still exists.
    async fn touch(&self, key: &Key, ttl: Duration) -> Result<(), StoreError>;

    /// Overwrites a session whose sealed tokens have changed and keeps its `ttl`, only if it still
    /// exists.
    async fn replace(&self, session: &Session) -> Result<(), StoreError>;

    /// Ends a session, if it exists.
    async fn delete(&self, key: &Key) -> Result<(), StoreError>;

    /// Ends every session that has this tag.
    async fn delete_tagged(&self, tag: &Key) -> Result<(), StoreError>;

    /// Sets a mark unless it is set. Returns whether this call set it.
    async fn claim(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<bool, StoreError>;

    /// Returns a mark's value and leaves it in place.
    async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError>;

    /// Removes a mark and returns its value, to one caller only.
    async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError>;

    /// Adds to a counter and returns the sum. An absent counter starts from zero and gets `ttl`;
    /// a sum of zero or less removes it.
    async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, StoreError>;

    /// Like `load`, for the memory store: it spares signed-in requests a future. Times are in
    /// milliseconds. `None` makes the flow call `load`.
    #[doc(hidden)]
    fn peek(&self, _key: &Key, _now: u64) -> Option<(Session, u64)> {
        None
    }
}
