//! The settings of the password protocol.

use std::sync::Arc;

use super::client::{Api, IdaasClient};
use super::provider::PasswordProvider;
use crate::base::clock::{Clock, SystemClock};
use crate::base::default_client::DefaultClient;
use crate::base::error::ConfigError;
use crate::base::fetch::{Fetcher, HttpClient};
use crate::base::limits::Limits;
use crate::base::offload::Workers;
use crate::base::secret::Secret;
use crate::base::settings::SettingsTable;
use crate::base::{settings, urls};
use crate::protocols::settings::protocol_settings;
use crate::provider::{IntoProvider, Provider, Setup};

protocol_settings! {
    /// The application shows its own login form, and Alibaba Cloud IDaaS checks the password:
    /// `protocol = "password"`.
    ///
    /// ```
    /// use idaas_core::{Password, Sso};
    ///
    /// let password = Password::new("https://idp.example.com", "API key", "API secret");
    /// let sso = Sso::builder("https://app.example.com").provider("corp", password).build()?;
    /// # Ok::<(), idaas_core::ConfigError>(())
    /// ```
    pub struct Password {
        idp_url: Option<String>,
        api_key: Option<String>,
        api_secret: Option<Secret>,
        /// The version in the API's paths, which follows the installed IDaaS. Default: `v1.2`.
        api_version(impl Into<String>): Option<String>,
        /// Whether to use the older API, `/public/enduser/login`. Default: no.
        legacy_api(bool): Option<bool>,
        /// Whether to send the login parameters in the query, for an IDaaS that takes no form body.
        /// Passwords then reach its access logs. Default: no.
        credentials_in_query(bool): Option<bool>,
        /// The global logout address, `{idp}/public/sp/slo/{appId}`, which revokes the main token.
        logout_url(impl Into<String>): Option<String>,
    }
}

impl Password {
    /// `idp_url` is the base URL of IDaaS. The key and secret are the application's, from the console.
    pub fn new(
        idp_url: impl Into<String>,
        api_key: impl Into<String>,
        api_secret: impl Into<String>,
    ) -> Self {
        Self {
            idp_url: Some(idp_url.into()),
            api_key: Some(api_key.into()),
            api_secret: Some(api_secret.into().into()),
            ..Self::unset()
        }
    }

    /// A client with these settings and the default limits, for use without an [`Sso`](crate::Sso).
    pub fn client(&self) -> Result<IdaasClient, ConfigError> {
        self.client_with(DefaultClient::default())
    }

    /// Like [`client`](Self::client), with your own HTTP client.
    pub fn client_with(&self, http_client: impl HttpClient) -> Result<IdaasClient, ConfigError> {
        self.build(
            "password",
            Fetcher::new(Arc::new(http_client), &Limits::new().check()?, &Workers::new()),
            Arc::new(SystemClock),
        )
    }

    fn build(
        &self,
        id: &str,
        fetcher: Fetcher,
        clock: Arc<dyn Clock>,
    ) -> Result<IdaasClient, ConfigError> {
        let api = Api {
            idp_url: urls::idp_setting("idp_url", self.idp_url.as_ref())?,
            key: settings::required("api_key", self.api_key.as_ref())?,
            secret: settings::required("api_secret", self.api_secret.as_ref())?.into(),
            version: crate::protocols::settings::idaas_api_version(self.api_version.as_ref())?,
            legacy: self.legacy_api.unwrap_or(false),
            credentials_in_query: self.credentials_in_query.unwrap_or(false),
            mapping: self.mapping(id, fetcher.budget.clone())?,
            fetcher,
            clock,
        };
        Ok(IdaasClient { api: Arc::new(api) })
    }
}

impl IntoProvider for Password {
    fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        Ok(Box::new(PasswordProvider {
            client: self.build(&setup.id, setup.fetcher.clone(), setup.clock.clone())?,
            logout_url: urls::optional_setting("logout_url", self.logout_url.as_deref())?,
            options: self.common_options().passwords(true),
        }))
    }
}
