//! What a provider returns for a successful login.

use std::fmt;
use std::time::SystemTime;

use super::message::MessageId;
use super::signed_in::ProviderData;
use super::tokens::Tokens;
use crate::base::clock::unix;
use crate::user::Identity;

/// A login that a provider has verified: the identity, and what its session needs.
///
/// ```
/// use idaas_core::Identity;
/// use idaas_core::provider::Verified;
/// use std::time::{Duration, SystemTime};
///
/// // In `Provider::finish`, all of these come from the signed part of the message.
/// let (subject, message_id, idp_session) = ("alice", "message-7", "session-3");
/// let expires_at = SystemTime::now() + Duration::from_secs(300);
///
/// let verified =
///     Verified::new(Identity::new(subject), message_id, expires_at).with_logout_handle(idp_session);
/// ```
pub struct Verified {
    pub(crate) identity: Identity,
    /// For replay protection. A password login has no message.
    pub(crate) message_id: Option<MessageId>,
    /// The [`Login::state`](super::Login::state) that the message answers.
    pub(crate) state: Option<String>,
    /// Whether the state travels beside the signed message rather than in it, as with a JWT.
    pub(crate) state_is_unsigned: bool,
    pub(crate) return_to: Option<String>,
    /// Unix seconds, like the next two.
    pub(crate) session_end: Option<u64>,
    /// With `assume_reauth`, the time that counts as the authentication's if the IdP names none.
    /// It is used only for a login that asked for a new authentication.
    pub(crate) assumed_authentication: Option<u64>,
    /// When the IdP issued the message, by its clock. If set, a later logout at the IdP or a later
    /// `end_sessions` stops this login, even if the message arrives after them.
    pub(crate) issued_at: Option<u64>,
    /// When the provider began to verify the login, in Unix milliseconds.
    pub(crate) received_at_ms: Option<u64>,
    /// When we sent the request that the message's signed part answers, in Unix milliseconds.
    pub(crate) requested_at_ms: Option<u64>,
    /// What the login took in the store while it was parked, if it was.
    pub(crate) parked_bytes: usize,
    pub(crate) logout_handles: Vec<String>,
    pub(crate) provider_data: ProviderData,
}

impl Verified {
    /// A login from a callback.
    ///
    /// Each `message_id` is accepted only once across all of the application's providers, so
    /// include the issuer in it. Take it from the signed content and not from the signature, which
    /// can often be encoded in several ways. The id is remembered until `expires_at` plus the clock
    /// skew, so the provider must refuse the message after that time.
    pub fn new(identity: Identity, message_id: impl Into<String>, expires_at: SystemTime) -> Self {
        let message_id = Some(MessageId { id: message_id.into(), expires_at });
        Self { message_id, ..Self::from_password(identity) }
    }

    /// A login from a password check, where there is no message to replay.
    pub fn from_password(identity: Identity) -> Self {
        Self {
            identity,
            message_id: None,
            state: None,
            state_is_unsigned: false,
            return_to: None,
            session_end: None,
            assumed_authentication: None,
            issued_at: None,
            received_at_ms: None,
            requested_at_ms: None,
            parked_bytes: 0,
            logout_handles: Vec::new(),
            provider_data: ProviderData::default(),
        }
    }

    /// Sets the [`Login::state`](super::Login::state) that the message answers. The login then
    /// succeeds only in the browser that began it.
    #[must_use]
    pub fn with_state(mut self, state: impl Into<String>) -> Self {
        self.state = Some(state.into());
        self
    }

    /// Sets the page to land on after a login that began at the IdP. An address that is not on
    /// `base_url`, `return_origins` or `trusted_origins` is ignored.
    #[must_use]
    pub fn with_return_to(mut self, address: impl Into<String>) -> Self {
        self.return_to = Some(address.into());
        self
    }

    /// Sets the time at which the session must end at the latest.
    #[must_use]
    pub fn with_session_end(mut self, end: SystemTime) -> Self {
        self.session_end = Some(unix(end));
        self
    }

    /// Adds a *logout handle*: a name by which the IdP knows this session, such as its own session
    /// id. A [`LogoutNotice`](super::LogoutNotice) with the same handle ends the session.
    #[must_use]
    pub fn with_logout_handle(mut self, handle: impl Into<String>) -> Self {
        self.logout_handles.push(handle.into());
        self
    }

    /// Stores a value encrypted in the session, for [`SignedIn::kept`](super::SignedIn::kept).
    #[must_use]
    pub fn with_kept(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.provider_data.values.insert(name.into(), value.into().into());
        self
    }

    /// Stores tokens encrypted in the session, for [`Sso::access_token`](crate::Sso::access_token).
    /// The provider must also set [`Options::keep_tokens`](super::Options::keep_tokens).
    #[must_use]
    pub fn with_tokens(mut self, tokens: Tokens) -> Self {
        self.provider_data.tokens = None;
        self.provider_data.set_tokens(tokens);
        self
    }
}

impl fmt::Debug for Verified {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verified").field("subject", &self.identity.subject).finish_non_exhaustive()
    }
}
