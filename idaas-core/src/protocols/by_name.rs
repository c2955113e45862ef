//! Picks a built-in protocol by the `protocol` key of a settings table.

use std::path::PathBuf;

use toml::{Table, Value};

use crate::base::error::ConfigError;
use crate::base::settings::SettingsTable;
use crate::provider::{IntoProvider, Provider, Setup};

const NAMES: &[&str] = &["jwt", "saml", "password", "oidc", "oauth2", "cas"];

/// The settings of one of the built-in protocols.
pub(crate) enum AnyProtocol {
    #[cfg(feature = "jwt")]
    Jwt(super::jwt::Jwt),
    #[cfg(feature = "saml")]
    Saml(super::saml::Saml),
    #[cfg(feature = "password")]
    Password(super::password::Password),
    #[cfg(feature = "oidc")]
    Oidc(super::oauth::Oidc),
    #[cfg(feature = "oidc")]
    OAuth2(super::oauth::OAuth2),
    #[cfg(feature = "cas")]
    Cas(super::cas::Cas),
}

/// The private keys that the operator lends to every connection.
#[derive(Default)]
pub(crate) struct LentKeys {
    #[cfg(feature = "saml")]
    saml: super::saml::SpKeys,
}

impl AnyProtocol {
    /// Reads a table with `protocol` and that protocol's settings.
    pub(crate) fn read(mut table: Table) -> Result<Self, ConfigError> {
        let name = table.remove("protocol");
        let name = name.as_ref().and_then(Value::as_str).unwrap_or_default();
        match name.trim().to_ascii_lowercase().as_str() {
            #[cfg(feature = "jwt")]
            "jwt" => SettingsTable::read(table).map(Self::Jwt),
            #[cfg(feature = "saml")]
            "saml" => SettingsTable::read(table).map(Self::Saml),
            #[cfg(feature = "password")]
            "password" => SettingsTable::read(table).map(Self::Password),
            #[cfg(feature = "oidc")]
            "oidc" => SettingsTable::read(table).map(Self::Oidc),
            #[cfg(feature = "oidc")]
            "oauth2" => SettingsTable::read(table).map(Self::OAuth2),
            #[cfg(feature = "cas")]
            "cas" => SettingsTable::read(table).map(Self::Cas),
            name if NAMES.contains(&name) => {
                let feature = if name == "oauth2" { "oidc" } else { name };
                let problem = format!("\"{name}\" needs the Cargo feature `{feature}`");
                Err(ConfigError::new("protocol", problem))
            }
            _ => Err(ConfigError::new("protocol", format!("must be one of {NAMES:?}"))),
        }
    }

    pub(crate) fn build(
        self,
        setup: &Setup,
        lent: &LentKeys,
    ) -> Result<Box<dyn Provider>, ConfigError> {
        match self {
            #[cfg(feature = "jwt")]
            Self::Jwt(settings) => settings.into_provider(setup),
            #[cfg(feature = "saml")]
            Self::Saml(settings) => settings.build(setup, &lent.saml),
            #[cfg(feature = "password")]
            Self::Password(settings) => settings.into_provider(setup),
            #[cfg(feature = "oidc")]
            Self::Oidc(settings) => settings.into_provider(setup),
            #[cfg(feature = "oidc")]
            Self::OAuth2(settings) => settings.into_provider(setup),
            #[cfg(feature = "cas")]
            Self::Cas(settings) => settings.into_provider(setup),
        }
    }
}

impl IntoProvider for AnyProtocol {
    fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        self.build(setup, &LentKeys::default())
    }
}

impl LentKeys {
    /// Reads the files of the settings `sp_key_file` and `sp_cert_file`.
    pub(crate) fn read(
        setup: &Setup,
        key_files: &[PathBuf],
        cert_files: &[PathBuf],
    ) -> Result<Self, ConfigError> {
        #[cfg(feature = "saml")]
        return Ok(Self {
            saml: super::saml::read_sp_keys(setup, &[], key_files, cert_files, false)?,
        });
        #[cfg(not(feature = "saml"))]
        match key_files.is_empty() && cert_files.is_empty() {
            true => Ok(Self {}),
            false => Err(ConfigError::new("sp_key_file", "needs the Cargo feature `saml`")),
        }
    }
}
