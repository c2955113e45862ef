//! Collects the settings.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::settings::TopLevelSettings;
#[cfg(feature = "account-events")]
use crate::account_events::{AccountEvent, EventHook, Outcome};
use crate::base::clock::{Clock, SystemClock};
use crate::base::error::{BoxError, ConfigError, Error};
use crate::base::fetch::HttpClient;
use crate::base::limits::Limits;
use crate::base::secret::Secret;
use crate::base::settings::{Assign, SettingsTable};
use crate::login::{HookList, LoginContext};
use crate::provider::{IntoProvider, Provider, Setup};
use crate::registry::{ConnectionInputs, ConnectionSettings, Connections};
use crate::store::Store;
use crate::user::Identity;
use crate::web::pages::{CustomPages, Page};

/// Collects the settings of an [`Sso`](crate::Sso). A setting that TOML can also give has the same
/// name there. Nothing is checked until [`build`](Self::build).
///
/// ```no_run
/// use idaas_core::SsoBuilder;
/// use std::time::Duration;
///
/// // Settings from a file can be mixed with settings and hooks in Rust.
/// let sso = SsoBuilder::from_file("idaas.toml")?
///     .idle_timeout(Duration::from_secs(30 * 60))
///     .on_login(|identity| async move { Ok(identity.with_group("staff")) })
///     .build()?;
/// # Ok::<(), idaas_core::ConfigError>(())
/// ```
#[must_use]
pub struct SsoBuilder {
    pub(super) settings: TopLevelSettings,
    pub(super) limits: Limits,
    /// What paths are relative to.
    pub(super) folder: PathBuf,
    pub(super) providers: Vec<(String, Box<MakeProvider>)>,
    pub(super) connections: ConnectionInputs,
    pub(super) store: Option<Arc<dyn Store>>,
    pub(super) clock: Arc<dyn Clock>,
    pub(super) http_client: Option<Arc<dyn HttpClient>>,
    pub(super) hooks: HookList,
    #[cfg(feature = "account-events")]
    pub(super) event_hook: Option<EventHook>,
    pub(super) custom_pages: Option<Box<CustomPages>>,
}

pub(super) type MakeProvider = dyn FnOnce(&Setup) -> Result<Box<dyn Provider>, ConfigError> + Send;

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
    pub(crate) fn new(base_url: String) -> Self {
        Self {
            settings: TopLevelSettings { base_url: Some(base_url), ..TopLevelSettings::unset() },
            limits: Limits::new(),
            folder: PathBuf::new(),
            providers: Vec::new(),
            connections: ConnectionInputs::default(),
            store: None,
            clock: Arc::new(SystemClock),
            http_client: None,
            hooks: HookList::default(),
            #[cfg(feature = "account-events")]
            event_hook: None,
            custom_pages: None,
        }
    }

    /// Adds a provider, which may be a `Box<dyn Provider>`. `id` appears in its routes and in each
    /// of its users.
    pub fn provider(mut self, id: impl Into<String>, provider: impl IntoProvider) -> Self {
        self.providers.push((id.into(), Box::new(|setup| provider.into_provider(setup))));
        self
    }

    /// Lets each customer bring their own IdP, from a table of yours. With this, there need be no
    /// fixed [`provider`](Self::provider).
    pub fn connections(mut self, connections: impl Connections) -> Self {
        self.connections.source = Some(Arc::new(connections));
        self
    }

    /// Sets how connections are read, cached and confined. This replaces the whole `[connections]`
    /// table of a file.
    pub fn connection_settings(mut self, settings: ConnectionSettings) -> Self {
        self.connections.settings = Some(settings);
        self
    }

    setters! {
        /// Adds a secret of 32 or more characters, which encrypts pending logins and stored tokens.
        /// The first secret encrypts. All of them decrypt, so that you can rotate. Default: a
        /// random secret for each process. Any store but the memory store needs one that you set.
        secret(impl Into<String>);
        /// The path under which the SSO endpoints live. Default: `/sso`.
        prefix(impl Into<String>);
        /// Where a login lands without a usable return address: a path under `base_url` or a URL.
        /// Default: `/`.
        default_page(impl Into<String>);
        /// The page to go to after a logout. Default: `default_page` if the logout went by way of
        /// the IdP, and otherwise a built-in page. A logout that may have left the IdP's session
        /// open always ends on the built-in page.
        logout_page(impl Into<String>);
        /// Other origins to which a login may return.
        return_origins(impl IntoIterator<Item: Into<String>>);
        /// The origins of your front ends, if they differ from that of `base_url`. Their pages may
        /// post logouts and passwords and read `/sso/session`, and a login may return to them.
        /// Each must be on the same site as `base_url`, or browsers do not send the cookie.
        trusted_origins(impl IntoIterator<Item: Into<String>>);
        /// Whether to serve `GET /sso/session`, which tells a script who is signed in and until
        /// when. Default: no, which leaves that path to your application.
        session_route(bool);
        /// Whether a deep link's `#fragment` survives the login. A browser then gets a small page
        /// before it goes to the IdP, because only a script can read the fragment. Default: no.
        keep_fragment(bool);
        /// The origins whose pages may show the application in a frame, and sign users in there.
        /// The cookies become `SameSite=None` and `Partitioned`, and guarded responses get a
        /// `Content-Security-Policy` with this list. `base_url` must be `https` or loopback.
        frame_ancestors(impl IntoIterator<Item: Into<String>>);
        /// Whether your reverse proxy removes the path of `base_url`, such as `/app`, before it
        /// forwards a request. Default: a request that lacks that path is taken to have had it
        /// removed.
        proxy_strips_path(bool);
        /// The addresses or networks of your reverse proxies, or `"unix"` for one that connects
        /// through a Unix socket. Only they are believed about the client's address, which
        /// sessions record and by which password attempts are limited. Default: none, so the
        /// socket's address is used.
        trusted_proxies(impl IntoIterator<Item: Into<String>>);
        /// The header in which the trusted proxies give the client's address. Default:
        /// `X-Forwarded-For`.
        client_address_header(impl Into<String>);
        /// How long an unused session lasts. Default: 1 hour.
        idle_timeout(Duration);
        /// How long a session lasts at most. Default: 12 hours.
        session_lifetime(Duration);
        /// How long guards may use this instance's copy of a session before they read the store
        /// again. A logout takes effect at once on the instance that handles it, and within this
        /// time on the others. Default: zero, so every guarded request reads the store.
        session_cache(Duration);
        /// In how many browsers one user may be signed in at a time. A further login ends their
        /// oldest session. Default: no cap.
        max_sessions_per_user(usize);
        /// How long a user may take at the IdP. Default: 15 minutes.
        login_timeout(Duration);
        /// Adds a file of CA certificates to trust in calls to IdPs, besides the system's.
        ca_file(impl Into<PathBuf>);
    }

    /// Sets the limits on sizes and waiting times. This replaces the whole `[limits]` table of a
    /// file.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Sets the store, which may be an `Arc<dyn Store>`. Any but a
    /// [`MemoryStore`](crate::store::MemoryStore) needs a [`secret`](Self::secret).
    pub fn store(mut self, store: impl Store) -> Self {
        let is_memory = store.is_in_memory();
        self.settings.store =
            Some(Secret::from(if is_memory { "memory" } else { "custom" }.to_owned()));
        self.store = Some(Arc::new(store));
        self
    }

    /// Adds a hook that runs after a login is verified and before its session exists. It may change
    /// the identity, create the user in your database, or refuse the login. Hooks run in the order
    /// in which they were added, and each gets the identity that the previous one returned. If one
    /// panics, or they take longer than [`Limits::hook_timeout`], the login fails with a 500.
    ///
    /// ```
    /// use idaas_core::{BoxError, Error, ErrorCode, Identity, LoginContext, Sso};
    /// # async fn account_id(_: &str, _: &str) -> std::io::Result<Option<i64>> { Ok(None) }
    ///
    /// async fn load_account(identity: Identity, _: LoginContext) -> Result<Identity, BoxError> {
    ///     let Some(id) = account_id(identity.provider(), identity.subject()).await? else {
    ///         let error = Error::new(ErrorCode::LoginRefused, "the user has no account");
    ///         return Err(error.with_message("Ask your manager for an invitation.").into());
    ///     };
    ///     Ok(identity.with_app_user(id))
    /// }
    ///
    /// let builder = Sso::builder("https://app.example.com").add_login_hook(load_account);
    /// ```
    ///
    /// An [`Error`] keeps its code and message. Any other error is logged, and the visitor gets a 500.
    ///
    /// Hooks also run on every request that is authenticated by a bearer token, and at each
    /// `recheck` of a session. There, a 4xx error ends the session, and any other is an outage.
    pub fn add_login_hook<F>(
        mut self,
        hook: impl Fn(Identity, LoginContext) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Identity, BoxError>> + Send + 'static,
    {
        self.hooks.add(hook);
        self
    }

    /// Like [`add_login_hook`](Self::add_login_hook), for a hook that gets only the identity and
    /// returns only our [`Error`]. [`Identity`] has an example. A second call replaces the first
    /// one's hook, and logs a warning.
    pub fn on_login<F>(mut self, hook: impl Fn(Identity) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Identity, Error>> + Send + 'static,
    {
        self.hooks.set_on_login(hook);
        self
    }

    /// Sets the hook that gets every account event from IDaaS, after any sessions have ended. The
    /// module [`account_events`](crate::account_events) has an example.
    ///
    /// It has `limits.outbound_timeout` for each event. If it takes longer or panics, IDaaS is asked
    /// to retry. If an event that it has finished or skipped comes again within a day, it is not
    /// called again. A crash or a store failure can still make it run twice.
    #[cfg(feature = "account-events")]
    pub fn on_account_event<F>(
        mut self,
        hook: impl Fn(AccountEvent) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = Outcome> + Send + 'static,
    {
        if self.event_hook.replace(EventHook::new(hook)).is_some() {
            tracing::warn!("`on_account_event` was called again, so its earlier hook will not run");
        }
        self
    }

    /// Replaces built-in pages: return HTML, escaped by you, or `None` to keep the built-in page.
    pub fn pages(
        mut self,
        render: impl Fn(&Page) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.custom_pages = Some(Box::new(render));
        self
    }

    /// Replaces the system clock.
    pub fn clock(mut self, clock: impl Clock) -> Self {
        self.clock = Arc::new(clock);
        self
    }

    /// Replaces the client for calls to fixed providers. Connections do not use it.
    pub fn http_client(mut self, client: impl HttpClient) -> Self {
        self.http_client = Some(Arc::new(client));
        self
    }

    /// Replaces the client for calls to customers' IdPs. Their URLs must still be HTTPS and must not
    /// name a private address, but your client resolves host names. So it must itself refuse to
    /// connect to a private address, or any customer can reach your network.
    pub fn unchecked_connection_client(mut self, client: impl HttpClient) -> Self {
        self.connections.http_client = Some(Arc::new(client));
        self
    }
}

impl fmt::Debug for SsoBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SsoBuilder").field("settings", &self.settings).finish_non_exhaustive()
    }
}
