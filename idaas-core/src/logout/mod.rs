//! Signing out.

pub(crate) mod history;
