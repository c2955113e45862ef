//! Makes a session from a verified login.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::SystemTime;

use serde_json::{Map, Value};

use super::sessions::Sessions;
use crate::base::clock::{after, from_unix, show, unix, unix_millis};
use crate::base::crypto::random_token;
use crate::base::error::{Error, error, refuse};
use crate::base::movable::step_aside_again;
use crate::provider::Verified;
use crate::store::{Key, Session};
use crate::user::{Device, Identity, LazyClaims, NextRecheck, User, UserData};

/// What a session gets from its login, besides what the provider has verified.
#[derive(Default)]
pub(crate) struct LoginFacts {
    /// They tie the session to its [related](super::related) ones.
    pub(crate) links: Vec<Key>,
    pub(crate) device: Device,
    /// The tags of the user's [aliases](super::aliases).
    pub(crate) aliases: Vec<Key>,
    /// The session's start is recorded as no earlier than this, in Unix milliseconds.
    pub(crate) earliest_start_ms: u64,
    pub(crate) recheck: Option<NextRecheck>,
}

/// A session that has just been stored.
pub(crate) struct NewSession {
    pub(crate) key: Key,
    pub(crate) user: User,
    /// The `Set-Cookie` value that gives it to the browser.
    pub(crate) cookie: String,
}

impl Sessions {
    pub(crate) async fn create(
        &self,
        verified: &Verified,
        facts: LoginFacts,
        now: SystemTime,
    ) -> Result<NewSession, Error> {
        step_aside_again().await;
        let id = random_token()?;
        let key = id.as_bytes().try_into().map(|id| self.store.keys.session(id));
        let key = key.map_err(|_| error!(Internal, "bad session id"))?;
        let Identity { provider, subject, membership, .. } = &verified.identity;
        let handle_tags = verified
            .logout_handles
            .iter()
            .map(|handle| self.store.keys.handle_tag(provider, handle));
        // An account event finds the subject without an alias.
        let is_needed = |alias: &Key| *alias != self.store.keys.alias_tag(provider, subject);
        let tags = handle_tags
            .chain(facts.aliases.into_iter().filter(is_needed))
            .chain(facts.links.iter().map(|link| self.store.keys.link_tag(link)))
            .chain([self.store.keys.provider_tag(provider, membership.is_some())])
            .chain(
                membership.iter().map(|membership| self.store.keys.stamp_tag(&membership.stamp)),
            );
        let data = UserData {
            session_key: Some(key),
            device: Some(Box::new(facts.device)),
            started_at_ms: NonZeroU64::new(unix_millis(now).max(facts.earliest_start_ms)),
            ends_at: self.end_time(verified, now)?,
            recheck: facts.recheck,
            tags: [self.store.keys.subject_tag(provider, subject)]
                .into_iter()
                .chain(tags)
                .collect(),
            links: facts.links.into(),
            sealed_provider_data: match verified.provider_data.is_empty() {
                true => Box::default(),
                false => self.sealer.seal(key.as_bytes(), &verified.provider_data)?.into(),
            },
            ..self.user_data(&verified.identity, now)?
        };
        let session = Session { data: Arc::new(data) };
        let ttl = self.first_ttl(&session, now);
        let charged = self.quota.charge_new(session.clone(), verified.parked_bytes).await?;
        charged.create(ttl, self.lifetime).await?;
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

    /// The session with what `identity` says about its user. Nothing is stored.
    pub(crate) fn with_identity(
        &self,
        session: &UserData,
        identity: &Identity,
        now: SystemTime,
    ) -> Result<UserData, Error> {
        let UserData { membership, name, email, groups, groups_withheld, claims, app_user, .. } =
            self.user_data(identity, now)?;
        Ok(UserData {
            membership,
            name,
            email,
            groups,
            groups_withheld,
            claims,
            app_user,
            ..session.clone()
        })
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
            app: self.store.keys.app(),
            provider: identity.provider.clone(),
            membership: identity.membership.clone(),
            subject: identity.subject().into(),
            name: unless_empty(identity.name()),
            email: unless_empty(identity.email()),
            groups: identity.groups().map(Box::from).collect(),
            groups_withheld: identity.groups_withheld,
            claims: LazyClaims::new(&claims),
            app_user: identity.app_user.clone()?,
            authenticated_at: identity.authenticated_at.unwrap_or(u64::MAX).min(unix(now)),
            authentication_known: identity.authenticated_at.is_some(),
            session_key: None,
            device: None,
            started_at_ms: None,
            ends_at: unix(now),
            recheck: None,
            tags: Box::default(),
            links: Box::default(),
            sealed_provider_data: Box::default(),
        })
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
