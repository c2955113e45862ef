//! The flow: who is this, may they pass, start, finish, log out.
//!
//! A login reads in this order: `guard` turns a visitor away, `start` sends them to the IdP,
//! `callback` verifies what comes back, and `admit` makes the session. `logout` ends it.

mod admit;
mod app_session;
mod bearer;
mod build;
pub(crate) mod builder;
mod callback;
mod config;
pub(crate) mod endpoints;
mod failure;
pub(crate) mod guard;
#[cfg(feature = "__devkit")]
pub(crate) mod inspect;
mod logout;
mod parked;
mod password;
mod portal;
mod proxies;
mod replay;
pub(crate) mod request;
pub(crate) mod require;
mod response;
mod routes;
mod site;
pub(crate) mod sso;
mod start;
mod tokens;
pub(crate) mod unguarded;

/// The `tracing` target of logins, refusals and logouts.
const AUDIT: &str = "idaas::audit";
