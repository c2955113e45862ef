//! Checks the settings and makes the [`Sso`].

use std::sync::Arc;

use super::builder::{Settings, SsoBuilder};
use super::sso::{Flow, Sso};
use crate::base::error::ConfigError;
use crate::base::fetch::{DefaultClient, Fetcher, HttpClient};
use crate::base::limits::CheckedLimits;
use crate::base::{settings, text};
use crate::keys;
use crate::login::{
    Admission, Callback, LoginStart, LoginUrls, PasswordLogin, PendingCookies, Recovery, Throttle,
};
use crate::provider::Setup;
use crate::registry::RegisteredProvider;
use crate::session::cookies::Cookies;
use crate::session::scoped_store::ScopedStore;
use crate::session::seal::Sealer;
use crate::session::sessions::Sessions;
use crate::store::{MemoryStore, Store};
use crate::web::proxies::Proxies;
use crate::web::routes::Routes;
use crate::web::site::Site;

impl SsoBuilder {
    /// Checks every setting and reads the files they name. It calls no IdP and no store, and needs
    /// no async runtime.
    pub fn build(self) -> Result<Sso, ConfigError> {
        let settings = &self.settings;
        let limits = self.limits.check()?;
        let site = settings.site()?;
        let fetcher = Fetcher::new(self.client()?, &limits);
        let setup = Setup {
            folder: self.folder.clone(),
            limits,
            clock: self.clock.clone(),
            fetcher,
            #[cfg(feature = "saml")]
            workers: crate::base::offload::Workers::new(),
        };
        let store = Arc::new(ScopedStore::new(
            self.open_store(&limits)?,
            &site.base_url,
            limits.store_timeout,
        ));
        let sealer = Arc::new(Sealer::new(&settings.secret, &site.base_url)?);
        let cookies = Arc::new(Cookies::new(store.app(), site.origin.starts_with("https:")));
        let sessions = Sessions {
            store: store.clone(),
            sealer: sealer.clone(),
            cookies: cookies.clone(),
            idle_timeout: settings::duration("idle_timeout", settings.idle_timeout, 3600)?,
            lifetime: settings::duration("session_lifetime", settings.session_lifetime, 12 * 3600)?,
        };

        if self.providers.is_empty() {
            return Err(ConfigError::new("providers", "at least one is required"));
        }
        let (mut registry, mut routes) = (crate::registry::Registry::default(), Routes::new(&site));
        for (id, make) in self.providers {
            let added = make(&setup).and_then(|protocol| {
                let provider = RegisteredProvider::new(&id, protocol, &site, &setup)?;
                let callback = provider.callback.clone();
                registry.add(provider)?;
                routes.add_provider(&site, &id, &callback, |id| registry.contains(id))
            });
            added.map_err(|error| error.within(&format!("providers.{id}")))?;
        }
        let (registry, sessions) = (Arc::new(registry), Arc::new(sessions));
        let (site, renderer) =
            (Arc::new(site), Arc::new(crate::web::render::Renderer { custom_pages: self.pages }));
        let users =
            crate::registry::UserLookup { sessions: sessions.clone(), registry: registry.clone() };
        let history = crate::logout::LogoutHistory { store: store.clone() };
        let parking = crate::session::parking::Parking { store, sealer: sealer.clone() };
        let routes = Arc::new(routes);
        let urls = Arc::new(LoginUrls {
            site: site.clone(),
            routes: routes.clone(),
            registry: registry.clone(),
        });
        let login_url = urls.login_url(None, None, None);
        let pending = PendingCookies {
            cookies: cookies.clone(),
            sealer: sealer.clone(),
            lifetime: settings::duration("login_timeout", settings.login_timeout, 15 * 60)?,
        };
        let proxies = Proxies::new(
            &settings::texts("trusted_proxies", settings.trusted_proxies.as_ref())?,
            settings.client_address_header.as_deref(),
        )?;
        let admission = Arc::new(Admission {
            hook: self.hook.clone(),
            sessions: sessions.clone(),
            history: history.clone(),
        });
        let idp_logout = Arc::new(crate::logout::IdpLogout {
            site: site.clone(),
            renderer: renderer.clone(),
            sessions: sessions.clone(),
            history,
        });
        let login_start = Arc::new(LoginStart {
            site: site.clone(),
            urls: urls.clone(),
            renderer: renderer.clone(),
            registry: registry.clone(),
            users: users.clone(),
            cookies,
            pending: pending.clone(),
            clock: self.clock.clone(),
        });
        let flow = Flow {
            login_start: login_start.clone(),
            password_login: PasswordLogin {
                site: site.clone(),
                urls: urls.clone(),
                renderer: renderer.clone(),
                proxies,
                throttle: Throttle {
                    store: sessions.store.clone(),
                    attempts_per_client: limits.attempts_per_client,
                    attempts_per_account: limits.attempts_per_account,
                    window: limits.attempt_window,
                },
                pending: pending.clone(),
                admission: admission.clone(),
            },
            user_logout: crate::logout::UserLogout {
                site: site.clone(),
                renderer: renderer.clone(),
                registry: registry.clone(),
                users: users.clone(),
                sessions: sessions.clone(),
                parking: parking.clone(),
                clock: self.clock.clone(),
                login_url,
            },
            idp_logout: idp_logout.clone(),
            callback: Callback {
                site: site.clone(),
                urls: urls.clone(),
                pending,
                parking,
                sessions: sessions.clone(),
                admission,
                idp_logout,
                recovery: Recovery {
                    site: site.clone(),
                    urls: urls.clone(),
                    renderer: renderer.clone(),
                    users: users.clone(),
                    sealer,
                },
            },
            portal: crate::portal::Portal {
                site: site.clone(),
                renderer: renderer.clone(),
                users: users.clone(),
                sessions: sessions.clone(),
            },
            gatekeeper: crate::guard::Gatekeeper {
                users: users.clone(),
                sessions: sessions.clone(),
                registry: registry.clone(),
                bearer: crate::guard::BearerAuth {
                    registry: registry.clone(),
                    sessions: sessions.clone(),
                    hook: self.hook,
                },
                login_start,
                site: site.clone(),
                urls: urls.clone(),
                renderer: renderer.clone(),
                clock: self.clock.clone(),
            },
            routes,
            users,
            registry,
            urls,
            clock: self.clock,
            renderer,
            site,
            sessions,
            limits,
        };
        if flow
            .site
            .return_url(&flow.site.default_page)
            .is_some_and(|page| flow.urls.is_part_of_login(&page))
        {
            match self.settings.default_page {
                Some(_) => {
                    return Err(ConfigError::new("default_page", "is a login route or a callback"));
                }
                None => tracing::warn!(
                    "`callback_url` is the default page; set `default_page` to another one"
                ),
            }
        }
        Ok(Sso(Arc::new(flow)))
    }

    fn client(&self) -> Result<Arc<dyn HttpClient>, ConfigError> {
        let files = &self.settings.ca_file;
        if let Some(client) = &self.http_client {
            return match files.is_empty() {
                true => Ok(client.clone()),
                false => {
                    Err(ConfigError::new("ca_file", "has no effect on a custom `http_client`"))
                }
            };
        }
        let mut client = DefaultClient::default();
        for path in files.iter() {
            let roots = keys::ca_certificates(
                "ca_file",
                &text::read_file("ca_file", &self.folder.join(path))?,
            )?;
            roots.iter().try_for_each(|root| client.trust(root))?;
        }
        Ok(Arc::new(client))
    }

    fn open_store(&self, limits: &CheckedLimits) -> Result<Arc<dyn Store>, ConfigError> {
        let name = self.settings.store.as_ref().map_or("memory", |store| store.expose().trim());
        let store: Arc<dyn Store> = match (&self.store, name) {
            (Some(store), _) => store.clone(),
            (None, "memory") => Arc::new(MemoryStore::with_shared_clock(
                limits.memory_store_bytes,
                self.clock.clone(),
            )),
            (None, url) if url.starts_with("redis") => self.redis_store(url)?,
            (None, _) => {
                return Err(ConfigError::new(
                    "store",
                    "must be \"memory\", or a redis:// or rediss:// URL",
                ));
            }
        };
        if !name.starts_with("redis")
            && (self.settings.store_prefix.is_some() || self.settings.store_ca_file.is_some())
        {
            return Err(ConfigError::new(
                "store",
                "must be a Redis URL for `store_prefix` and `store_ca_file` to apply",
            ));
        }
        if name != "memory" && self.settings.secret.is_empty() {
            return Err(ConfigError::new(
                "secret",
                "is required with a shared store, and must be the same on every instance",
            ));
        }
        Ok(store)
    }

    #[cfg(feature = "redis")]
    fn redis_store(&self, url: &str) -> Result<Arc<dyn Store>, ConfigError> {
        use crate::store::RedisStore;
        let store =
            self.settings.store_prefix.iter().fold(RedisStore::new(url)?, RedisStore::store_prefix);
        Ok(Arc::new(
            self.settings
                .store_ca_file
                .iter()
                .try_fold(store, |store, path| store.store_ca_file(self.folder.join(path)))?,
        ))
    }

    #[cfg(not(feature = "redis"))]
    fn redis_store(&self, _: &str) -> Result<Arc<dyn Store>, ConfigError> {
        Err(ConfigError::new("store", "a Redis URL needs the Cargo feature `redis`"))
    }
}

impl Settings {
    fn site(&self) -> Result<Site, ConfigError> {
        let base_url = settings::required("base_url", self.base_url.as_ref())?;
        let origins = self.return_origins.clone().unwrap_or_default();
        let mut site = Site::new(
            &base_url,
            self.prefix.as_deref().unwrap_or("/sso"),
            &origins,
            self.proxy_strips_path,
        )?;
        if let Some(page) = &self.default_page {
            site.default_page = site.setting_url("default_page", page)?.into();
        }
        if let Some(page) = &self.logout_page {
            site.logout_page = Some(site.setting_url("logout_page", page)?.into());
        }
        Ok(site)
    }
}
