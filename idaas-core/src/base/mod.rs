//! Small tools that every other module uses. Nothing here knows a protocol or the login flow.

pub(crate) mod audit;
pub(crate) mod bounds;
pub(crate) mod budget;
pub(crate) mod cached;
pub(crate) mod calls;
#[cfg(any(feature = "saml", feature = "cas", feature = "oidc", feature = "password"))]
pub(crate) mod charset;
pub(crate) mod clock;
pub(crate) mod code;
pub(crate) mod confined_client;
pub(crate) mod crypto;
pub(crate) mod default_client;
pub(crate) mod error;
pub(crate) mod fetch;
pub(crate) mod hang_up;
pub(crate) mod hold;
pub(crate) mod hooks;
pub(crate) mod json;
pub(crate) mod json_size;
pub(crate) mod limits;
pub(crate) mod log;
pub(crate) mod metrics;
pub(crate) mod movable;
pub(crate) mod networks;
pub(crate) mod offload;
pub(crate) mod once;
pub(crate) mod secret;
pub(crate) mod settings;
pub(crate) mod shared_load;
pub(crate) mod store_key;
pub(crate) mod text;
pub(crate) mod urls;
