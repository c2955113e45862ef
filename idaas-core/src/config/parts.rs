//! Checks the settings and connects the parts.

use std::sync::Arc;

use super::builder::{MakeProvider, SsoBuilder};
#[cfg(feature = "account-events")]
use crate::account_events::EventEndpoint;
use crate::base::clock::Clock;
use crate::base::default_client::DefaultClient;
use crate::base::error::ConfigError;
use crate::base::fetch::Fetcher;
use crate::base::limits::CheckedLimits;
use crate::base::metrics::{self, ProviderLabel};
use crate::base::offload::Workers;
use crate::base::settings::duration;
use crate::guard::{BearerAuth, Gatekeeper, Mounting, SessionRoute};
use crate::login::{
    Admission, Answers, Callback, Counters, Departure, KnownBrowsers, LoginHooks, LoginStart,
    LoginUrls, PasswordLogin, PendingCookies, Recheck, Recovery, TestLogin, Throttle,
};
use crate::logout::{IdpLogout, LogoutHistory, UserLogout};
use crate::portal::Portal;
use crate::provider::Setup;
use crate::registry::{RegisteredProvider, Registry, Surroundings, UserLookup};
use crate::session::browser_keys::BrowserKeys;
use crate::session::cookies::Cookies;
use crate::session::parking::Parking;
use crate::session::quota::Quota;
use crate::session::scoped_store::ScopedStore;
use crate::session::seal::Sealer;
use crate::session::sessions::Sessions;
use crate::session::touches::Touches;
use crate::web::frames::FrameAncestors;
use crate::web::pages::Framing;
use crate::web::render::Renderer;
use crate::web::routes::Routes;
use crate::web::site::Site;

/// Everything that an [`Sso`](crate::Sso) is made of. Only the crate's top-level files see all of
/// it. Each part is handed the others that it uses.
pub(crate) struct Parts {
    pub(crate) gatekeeper: Gatekeeper,
    pub(crate) login_start: Arc<LoginStart>,
    pub(crate) callback: Callback,
    pub(crate) password_login: PasswordLogin,
    /// It exists if there are connections.
    pub(crate) test_login: Option<TestLogin>,
    pub(crate) user_logout: UserLogout,
    pub(crate) idp_logout: Arc<IdpLogout>,
    pub(crate) session_route: SessionRoute,
    pub(crate) portal: Portal,
    #[cfg(feature = "account-events")]
    pub(crate) account_events: EventEndpoint,

    pub(crate) hooks: Arc<LoginHooks>,
    pub(crate) urls: Arc<LoginUrls>,
    pub(crate) users: UserLookup,
    pub(crate) registry: Arc<Registry>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) renderer: Arc<Renderer>,
    pub(crate) routes: Arc<Routes>,
    pub(crate) site: Arc<Site>,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) limits: CheckedLimits,
}

impl Parts {
    pub(crate) fn new(builder: SsoBuilder) -> Result<Self, ConfigError> {
        let limits = builder.limits.check()?;
        let site = Arc::new(builder.settings.site()?);
        let default_client = builder.open_default_client()?;
        let mut setup = setup(&builder, &default_client, limits);
        let listed = builder.settings.frame_ancestors.as_deref().unwrap_or_default();
        let frame_ancestors = FrameAncestors::new(&site, listed)?;
        let frame_policy =
            frame_ancestors.is_set().then(|| Framing::Only(frame_ancestors.origins()).policy());
        let sessions = Arc::new(sessions(&builder, &site, &limits, frame_ancestors.is_set())?);
        let SsoBuilder { settings, providers, connections, clock, hooks, custom_pages, .. } =
            builder;
        let proxies = Arc::new(settings.proxies()?);
        let hooks = Arc::new(LoginHooks { list: hooks, proxies: proxies.clone() });
        let login_timeout = duration("login_timeout", settings.login_timeout, 15 * 60)?;
        if providers.is_empty() && connections.is_empty() {
            let problem = "at least one is required, unless there are `connections`";
            return Err(ConfigError::new("providers", problem));
        }
        let mut routes = Routes::new(&site, settings.session_route.unwrap_or(false));
        let mut registry = register(providers, &mut routes, &site, &mut setup)?;
        if !connections.is_empty() {
            let reserved_ids = registry.fixed_ids().into_iter().chain(routes.taken_ids());
            let directory = connections.open(Surroundings {
                site: site.clone(),
                setup,
                sessions: sessions.clone(),
                proxies: proxies.clone(),
                model_client: default_client,
                reserved_ids: reserved_ids.map(str::to_owned).collect(),
            });
            registry.connections =
                Some(Arc::new(directory.map_err(|error| error.within("connections"))?));
        }
        if registry.choices().next().is_none() && registry.connections.is_none() {
            let problem = "all are `hidden`, so a visitor would have no way to sign in";
            return Err(ConfigError::new("providers", problem));
        }
        metrics::describe();
        registry.fixed().for_each(|provider| provider.record_expiries());
        let (registry, routes) = (Arc::new(registry), Arc::new(routes));
        let urls = Arc::new(LoginUrls {
            site: site.clone(),
            routes: routes.clone(),
            registry: registry.clone(),
        });
        check_default_page(&urls, settings.default_page.is_some())?;

        let Sessions { store, sealer, cookies, browser_keys, .. } = &*sessions;
        let renderer = Arc::new(Renderer { site: site.clone(), frame_ancestors, custom_pages });
        let users = UserLookup { sessions: sessions.clone(), registry: registry.clone() };
        let parking =
            Parking { store: store.clone(), sealer: sealer.clone(), clock: clock.clone() };
        let history = LogoutHistory { store: store.clone() };

        let pending = Arc::new(PendingCookies::new(
            site.clone(),
            cookies.clone(),
            sealer.clone(),
            browser_keys.clone(),
            login_timeout,
        ));
        let answers = Arc::new(Answers { store: store.clone(), login_timeout });
        let departure = Arc::new(Departure {
            urls: urls.clone(),
            renderer: renderer.clone(),
            pending: pending.clone(),
            users: users.clone(),
        });
        let admission = Arc::new(Admission {
            hooks: hooks.clone(),
            sessions: sessions.clone(),
            users: users.clone(),
            history: history.clone(),
            proxies: proxies.clone(),
            cap: settings.session_cap()?,
        });
        let idp_logout = Arc::new(IdpLogout {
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
            cookies: cookies.clone(),
            departure: departure.clone(),
            keep_fragment: settings.keep_fragment.unwrap_or(false),
            clock: clock.clone(),
        });
        Ok(Self {
            gatekeeper: Gatekeeper {
                users: users.clone(),
                sessions: sessions.clone(),
                registry: registry.clone(),
                recheck: Recheck::new(users.clone(), hooks.clone()),
                bearer: BearerAuth {
                    registry: registry.clone(),
                    sessions: sessions.clone(),
                    hooks: hooks.clone(),
                },
                login_start: login_start.clone(),
                frame_policy,
                mounting: Mounting::default(),
                site: site.clone(),
                urls: urls.clone(),
                renderer: renderer.clone(),
                clock: clock.clone(),
            },
            callback: Callback {
                site: site.clone(),
                urls: urls.clone(),
                pending: pending.clone(),
                answers: answers.clone(),
                parking: parking.clone(),
                sessions: sessions.clone(),
                admission: admission.clone(),
                idp_logout: idp_logout.clone(),
                recovery: Recovery {
                    answers,
                    site: site.clone(),
                    urls: urls.clone(),
                    renderer: renderer.clone(),
                    users: users.clone(),
                    sealer: sealer.clone(),
                    departure,
                },
            },
            password_login: PasswordLogin {
                site: site.clone(),
                urls: urls.clone(),
                renderer: renderer.clone(),
                proxies,
                throttle: Throttle {
                    counters: Counters { store: store.clone(), salt: sealer.salt },
                    known_browsers: KnownBrowsers {
                        cookies: cookies.clone(),
                        sealer: sealer.clone(),
                    },
                },
                pending,
                admission,
            },
            test_login: registry.connections.clone().map(|connections| TestLogin {
                connections,
                urls: urls.clone(),
                renderer: renderer.clone(),
                sessions: sessions.clone(),
                parking: parking.clone(),
                clock: clock.clone(),
                timeout: login_timeout,
            }),
            user_logout: UserLogout {
                site: site.clone(),
                renderer: renderer.clone(),
                registry: registry.clone(),
                users: users.clone(),
                sessions: sessions.clone(),
                parking,
                clock: clock.clone(),
                login_url: urls.login_url(None, None),
            },
            session_route: SessionRoute {
                users: users.clone(),
                urls: urls.clone(),
                clock: clock.clone(),
            },
            portal: Portal {
                site: site.clone(),
                renderer: renderer.clone(),
                users: users.clone(),
                sessions: sessions.clone(),
            },
            #[cfg(feature = "account-events")]
            account_events: EventEndpoint { sessions: sessions.clone(), hook: builder.event_hook },
            login_start,
            idp_logout,
            hooks,
            urls,
            users,
            registry,
            sessions,
            renderer,
            routes,
            site,
            clock,
            limits,
        })
    }
}

fn setup(
    builder: &SsoBuilder,
    default_client: &Arc<DefaultClient>,
    limits: CheckedLimits,
) -> Setup {
    let client = builder.http_client.clone().unwrap_or_else(|| default_client.clone());
    let workers = Workers::new();
    Setup {
        id: String::new(),
        folder: builder.folder.clone(),
        limits,
        clock: builder.clock.clone(),
        fetcher: Fetcher::new(client, &limits, &workers),
        workers,
    }
}

fn sessions(
    builder: &SsoBuilder,
    site: &Site,
    limits: &CheckedLimits,
    may_be_framed: bool,
) -> Result<Sessions, ConfigError> {
    let settings = &builder.settings;
    let (store, cache) = (builder.open_store(limits)?, builder.open_session_cache(limits)?);
    let store = Arc::new(ScopedStore::new(store, cache, &site.base_url, limits.store_timeout));
    let cookies = Arc::new(Cookies::new(store.keys.app(), &site.origin, may_be_framed));
    let idle_timeout = duration("idle_timeout", settings.idle_timeout, 3600)?;
    let lifetime = duration("session_lifetime", settings.session_lifetime, 12 * 3600)?;
    Ok(Sessions {
        browser_keys: Arc::new(BrowserKeys::new(cookies.clone())),
        cookies,
        quota: Quota {
            store: store.clone(),
            max_bytes: builder.connections.store_quota()?,
            lifetime,
        },
        store,
        sealer: Arc::new(Sealer::new(&settings.secret, &site.base_url)?),
        touches: Touches::new(idle_timeout, lifetime),
        idle_timeout,
        lifetime,
    })
}

/// Makes each provider, and gives it its id and its routes.
fn register(
    providers: Vec<(String, Box<MakeProvider>)>,
    routes: &mut Routes,
    site: &Site,
    setup: &mut Setup,
) -> Result<Registry, ConfigError> {
    let mut registry = Registry::new(setup.fetcher.budget.clone());
    for (id, make) in providers {
        setup.id.clone_from(&id);
        let fetcher = Fetcher::new(setup.fetcher.client.clone(), &setup.limits, &setup.workers);
        setup.fetcher = Fetcher { label: ProviderLabel::fixed(&id), ..fetcher };
        let added = make(setup).and_then(|protocol| {
            let provider = RegisteredProvider::new(&id, protocol, site, setup)?;
            let callback = provider.callback.clone();
            registry.add(provider)?;
            routes
                .add_provider(site, &id, &callback, |id, endpoint| registry.has_route(id, endpoint))
        });
        added.map_err(|error| error.within(&format!("providers.{id}")))?;
    }
    Ok(registry)
}

/// Logins land on the default page, so they would loop if it were a login route or a callback.
fn check_default_page(urls: &LoginUrls, is_configured: bool) -> Result<(), ConfigError> {
    let page = urls.site.return_url(&urls.site.default_page);
    if page.is_some_and(|page| urls.is_part_of_login(&page)) {
        if is_configured {
            return Err(ConfigError::new("default_page", "is a login route or a callback"));
        }
        tracing::warn!("`callback_url` is the default page; set `default_page` to another one");
    }
    Ok(())
}
