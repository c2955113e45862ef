//! A signed-in user in memory.

use std::num::NonZeroU64;
use std::sync::{Arc, OnceLock};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::app_user::AppUserJson;
use super::device::Device;
use super::membership::Membership;
use crate::base::clock::unix_millis;
use crate::base::crypto::{base64url, sha256};
use crate::base::json_size::{self, STRING_BYTES};
use crate::base::store_key::Key;

/// What a [`User`](crate::User) and a [`Session`](crate::store::Session) both point to. The memory
/// store and the user's requests share one copy.
#[derive(Clone)]
pub(crate) struct UserData {
    /// Tells apart the applications in one process or store. It is derived from `base_url`.
    pub(crate) app: u32,
    pub(crate) provider: Arc<str>,
    /// Set if that provider is a connection.
    pub(crate) membership: Option<Box<Membership>>,
    pub(crate) subject: Box<str>,
    pub(crate) name: Option<Box<str>>,
    pub(crate) email: Option<Box<str>>,
    pub(crate) groups: Box<[Box<str>]>,
    /// The IdP left the groups out, because there are too many.
    pub(crate) groups_withheld: bool,
    pub(crate) claims: LazyClaims,
    pub(crate) app_user: Option<AppUserJson>,
    /// Unix seconds.
    pub(crate) authenticated_at: u64,
    /// Whether the IdP reported that time. If not, it is the time of the login here.
    pub(crate) authentication_known: bool,

    /// The session's key in the store. A bearer token's user has no session, and so no key.
    pub(crate) session_key: Option<Key>,
    /// Every session has one, unless it was stored before format 5.
    pub(crate) device: Option<Box<Device>>,
    /// When the session was made, in Unix milliseconds. It is `None` for a bearer token's user, and
    /// for a session that was stored before format 4.
    pub(crate) started_at_ms: Option<NonZeroU64>,
    /// When the session ends even if it is in use, in Unix seconds.
    pub(crate) ends_at: u64,
    /// Set if its provider had `recheck` at the login.
    pub(crate) recheck: Option<NextRecheck>,
    /// The keys by which the session can be ended together with others, such as all of one user's.
    pub(crate) tags: Box<[Key]>,
    /// What ties the session to others of the same user in the same browser.
    pub(crate) links: Box<[Key]>,
    /// What the provider keeps in the session, encrypted. Empty if it keeps nothing.
    pub(crate) sealed_provider_data: Box<[u8]>,
}

/// When the IdP must next be asked about the user. Times are Unix milliseconds, and its JSON is part
/// of the stored format.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct NextRecheck {
    pub(crate) due_at_ms: NonZeroU64,
    /// When the first attempt failed, if none has succeeded since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) failing_since_ms: Option<NonZeroU64>,
}

impl NextRecheck {
    pub(crate) fn at(time: SystemTime) -> Self {
        let due_at_ms = NonZeroU64::new(unix_millis(time)).unwrap_or(NonZeroU64::MIN);
        Self { due_at_ms, failing_since_ms: None }
    }
}

/// Claims as JSON text, parsed when somebody first asks. Most requests never read them, and a
/// parsed map takes several times the memory.
#[derive(Clone)]
pub(crate) struct LazyClaims {
    json: Box<str>,
    parsed: OnceLock<Box<Map<String, Value>>>,
}

impl UserData {
    /// The session's public id. It is a hash of its key, so it leads to neither the key nor the
    /// cookie.
    pub(crate) fn session_id(&self) -> Option<String> {
        self.session_key.map(|key| base64url(&sha256([b"public id ", &key.as_bytes()[..]])[..18]))
    }

    /// When the session was made, in Unix milliseconds. If that is not stored, this is the time of
    /// the user's authentication, which came no later.
    pub(crate) fn start_ms(&self) -> u64 {
        self.started_at_ms.map_or(self.authenticated_at.saturating_mul(1000), u64::from)
    }

    #[inline]
    pub(crate) fn recheck_is_due(&self, now: SystemTime) -> bool {
        self.recheck.is_some_and(|next| next.due_at_ms.get() <= unix_millis(now))
    }

    /// About how much memory this takes, not counting parsed claims.
    pub(crate) fn bytes(&self) -> usize {
        let texts = [&self.subject, &self.claims.json].into_iter();
        let texts = texts.chain(&self.name).chain(&self.email).chain(&self.groups);
        size_of::<Self>()
            + texts.map(|text| text.len()).sum::<usize>()
            + self.app_user.as_ref().map_or(0, |json| json.get().len())
            + self.membership.as_deref().map_or(0, Membership::bytes)
            + self.device.as_deref().map_or(0, Device::bytes)
            + size_of_val(&*self.groups)
            + size_of_val(&*self.tags)
            + size_of_val(&*self.links)
            + self.sealed_provider_data.len()
    }

    /// What [`bytes`](Self::bytes) leaves out: the parsed claims, and each group's allocation.
    pub(crate) fn parsed_bytes(&self) -> usize {
        json_size::of_text(&self.claims.json) + self.groups.len() * STRING_BYTES
    }
}

impl LazyClaims {
    pub(crate) fn new(json: &str) -> Self {
        Self { json: json.into(), parsed: OnceLock::new() }
    }

    pub(crate) fn json(&self) -> &str {
        &self.json
    }

    pub(crate) fn map(&self) -> &Map<String, Value> {
        self.parsed.get_or_init(|| serde_json::from_str(&self.json).unwrap_or_default())
    }
}
