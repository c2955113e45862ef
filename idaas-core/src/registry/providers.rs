//! Finds a provider by its id.

use std::sync::Arc;

use indexmap::IndexMap;

use super::registered::RegisteredProvider;
use crate::base::error::{ConfigError, Error, refuse};

/// The providers of one application.
///
/// Ids come from URLs and from stored sessions, so they are untrusted. They are compared whole, and
/// the map's hash is randomly keyed, so crafted ids cannot make lookups slow.
///
/// [`find`](Self::find) is asynchronous and fallible, and returns a shared handle, so that a
/// provider could also come from a database. [`contains`](Self::contains) and the list of fixed
/// providers answer from memory only.
#[derive(Default)]
pub(crate) struct Registry {
    /// The *fixed* providers: those that the settings give at start-up, in their order there.
    fixed: IndexMap<Arc<str>, Arc<RegisteredProvider>>,
}

impl Registry {
    pub(crate) fn add(&mut self, provider: RegisteredProvider) -> Result<(), ConfigError> {
        if self.contains(provider.id()) {
            return Err(ConfigError::new("", "two providers have this id"));
        }
        self.fixed.insert(provider.cx.id.clone(), Arc::new(provider));
        Ok(())
    }

    pub(crate) async fn find(&self, id: &str) -> Result<Option<Arc<RegisteredProvider>>, Error> {
        Ok(self.fixed.get(id).cloned())
    }

    /// Whether the provider is known without waiting. This is for routing and for the guard's fast
    /// path, which cannot await.
    pub(crate) fn contains(&self, id: &str) -> bool {
        self.fixed.contains_key(id)
    }

    /// The provider that the application's code names or, without a name, the only one.
    pub(crate) async fn named(&self, id: Option<&str>) -> Result<Arc<RegisteredProvider>, Error> {
        let provider = match id {
            Some(id) => self.find(id).await?,
            None => self.only().cloned(),
        };
        match provider {
            Some(provider) => Ok(provider),
            None => refuse!(Misconfigured, "name one of the providers {:?}", self.fixed_ids()),
        }
    }

    /// The provider, if there is just one, so that visitors have nothing to choose.
    pub(crate) fn only(&self) -> Option<&Arc<RegisteredProvider>> {
        self.fixed.values().next().filter(|_| self.fixed.len() == 1)
    }

    pub(crate) fn fixed(&self) -> impl Iterator<Item = &RegisteredProvider> {
        self.fixed.values().map(Arc::as_ref)
    }

    pub(crate) fn fixed_ids(&self) -> Vec<&str> {
        self.fixed().map(RegisteredProvider::id).collect()
    }
}
