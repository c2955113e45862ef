//! The outcome of a callback, and what the session keeps of it for the provider.

use std::collections::BTreeMap;
use std::fmt;
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use crate::base::clock::{unix, unix_millis};
use crate::base::secret::Secret;
use crate::user::{Identity, User};

/// An identity that a provider vouches for, with what the flow needs to make its session.
pub struct Verified(pub(crate) Proof);

/// Serialized while a POST callback is parked.
#[derive(Serialize, Deserialize)]
pub(crate) struct Proof {
    #[serde(with = "StoredIdentity")]
    pub(crate) identity: Identity,
    #[serde(skip)]
    pub(crate) once: Option<(String, SystemTime)>,
    pub(crate) request_id: Option<String>,
    pub(crate) return_to: Option<String>,
    pub(crate) session_end: Option<u64>,
    /// The message itself never names a request: any state travels beside it.
    pub(crate) state_is_unsigned: bool,
    /// Stands in for the time of authentication in a login that asked for a new one.
    pub(crate) assumed_authentication: Option<u64>,
    /// By the IdP's clock, for a message that a logout can overtake on its way through the browser.
    pub(crate) issued_at: Option<u64>,
    pub(crate) handles: Vec<String>,
    pub(crate) kept: Kept,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Identity")]
struct StoredIdentity {
    provider: std::sync::Arc<str>,
    subject: String,
    name: Option<String>,
    email: Option<String>,
    groups: Vec<String>,
    groups_withheld: bool,
    claims: serde_json::Map<String, serde_json::Value>,
    authenticated_at: Option<u64>,
    bearer: bool,
}

/// Sealed in the session: part of the stored format.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Kept {
    #[serde(default)]
    pub(crate) values: BTreeMap<String, Secret>,
    #[serde(default)]
    pub(crate) tokens: Option<TokenSet>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TokenSet {
    pub(crate) access: Secret,
    pub(crate) refresh: Option<Secret>,
    pub(crate) expires_at_ms: Option<u64>,
}

impl Verified {
    /// From a callback. The flow accepts `message_id` once, and remembers it until `expires_at`
    /// plus the clock skew, so the provider must refuse the message from then on. Take the id from
    /// signed content, not from a signature's text, which can often be spelled in several ways.
    pub fn new(identity: Identity, message_id: impl Into<String>, expires_at: SystemTime) -> Self {
        Self(Proof {
            once: Some((message_id.into(), expires_at)),
            ..Self::from_password(identity).0
        })
    }

    /// From a password check, where there is no message to replay.
    pub fn from_password(identity: Identity) -> Self {
        Self(Proof {
            identity,
            once: None,
            request_id: None,
            return_to: None,
            session_end: None,
            state_is_unsigned: false,
            assumed_authentication: None,
            issued_at: None,
            handles: Vec::new(),
            kept: Kept::default(),
        })
    }

    /// The [`Login::state`](super::Login::state) that the message answers. The flow then insists
    /// that this browser began that login.
    #[must_use]
    pub fn with_state(mut self, state: impl Into<String>) -> Self {
        self.0.request_id = Some(state.into());
        self
    }

    /// Where the message wants the user to land, if it answers no request. The flow checks it.
    #[must_use]
    pub fn with_return_to(mut self, address: impl Into<String>) -> Self {
        self.0.return_to = Some(address.into());
        self
    }

    /// The time past which the session must not live.
    #[must_use]
    pub fn with_session_end(mut self, end: SystemTime) -> Self {
        self.0.session_end = Some(unix(end));
        self
    }

    /// Adds a name by which a [`LogoutNotice`](super::LogoutNotice) can end the session.
    #[must_use]
    pub fn with_logout_handle(mut self, handle: impl Into<String>) -> Self {
        self.0.handles.push(handle.into());
        self
    }

    /// Keeps a value sealed in the session, for [`SignedIn::kept`].
    #[must_use]
    pub fn with_kept(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.0.kept.values.insert(name.into(), value.into().into());
        self
    }

    /// Keeps tokens sealed in the session, for [`Sso::access_token`](crate::Sso::access_token).
    #[must_use]
    pub fn with_tokens(mut self, tokens: Tokens) -> Self {
        self.0.kept.tokens = Some(tokens.0);
        self
    }
}

impl fmt::Debug for Verified {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verified")
            .field("subject", &self.0.identity.subject)
            .finish_non_exhaustive()
    }
}

/// Tokens for calling APIs on the user's behalf.
#[derive(Clone, Debug)]
pub struct Tokens(pub(crate) TokenSet);

impl Tokens {
    /// An access token that does not expire.
    pub fn new(access_token: impl Into<String>) -> Self {
        Self(TokenSet { access: access_token.into().into(), refresh: None, expires_at_ms: None })
    }

    /// Sets the time at which to refresh.
    #[must_use]
    pub fn with_expiry(mut self, expires_at: SystemTime) -> Self {
        self.0.expires_at_ms = Some(unix_millis(expires_at));
        self
    }

    /// Sets the refresh token. After a refresh that gives none, the previous one stays.
    #[must_use]
    pub fn with_refresh_token(mut self, refresh_token: impl Into<String>) -> Self {
        self.0.refresh = Some(refresh_token.into().into());
        self
    }
}

impl TokenSet {
    pub(crate) fn is_live(&self, now: SystemTime) -> bool {
        self.expires_at_ms.is_none_or(|end| unix_millis(now) < end)
    }
}

/// A session as its provider sees it.
#[derive(Debug)]
pub struct SignedIn {
    pub(crate) user: User,
    pub(crate) kept: Kept,
}

impl SignedIn {
    /// The session's user.
    pub fn user(&self) -> &User {
        &self.user
    }

    /// A value from [`Verified::with_kept`].
    pub fn kept(&self, name: &str) -> Option<&str> {
        self.kept.values.get(name).map(Secret::expose)
    }

    /// The current refresh token.
    pub fn refresh_token(&self) -> Option<&str> {
        self.kept.tokens.as_ref()?.refresh.as_ref().map(Secret::expose)
    }
}
