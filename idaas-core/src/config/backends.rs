//! Opens the store, its cache and the HTTP client. Nothing connects before its first use.

use std::sync::Arc;

use super::builder::SsoBuilder;
use crate::base::default_client::DefaultClient;
use crate::base::error::ConfigError;

use crate::base::limits::CheckedLimits;
use crate::base::{settings, text};
use crate::keys;
use crate::session::cache::SessionCache;
use crate::store::{MemoryStore, Store};

impl SsoBuilder {
    /// The client that trusts the certificates of `ca_file`.
    pub(super) fn open_default_client(&self) -> Result<Arc<DefaultClient>, ConfigError> {
        let files = &self.settings.ca_file;
        let connections_use_it =
            !self.connections.is_empty() && self.connections.http_client.is_none();
        if self.http_client.is_some() && !connections_use_it && !files.is_empty() {
            return Err(ConfigError::new("ca_file", "has no effect on a custom `http_client`"));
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

    pub(super) fn open_store(&self, limits: &CheckedLimits) -> Result<Arc<dyn Store>, ConfigError> {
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
                    "must be \"memory\", or a redis://, rediss:// or redis+sentinel:// URL",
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

    pub(super) fn open_session_cache(
        &self,
        limits: &CheckedLimits,
    ) -> Result<Option<SessionCache>, ConfigError> {
        let Some(max_age) = self.settings.session_cache.filter(|age| !age.duration.is_zero())
        else {
            return Ok(None);
        };
        let max_age = settings::duration("session_cache", Some(max_age), 0)?;
        Ok(Some(SessionCache::new(max_age, limits.session_cache_bytes, self.clock.clone())))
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
