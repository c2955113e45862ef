//! From settings to a provider.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Provider;
use crate::base::clock::Clock;
use crate::base::error::ConfigError;
use crate::base::fetch::Fetcher;
use crate::base::limits::CheckedLimits;
use crate::base::settings::{SettingsTable, settings};
use crate::base::text;

/// Settings that become a [`Provider`] when the builder finishes. Every provider is one already;
/// implement this to have your own settings checked at that point.
pub trait IntoProvider: Send + 'static {
    /// Checks the settings and reads their files. It must not call the IdP.
    fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError>;
}

impl<P: Provider> IntoProvider for P {
    fn into_provider(self, _: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        Ok(Box::new(self))
    }
}

/// What [`IntoProvider`] may use.
pub struct Setup {
    pub(crate) folder: PathBuf,
    pub(crate) limits: CheckedLimits,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) fetcher: Fetcher,
    /// Shared, so that the limit holds however many providers there are.
    #[cfg(feature = "saml")]
    pub(crate) workers: crate::base::offload::Workers,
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
}

settings! {
    /// The settings that every provider has.
    pub struct Options {
        /// Where the IdP returns the browser: a path under `base_url`, or an absolute URL.
        /// Default: `/sso/{id}/callback`.
        callback_url(impl Into<String>): Option<String>,
        /// Whether to accept a login that this browser did not begin here. Default: no.
        idp_initiated(bool): Option<bool>,
        /// Whether a logout goes on to the IdP, where it has a way. Default: yes.
        idp_logout(bool): Option<bool>,
        /// The name on the chooser page. Default: the provider's id.
        label(impl Into<String>): Option<String>,
        /// Whether it keeps [`Tokens`](super::Tokens) in its sessions. Default: no.
        keep_tokens(bool): Option<bool>,
        /// Whether it implements [`Provider::password`]. Default: no.
        passwords(bool): Option<bool>,
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self::unset()
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}
