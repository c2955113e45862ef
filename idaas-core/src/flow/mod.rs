//! The flow: who is this, may they pass, start, finish, log out.
//!
//! A login reads in this order: `guard` turns a visitor away, `start` sends them to the IdP,
//! `callback` verifies what comes back, and `admit` makes the session. `logout` ends it.

mod build;
pub(crate) mod builder;
mod config;
pub(crate) mod endpoints;
#[cfg(feature = "__devkit")]
pub(crate) mod inspect;
pub(crate) mod sso;
