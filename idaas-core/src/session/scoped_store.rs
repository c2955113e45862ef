//! The application's view of the store: every call has a timeout, and every key is in a namespace
//! of this application, so that several applications can share one store.

use std::sync::Arc;
use std::time::Duration;

use super::cache::SessionCache;
use super::store_keys::StoreKeys;
use crate::base::error::{Error, error};
use crate::base::metrics::Timer;
use crate::base::movable::on_async_thread;
use crate::store::{Key, Session, Store, StoreError};

const DELETE_MANY_TIMEOUT: Duration = Duration::from_secs(240);

pub(crate) struct ScopedStore {
    inner: Arc<dyn Store>,
    /// Every write to a session goes through this type, which keeps the cache in step.
    pub(super) cache: Option<SessionCache>,
    pub(crate) keys: StoreKeys,
    pub(crate) timeout: Duration,
}

/// How long to wait for the store to end a tag's sessions.
#[derive(Clone, Copy)]
pub(crate) enum Patience {
    /// `store_timeout`, because a visitor is waiting. What has been deleted by then stays deleted.
    Short,
    /// Long enough for very many sessions.
    Long,
}

impl ScopedStore {
    pub(crate) fn new(
        store: Arc<dyn Store>,
        cache: Option<SessionCache>,
        base_url: &str,
        timeout: Duration,
    ) -> Self {
        Self { inner: store, cache, keys: StoreKeys::new(base_url), timeout }
    }

    /// `operation` names the call in metrics.
    pub(crate) fn timed<T>(
        &self,
        operation: &'static str,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> impl Future<Output = Result<T, Error>> {
        timed(operation, self.timeout, call)
    }

    pub(crate) fn share_while_crowded(&self) -> Option<usize> {
        self.inner.share_while_crowded()
    }

    pub(super) fn is_in_memory(&self) -> bool {
        self.inner.is_in_memory()
    }

    pub(super) fn lists_older_sessions(&self) -> bool {
        self.inner.lists_older_sessions()
    }

    /// Only [`Charged`](super::quota::Charged) calls this and [`replace`](Self::replace).
    pub(super) async fn create(
        &self,
        session: &Session,
        ttl: Duration,
        lifetime: Duration,
    ) -> Result<(), Error> {
        self.timed("create", self.inner.create(session, ttl, lifetime)).await
    }

    pub(super) fn peek(&self, key: &Key, now_ms: u64) -> Option<(Session, u64)> {
        self.inner.peek(key, now_ms)
    }

    pub(super) async fn load(&self, key: &Key) -> Result<Option<(Session, Duration)>, Error> {
        self.timed("load", self.inner.load(key)).await
    }

    pub(super) async fn load_without_ttl(&self, key: &Key) -> Result<Option<Session>, Error> {
        self.timed("load", self.inner.load_without_ttl(key)).await
    }

    pub(super) async fn load_tagged(&self, tag: &Key) -> Result<Vec<(Session, Duration)>, Error> {
        self.timed("load_tagged", self.inner.load_tagged(tag)).await?.ok_or_else(|| {
            error!(
                Misconfigured,
                "the store cannot list a user's sessions, which this call or \
                 `max_sessions_per_user` needs; implement `Store::load_tagged`"
            )
        })
    }

    pub(super) async fn touch(&self, key: &Key, ttl: Duration) -> Result<(), Error> {
        self.timed("touch", self.inner.touch(key, ttl)).await
    }

    pub(super) async fn replace(&self, session: &Session) -> Result<(), Error> {
        let outcome = self.timed("replace", self.inner.replace(session)).await;
        self.cache.iter().for_each(|cache| cache.forget(&session.key()));
        outcome
    }

    pub(super) async fn delete(&self, key: &Key) -> Result<(), Error> {
        let outcome = self.timed("delete", self.inner.delete(key)).await;
        self.cache.iter().for_each(|cache| cache.forget(key));
        outcome
    }

    /// Returns how many sessions have ended, if the store can tell.
    pub(super) async fn delete_tagged(
        &self,
        tag: &Key,
        patience: Patience,
    ) -> Result<Option<u64>, Error> {
        let call = self.inner.delete_tagged_counting(tag);
        let outcome = match patience {
            Patience::Short => self.timed("delete_tagged", call).await,
            Patience::Long => {
                timed("delete_many", self.timeout.max(DELETE_MANY_TIMEOUT), call).await
            }
        };
        if let Some(cache) = &self.cache {
            cache.forget_tagged(tag);
        }
        outcome
    }

    pub(crate) async fn claim(
        &self,
        key: &Key,
        value: &[u8],
        ttl: Duration,
    ) -> Result<bool, Error> {
        self.timed("claim", self.inner.claim(key, value, ttl)).await
    }

    pub(super) async fn lease(
        &self,
        key: &Key,
        owner: &[u8],
        ttl: Duration,
    ) -> Result<Option<bool>, Error> {
        self.timed("lease", self.inner.lease(key, owner, ttl)).await
    }

    pub(super) async fn release(&self, key: &Key, owner: &[u8]) -> Result<(), Error> {
        self.timed("release", self.inner.release(key, owner)).await
    }

    /// Sets a mark that is never claimed. Most stores do that in one step.
    pub(crate) async fn put(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<(), Error> {
        self.timed("put", self.inner.put(key, value, ttl)).await
    }

    pub(crate) async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, Error> {
        self.timed("read", self.inner.read(key)).await
    }

    pub(crate) async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, Error> {
        self.timed("take", self.inner.take(key)).await
    }

    pub(crate) async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, Error> {
        self.timed("count", self.inner.count(key, change, ttl)).await
    }
}

async fn timed<T>(
    operation: &'static str,
    limit: Duration,
    call: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, Error> {
    let late = |_| {
        error!(
            StoreUnavailable,
            "the store did not answer within {limit:?} (`limits.store_timeout`)"
        )
    };
    let timer = Timer::start();
    let outcome = tokio::time::timeout(limit, on_async_thread(call)).await;
    timer.store_call(operation, matches!(outcome, Ok(Ok(_))));
    Ok(outcome.map_err(late)??)
}
