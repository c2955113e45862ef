//! The settings that the operator gives for all connections.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::slot::Policy;
use crate::base::confined_client::ConfinedClient;
use crate::base::default_client::{DefaultClient, Path};
use crate::base::error::ConfigError;
use crate::base::fetch::HttpClient;
use crate::base::limits::positive;
use crate::base::networks::Networks;
use crate::base::secret::Secret;
use crate::base::settings::{self, OneOrMany, SettingsTable, TomlDuration, settings};

settings! {
    /// How [`Connection`](crate::Connection)s are read, cached and confined: the `[connections]`
    /// table.
    ///
    /// ```no_run
    /// use idaas_core::{ConnectionSettings, Sso};
    /// use std::time::Duration;
    ///
    /// let settings = ConnectionSettings::new().folder("connections").refresh(Duration::from_secs(10));
    /// let sso = Sso::builder("https://app.example.com").connection_settings(settings).build()?;
    /// # Ok::<(), idaas_core::ConfigError>(())
    /// ```
    pub struct ConnectionSettings {
        /// A folder with one `{id}.toml` for each connection, in place of your own
        /// [`Connections`](crate::Connections).
        folder(impl Into<PathBuf>): Option<PathBuf>,
        /// The time within which every instance sees a change. Default: 30 seconds.
        refresh(Duration): Option<TomlDuration>,
        /// How much longer the last good copy serves while the source fails. After that, the
        /// connection's users get a 503. Default: 15 minutes.
        max_outage(Duration): Option<TomlDuration>,
        /// How long one call to the source may take. Default: 5 seconds.
        source_timeout(Duration): Option<TomlDuration>,
        /// How many connections an instance keeps in memory. Default: 20,000.
        cache_size(usize): Option<usize>,
        /// How many lookups of unknown ids and domains an instance passes to your
        /// [`Connections`](crate::Connections) in a second. One client gets a fifth of them, and
        /// then a 429. Up to 256 other clients get one more each. Default: 100.
        unknown_lookups(u32): Option<u32>,
        /// About how many bytes one connection's logins may put in the store within
        /// `session_lifetime`. Further ones get a 503. Default: 64 MiB, which is about 35,000 logins.
        store_quota(usize): Option<usize>,
        /// The private networks in which a customer's IdP may be, also by plain HTTP. Every
        /// customer can have the application call them. Default: only public addresses, by HTTPS.
        allowed_networks(impl IntoIterator<Item: Into<String>>): Option<OneOrMany<String>>,
        /// The URL of a proxy for calls to customers' IdPs. The proxy resolves host names, so it
        /// must itself refuse private addresses. Default: none, whatever `HTTPS_PROXY` says.
        unchecked_proxy(impl Into<String>): Option<Secret>,
        /// Adds a private RSA key for the SAML connections that have no `sp_key` of their own.
        sp_key_file(impl Into<PathBuf>): OneOrMany<PathBuf>,
        /// Adds the certificate of one of those keys.
        sp_cert_file(impl Into<PathBuf>): OneOrMany<PathBuf>,
    }
}

impl ConnectionSettings {
    /// The defaults.
    pub fn new() -> Self {
        Self::unset()
    }

    pub(super) fn policy(&self) -> Result<Policy, ConfigError> {
        Ok(Policy {
            refresh: settings::duration("refresh", self.refresh, 30)?,
            max_outage: match self.max_outage {
                Some(TomlDuration { duration: Duration::ZERO }) => Duration::ZERO,
                given => settings::duration("max_outage", given, 15 * 60)?,
            },
            capacity: positive("cache_size", self.cache_size, 20_000)?,
        })
    }

    /// `model` trusts the certificates of `ca_file`.
    pub(super) fn client(
        &self,
        model: &DefaultClient,
        custom: Option<Arc<dyn HttpClient>>,
    ) -> Result<ConfinedClient, ConfigError> {
        let allowed = settings::texts("allowed_networks", self.allowed_networks.as_ref())?;
        let networks = Networks::new(&allowed)?;
        let invalid = |problem: &str| ConfigError::new("unchecked_proxy", problem);
        let client = match (&self.unchecked_proxy, custom) {
            (None, None) => return Ok(ConfinedClient::direct(networks, model)),
            (None, Some(custom)) => custom,
            (Some(_), Some(_)) => return Err(invalid("has no effect on a custom client")),
            (Some(url), None) => {
                let url = Some(url.expose().trim())
                    .filter(|url| url.starts_with("http://") || url.starts_with("https://"));
                let proxy = url.and_then(|url| reqwest::Proxy::all(url).ok());
                let proxy = proxy.ok_or_else(|| invalid("must be an http:// or https:// URL"))?;
                Arc::new(model.by_way_of(Path::Proxy(Box::new(proxy))))
            }
        };
        Ok(ConfinedClient::delegated(networks, client))
    }
}

impl Default for ConnectionSettings {
    fn default() -> Self {
        Self::new()
    }
}
