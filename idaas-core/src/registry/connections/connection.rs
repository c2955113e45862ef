//! One customer's IdP, as a value.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};

use crate::base::error::ConfigError;
use crate::base::log::Quoted;
use crate::base::settings::{self, OneOrMany};
use crate::user::domain;
use crate::web::site::is_plain_name;

const MAX_ID_BYTES: usize = 64;
const MAX_ORGANIZATION_BYTES: usize = 200;

/// The keys that the application vouches for.
const OWN_KEYS: [&str; 5] = ["id", "organization", "domains", "enabled", "allow_guests"];
/// [`Connection::with`] puts this before such a key, so that it cannot take the place of the
/// application's value when the connection is serialized and read back.
const MISPLACED: &str = "settings.";

/// One customer's identity provider. [`Connections`](crate::Connections) hands these out.
///
/// ```
/// use idaas_core::Connection;
///
/// let connection = Connection::new("acme-okta", "acme")
///     .with_domains(["acme.example"])
///     .with("protocol", "oidc")
///     .with("issuer", "https://login.acme.example")
///     .with("client_id", "app")
///     .with("client_secret", "from the customer");
/// ```
///
/// The id, the organization, the domains and the two switches are yours to vouch for, so never let
/// a customer choose them unchecked. Whatever goes through [`with`](Self::with) may come straight
/// from the customer. Nothing is checked until the connection is used, or is passed to
/// [`Sso::check_connection`](crate::Sso::check_connection).
///
/// It serializes as one flat map, secrets included: `id`, `organization`, `domains`, `enabled`,
/// `allow_guests` and the settings.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Connection {
    #[serde(default)]
    pub(super) id: String,
    #[serde(default)]
    organization: String,
    #[serde(default, deserialize_with = "one_or_many")]
    domains: Vec<String>,
    #[serde(default = "yes")]
    enabled: bool,
    #[serde(default)]
    pub(super) allow_guests: bool,
    #[serde(flatten)]
    pub(super) settings: Map<String, Value>,
}

impl Connection {
    /// An enabled connection with no domains and no settings.
    ///
    /// `id` appears in its URLs, and has up to 64 letters, digits, `-` and `_`. `organization` is
    /// your name for the customer, which [`User::organization`](crate::User::organization) returns.
    /// One organization may have several connections.
    pub fn new(id: impl Into<String>, organization: impl Into<String>) -> Self {
        Self {
            id: id.into(),
            organization: organization.into(),
            domains: Vec::new(),
            enabled: true,
            allow_guests: false,
            settings: Map::new(),
        }
    }

    /// Sets `protocol` or one of that protocol's settings, under its TOML name. Text is taken as it
    /// is, so `${NAME}` is not replaced. A null removes the setting.
    ///
    /// A connection is invalid with `callback_url`, `entity_id`, a setting that names a file, or one
    /// of the keys that are the application's, such as `organization`.
    #[must_use]
    pub fn with(mut self, key: impl Into<String>, value: impl Into<Value>) -> Self {
        let key = key.into();
        let key = if OWN_KEYS.contains(&key.as_str()) { format!("{MISPLACED}{key}") } else { key };
        self.settings.insert(key, value.into());
        self
    }

    /// Sets the email domains that the customer has proved to own. A subdomain needs its own entry.
    #[must_use]
    pub fn with_domains(mut self, domains: impl IntoIterator<Item: Into<String>>) -> Self {
        self.domains = domains.into_iter().map(Into::into).collect();
        self
    }

    /// Sets `enabled`. A disabled connection has no sessions. Only a test login and its SAML
    /// metadata URL work.
    #[must_use]
    pub fn with_enabled(mut self, enabled: bool) -> Self {
        self.enabled = enabled;
        self
    }

    /// Sets `allow_guests`: whether users with an email address outside the domains may sign in.
    /// Their [`User::email`](crate::User::email) is `None`. Default: no.
    #[must_use]
    pub fn with_guests(mut self, allow_guests: bool) -> Self {
        self.allow_guests = allow_guests;
        self
    }

    /// The id in its URLs, which is its users' [`provider`](crate::User::provider).
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Your name for the customer.
    pub fn organization(&self) -> &str {
        &self.organization
    }

    /// The email domains, as they were given.
    pub fn domains(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        self.domains.iter().map(String::as_str)
    }

    /// Whether users may sign in with it.
    pub fn is_enabled(&self) -> bool {
        self.enabled
    }

    /// One of the settings, such as `issuer`.
    pub fn setting(&self, key: &str) -> Option<&Value> {
        self.settings.get(key).filter(|value| !value.is_null())
    }

    /// A domain as [`Connections::by_domain`](crate::Connections::by_domain) gets it, and so as your
    /// table should store it. Returns `None` if this is not a domain name.
    ///
    /// ```
    /// # use idaas_core::Connection;
    /// assert_eq!(Connection::normalize_domain("Bücher.Example.").unwrap(), "xn--bcher-kva.example");
    /// assert_eq!(Connection::normalize_domain("*.example.com"), None);
    /// ```
    pub fn normalize_domain(domain: &str) -> Option<String> {
        domain::normalize(domain)
    }

    /// Reads the file `{id}.toml`.
    pub(super) fn from_toml(id: &str, toml: &str) -> Result<Self, ConfigError> {
        let connection: Self = settings::read(settings::parse_toml(toml)?)?;
        if !connection.id.is_empty() && connection.id != id {
            return Err(ConfigError::new("id", "differs from the file's name; leave it out"));
        }
        Ok(Self { id: id.to_owned(), ..connection })
    }

    /// The normalized domains, without those that are not valid.
    pub(super) fn valid_domains(&self) -> impl Iterator<Item = String> {
        self.domains().filter_map(domain::normalize)
    }

    /// Checks what the application has set.
    pub(super) fn check_own_keys(&self) -> Result<(), ConfigError> {
        if !is_connection_id(&self.id) {
            let problem = format!("must have 1 to {MAX_ID_BYTES} letters, digits, `-` and `_`");
            return Err(ConfigError::new("id", problem));
        }
        // It is not trimmed, because that could make it another customer's.
        let name = &self.organization;
        if name.trim() != name
            || name.len() > MAX_ORGANIZATION_BYTES
            || name.contains(char::is_control)
        {
            let problem = format!(
                "must have at most {MAX_ORGANIZATION_BYTES} bytes, no control characters, and no \
                 spaces at either end"
            );
            return Err(ConfigError::new("organization", problem));
        }
        settings::required("organization", Some(name).filter(|name| !name.is_empty()))?;
        match self.domains().find(|text| domain::normalize(text).is_none()) {
            Some(text) => Err(ConfigError::new(
                "domains",
                format!(
                    "{} is not a domain such as example.com; it takes no `@` or `*`",
                    Quoted(text)
                ),
            )),
            None => Ok(()),
        }
    }
}

/// Leaves out the settings, which may hold secrets.
impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("id", &self.id)
            .field("organization", &self.organization)
            .field("domains", &self.domains)
            .field("enabled", &self.enabled)
            .finish_non_exhaustive()
    }
}

/// Whether a connection could have this id. It is then safe in a URL and as a file's name.
pub(crate) fn is_connection_id(id: &str) -> bool {
    id.len() <= MAX_ID_BYTES && is_plain_name(id)
}

/// Refuses a setting that providers have and connections do not.
pub(super) fn check_allowed(key: &str) -> Result<(), ConfigError> {
    if let Some(key) = key.strip_prefix(MISPLACED) {
        return Err(ConfigError::new(key, "is for the application to set, and is not a setting"));
    }
    if let Some(stem) = key.strip_suffix("_file") {
        let twin = stem.replace("_cert", "_key");
        let problem = format!("a connection reads no files; give the content as text, in `{twin}`");
        return Err(ConfigError::new(key, problem));
    }
    // With another's address, a customer could be sent that one's messages, or have requests signed
    // in that one's name.
    if matches!(key, "callback_url" | "entity_id") {
        return Err(ConfigError::new(key, "cannot be set, because each connection has its own"));
    }
    Ok(())
}

fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    Ok(OneOrMany::<String>::deserialize(deserializer)?.to_vec())
}

fn yes() -> bool {
    true
}
