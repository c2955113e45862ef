//! Finds the signed-in user, and makes sure that their provider still exists.

use std::sync::Arc;
use std::time::SystemTime;

use super::providers::Registry;
use super::registered::RegisteredProvider;
use crate::base::error::{Error, error};
use crate::session::sessions::Sessions;
use crate::store::Key;
use crate::user::User;
use crate::web::request::Request;

/// Finds a request's user. A user is *ours* if they signed in to this application, with a provider
/// that it still has.
#[derive(Clone)]
pub(crate) struct UserLookup {
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) registry: Arc<Registry>,
}

impl UserLookup {
    /// The user of the request's session cookie. Of several such cookies, the first live one counts.
    pub(crate) async fn of_request(
        &self,
        request: &Request,
        now: SystemTime,
    ) -> Result<Option<User>, Error> {
        self.first_of(request, |key| async move { self.sessions.load(&key, now).await }).await
    }

    /// The same for a guard, which may get its answer from the session cache.
    pub(crate) async fn of_guarded_request(
        &self,
        request: &Request,
        now: SystemTime,
    ) -> Result<Option<User>, Error> {
        self.first_of(request, |key| async move { self.sessions.load_cached(&key, now).await })
            .await
    }

    async fn first_of<F: Future<Output = Result<Option<User>, Error>>>(
        &self,
        request: &Request,
        load: impl Fn(Key) -> F,
    ) -> Result<Option<User>, Error> {
        for key in self.sessions.keys_of(request) {
            if let Some(user) = self.if_ours(load(key).await?).await? {
                return Ok(Some(user));
            }
        }
        Ok(None)
    }

    /// Returns the user if they are ours.
    pub(crate) async fn if_ours(&self, user: Option<User>) -> Result<Option<User>, Error> {
        let Some(user) = user else { return Ok(None) };
        Ok(self.find_provider(&user).await?.map(|_| user))
    }

    /// Like [`if_ours`](Self::if_ours), without awaiting. After `false`, call that.
    pub(crate) fn is_known_to_be_ours(&self, user: &User) -> bool {
        self.is_from_this_app(user) && self.registry.contains(user.provider())
    }

    /// The provider of a user whom the application's code has passed in.
    pub(crate) async fn provider_of(&self, user: &User) -> Result<Arc<RegisteredProvider>, Error> {
        let provider = self.find_provider(user).await?;
        provider.ok_or_else(|| error!(Misconfigured, "this user comes from another `Sso`"))
    }

    async fn find_provider(&self, user: &User) -> Result<Option<Arc<RegisteredProvider>>, Error> {
        match self.is_from_this_app(user) {
            true => self.registry.find(user.provider()).await,
            false => Ok(None),
        }
    }

    fn is_from_this_app(&self, user: &User) -> bool {
        user.data.app == self.sessions.store.app()
    }
}
