//! The sessions that one user has in one browser.
//!
//! Tabs that sign in at the same time each make a session, and the browser keeps the cookie of the
//! last. The others must not end at once, because requests that carry them are still under way. But
//! a logout must end them all.
//!
//! So a session has *links*, and sessions that share a link are *related*. A link is a hash of the
//! user and a browser key, or else the store key of an earlier session that had no links. For each
//! link, the session has a tag in the store, by which related sessions are ended together.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures_util::future::{join, join_all};
use tokio::time::Instant;

use super::browser_keys::BrowserKey;
use super::scoped_store::Patience;
use super::sessions::Sessions;
use crate::base::clock::{after, unix};
use crate::base::error::{Error, refuse};
use crate::store::{Key, Session};
use crate::user::{Identity, User, UserData};
use crate::web::request::Request;

/// How long a session lasts after the same user's new one has replaced it in the browser.
const GRACE: Duration = Duration::from_secs(30);
/// A tower-sessions store reads each of a session's tags on every request, so there are few.
const MAX_LINKS: usize = 4;

/// A session cookie that came with a request.
pub(crate) struct HeldSession {
    pub(crate) key: Key,
    /// `None` if the session has ended or cannot be read.
    pub(crate) user: Option<User>,
}

impl Sessions {
    /// The sessions that the request's cookies name. One that cannot be read can still be ended.
    pub(crate) async fn held_by(&self, request: &Request, now: SystemTime) -> Vec<HeldSession> {
        let mut held = Vec::new();
        for key in self.keys_of(request) {
            held.push(HeldSession { key, user: self.load(&key, now).await.ok().flatten() });
        }
        held
    }

    /// The links of a new session, in a browser that holds these sessions.
    pub(crate) fn links(
        &self,
        request: &Request,
        identity: &Identity,
        held: &[HeldSession],
    ) -> Vec<Key> {
        // Parallel logins may each see other keys, or the same ones in another order. Most agree on
        // the oldest key, or on the one in the lowest slot.
        let keys = self.browser_keys.read(request);
        let lowest = keys.iter().enumerate().min_by_key(|(_, key)| key.slot);
        let lowest = lowest.and_then(|(place, key)| (place > 0).then_some(key));
        let chosen = keys.first().into_iter().chain(lowest);
        let of_keys = chosen.map(|key| self.link_of(key, identity.provider(), identity.subject()));
        let inherited = held.iter().filter(|held| held.user_if(identity).is_some());
        let mut links = Vec::new();
        for link in of_keys.chain(inherited.flat_map(HeldSession::links)) {
            if links.len() < MAX_LINKS && !links.contains(&link) {
                links.push(link);
            }
        }
        links
    }

    /// Call this once `identity` has a new session. Anyone else's old session ends at once, and the
    /// same user's is shortened to [`GRACE`]. In that case it returns the former end in Unix
    /// seconds.
    pub(crate) async fn supersede(
        &self,
        request: &Request,
        held: &HeldSession,
        identity: &Identity,
        now: SystemTime,
    ) -> Result<Option<u64>, Error> {
        let Some(user) = held.user_if(identity) else {
            return self.end_with_related(request, held).await.map(|()| None);
        };
        let end_of_grace = unix(after(now, GRACE));
        if user.data.ends_at <= end_of_grace {
            return Ok(None);
        }
        match self.move_end(&held.key, end_of_grace, now).await {
            Ok(()) => Ok(Some(user.data.ends_at)),
            // The store is full, or a refresh of the session's tokens is taking long.
            Err(_) => self.end(&held.key).await.map(|()| None),
        }
    }

    /// Ends the session, its related ones, and any that its user made with the request's keys.
    pub(crate) async fn end_with_related(
        &self,
        request: &Request,
        held: &HeldSession,
    ) -> Result<(), Error> {
        let (store, own_links) = (&self.store, held.links());
        let keys = self.browser_keys.read(request);
        let of_keys = held.user.iter().flat_map(|user| {
            keys.iter().map(|key| self.link_of(key, user.provider(), user.subject()))
        });
        let of_keys: Vec<Key> = of_keys.filter(|link| !own_links.contains(link)).collect();
        let tags: Vec<Key> =
            own_links.iter().chain(&of_keys).map(|link| self.store.keys.link_tag(link)).collect();
        // A link may be the key of an earlier session, which lacks the tag.
        let earlier = own_links.iter().filter(|link| **link != held.key);
        // One call that fails does not stop the others.
        let by_tag = join_all(tags.iter().map(|tag| store.delete_tagged(tag, Patience::Short)));
        let by_key = join_all(earlier.chain([&held.key]).map(|key| self.end(key)));
        let (by_tag, by_key) = join(by_tag, by_key).await;
        by_tag.into_iter().map(|outcome| outcome.map(drop)).chain(by_key).collect()
    }

    fn link_of(&self, key: &BrowserKey, provider: &str, subject: &str) -> Key {
        self.store.keys.link(provider, subject, key.text())
    }

    /// Gives a session another end, in Unix seconds. It fails if the session's tokens are being
    /// refreshed for longer than `store_timeout`.
    pub(crate) async fn move_end(
        &self,
        key: &Key,
        ends_at: u64,
        now: SystemTime,
    ) -> Result<(), Error> {
        let Some(user) = self.load(key, now).await? else { return Ok(()) };
        if self.unseal(&user).provider_data.tokens.is_none() {
            return self.rewrite_end(user, ends_at, now).await;
        }
        let lock = self.refresh_lock(key, 10 * self.store.timeout);
        let Some(held) = lock.take_by(Instant::now() + self.store.timeout, now).await? else {
            refuse!(StoreUnavailable, "the session's tokens are being refreshed");
        };
        let outcome = match self.load(key, now).await {
            Ok(Some(user)) => self.rewrite_end(user, ends_at, now).await,
            outcome => outcome.map(drop),
        };
        held.release().await;
        outcome
    }

    async fn rewrite_end(&self, user: User, ends_at: u64, now: SystemTime) -> Result<(), Error> {
        let session =
            Session { data: Arc::new(UserData { ends_at, ..UserData::clone(&user.data) }) };
        // In the other order, a failure could leave a long session with a short time to live.
        self.store.touch(&session.key(), self.first_ttl(&session, now)).await?;
        self.quota.charge_change(&Session { data: user.data }, session).await?.replace().await
    }
}

impl HeldSession {
    fn user_if(&self, identity: &Identity) -> Option<&User> {
        self.user.as_ref().filter(|user| {
            user.provider() == identity.provider() && user.subject() == identity.subject()
        })
    }

    fn links(&self) -> Vec<Key> {
        match &self.user {
            Some(user) if !user.data.links.is_empty() => user.data.links.to_vec(),
            _ => vec![self.key],
        }
    }
}
