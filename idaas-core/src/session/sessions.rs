//! Makes, finds and ends sessions.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde_json::{Map, Value};

use super::browser_keys::BrowserKeys;
use super::cache::Loaded;
use super::cookies::{Cookies, SessionId};
use super::scoped_store::ScopedStore;
use super::seal::Sealer;
use super::touches::Touches;
use crate::base::clock::{after, from_unix, show, unix, unix_millis};
use crate::base::crypto::random_token;
use crate::base::error::{Error, error, refuse};
use crate::provider::{ProviderData, SignedIn, Verified};
use crate::store::{Key, Session};
use crate::user::{Identity, LazyClaims, User, UserData};
use crate::web::request::Request;

/// Each session cookie of a request costs a call to the store, so only this many are read.
const MAX_COOKIES: usize = 4;

pub(crate) struct Sessions {
    pub(crate) store: Arc<ScopedStore>,
    pub(crate) sealer: Arc<Sealer>,
    pub(crate) cookies: Arc<Cookies>,
    pub(crate) browser_keys: Arc<BrowserKeys>,
    pub(crate) touches: Touches,
    pub(crate) idle_timeout: Duration,
    pub(crate) lifetime: Duration,
}

/// A session that has just been stored.
pub(crate) struct NewSession {
    pub(crate) key: Key,
    pub(crate) user: User,
    /// The `Set-Cookie` value that gives it to the browser.
    pub(crate) cookie: String,
}

impl Sessions {
    /// The keys of the sessions that the request's cookies name. Those sessions may have ended.
    pub(crate) fn keys_of(&self, request: &Request) -> Vec<Key> {
        if self.cookies.came_cross_site(request) {
            return Vec::new();
        }
        let ids = self.cookies.session_ids(&request.headers).take(MAX_COOKIES);
        ids.map(|id| self.store.session_key(id)).collect()
    }

    pub(crate) fn has_cookie(&self, request: &Request) -> bool {
        !self.keys_of(request).is_empty()
    }

    /// The session's user, if that takes no waiting: the session is in memory or in the cache, and
    /// its idle timeout needs no restart yet. After `None`, call
    /// [`load_cached`](Self::load_cached).
    pub(crate) fn peek(&self, id: &SessionId, now: SystemTime) -> Option<User> {
        let key = self.store.session_key(id);
        if let Some(cache) = &self.store.cache {
            return self.user_unless_ended(cache.get(&key, now)?, now);
        }
        let now_ms = unix_millis(now);
        let (session, left_ms) = self.store.peek(&key, now_ms)?;
        let full = self.full_ttl(&session, now_ms / 1000)?;
        let touch_is_due = self.touches.due_in(full, Duration::from_millis(left_ms)).is_zero();
        (!touch_is_due).then(|| session.into_user())
    }

    /// Loads a session's user from the store, and keeps the session alive.
    pub(crate) async fn load(&self, key: &Key, now: SystemTime) -> Result<Option<User>, Error> {
        Ok(self.load_and_touch(key, now).await?.map(|(session, _)| session.into_user()))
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
        let session = cache.get_or_load(key, || self.load_and_touch(key, now)).await?;
        Ok(session.and_then(|session| self.user_unless_ended(session, now)))
    }

    /// A copy of the session may be used only until the next touch is due. So a session that is
    /// served from the cache does not idle out.
    async fn load_and_touch(&self, key: &Key, now: SystemTime) -> Result<Loaded, Error> {
        let is_live = |session: &Session| {
            session.key() == *key && self.full_ttl(session, unix(now)).is_some()
        };
        if let Some(due_in) = self.touches.recall(key, now) {
            let session = self.store.load_without_ttl(key).await?;
            return Ok(session.filter(is_live).map(|session| (session, due_in)));
        }
        let found = self.store.load(key).await?;
        let Some((session, mut left)) = found.filter(|(session, _)| is_live(session)) else {
            return Ok(None);
        };
        let full = self.full_ttl(&session, unix(now)).unwrap_or_default();
        if self.touches.due_in(full, left).is_zero() {
            self.store.touch(key, full).await?;
            left = full;
        }
        let due_in = self.touches.due_in(full, left).min(left);
        self.touches.remember(key, now, due_in);
        Ok(Some((session, due_in)))
    }

    /// `links` tie the session to its [related](super::related) ones.
    pub(crate) async fn create(
        &self,
        verified: &Verified,
        links: Vec<Key>,
        now: SystemTime,
    ) -> Result<NewSession, Error> {
        let id = random_token()?;
        let key = id.as_bytes().try_into().map(|id| self.store.session_key(id));
        let key = key.map_err(|_| error!(Internal, "bad session id"))?;
        let Identity { provider, subject, membership, .. } = &verified.identity;
        let handle_tags =
            verified.logout_handles.iter().map(|handle| self.handle_tag(provider, handle));
        let tags = handle_tags.chain(links.iter().map(|link| self.link_tag(link)));
        let tags = tags.chain(membership.iter().flat_map(|membership| {
            [self.connection_tag(provider), self.stamp_tag(&membership.stamp)]
        }));
        let data = UserData {
            session_key: Some(key),
            started_at_ms: NonZeroU64::new(unix_millis(now)),
            ends_at: self.end_time(verified, now)?,
            tags: [self.subject_tag(provider, subject)].into_iter().chain(tags).collect(),
            links: links.into(),
            sealed_provider_data: match verified.provider_data.is_empty() {
                true => Box::default(),
                false => self.sealer.seal(key.as_bytes(), &verified.provider_data)?.into(),
            },
            ..self.user_data(&verified.identity, now)?
        };
        let session = Session { data: Arc::new(data) };
        let ttl = self.full_ttl(&session, unix(now)).unwrap_or_default();
        self.store.create(&session, ttl, self.lifetime).await?;
        Ok(NewSession { key, user: session.into_user(), cookie: self.cookies.set_session(&id) })
    }

    /// A user for one request only, such as from a bearer token. Nothing is stored.
    pub(crate) fn user_without_session(
        &self,
        identity: &Identity,
        now: SystemTime,
    ) -> Result<User, Error> {
        Ok(User { data: Arc::new(self.user_data(identity, now)?) })
    }

    /// When a session for this login must end, in Unix seconds: after `session_lifetime`, or
    /// earlier if the IdP says so. A login whose session has already ended is refused.
    pub(crate) fn end_time(&self, verified: &Verified, now: SystemTime) -> Result<u64, Error> {
        let own = unix(after(now, self.lifetime)).max(unix(now) + 1);
        match verified.session_end {
            Some(end) if end <= unix(now) => refuse!(
                Expired,
                "the IdP ended the session at {}, and it is {} here",
                show(from_unix(end)),
                show(now)
            ),
            Some(end) => Ok(own.min(end)),
            None => Ok(own),
        }
    }

    /// Decrypts what the provider keeps in the user's session. If the secret that encrypted it has
    /// been removed from the settings, the result is empty.
    pub(crate) fn unseal(&self, user: &User) -> SignedIn {
        let open = |key: Key| self.sealer.open(key.as_bytes(), &user.data.sealed_provider_data);
        let provider_data = user.data.session_key.and_then(open).unwrap_or_default();
        SignedIn { user: user.clone(), provider_data }
    }

    /// Replaces what the provider keeps in the user's session, which has this key.
    pub(crate) async fn save_provider_data(
        &self,
        user: &User,
        key: &Key,
        data: &ProviderData,
    ) -> Result<(), Error> {
        let sealed_provider_data = self.sealer.seal(key.as_bytes(), data)?.into();
        let data = Arc::new(UserData { sealed_provider_data, ..UserData::clone(&user.data) });
        self.store.replace(&Session { data }).await
    }

    pub(crate) async fn end(&self, key: &Key) -> Result<(), Error> {
        self.store.delete(key).await
    }

    /// Ends all of one user's sessions. Returns how many there were, if the store can tell.
    pub(crate) async fn end_by_subject(
        &self,
        provider: &str,
        subject: &str,
    ) -> Result<Option<u64>, Error> {
        self.store.delete_tagged(&self.subject_tag(provider, subject)).await
    }

    /// Likewise for the sessions that have this [logout handle](Verified::with_logout_handle).
    pub(crate) async fn end_by_handle(
        &self,
        provider: &str,
        handle: &str,
    ) -> Result<Option<u64>, Error> {
        self.store.delete_tagged(&self.handle_tag(provider, handle)).await
    }

    /// Likewise for the sessions that have this tag.
    pub(crate) async fn end_by_tag(&self, tag: &Key) -> Result<Option<u64>, Error> {
        self.store.delete_tagged(tag).await
    }

    /// The tag of every session that a connection with this id has made.
    pub(crate) fn connection_tag(&self, id: &str) -> Key {
        self.store.key(&["connection", id])
    }

    /// The tag of those that it made while it had this [stamp](crate::user::Membership::stamp).
    pub(crate) fn stamp_tag(&self, stamp: &str) -> Key {
        self.store.key(&["stamp", stamp])
    }

    pub(crate) fn has_handle(&self, user: &User, handle: &str) -> bool {
        user.data.tags.contains(&self.handle_tag(user.provider(), handle))
    }

    pub(super) fn subject_tag(&self, provider: &str, subject: &str) -> Key {
        self.store.key(&["subject", provider, subject])
    }

    pub(super) fn link_tag(&self, link: &Key) -> Key {
        self.store.key(&["related", &link.to_string()])
    }

    fn handle_tag(&self, provider: &str, handle: &str) -> Key {
        self.store.key(&["handle", provider, handle])
    }

    fn user_data(&self, identity: &Identity, now: SystemTime) -> Result<UserData, Error> {
        if identity.subject.trim().is_empty() {
            refuse!(MissingSubject, "the provider returned an empty subject");
        }
        let claims = serde_json::to_string(&identity.claims)
            .map_err(|cause| error!(Internal, "claims: {cause}"))?;
        if has_reserved_name(&identity.claims) {
            refuse!(Malformed, "a claim has a reserved name");
        }
        let unless_empty = |text: Option<&str>| text.filter(|text| !text.is_empty()).map(Box::from);
        Ok(UserData {
            app: self.store.app(),
            provider: identity.provider.clone(),
            membership: identity.membership.clone(),
            subject: identity.subject().into(),
            name: unless_empty(identity.name()),
            email: unless_empty(identity.email()),
            groups: identity.groups().map(Box::from).collect(),
            groups_withheld: identity.groups_withheld,
            claims: LazyClaims::new(&claims),
            authenticated_at: identity.authenticated_at.unwrap_or(u64::MAX).min(unix(now)),
            authentication_known: identity.authenticated_at.is_some(),
            session_key: None,
            started_at_ms: None,
            ends_at: unix(now),
            tags: Box::default(),
            links: Box::default(),
            sealed_provider_data: Box::default(),
        })
    }

    /// The time to live that the session gets when it is used now: the idle timeout, or less near
    /// its end. Returns `None` after its end.
    pub(super) fn full_ttl(&self, session: &Session, now: u64) -> Option<Duration> {
        let left = session.data.ends_at.checked_sub(now).filter(|&left| left > 0)?;
        Some(Duration::from_secs(left).min(self.idle_timeout))
    }

    fn user_unless_ended(&self, session: Session, now: SystemTime) -> Option<User> {
        self.full_ttl(&session, unix(now)).map(|_| session.into_user())
    }
}

/// `serde_json` gives some keys a meaning of its own, and could not read such claims back.
fn has_reserved_name(object: &Map<String, Value>) -> bool {
    fn within(value: &Value) -> bool {
        match value {
            Value::Object(object) => has_reserved_name(object),
            Value::Array(items) => items.iter().any(within),
            _ => false,
        }
    }
    object.iter().any(|(name, value)| name.starts_with("$serde_json::private") || within(value))
}
