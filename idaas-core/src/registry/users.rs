//! Finds the signed-in user, and makes sure that their provider still exists.

use std::sync::Arc;
use std::time::SystemTime;

use super::providers::Registry;
use super::registered::RegisteredProvider;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error};
use crate::session::sessions::Sessions;
use crate::store::Key;
use crate::user::User;
use crate::web::request::Request;

/// Finds a request's user. A user is *ours* if they signed in to this application, with a fixed
/// provider that it still has or a connection that still vouches for them.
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

    /// The same, but a user whose connection is unavailable counts as nobody. They must still be able
    /// to sign out, or to sign in another way.
    pub(crate) async fn of_request_if_available(
        &self,
        request: &Request,
        now: SystemTime,
    ) -> Result<Option<User>, Error> {
        match self.of_request(request, now).await {
            Err(error) if error.code() == ErrorCode::ConnectionUnavailable => Ok(None),
            outcome => outcome,
        }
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
        Ok(self.find_provider(&user, None).await?.map(|_| user))
    }

    /// Like [`if_ours`](Self::if_ours), without awaiting. After `false`, call that.
    pub(crate) fn is_known_to_be_ours(&self, user: &User, now: SystemTime) -> bool {
        let (id, connections) = (user.provider(), &self.registry.connections);
        self.is_from_this_app(user)
            && match &user.data.membership {
                None => self.registry.find_fixed(id).is_some(),
                Some(member) => {
                    connections.as_ref().is_some_and(|all| all.vouches_now(id, member, now))
                }
            }
    }

    /// The provider of a user whom the application's code has passed in.
    pub(crate) async fn provider_of(&self, user: &User) -> Result<Arc<RegisteredProvider>, Error> {
        let provider = self.find_provider(user, None).await?;
        provider.ok_or_else(|| match self.is_from_this_app(user) && user.organization().is_some() {
            true => error!(LoginRequired, "the user's connection has been removed or changed"),
            false => error!(Misconfigured, "this user comes from another `Sso`"),
        })
    }

    /// Refuses the user that this request has just signed in, if their connection went meanwhile.
    pub(crate) async fn confirm_login(&self, request: &Request, user: &User) -> Result<(), Error> {
        let gone = || error!(NotFound, "the connection was removed or changed during the login");
        self.find_provider(user, Some(request)).await?.map(drop).ok_or_else(gone)
    }

    /// A fixed provider and a connection never answer for each other's users, even under one id.
    async fn find_provider(
        &self,
        user: &User,
        login: Option<&Request>,
    ) -> Result<Option<Arc<RegisteredProvider>>, Error> {
        match (&user.data.membership, &self.registry.connections) {
            _ if !self.is_from_this_app(user) => Ok(None),
            (None, _) => Ok(self.registry.find_fixed(user.provider()).cloned()),
            (Some(member), Some(all)) => Box::pin(all.provider_of(user, member, login)).await,
            (Some(_), None) => Ok(None),
        }
    }

    fn is_from_this_app(&self, user: &User) -> bool {
        user.data.app == self.sessions.store.keys.app()
    }
}
