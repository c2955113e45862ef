//! Where sessions and one-time marks live.

mod memory;
#[cfg(feature = "redis")]
mod redis;
mod session;
#[cfg(feature = "tower-sessions")]
mod tower_sessions;

use std::fmt;
use std::time::Duration;

use async_trait::async_trait;

pub use self::memory::MemoryStore;
#[cfg(feature = "redis")]
pub use self::redis::RedisStore;
pub use self::session::Session;
#[cfg(feature = "tower-sessions")]
pub use self::tower_sessions::TowerSessionsStore;
use crate::base::code::ErrorCode;
use crate::base::error::Error;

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

/// A SHA-256 hash that names something in the store. It displays as hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(pub(crate) [u8; 32]);

impl Key {
    /// The hash.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }
}

impl From<[u8; 32]> for Key {
    fn from(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({}…)", hex::encode(&self.0[..4]))
    }
}

/// A failure of the store. The request gets a 503.
#[derive(Debug)]
pub struct StoreError(Error);

impl StoreError {
    /// `cause` is logged, so it must hold no password.
    pub fn new(cause: impl fmt::Display) -> Self {
        Self(Error::new(ErrorCode::StoreUnavailable, format!("the store failed: {cause}")))
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.detail())
    }
}

impl std::error::Error for StoreError {}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        error.0
    }
}
