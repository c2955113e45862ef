//! The stored form of a verified login that waits in the store for its browser.
//!
//! During an upgrade, one release may park a login and the next one pick it up, so the JSON names
//! must not change. They are declared here so that they stay out of the public API.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::provider::{MessageId, ProviderData, Verified};
use crate::user::{Identity, Membership};

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct ParkedLogin {
    #[serde(with = "StoredVerified")]
    pub(super) verified: Verified,
}

/// The length of the login's JSON if it were parked.
pub(super) fn json_len(verified: &Verified) -> usize {
    let json = &mut Vec::new();
    StoredVerified::serialize(verified, &mut serde_json::Serializer::new(&mut *json))
        .map_or(0, |()| json.len())
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Verified")]
struct StoredVerified {
    #[serde(with = "StoredIdentity")]
    identity: Identity,
    /// The replay check comes before parking.
    #[serde(skip)]
    message_id: Option<MessageId>,
    #[serde(rename = "request_id")]
    state: Option<String>,
    state_is_unsigned: bool,
    return_to: Option<String>,
    session_end: Option<u64>,
    assumed_authentication: Option<u64>,
    issued_at: Option<u64>,
    #[serde(default)]
    received_at_ms: Option<u64>,
    /// It is set after the login is picked up.
    #[serde(skip)]
    requested_at_ms: Option<u64>,
    #[serde(skip)]
    parked_bytes: usize,
    #[serde(rename = "handles")]
    logout_handles: Vec<String>,
    #[serde(rename = "kept")]
    provider_data: ProviderData,
}

#[derive(Serialize, Deserialize)]
#[serde(remote = "Identity")]
struct StoredIdentity {
    provider: Arc<str>,
    #[serde(default, rename = "connection", skip_serializing_if = "Option::is_none")]
    membership: Option<Box<Membership>>,
    subject: String,
    name: Option<String>,
    email: Option<String>,
    /// A connection has checked it before the login is parked.
    #[serde(skip)]
    unverified_email: Option<String>,
    groups: Vec<String>,
    groups_withheld: bool,
    claims: Map<String, Value>,
    #[serde(
        default = "app_user::none",
        with = "app_user",
        skip_serializing_if = "app_user::is_none"
    )]
    app_user: app_user::Field,
    authenticated_at: Option<u64>,
    bearer: bool,
    #[serde(skip)]
    is_recheck: bool,
}

/// The hooks run later, so only a custom provider can have attached an app user by now.
mod app_user {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, ser};

    use crate::base::error::Error;
    use crate::user::AppUserJson;

    pub(super) type Field = Result<Option<AppUserJson>, Error>;

    pub(super) fn none() -> Field {
        Ok(None)
    }

    pub(super) fn is_none(field: &Field) -> bool {
        matches!(field, Ok(None))
    }

    pub(super) fn serialize<S: Serializer>(field: &Field, to: S) -> Result<S::Ok, S::Error> {
        field.as_ref().map_err(ser::Error::custom)?.serialize(to)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Field, D::Error> {
        Option::deserialize(from).map(Ok)
    }
}
