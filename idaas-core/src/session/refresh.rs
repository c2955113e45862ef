//! Lets one caller at a time use a session's refresh token, which may work only once.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::lock::{HeldLock, Lock};
use super::quota::Charged;
use super::sessions::Sessions;
use crate::base::error::Error;
use crate::base::movable::step_aside_again;
use crate::provider::{Context, ProviderData};
use crate::store::{Key, Session};
use crate::user::UserData;

/// A save is tried this often before its caller is told that it has failed.
const QUICK_TRIES: usize = 3;
/// After that, a task goes on trying for this long.
const KEEP_TRYING_FOR: Duration = Duration::from_secs(60);
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(250);

/// The steps around a refresh of one session's tokens.
#[derive(Clone)]
pub(crate) struct Refresh {
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) cx: Context,
    /// The session's key.
    pub(crate) key: Key,
}

impl Refresh {
    /// The lock to hold from before the session is read until its new tokens are saved.
    pub(crate) fn lock(&self) -> Lock {
        self.sessions.refresh_lock(&self.key, self.longest() + 10 * self.cx.limits.store_timeout)
    }

    /// One `outbound_timeout` each for discovery, two key fetches, the user info and the hook, and
    /// three for the token call. Waits for a slot are not included.
    pub(crate) fn longest(&self) -> Duration {
        8 * self.cx.limits.outbound_timeout
    }

    /// Reads the session again, because it may have ended during the refresh. Returns `None` if it
    /// has, and `earlier` if the store fails.
    pub(crate) async fn reload(&self, earlier: &Arc<UserData>) -> Option<Session> {
        let data = match self.sessions.load(&self.key, self.cx.now()).await {
            Ok(user) => user?.data,
            Err(_) => earlier.clone(),
        };
        // The caller goes on to copy and encode it.
        self.cx.budget().step_aside_for(data.bytes()).await;
        step_aside_again().await;
        Some(Session { data })
    }

    /// The session with this data of its provider in it.
    pub(crate) fn seal(&self, session: UserData, data: &ProviderData) -> Result<Session, Error> {
        let sealed_provider_data = self.sessions.sealer.seal(self.key.as_bytes(), data)?.into();
        Ok(Session { data: Arc::new(UserData { sealed_provider_data, ..session }) })
    }

    /// Saves the session, and then releases the lock.
    ///
    /// The new tokens exist nowhere else. So if the store keeps failing, a task goes on trying. It
    /// keeps the lock for as long as the lease can be renewed, so that nobody uses the spent refresh
    /// token meanwhile.
    pub(crate) async fn save(&self, session: Charged, lock: HeldLock) -> Result<(), Error> {
        let mut outcome = session.replace().await;
        for _ in 1..QUICK_TRIES {
            if outcome.is_err() {
                sleep(self.cx.limits.store_timeout / 2).await;
                outcome = session.replace().await;
            }
        }
        match outcome {
            Ok(()) => lock.release().await,
            Err(_) => drop(tokio::spawn(keep_trying(session, lock))),
        }
        outcome
    }
}

async fn keep_trying(session: Charged, lock: HeldLock) {
    let deadline = Instant::now() + KEEP_TRYING_FOR;
    while session.replace().await.is_err() && Instant::now() < deadline {
        sleep(PAUSE_BETWEEN_TRIES).await;
    }
    lock.release().await;
}
