//! The trait that every store implements.

use std::time::Duration;

use async_trait::async_trait;

use super::error::StoreError;
use super::session::Session;
use crate::base::store_key::Key;

/// A place for [sessions, tags, marks and counters](crate::store). Implement it under
/// [`#[async_trait]`](crate::async_trait), and test it with `idaas_devkit::check_store`.
///
/// ```
/// use idaas_core::store::Store;
/// use idaas_core::{Sso, SsoBuilder};
///
/// // Every instance that shares the store needs the same secret.
/// fn builder(store: impl Store, secret: &str) -> SsoBuilder {
///     Sso::builder("https://app.example.com").store(store).secret(secret)
/// }
/// ```
///
/// An implementation must keep these rules:
///
/// - Each operation is atomic.
/// - Anything older than its `ttl` (time to live) counts as absent.
/// - The caller applies the timeout, so a call's future can be dropped at any point.
///
/// It may rely on sessions, tags, marks and counters never having the same key.
#[async_trait]
pub trait Store: Send + Sync + 'static {
    /// Saves a new session under its key, and lists it under each of its tags. The tags must last
    /// for `lifetime`, because [`touch`](Self::touch) can keep the session alive that long.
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

    /// Overwrites a session and keeps its `ttl`, only if it still exists. Its tags stay the same.
    async fn replace(&self, session: &Session) -> Result<(), StoreError>;

    /// Ends a session, if it exists.
    async fn delete(&self, key: &Key) -> Result<(), StoreError>;

    /// Ends every session that has this tag.
    async fn delete_tagged(&self, tag: &Key) -> Result<(), StoreError>;

    /// Sets a mark unless it already exists, like `SET NX` in Redis, and returns whether this call
    /// set it. The name has nothing to do with a user's claims.
    async fn claim(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<bool, StoreError>;

    /// Returns a mark's value and leaves it in place.
    async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError>;

    /// Removes a mark and returns its value. Of several parallel callers, only one gets it.
    async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError>;

    /// Adds to a counter and returns the sum. An absent counter starts from zero and gets `ttl`;
    /// a sum of zero or less removes it. A `change` of zero only reads, and is the most frequent.
    async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, StoreError>;

    /// The sessions that have this tag, each with the time it has left, in any order. They must
    /// include every live one whose `create` has returned. It is only called with a session's first
    /// tag, which stands for its user.
    ///
    /// The default returns `None`, which means that the store cannot list sessions. Then
    /// [`Sso::sessions`](crate::Sso::sessions), the methods that end some of a user's sessions, and
    /// `max_sessions_per_user` fail with `misconfigured`.
    async fn load_tagged(
        &self,
        _tag: &Key,
    ) -> Result<Option<Vec<(Session, Duration)>>, StoreError> {
        Ok(None)
    }

    /// Sets a mark whether or not it exists. It is never called with a key that `claim` is used for.
    ///
    /// The default takes the old mark out and claims a new one, so a failure in between loses both.
    /// A store that can overwrite in one step should do so.
    async fn put(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<(), StoreError> {
        self.take(key).await?;
        self.claim(key, value, ttl).await.map(drop)
    }

    /// Takes or renews a lock. If the mark is absent or already has the value `owner`, it gets that
    /// value and this `ttl`, in one step, and the result is `Some(true)`. If it has another value,
    /// it stays as it is, and the result is `Some(false)`.
    ///
    /// The default returns `None`, which means that the store has no leases. A lock is then set
    /// once with [`claim`](Self::claim), for up to two minutes with the default timeouts. An instance
    /// that is killed leaves it behind for that long. With leases it is free after five seconds.
    async fn lease(
        &self,
        _key: &Key,
        _owner: &[u8],
        _ttl: Duration,
    ) -> Result<Option<bool>, StoreError> {
        Ok(None)
    }

    /// Removes a mark, only if it has the value `owner`.
    ///
    /// The default reads the mark and then takes it. A store that implements
    /// [`lease`](Self::lease) should do this in one step.
    async fn release(&self, key: &Key, owner: &[u8]) -> Result<(), StoreError> {
        if self.read(key).await?.as_deref() == Some(owner) {
            self.take(key).await?;
        }
        Ok(())
    }

    /// Whether `load_tagged` finds the sessions that were stored before format 5.
    #[doc(hidden)]
    fn lists_older_sessions(&self) -> bool {
        true
    }

    /// Like `delete_tagged`, and also returns how many sessions have ended, for the audit log.
    /// `None` means that the store cannot tell.
    #[doc(hidden)]
    async fn delete_tagged_counting(&self, tag: &Key) -> Result<Option<u64>, StoreError> {
        self.delete_tagged(tag).await.map(|()| None)
    }

    /// Like `load`, but without the time left. Redis saves a command that way.
    #[doc(hidden)]
    async fn load_without_ttl(&self, key: &Key) -> Result<Option<Session>, StoreError> {
        Ok(self.load(key).await?.map(|(session, _)| session))
    }

    /// Whether this is the memory store, which needs no `secret`.
    #[doc(hidden)]
    fn is_in_memory(&self) -> bool {
        false
    }

    /// While the store is short of room, the bytes that one user's logins may still add to it.
    #[doc(hidden)]
    fn share_while_crowded(&self) -> Option<usize> {
        None
    }

    /// Like `load`, but without waiting. The memory store implements it, so that a signed-in
    /// request needs no boxed future. Times are in milliseconds. After `None`, `load` is called.
    #[doc(hidden)]
    fn peek(&self, _key: &Key, _now: u64) -> Option<(Session, u64)> {
        None
    }
}
