//! The settings of the CAS protocol.

use super::provider::CasProvider;
use crate::base::error::ConfigError;
use crate::base::settings::SettingsTable;
use crate::base::urls;
use crate::protocols::settings::protocol_settings;
use crate::provider::{IntoProvider, Provider, Setup};

protocol_settings! {
    /// A client of CAS 2 or 3: `protocol = "cas"`.
    ///
    /// ```
    /// use idaas_core::{Cas, Sso};
    ///
    /// let cas = Cas::new("https://idp.example.com/cas");
    /// let sso = Sso::builder("https://app.example.com").provider("campus", cas).build()?;
    /// # Ok::<(), idaas_core::ConfigError>(())
    /// ```
    pub struct Cas {
        server_url: Option<String>,
        /// The protocol version, 2 or 3, which picks the validation address. Default: 3.
        version(u32): Option<u32>,
        /// The whole validation address, if it is not under `server_url`. IDaaS needs it.
        validate_url(impl Into<String>): Option<String>,
        /// Whether the server must ask for credentials at every login. Default: no.
        renew(bool): Option<bool>,
        /// For a server that matches `service` exactly: add no state to it. A ticket then belongs to
        /// the browser's newest pending login, which is a weaker defence against login CSRF.
        /// Default: no.
        exact_service(bool): Option<bool>,
    }
}

impl Cas {
    /// `server_url` is what `/login` and `/logout` are under, such as `https://idp.example.com/cas`.
    pub fn new(server_url: impl Into<String>) -> Self {
        Self { server_url: Some(server_url.into()), ..Self::unset() }
    }
}

impl IntoProvider for Cas {
    fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        let server_url = urls::idp_setting("server_url", self.server_url.as_ref())?;
        if server_url.path().trim_end_matches('/').ends_with("/login") {
            return Err(ConfigError::new("server_url", "is the login address; leave out /login"));
        }
        let usual = match self.version {
            Some(2) => "serviceValidate",
            None | Some(3) => "p3/serviceValidate",
            Some(_) => return Err(ConfigError::new("version", "must be 2 or 3")),
        };
        let validate_url =
            urls::optional_idp_setting("validate_url", self.validate_url.as_deref())?;
        let exact_service = self.exact_service.unwrap_or(false);
        let mut options = self.common_options();

        options.max_state_length = self.max_state_length.filter(|_| !exact_service);
        // Some servers keep the service URL in 255 characters.
        options.max_callback_with_state = (!exact_service).then_some(255 - "?state=".len());
        options.issuer =
            Some(format!("{server_url} {}", validate_url.as_ref().unwrap_or(&server_url)));
        Ok(Box::new(CasProvider {
            validate_url: validate_url.unwrap_or_else(|| urls::below(&server_url, usual)),
            renew: self.renew.unwrap_or(false),
            exact_service,
            mapping: self.mapping(&setup.id, setup.fetcher.budget.clone())?,
            options,
            server_url,
        }))
    }
}
