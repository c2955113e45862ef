//! Finds a provider by its id.

use std::sync::Arc;

use indexmap::IndexMap;

use super::connections::{Directory, is_connection_id};
use super::registered::RegisteredProvider;
use crate::base::budget::Budget;
use crate::base::error::{ConfigError, Error, error, refuse};
use crate::web::request::Request;
use crate::web::routes::Endpoint;

/// The providers of one application: its fixed ones, and its customers' connections.
///
/// Ids come from URLs and from stored sessions, so they are untrusted. They are compared whole, and
/// the maps' hashes are randomly keyed, so crafted ids cannot make lookups slow.
pub(crate) struct Registry {
    /// The *fixed* providers: those that the settings give at start-up, in their order there.
    fixed: IndexMap<Arc<str>, Arc<RegisteredProvider>>,
    /// The futures of its methods are boxed, so that they add nothing to those of other applications.
    pub(crate) connections: Option<Arc<Directory>>,
    /// It serves the routes that belong to no provider.
    common_budget: Arc<Budget>,
}

impl Registry {
    pub(crate) fn new(common_budget: Arc<Budget>) -> Self {
        Self { fixed: IndexMap::new(), connections: None, common_budget }
    }

    /// The budget for a request to the routes of this id, before anything is looked up.
    pub(crate) fn budget_for(&self, id: Option<&str>) -> Arc<Budget> {
        match (id.and_then(|id| self.find_fixed(id)), id.zip(self.connections.as_ref())) {
            (Some(provider), _) => provider.cx.budget().clone(),
            (None, Some((id, connections))) => connections.budget_for(id),
            (None, None) => self.common_budget.clone(),
        }
    }

    pub(crate) fn add(&mut self, provider: RegisteredProvider) -> Result<(), ConfigError> {
        if self.fixed.contains_key(provider.id()) {
            return Err(ConfigError::new("", "two providers have this id"));
        }
        self.fixed.insert(provider.cx.id.clone(), Arc::new(provider));
        Ok(())
    }

    /// The fixed provider or enabled connection with an id that a visitor cannot have made up.
    pub(crate) async fn find(&self, id: &str) -> Result<Option<Arc<RegisteredProvider>>, Error> {
        match self.connections_for(id) {
            Some(connections) => Box::pin(connections.find(id)).await,
            None => Ok(self.find_fixed(id).cloned()),
        }
    }

    /// The same for an id that comes from this request.
    pub(crate) async fn find_for(
        &self,
        request: &Request,
        id: &str,
    ) -> Result<Option<Arc<RegisteredProvider>>, Error> {
        match self.connections_for(id) {
            Some(connections) => Box::pin(connections.find_for(request, id)).await,
            None => Ok(self.find_fixed(id).cloned()),
        }
    }

    #[inline]
    pub(crate) fn find_fixed(&self, id: &str) -> Option<&Arc<RegisteredProvider>> {
        self.fixed.get(id)
    }

    /// The connections, if one of them could have this id.
    pub(crate) fn connections_for(&self, id: &str) -> Option<&Arc<Directory>> {
        self.connections.as_ref().filter(|_| is_connection_id(id) && !self.fixed.contains_key(id))
    }

    /// The connections, for a method of `Sso` that makes no sense without them.
    pub(crate) fn require_connections(&self) -> Result<&Arc<Directory>, Error> {
        self.connections.as_ref().ok_or_else(no_connections)
    }

    /// Whether this endpoint under `/sso/{id}/` is ours. Routing cannot wait, so that holds for
    /// every id that a connection could have.
    pub(crate) fn has_route(&self, id: &str, endpoint: Endpoint<'_>) -> bool {
        let is_ours = self.fixed.contains_key(id) || self.connections_for(id).is_some();
        is_ours && (endpoint != Endpoint::Events || self.may_take_events(id))
    }

    /// Whether `/sso/{id}/events` is needed. If not, the application may use that path.
    pub(crate) fn may_take_events(&self, id: &str) -> bool {
        self.find_fixed(id).map_or(cfg!(feature = "account-events"), |fixed| fixed.events.is_some())
    }

    /// The provider that the application's code names or, without a name, the only one.
    pub(crate) async fn named(&self, id: Option<&str>) -> Result<Arc<RegisteredProvider>, Error> {
        let provider = match id {
            Some(id) => self.find(id).await?,
            None => self.only_fixed().cloned(),
        };
        let others = if self.connections.is_some() { ", or an enabled connection" } else { "" };
        match provider {
            Some(provider) => Ok(provider),
            None => {
                refuse!(Misconfigured, "name one of the providers {:?}{others}", self.fixed_ids())
            }
        }
    }

    /// The fixed providers that the chooser page lists.
    pub(crate) fn choices(&self) -> impl Iterator<Item = &RegisteredProvider> {
        self.fixed().map(Arc::as_ref).filter(|provider| !provider.hidden)
    }

    /// The provider to which visitors go if they have nothing to choose.
    pub(crate) fn only_choice(&self) -> Option<&RegisteredProvider> {
        let mut choices = self.choices();
        choices.next().filter(|_| choices.next().is_none() && self.connections.is_none())
    }

    /// The provider, if there is no other that a user could have signed in with.
    pub(crate) fn only(&self) -> Option<&Arc<RegisteredProvider>> {
        self.only_fixed().filter(|_| self.connections.is_none())
    }

    pub(crate) fn fixed(&self) -> impl Iterator<Item = &Arc<RegisteredProvider>> {
        self.fixed.values()
    }

    pub(crate) fn fixed_ids(&self) -> Vec<&str> {
        self.fixed().map(|provider| provider.id()).collect()
    }

    fn only_fixed(&self) -> Option<&Arc<RegisteredProvider>> {
        self.fixed.values().next().filter(|_| self.fixed.len() == 1)
    }
}

pub(crate) fn no_connections() -> Error {
    error!(Misconfigured, "there are no connections; see `SsoBuilder::connections`")
}
