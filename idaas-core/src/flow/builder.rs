//! Collects the settings.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::base::clock::{Clock, SystemClock};
use crate::base::error::{ConfigError, Error};
use crate::base::fetch::HttpClient;
use crate::base::limits::Limits;
use crate::base::secret::Secret;
use crate::base::settings::{Assign, OneOrMany, SettingsTable, TomlDuration, settings};
use crate::login::LoginHook;
use crate::provider::{IntoProvider, Provider, Setup};
use crate::store::{MemoryStore, Store};
use crate::user::Identity;
use crate::web::pages::{CustomPages, Page};

/// Collects the settings of an [`Sso`](crate::Sso). Each method has the name of its TOML key.
#[must_use]
pub struct SsoBuilder {
    pub(super) settings: Settings,
    pub(super) limits: Limits,
    /// What paths are relative to.
    pub(super) folder: PathBuf,
    pub(super) providers: Vec<(String, Box<MakeProvider>)>,
    pub(super) store: Option<Arc<dyn Store>>,
    pub(super) clock: Arc<dyn Clock>,
    pub(super) http_client: Option<Arc<dyn HttpClient>>,
    pub(super) hook: LoginHook,
    pub(super) pages: Option<Box<CustomPages>>,
}

pub(super) type MakeProvider = dyn FnOnce(&Setup) -> Result<Box<dyn Provider>, ConfigError> + Send;

settings! {
    pub(super) struct Settings {
        base_url: Option<String>,
        secret: OneOrMany<Secret>,
        store: Option<Secret>,
        store_prefix: Option<String>,
        store_ca_file: Option<PathBuf>,
        prefix: Option<String>,
        default_page: Option<String>,
        logout_page: Option<String>,
        return_origins: Option<OneOrMany<String>>,
        proxy_strips_path: Option<bool>,
        trusted_proxies: Option<OneOrMany<String>>,
        client_address_header: Option<String>,
        idle_timeout: Option<TomlDuration>,
        session_lifetime: Option<TomlDuration>,
        login_timeout: Option<TomlDuration>,
        ca_file: OneOrMany<PathBuf>,
    }
}

macro_rules! setters {
    ($($(#[$doc:meta])+ $name:ident($arg:ty);)+) => {$(
        $(#[$doc])+
        pub fn $name(mut self, value: $arg) -> Self {
            Assign::set(&mut self.settings.$name, value);
            self
        }
    )+};
}

impl SsoBuilder {
    pub(super) fn new(base_url: String) -> Self {
        Self {
            settings: Settings { base_url: Some(base_url), ..Settings::unset() },
            limits: Limits::new(),
            folder: PathBuf::new(),
            providers: Vec::new(),
            store: None,
            clock: Arc::new(SystemClock),
            http_client: None,
            hook: LoginHook::default(),
            pages: None,
        }
    }

    /// Adds a provider. `id` appears in its routes and in each of its users.
    pub fn provider(mut self, id: impl Into<String>, provider: impl IntoProvider) -> Self {
        self.providers.push((id.into(), Box::new(|setup| provider.into_provider(setup))));
        self
    }

    setters! {
        /// Adds a secret of 32 or more characters. The first one seals cookies and tokens, and all
        /// of them open. Default: a random one, which a shared store does not allow.
        secret(impl Into<String>);
        /// The path under which the SSO endpoints live. Default: `/sso`.
        prefix(impl Into<String>);
        /// Where a login lands without a usable return address: a path under `base_url` or a URL.
        /// Default: `/`.
        default_page(impl Into<String>);
        /// Where a logout lands. Default: `default_page` after the IdP's logout, and otherwise a
        /// built-in page.
        logout_page(impl Into<String>);
        /// Other origins to which a login may return.
        return_origins(impl IntoIterator<Item: Into<String>>);
        /// Whether a proxy removes the path of `base_url` from requests. Default: it does unless the
        /// request starts with that path.
        proxy_strips_path(bool);
        /// The addresses or networks of proxies whose word on the client's address counts, for
        /// throttling password attempts. Default: none, so the socket's address counts.
        trusted_proxies(impl IntoIterator<Item: Into<String>>);
        /// The header in which they give it. Default: `X-Forwarded-For`.
        client_address_header(impl Into<String>);
        /// How long an unused session lasts. Default: 1 hour.
        idle_timeout(Duration);
        /// How long a session lasts at most. Default: 12 hours.
        session_lifetime(Duration);
        /// How long a user may take at the IdP. Default: 15 minutes.
        login_timeout(Duration);
        /// Adds a file of CA certificates to trust in calls to IdPs, besides the system's.
        ca_file(impl Into<PathBuf>);
    }

    /// Sets the bounds on sizes and waiting times, in place of a file's whole `[limits]` table.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Sets the store. Any but a [`MemoryStore`] needs a [`secret`](Self::secret).
    pub fn store(mut self, store: impl Store) -> Self {
        let is_memory = (&store as &dyn std::any::Any).is::<MemoryStore>();
        self.settings.store =
            Some(Secret::from(if is_memory { "memory" } else { "custom" }.to_owned()));
        self.store = Some(Arc::new(store));
        self
    }

    /// Sets the hook that runs after verification and before the session exists. It may enrich or
    /// provision the user, or refuse with [`ErrorCode::LoginRefused`](crate::ErrorCode::LoginRefused).
    pub fn on_login<F>(mut self, hook: impl Fn(Identity) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Identity, Error>> + Send + 'static,
    {
        self.hook = LoginHook::new(hook);
        self
    }

    /// Replaces built-in pages: return HTML, escaped by you, or `None` to keep the built-in page.
    pub fn pages(
        mut self,
        render: impl Fn(&Page) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.pages = Some(Box::new(render));
        self
    }

    /// Replaces the system clock.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.clock = Arc::new(clock);
        self
    }

    /// Replaces the client for calls to IdPs.
    pub fn http_client(mut self, client: impl HttpClient) -> Self {
        self.http_client = Some(Arc::new(client));
        self
    }
}

impl fmt::Debug for SsoBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SsoBuilder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
