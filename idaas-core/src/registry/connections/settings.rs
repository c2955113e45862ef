//! The settings that the operator gives for all connections.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::slot::Policy;
use crate::base::bounds::{Bound, Bounds};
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
        /// About how many bytes one connection's sessions may put in the store within
        /// `session_lifetime`. Further logins get a 503. Default: 64 MiB, which is about 10,000
        /// ordinary logins.
        store_quota(usize): Option<usize>,
        /// How many calls to one connection's IdP an instance may have under way. Rechecks and
        /// token refreshes get half. Default: 64.
        idp_calls(usize): Option<usize>,
        /// How much memory one reply, token or set of claims may take once it is parsed.
        /// Default: 8 MiB.
        parsed_bytes(usize): Option<usize>,
        /// How much memory a connection's large replies, claims and account events may take at a
        /// time on one instance. The large requests that are posted to it get as much again.
        /// Default: 32 MiB.
        working_bytes(usize): Option<usize>,
        /// The longest text of a setting, an address of the IdP, or a user's subject. It does not
        /// apply to metadata, public keys and the values of `require_claims`. Default: 32 KiB.
        text_bytes(usize): Option<usize>,
        /// How many entries a setting may have, such as `scopes` or the names in `require_claims`,
        /// and how many addresses SAML metadata may list for logins or logouts. Default: 100.
        list_items(usize): Option<usize>,
        /// How many groups a user may have, and how many values `require_claims` may list.
        /// Default: 25,000.
        max_groups(usize): Option<usize>,
        /// How many domains a connection may list. Default: 5,000.
        max_domains(usize): Option<usize>,
        /// How many public keys a setting, a key set or SAML metadata may hold. Default: 100.
        max_keys(usize): Option<usize>,
        /// How many keys are tried for one JWT. Those that its `kid` names come first. Default: 8.
        key_attempts(usize): Option<usize>,
        /// How many RSA decryptions one SAML message may need. One with a key of 4,096 bits counts
        /// as eight. Default: 128.
        decryptions(usize): Option<usize>,
        /// How many of the IdP's sessions one login or logout message may name. Default: 40.
        logout_handles(usize): Option<usize>,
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

    pub(super) fn bounds(&self) -> Result<Bounds, ConfigError> {
        macro_rules! bounds {
            ($($name:ident = $default:expr),+) => {
                Bounds { $($name: Bound {
                    max: positive(stringify!($name), self.$name, $default)?,
                    setting: concat!("connections.", stringify!($name)),
                }),+ }
            };
        }
        Ok(bounds! {
            idp_calls = 64,
            parsed_bytes = 8 << 20,
            working_bytes = 32 << 20,
            text_bytes = 32 << 10,
            list_items = 100,
            max_groups = 25_000,
            max_domains = 5000,
            max_keys = 100,
            key_attempts = 8,
            decryptions = 128,
            logout_handles = 40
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
