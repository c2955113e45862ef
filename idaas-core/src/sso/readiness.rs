//! Tells a health check whether the store and the providers work.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{join, join_all};
use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};
use tokio::time::timeout;

use crate::base::error::{Error, error, refuse};
use crate::base::movable::movable;
use crate::config::Parts;
use crate::registry::RegisteredProvider;

/// Kubernetes gives a probe one second by default, and a slow IdP must not make that fail.
const PROVIDER_WAIT: Duration = Duration::from_millis(800);

/// What [`Sso::readiness`](crate::Sso::readiness) has found.
///
/// It serializes as `{"ready": true, "store": "ok", "providers": {"corp": "idp_unavailable"}}`. That
/// has only error codes, and none of their details.
#[derive(Clone, Debug)]
pub struct Readiness {
    store: Result<(), Error>,
    providers: Vec<(Arc<str>, Result<(), Error>)>,
}

impl Readiness {
    pub(super) async fn check(parts: &Parts) -> Self {
        let store = &parts.sessions.store;
        let of_store = async { store.read(&store.keys.readiness()).await.map(drop) };
        let of_providers = parts.registry.fixed().map(|provider| async {
            (provider.cx.id.clone(), load_documents(provider.clone()).await)
        });
        let (store, providers) = join(of_store, join_all(of_providers)).await;
        Self { store, providers }
    }

    /// Whether this instance should get traffic, which is whether the store answers. Providers do
    /// not count, because signed-in users can go on working while an IdP is down.
    pub fn is_ready(&self) -> bool {
        self.store.is_ok()
    }

    /// Whether the store has answered a read.
    pub fn store(&self) -> Result<(), &Error> {
        self.store.as_ref().copied()
    }

    /// Each fixed provider's id, and whether it has the keys or metadata that a login needs. One
    /// that needs none, such as CAS, OAuth 2 or a password login, is always `Ok`.
    pub fn providers(&self) -> impl Iterator<Item = (&str, Result<(), &Error>)> {
        self.providers.iter().map(|(id, outcome)| (&**id, outcome.as_ref().copied()))
    }
}

impl Serialize for Readiness {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let word =
            |outcome: Result<(), &Error>| outcome.map_or_else(|it| it.code().as_str(), |()| "ok");
        let providers: Map<String, Value> =
            self.providers().map(|(id, outcome)| (id.to_owned(), word(outcome).into())).collect();
        json!({ "ready": self.is_ready(), "store": word(self.store()), "providers": providers })
            .serialize(serializer)
    }
}

async fn load_documents(provider: Arc<RegisteredProvider>) -> Result<(), Error> {
    // In a task of its own, a slow fetch still fills the cache for the next call.
    let task = tokio::spawn(movable(async move {
        let outcome = provider.protocol.load_documents(&provider.cx).await;
        provider.record_expiries();
        outcome
    }));
    match timeout(PROVIDER_WAIT, task).await {
        Ok(outcome) => {
            outcome.map_err(|_| error!(Internal, "the provider's check did not finish"))?
        }
        Err(_) => refuse!(IdpUnavailable, "the IdP has not answered within {PROVIDER_WAIT:?}"),
    }
}
