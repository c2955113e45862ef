//! The audit log.

/// The `tracing` target of logins, refusals and logouts.
pub(crate) const AUDIT: &str = "idaas::audit";
