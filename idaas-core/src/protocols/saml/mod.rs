//! A SAML 2.0 service provider: the Web Browser SSO and Single Logout profiles.
//!
//! Start at `provider.rs`. A login response then goes through `binding.rs`, which decodes it,
//! `response.rs`, which finds its one signed assertion, and `assertion.rs`, which checks that.
//! `user.rs` reads the user from it. Signatures and decryption are in [`crate::xml`].
//!
//! Comments cite the OASIS SAML 2.0 specifications as Core, Bindings, Profiles and Metadata.

mod assertion;
mod binding;
mod exchange;
mod idp;
mod idp_session;
mod logout;
mod metadata;
mod name_id;
mod provider;
mod response;
mod schema;
mod settings;
mod source;
mod sp;
mod sp_keys;
mod user;
mod wrapping;
mod write;

#[cfg(feature = "__devkit")]
pub use self::binding::sign_xml;
pub use self::settings::Saml;
pub(crate) use self::sp_keys::{SpKeys, read_sp_keys};
