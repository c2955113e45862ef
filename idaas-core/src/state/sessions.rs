//! Makes, finds and ends sessions.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::cookies::ID_LEN;
use super::seal::Sealer;
use super::storage::Storage;
use crate::base::clock::{after, from_unix, show, unix};
use crate::base::crypto::random_token;
use crate::base::error::{Error, error, refuse};
use crate::provider::{ProviderData, SignedIn, Verified};
use crate::store::{Key, Session};
use crate::user::{Identity, LazyClaims, User, UserData};

const TOUCH_EVERY: Duration = Duration::from_secs(60);

pub(crate) struct Sessions {
    pub(crate) storage: Storage,
    pub(crate) sealer: Sealer,
    pub(crate) idle: Duration,
    pub(crate) lifetime: Duration,
}

impl Sessions {
    /// The user of a session that the store has at hand and that needs no touch.
    #[inline]
    pub(crate) fn peek(&self, id: &[u8; ID_LEN], now_ms: u64) -> Option<User> {
        let (session, left) = self.storage.store.peek(&self.storage.session_key(id), now_ms)?;
        let full = self.full_ttl(&session.data, now_ms / 1000)?;
        (!self.touch_is_due(full, Duration::from_millis(left))).then_some(session.into_user())
    }

    /// Loads a session and keeps it alive.
    pub(crate) async fn load(&self, key: &Key, now: SystemTime) -> Result<Option<User>, Error> {
        let Storage { store, .. } = &self.storage;
        let Some((session, left)) = self.storage.timed(store.load(key)).await? else {
            return Ok(None);
        };
        let Some(full) = self.full_ttl(&session.data, unix(now)).filter(|_| session.key() == *key)
        else {
            return Ok(None);
        };
        if self.touch_is_due(full, left) {
            self.storage.timed(store.touch(key, full)).await?;
        }
        Ok(Some(session.into_user()))
    }

    /// Returns the id for the cookie.
    pub(crate) async fn create(
        &self,
        verified: &Verified,
        now: SystemTime,
    ) -> Result<(String, User), Error> {
        let id = random_token()?;
        let key = self
            .storage
            .session_key(id.as_bytes().try_into().map_err(|_| error!(Internal, "bad session id"))?);
        let Identity { provider, subject, .. } = &verified.identity;
        let ends_at = self.end_time(verified, now)?;
        let handles =
            verified.logout_handles.iter().map(|handle| self.handle_tag(provider, handle));
        let tags = [self.subject_tag(provider, subject)].into_iter().chain(handles).collect();
        let keeps_nothing = verified.provider_data.is_empty();
        let sealed = if keeps_nothing {
            Vec::new()
        } else {
            self.sealer.seal(key.as_bytes(), &verified.provider_data)?
        };
        let record = UserData {
            session_key: Some(key),
            tags,
            sealed_provider_data: sealed.into(),
            ..self.record(&verified.identity, now, ends_at)?
        };
        let ttl = self.full_ttl(&record, unix(now)).unwrap_or_default();
        let session = Session { data: Arc::new(record) };
        self.storage.timed(self.storage.store.create(&session, ttl, self.lifetime)).await?;
        Ok((id, session.into_user()))
    }

    pub(crate) fn end_time(&self, verified: &Verified, now: SystemTime) -> Result<u64, Error> {
        let own = unix(after(now, self.lifetime)).max(unix(now) + 1);
        match verified.session_end {
            Some(end) if end <= unix(now) => {
                refuse!(
                    Expired,
                    "the IdP ended the session at {}, and it is {} here",
                    show(from_unix(end)),
                    show(now)
                )
            }
            end => Ok(own.min(end.unwrap_or(own))),
        }
    }

    /// A user without a session.
    pub(crate) fn record(
        &self,
        identity: &Identity,
        now: SystemTime,
        ends_at: u64,
    ) -> Result<UserData, Error> {
        if identity.subject.trim().is_empty() {
            refuse!(MissingSubject, "the provider returned an empty subject");
        }
        let claims = serde_json::to_string(&identity.claims)
            .map_err(|cause| error!(Internal, "claims: {cause}"))?;
        // `serde_json` gives such a key a meaning of its own, and could not read the claims back.
        if claims.contains("$serde_json::private") {
            refuse!(Malformed, "a claim has a reserved name");
        }
        let unless_empty = |text: Option<&str>| text.filter(|text| !text.is_empty()).map(Box::from);
        Ok(UserData {
            app: self.storage.app(),
            provider: identity.provider.clone(),
            subject: identity.subject().into(),
            name: unless_empty(identity.name()),
            email: unless_empty(identity.email()),
            groups: identity.groups().map(Box::from).collect(),
            groups_withheld: identity.groups_withheld,
            claims: LazyClaims::new(&claims),
            authenticated_at: identity.authenticated_at.unwrap_or(u64::MAX).min(unix(now)),
            authentication_known: identity.authenticated_at.is_some(),
            session_key: None,
            ends_at,
            tags: Box::default(),
            sealed_provider_data: Box::default(),
        })
    }

    /// Unseals what the provider kept. After its secret has been dropped, that is nothing.
    pub(crate) fn open(&self, user: &User) -> SignedIn {
        let kept = user
            .data
            .session_key
            .and_then(|key| self.sealer.open(key.as_bytes(), &user.data.sealed_provider_data));
        SignedIn { user: user.clone(), provider_data: kept.unwrap_or_default() }
    }

    pub(crate) async fn reseal(
        &self,
        user: &User,
        key: &Key,
        kept: &ProviderData,
    ) -> Result<(), Error> {
        let sealed_provider_data = self.sealer.seal(key.as_bytes(), kept)?.into();
        let session = Session {
            data: Arc::new(UserData { sealed_provider_data, ..UserData::clone(&user.data) }),
        };
        self.storage.timed(self.storage.store.replace(&session)).await
    }

    pub(crate) async fn end(&self, key: &Key) -> Result<(), Error> {
        self.storage.timed(self.storage.store.delete(key)).await
    }

    pub(crate) async fn end_tagged(&self, tag: &Key) -> Result<(), Error> {
        self.storage.timed(self.storage.store.delete_tagged(tag)).await
    }

    pub(crate) fn subject_tag(&self, provider: &str, subject: &str) -> Key {
        self.storage.key(&["subject", provider, subject])
    }

    pub(crate) fn handle_tag(&self, provider: &str, handle: &str) -> Key {
        self.storage.key(&["handle", provider, handle])
    }

    /// What a touch would give the session. `None` once it is past its end.
    #[inline]
    fn full_ttl(&self, record: &UserData, now: u64) -> Option<Duration> {
        let left = record.ends_at.checked_sub(now).filter(|&left| left > 0)?;
        Some(Duration::from_secs(left).min(self.idle))
    }

    #[inline]
    fn touch_is_due(&self, full: Duration, left: Duration) -> bool {
        full.saturating_sub(left) >= TOUCH_EVERY.min(self.idle / 2)
    }
}
