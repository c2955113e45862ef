//! Signing in.

pub(crate) mod pending;
pub(crate) mod throttle;
