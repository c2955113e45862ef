//! From settings to a provider.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::contract::Provider;
use crate::base::bounds::Bounds;
use crate::base::budget::Budget;
use crate::base::clock::Clock;
use crate::base::error::ConfigError;
use crate::base::fetch::{Fetcher, HttpClient};
use crate::base::limits::CheckedLimits;
use crate::base::metrics::ProviderLabel;
use crate::base::offload::Workers;
use crate::base::text;

/// Settings that become a [`Provider`] in [`SsoBuilder::build`](crate::SsoBuilder::build). Every
/// `Provider` implements this already. Implement it yourself to have your settings checked, and
/// their files read, at start-up.
///
/// ```
/// use idaas_core::ConfigError;
/// use idaas_core::provider::{IntoProvider, Provider, Setup};
/// # fn provider_with_key(_: Vec<u8>) -> Box<dyn Provider> { unimplemented!() }
///
/// struct IntranetSettings {
///     key_file: String,
/// }
///
/// impl IntoProvider for IntranetSettings {
///     fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
///         let key = setup.read_file("key_file", &self.key_file)?;
///         Ok(provider_with_key(key))
///     }
/// }
/// ```
pub trait IntoProvider: Send + 'static {
    /// Checks the settings and reads their files. It must not call the IdP.
    fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError>;
}

impl<P: Provider> IntoProvider for P {
    fn into_provider(self, _: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        Ok(Box::new(self))
    }
}

impl IntoProvider for Box<dyn Provider> {
    fn into_provider(self, _: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        Ok(self)
    }
}

/// What [`IntoProvider`] may use.
pub struct Setup {
    /// The id of the provider that is being made.
    pub(crate) id: String,
    pub(crate) folder: PathBuf,
    pub(crate) limits: CheckedLimits,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) fetcher: Fetcher,
    /// Shared, so that the limit holds however many providers there are.
    pub(crate) workers: Workers,
}

impl fmt::Debug for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setup").field("folder", &self.folder).finish_non_exhaustive()
    }
}

impl Setup {
    /// Reads the file that the setting `key` names, relative to the settings file if there is one.
    pub fn read_file(&self, key: &str, path: impl AsRef<Path>) -> Result<Vec<u8>, ConfigError> {
        text::read_file(key, &self.folder.join(path))
    }

    /// The limits of the provider that is being made.
    pub(crate) fn bounds(&self) -> &Bounds {
        &self.fetcher.budget.bounds
    }

    /// A copy for making a connection's provider, whose calls go through `client`.
    pub(crate) fn for_connection(
        &self,
        id: &str,
        client: Arc<dyn HttpClient>,
        budget: Arc<Budget>,
    ) -> Self {
        // A customer's metadata describes one IdP, and need not be as large as a federation's.
        let metadata_bytes = self.limits.metadata_bytes.min(self.limits.reply_bytes);
        Self {
            id: id.to_owned(),
            folder: PathBuf::new(),
            limits: CheckedLimits { metadata_bytes, ..self.limits },
            clock: self.clock.clone(),
            fetcher: Fetcher {
                client,
                budget,
                label: ProviderLabel::connection(),
                ..self.fetcher.clone()
            },
            workers: self.workers.clone(),
        }
    }
}
