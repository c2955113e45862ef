//! Lets one caller at a time use a session's refresh token, which may work only once.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::sessions::Sessions;
use crate::base::error::Error;
use crate::provider::{Context, ProviderData};
use crate::store::{Key, Session};
use crate::user::UserData;

/// How often a caller who waits for the lock looks at the session.
pub(crate) const POLL_EVERY: Duration = Duration::from_millis(25);

/// A lock in the store, and the steps that its holder takes to save the new tokens.
pub(crate) struct Refresh<'a> {
    pub(crate) sessions: &'a Sessions,
    pub(crate) cx: &'a Context,
    /// The session's key.
    pub(crate) key: Key,
}

impl Refresh<'_> {
    /// Takes the lock for `hold` at most, unless someone has it.
    pub(crate) async fn try_lock(&self, hold: Duration) -> Result<bool, Error> {
        self.sessions.store.claim(&self.lock_key(), &[], hold).await
    }

    /// A lock that cannot be released expires.
    pub(crate) async fn unlock(&self) {
        self.sessions.store.take(&self.lock_key()).await.ok();
    }

    /// Reads the session again, because a newer login may have shortened it during the refresh.
    /// Returns `None` if it has ended, and `earlier` if the store fails.
    pub(crate) async fn reload(&self, earlier: &UserData) -> Option<UserData> {
        match self.sessions.load(&self.key, self.cx.now()).await {
            Ok(user) => user.map(|user| UserData::clone(&user.data)),
            Err(_) => Some(earlier.clone()),
        }
    }

    /// The session with this data of its provider in it.
    pub(crate) fn seal(&self, session: UserData, data: &ProviderData) -> Result<Session, Error> {
        let sealed_provider_data = self.sessions.sealer.seal(self.key.as_bytes(), data)?.into();
        Ok(Session { data: Arc::new(UserData { sealed_provider_data, ..session }) })
    }

    /// Tries three times, because new tokens exist nowhere else.
    pub(crate) async fn save(&self, session: &Session) -> Result<(), Error> {
        for _ in 0..2 {
            if self.sessions.store.replace(session).await.is_ok() {
                return Ok(());
            }
            sleep(self.cx.limits.store_timeout / 2).await;
        }
        self.sessions.store.replace(session).await
    }

    fn lock_key(&self) -> Key {
        self.sessions.store.keys.refresh_lock(&self.key)
    }
}
