//! Limits on what comes from outside.

use std::time::Duration;

use super::error::ConfigError;
use super::settings::{self, SettingsTable, TomlDuration, settings};

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

settings! {
    /// Limits on sizes and waiting times: the `[limits]` table. The defaults suit most applications.
    ///
    /// ```
    /// use idaas_core::{Limits, Sso};
    /// use std::time::Duration;
    ///
    /// let limits = Limits::new().clock_skew(Duration::from_secs(120)).attempts_per_account(10);
    /// let builder = Sso::builder("https://app.example.com").limits(limits);
    /// ```
    pub struct Limits {
        /// The longest JWT, in bytes. Default: 64 KiB.
        token_bytes(usize): Option<usize>,
        /// The largest body of a POST to an SSO endpoint, and the largest message after inflating.
        /// Default: 1 MiB.
        message_bytes(usize): Option<usize>,
        /// The deepest nesting of XML elements. Default: 64.
        xml_depth(usize): Option<usize>,
        /// The largest reply from an IdP. Default: 1 MiB.
        reply_bytes(usize): Option<usize>,
        /// The largest SAML metadata document. Default: 128 MiB.
        metadata_bytes(usize): Option<usize>,
        /// The size at which the memory store refuses new logins. Default: 512 MiB.
        memory_store_bytes(usize): Option<usize>,
        /// The size at which `session_cache` takes no more sessions. Default: 64 MiB.
        session_cache_bytes(usize): Option<usize>,
        /// How far the IdP's clock may differ from ours. Default: 60 seconds.
        clock_skew(Duration): Option<TomlDuration>,
        /// How long a call to an IdP may take, and your hooks in a recheck or for an account event. A
        /// call that uses a refresh token may take three times as long. Default: 10 seconds.
        outbound_timeout(Duration): Option<TomlDuration>,
        /// How many calls to one fixed provider an instance may have under way. A further one waits
        /// for up to `outbound_timeout`. Rechecks and token refreshes get half. Default: 128.
        idp_calls(usize): Option<usize>,
        /// How many account events one delivery may hold. Default: 10,000.
        delivery_events(usize): Option<usize>,
        /// How long the login hooks may take at a login or for a bearer token. Default: 5 minutes.
        hook_timeout(Duration): Option<TomlDuration>,
        /// How long the body of a POST to an SSO endpoint may take to arrive. Default: 10 seconds.
        body_timeout(Duration): Option<TomlDuration>,
        /// How long a call to the store may take. Default: 2 seconds.
        store_timeout(Duration): Option<TomlDuration>,
        /// The wrong passwords allowed for one account in each window. A browser that has signed in
        /// to the account before gets as many of its own. Default: 5.
        attempts_per_account(u32): Option<u32>,
        /// The wrong passwords allowed for one client address in each window. Default: 30.
        attempts_per_client(u32): Option<u32>,
        /// The window in which wrong passwords are counted. It starts with the first of them.
        /// Default: 15 minutes.
        attempt_window(Duration): Option<TomlDuration>,
        /// The most counters of wrong passwords that strangers can put in the store. In a larger
        /// attack, clients and accounts share counters. Default: 100,000.
        attempt_counters(u32): Option<u32>,
    }
}

/// [`Limits`], checked and with the defaults filled in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CheckedLimits {
    pub(crate) token_bytes: usize,
    pub(crate) message_bytes: usize,
    pub(crate) xml_depth: usize,
    pub(crate) reply_bytes: usize,
    pub(crate) metadata_bytes: usize,
    pub(crate) memory_store_bytes: usize,
    pub(crate) session_cache_bytes: usize,
    pub(crate) clock_skew: Duration,
    pub(crate) outbound_timeout: Duration,
    pub(crate) idp_calls: usize,
    pub(crate) delivery_events: usize,
    pub(crate) hook_timeout: Duration,
    pub(crate) body_timeout: Duration,
    pub(crate) store_timeout: Duration,
    pub(crate) attempts_per_account: u32,
    pub(crate) attempts_per_client: u32,
    pub(crate) attempt_window: Duration,
    pub(crate) attempt_counters: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self::new()
    }
}

impl Limits {
    /// The defaults.
    pub fn new() -> Self {
        Self::unset()
    }

    pub(crate) fn check(&self) -> Result<CheckedLimits, ConfigError> {
        self.check_each().map_err(|error| error.within("limits"))
    }

    fn check_each(&self) -> Result<CheckedLimits, ConfigError> {
        let clock_skew = match self.clock_skew {
            Some(TomlDuration { duration: Duration::ZERO }) => Duration::ZERO,
            skew => settings::duration("clock_skew", skew, 60)?,
        };
        // The XML parser and the canonicalizer recurse, so depth is stack space.
        if self.xml_depth.is_some_and(|depth| depth > 128) {
            return Err(ConfigError::new("xml_depth", "must be at most 128"));
        }
        Ok(CheckedLimits {
            token_bytes: positive("token_bytes", self.token_bytes, 64 * KIB)?,
            message_bytes: positive("message_bytes", self.message_bytes, MIB)?,
            xml_depth: positive("xml_depth", self.xml_depth, 64)?,
            reply_bytes: positive("reply_bytes", self.reply_bytes, MIB)?,
            metadata_bytes: positive("metadata_bytes", self.metadata_bytes, 128 * MIB)?,
            memory_store_bytes: positive("memory_store_bytes", self.memory_store_bytes, 512 * MIB)?,
            session_cache_bytes: positive(
                "session_cache_bytes",
                self.session_cache_bytes,
                64 * MIB,
            )?,
            clock_skew,
            outbound_timeout: settings::duration("outbound_timeout", self.outbound_timeout, 10)?,
            idp_calls: positive("idp_calls", self.idp_calls, 128)?,
            delivery_events: positive("delivery_events", self.delivery_events, 10_000)?,
            hook_timeout: settings::duration("hook_timeout", self.hook_timeout, 300)?,
            body_timeout: settings::duration("body_timeout", self.body_timeout, 10)?,
            store_timeout: settings::duration("store_timeout", self.store_timeout, 2)?,
            attempts_per_account: positive("attempts_per_account", self.attempts_per_account, 5)?,
            attempts_per_client: positive("attempts_per_client", self.attempts_per_client, 30)?,
            attempt_window: settings::duration("attempt_window", self.attempt_window, 15 * 60)?,
            attempt_counters: positive("attempt_counters", self.attempt_counters, 100_000)?,
        })
    }
}

pub(crate) fn positive<T: PartialEq + Default>(
    key: &str,
    value: Option<T>,
    default: T,
) -> Result<T, ConfigError> {
    Some(value.unwrap_or(default))
        .filter(|value| *value != T::default())
        .ok_or_else(|| ConfigError::new(key, "must be more than zero"))
}
