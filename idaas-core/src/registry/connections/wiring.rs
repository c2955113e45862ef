//! Checks the settings for connections, and connects the parts of a [`Directory`].

use std::sync::Arc;

use super::cache::Cache;
use super::changes::Changes;
use super::contract::Connections;
use super::directory::Directory;
use super::domains::Domains;
use super::folder::Folder;
use super::lookups::LookupLimit;
use super::maker::Maker;
use super::settings::ConnectionSettings;
use super::slot::Policy;
use super::source::Source;
use crate::base::budget::Budgets;
use crate::base::default_client::DefaultClient;
use crate::base::error::ConfigError;
use crate::base::fetch::HttpClient;
use crate::base::limits::positive;
use crate::base::settings::duration;
use crate::protocols::LentKeys;
use crate::provider::Setup;
use crate::session::sessions::Sessions;
use crate::web::proxies::Proxies;
use crate::web::site::Site;

/// What the builder has collected about connections.
#[derive(Default)]
pub(crate) struct ConnectionInputs {
    pub(crate) settings: Option<ConnectionSettings>,
    pub(crate) source: Option<Arc<dyn Connections>>,
    pub(crate) http_client: Option<Arc<dyn HttpClient>>,
}

/// What connections need from the rest of the application.
pub(crate) struct Surroundings {
    pub(crate) site: Arc<Site>,
    pub(crate) setup: Setup,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) proxies: Arc<Proxies>,
    /// It trusts the certificates of `ca_file`.
    pub(crate) model_client: Arc<DefaultClient>,
    pub(crate) reserved_ids: Vec<String>,
}

impl ConnectionInputs {
    pub(crate) fn is_empty(&self) -> bool {
        self.settings.is_none() && self.source.is_none()
    }

    /// The setting `connections.store_quota`.
    pub(crate) fn store_quota(&self) -> Result<usize, ConfigError> {
        let given = self.settings.as_ref().and_then(|settings| settings.store_quota);
        positive("connections.store_quota", given, 64 << 20)
    }

    /// It reads no connection, so start-up does not depend on how many there are.
    pub(crate) fn open(self, around: Surroundings) -> Result<Directory, ConfigError> {
        let Surroundings { site, setup, sessions, proxies, model_client, reserved_ids } = around;
        let (settings, clock) = (self.settings.unwrap_or_default(), setup.clock.clone());
        let policy = settings.policy()?;
        // The folder's index and the cache in front of it can each be out of date by half.
        let half = Policy { refresh: policy.refresh / 2, ..policy };
        let folder = settings.folder.as_ref().map(|path| {
            Folder::open(setup.folder.join(path), half.refresh, clock.clone()).map(Arc::new)
        });
        let folder = folder.transpose()?;
        let connections: Arc<dyn Connections> = match (self.source, &folder) {
            (Some(source), None) => source,
            (None, Some(folder)) => folder.clone(),
            (Some(_), Some(_)) => {
                return Err(ConfigError::new(
                    "folder",
                    "cannot be combined with `SsoBuilder::connections`",
                ));
            }
            (None, None) => {
                return Err(ConfigError::new(
                    "folder",
                    "is required without `SsoBuilder::connections`",
                ));
            }
        };
        let timeout = duration("source_timeout", settings.source_timeout, 5)?;
        let source = Source { connections, timeout };
        // A folder needs no limit on lookups, because an unknown id there costs only a look at the file
        // system.
        let lookups = LookupLimit::new(positive("unknown_lookups", settings.unknown_lookups, 100)?);
        let lookups = folder.is_none().then(|| Arc::new(lookups));

        let cache = Cache::new(
            if folder.is_some() { half } else { policy },
            lookups.clone(),
            clock.clone(),
        );
        let maker = Maker {
            budgets: Budgets::new(settings.bounds()?, setup.workers.clone()),
            client: settings.client(&model_client, self.http_client)?,
            lent_keys: LentKeys::read(&setup, &settings.sp_key_file, &settings.sp_cert_file)?,
            domains: Arc::new(Domains {
                source: source.clone(),
                folder,
                cache,
                mark: Default::default(),
            }),

            site,
            setup,
            reserved_ids,
        };
        Ok(Directory {
            source,
            cache: Cache::new(policy, lookups, clock),
            maker: Arc::new(maker),
            changes: Changes { store: sessions.store.clone(), refresh: policy.refresh },
            sessions,
            proxies,
            watcher: Default::default(),
        })
    }
}
