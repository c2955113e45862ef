//! Public keys, read from the forms in which identity providers hand them out.

mod asn1;
mod files;
mod jwk;
pub(crate) mod pem;
mod public_key;

pub(crate) use self::asn1::certificate;
pub(crate) use self::files::{ca_certificates, parse};
pub(crate) use self::jwk::parse_published;
pub(crate) use self::public_key::{Curve, INLINE_COST, Material, PublicKey, expiry_warning};
