//! Finds, changes and ends one session. The other files of this folder add the rest of its methods.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::browser_keys::BrowserKeys;
use super::cache::Loaded;
use super::cookies::{Cookies, SessionId};
use super::lock::Lock;
use super::older::{self, is_older};
use super::quota::Quota;
use super::scoped_store::ScopedStore;
use super::seal::Sealer;
use super::touches::Touches;
use crate::base::clock::{unix, unix_millis};
use crate::base::error::Error;
use crate::provider::SignedIn;
use crate::store::{Key, Session};
use crate::user::User;
use crate::web::request::Request;

/// Each session cookie of a request costs a call to the store, so only this many are read.
const MAX_COOKIES: usize = 4;

pub(crate) struct Sessions {
    pub(crate) store: Arc<ScopedStore>,
    pub(crate) sealer: Arc<Sealer>,
    pub(crate) cookies: Arc<Cookies>,
    pub(crate) browser_keys: Arc<BrowserKeys>,
    pub(crate) quota: Quota,
    pub(crate) touches: Touches,
    pub(crate) idle_timeout: Duration,
    pub(crate) lifetime: Duration,
}

impl Sessions {
    /// The keys of the sessions that the request's cookies name. Those sessions may have ended.
    pub(crate) fn keys_of(&self, request: &Request) -> Vec<Key> {
        if self.cookies.came_cross_site(request) {
            return Vec::new();
        }
        let ids = self.cookies.session_ids(&request.headers).take(MAX_COOKIES);
        ids.map(|id| self.store.keys.session(id)).collect()
    }

    pub(crate) fn has_cookie(&self, request: &Request) -> bool {
        !self.keys_of(request).is_empty()
    }

    /// The session's user, if that takes no waiting: the session is in memory or in the cache, and
    /// its idle timeout needs no restart yet. After `None`, call
    /// [`load_cached`](Self::load_cached).
    pub(crate) fn peek(&self, id: &SessionId, now: SystemTime) -> Option<User> {
        let key = self.store.keys.session(id);
        if let Some(cache) = &self.store.cache {
            return user_unless_ended(cache.get(&key, now)?, now);
        }
        let now_ms = unix_millis(now);
        let (session, left_ms) = self.store.peek(&key, now_ms)?;
        let until_end = until_end(&session, now_ms / 1000)?;
        let touch_is_due = self.touches.due_in(Duration::from_millis(left_ms), until_end).is_zero();
        (!touch_is_due && !is_older(&session)).then(|| session.into_user())
    }

    /// Loads a session's user from the store, and keeps the session alive.
    pub(crate) async fn load(&self, key: &Key, now: SystemTime) -> Result<Option<User>, Error> {
        Ok(self.load_live(key, now).await?.map(|(session, _)| session.into_user()))
    }

    /// A session's user, and how long the session lasts if it is not used again.
    pub(crate) async fn load_untouched(
        &self,
        key: &Key,
        now: SystemTime,
    ) -> Result<Option<(User, Duration)>, Error> {
        let Some((session, left)) = self.store.load(key).await? else { return Ok(None) };
        let until_end = until_end(&session, unix(now)).filter(|_| session.key() == *key);
        let Some(until_end) = until_end else { return Ok(None) };
        if is_older(&session) && older::end_if_marked(&self.store, &session).await? {
            return Ok(None);
        }
        Ok(Some((session.into_user(), left.min(until_end))))
    }

    pub(crate) async fn exists(&self, key: &Key) -> Result<bool, Error> {
        Ok(self.store.load_without_ttl(key).await?.is_some())
    }

    /// Like [`load`](Self::load), but the answer may be as old as `session_cache` allows. It is
    /// only for guards. Whatever writes the session back or uses its tokens needs the current one.
    pub(crate) async fn load_cached(
        &self,
        key: &Key,
        now: SystemTime,
    ) -> Result<Option<User>, Error> {
        let Some(cache) = &self.store.cache else { return self.load(key, now).await };
        let session = cache.get_or_load(key, || self.load_live(key, now)).await?;
        Ok(session.and_then(|session| user_unless_ended(session, now)))
    }

    /// An [older](super::older) session needs a check on every request, so it is never cached.
    async fn load_live(&self, key: &Key, now: SystemTime) -> Result<Loaded, Error> {
        match self.load_and_touch(key, now).await? {
            Some((session, _)) if is_older(&session) => {
                let has_ended = Box::pin(older::end_if_marked(&self.store, &session)).await?;
                Ok((!has_ended).then_some((session, Duration::ZERO)))
            }
            loaded => Ok(loaded),
        }
    }

    /// A copy of the session may be used only until the next touch is due. So a session that is
    /// served from the cache does not idle out.
    async fn load_and_touch(&self, key: &Key, now: SystemTime) -> Result<Loaded, Error> {
        let is_live =
            |session: &Session| session.key() == *key && until_end(session, unix(now)).is_some();
        if let Some(due_in) = self.touches.recall(key, now) {
            let session = self.store.load_without_ttl(key).await?;
            return Ok(session.filter(is_live).map(|session| (session, due_in)));
        }
        let found = self.store.load(key).await?;
        let Some((session, mut left)) = found.filter(|(session, _)| is_live(session)) else {
            return Ok(None);
        };
        let until_end = until_end(&session, unix(now)).unwrap_or_default();
        if self.touches.due_in(left, until_end).is_zero() {
            left = self.touches.ttl;
            self.store.touch(key, left).await?;
        }
        let due_in = self.touches.due_in(left, until_end).min(left);
        self.touches.remember(key, now, due_in);
        Ok(Some((session, due_in)))
    }

    /// Decrypts what the provider keeps in the user's session. If the secret that encrypted it has
    /// been removed from the settings, the result is empty.
    pub(crate) fn unseal(&self, user: &User) -> SignedIn {
        let open = |key: Key| self.sealer.open(key.as_bytes(), &user.data.sealed_provider_data);
        let provider_data = user.data.session_key.and_then(open).unwrap_or_default();
        SignedIn { user: user.clone(), provider_data }
    }

    pub(crate) async fn end(&self, key: &Key) -> Result<(), Error> {
        self.store.delete(key).await
    }

    /// The lock that whoever rewrites a session with tokens must hold. Otherwise they could put
    /// back a refresh token that has been used meanwhile.
    pub(super) fn refresh_lock(&self, key: &Key, hold: Duration) -> Lock {
        Lock { store: self.store.clone(), key: self.store.keys.refresh_lock(key), hold }
    }

    /// The time to live of a session that is new, or whose end has moved.
    pub(super) fn first_ttl(&self, session: &Session, now: SystemTime) -> Duration {
        until_end(session, unix(now)).unwrap_or_default().min(self.idle_timeout)
    }
}

/// The time until the session ends even if it is in use, or `None` after that. `now` is in Unix
/// seconds.
pub(super) fn until_end(session: &Session, now: u64) -> Option<Duration> {
    session.data.ends_at.checked_sub(now).filter(|&left| left > 0).map(Duration::from_secs)
}

fn user_unless_ended(session: Session, now: SystemTime) -> Option<User> {
    until_end(&session, unix(now)).map(|_| session.into_user())
}
