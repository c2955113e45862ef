//! A `tower_sessions::SessionStore` as our store.
//!
//! That trait has no index, and its `save` may insert, which could bring back a session that has
//! just ended. So a session's record is written only once, and whatever changes has a record of its
//! own:
//!
//! | Record | Holds |
//! | --- | --- |
//! | `session` | the session, and the epoch that each of its tags had at login |
//! | `lease` | nothing; its expiry is the idle timeout, and a touch writes only this |
//! | `update` | the session after a token refresh, or after a newer login has shortened it |
//! | `tag` | nothing; it lasts as long as any session with the tag could |
//! | `epoch` | a random value, replaced to end the tag's sessions |
//! | `index` | the keys of one user's sessions |
//! | `mark`, `counter` | their values |

mod backing;
mod check;
mod election;
mod index;
mod mark;
mod records;

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use futures_util::future::{try_join_all, try_join3};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, MutexGuard};
use tower_sessions_core::SessionStore;

use self::backing::{BackingStore, MARGIN, from_now, unique};
use self::index::{Index, PARALLEL_READS};
use self::mark::Mark;
use super::contract::Store;
use super::error::StoreError;
use super::large;
use super::session::Session;
use crate::base::clock::{after, between};
use crate::base::error::ConfigError;
use crate::base::store_key::Key;

/// Keeps sessions in a `tower_sessions::SessionStore`. It is tested with the published stores for
/// PostgreSQL, SQLite and Redis.
///
/// The first call checks that the backing store can add, overwrite and delete a record. Until it
/// can, every call fails with the reason.
///
/// Logout, one-time marks and locks hold across instances if a read sees every finished write: no
/// per-instance cache and no read replica. Counters are exact on one instance only. Removing
/// expired records is the backing store's job.
///
/// ```
/// use idaas_core::store::TowerSessionsStore;
/// use idaas_core::{ConfigError, Sso, SsoBuilder};
/// # use tower_sessions_core::SessionStore;
///
/// fn builder(backing: impl SessionStore, salt: &str) -> Result<SsoBuilder, ConfigError> {
///     Ok(Sso::builder("https://app.example.com").store(TowerSessionsStore::new(backing, salt)?))
/// }
/// ```
#[derive(Clone)]
pub struct TowerSessionsStore {
    backing: Arc<BackingStore>,
    locks: Arc<[Mutex<()>]>,
}

#[derive(Serialize, Deserialize)]
struct SessionRecord {
    session: String,
    epochs: Vec<Option<String>>,
}

impl TowerSessionsStore {
    /// `salt` is a secret of 32 or more characters that makes the records' ids unguessable. It must
    /// be the same on every instance. If it changes, existing records are no longer found.
    pub fn new(store: impl SessionStore, salt: &str) -> Result<Self, ConfigError> {
        if salt.trim().chars().count() < 32 {
            return Err(ConfigError::new("store", "the salt must have at least 32 characters"));
        }
        let backing = BackingStore::new(store, salt.trim());
        Ok(Self { backing: Arc::new(backing), locks: (0..256).map(|_| Mutex::new(())).collect() })
    }

    /// Makes this instance's callers take turns for a key, which keeps counters exact and elections
    /// short.
    async fn lock(&self, key: &Key) -> MutexGuard<'_, ()> {
        self.locks[usize::from(key.as_bytes()[0])].lock().await
    }

    async fn epochs(&self, session: &Session) -> Result<Vec<Option<String>>, StoreError> {
        let epoch = async |tag| {
            Ok(self.backing.read(&format!("epoch {tag}")).await?.map(|(epoch, _)| epoch))
        };
        try_join_all(session.tags().map(epoch)).await
    }

    async fn lease(&self, key: &Key) -> Result<Option<SystemTime>, StoreError> {
        Ok(self.backing.read::<bool>(&format!("lease {key}")).await?.map(|(_, until)| until))
    }
}

#[async_trait]
impl Store for TowerSessionsStore {
    async fn create(
        &self,
        session: &Session,
        ttl: Duration,
        lifetime: Duration,
    ) -> Result<(), StoreError> {
        let (key, end) = (session.key(), from_now(lifetime));
        let extend = async |tag| {
            let name = format!("tag {tag}");
            let known = self.backing.read::<bool>(&name).await?.map_or(end, |(_, until)| until);
            self.backing.write(&name, &true, known.max(after(end, MARGIN))).await
        };
        try_join_all(session.tags().map(extend)).await?;
        let stored = SessionRecord {
            session: large::encode(session).await?,
            epochs: self.epochs(session).await?,
        };
        self.backing.write(&format!("lease {key}"), &true, from_now(ttl)).await?;
        self.backing.write(&format!("session {key}"), &stored, end).await?;
        let Some(user) = session.tags().next() else { return Ok(()) };
        let _lock = self.lock(&user).await;
        let is_live = |key: Key| async move { Ok(self.load(&key).await?.is_some()) };
        Index::new(&self.backing, &user).add(&key, end, is_live).await
    }

    async fn load(&self, key: &Key) -> Result<Option<(Session, Duration)>, StoreError> {
        let Some((stored, _)) =
            self.backing.read::<SessionRecord>(&format!("session {key}")).await?
        else {
            return Ok(None);
        };
        let (mut session, update) = (large::decode(stored.session).await?, format!("update {key}"));
        let (lease, epochs, update) =
            try_join3(self.lease(key), self.epochs(&session), self.backing.read::<String>(&update))
                .await?;
        // A session has ended if one of its tags has a new epoch. An epoch lasts longer than the
        // sessions that it ended, so a missing epoch ends nothing.
        let ended = epochs
            .iter()
            .zip(&stored.epochs)
            .any(|(now, at_login)| now.is_some() && now != at_login);
        let Some(until) = lease.filter(|_| !ended) else { return Ok(None) };
        if let Some((update, _)) = update {
            session = large::decode(update).await?;
        }
        Ok(Some((session, between(SystemTime::now(), until))))
    }

    async fn load_tagged(&self, tag: &Key) -> Result<Option<Vec<(Session, Duration)>>, StoreError> {
        let keys = Index::new(&self.backing, tag).keys().await?;
        let loads = stream::iter(keys).map(|key| async move { self.load(&key).await });
        let found: Vec<Option<_>> = loads.buffered(PARALLEL_READS).try_collect().await?;
        Ok(Some(found.into_iter().flatten().collect()))
    }

    fn lists_older_sessions(&self) -> bool {
        false
    }

    async fn touch(&self, key: &Key, ttl: Duration) -> Result<(), StoreError> {
        match self.lease(key).await? {
            Some(_) => self.backing.write(&format!("lease {key}"), &true, from_now(ttl)).await,
            None => Ok(()),
        }
    }

    async fn replace(&self, session: &Session) -> Result<(), StoreError> {
        let key = session.key();
        match self.backing.read::<SessionRecord>(&format!("session {key}")).await? {
            Some((_, end)) => {
                self.backing
                    .write(&format!("update {key}"), &large::encode(session).await?, end)
                    .await
            }
            None => Ok(()),
        }
    }

    /// The `session` record goes first, so the session has ended even if the rest is cut short.
    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        for record in ["session", "lease", "update"] {
            self.backing.remove(&format!("{record} {key}")).await?;
        }
        Ok(())
    }

    /// Writes nothing for a tag that no session has, because anyone can send a CAS logout message.
    async fn delete_tagged(&self, tag: &Key) -> Result<(), StoreError> {
        let mut written_until = None;
        // The loop repeats if a login has meanwhile extended the tag, so that the epoch lasts as
        // long. Each write has a new epoch, because an earlier one could bring a session back.
        while let Some((_, until)) = self.backing.read::<bool>(&format!("tag {tag}")).await?
            && written_until < Some(until)
        {
            self.backing.write(&format!("epoch {tag}"), &unique()?, until).await?;
            written_until = Some(until);
        }
        Ok(())
    }

    async fn claim(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<bool, StoreError> {
        Mark::new(&self.backing, key).claim(value, ttl, self.lock(key).await).await
    }

    async fn put(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<(), StoreError> {
        Mark::new(&self.backing, key).put(value, ttl).await
    }

    async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        Mark::new(&self.backing, key).read().await
    }

    async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        let _lock = self.lock(key).await;
        Mark::new(&self.backing, key).take().await
    }

    async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, StoreError> {
        let name = format!("counter {key}");
        // Writing the sum back could undo what another instance has just added.
        if change == 0 {
            return Ok(self.backing.read::<i64>(&name).await?.map_or(0, |(sum, _)| sum));
        }
        let _lock = self.lock(key).await;
        let found: Option<(i64, SystemTime)> = self.backing.read(&name).await?;
        let (sum, until) = found.unwrap_or((0, from_now(ttl)));
        match sum.saturating_add(change) {
            sum @ 1.. => self.backing.write(&name, &sum, until).await.map(|()| sum),
            sum if found.is_some() => self.backing.remove(&name).await.map(|()| sum),
            sum => Ok(sum),
        }
    }
}

impl fmt::Debug for TowerSessionsStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TowerSessionsStore").finish_non_exhaustive()
    }
}
