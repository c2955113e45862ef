//! Makes sure that a pending login is answered once, and that a callback which comes twice at the
//! same moment takes turns.
//!
//! A service worker, a double click or a reload can send one callback twice. The second request
//! waits for the first. So an OAuth code is redeemed only once, and the browser has its session
//! cookie by the time that the second request is sent on to the page.

use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::{Instant, sleep};

use crate::base::error::{Error, error};
use crate::base::hang_up::Caller;
use crate::login::pending::PendingLogin;
use crate::provider::Context;
use crate::session::scoped_store::ScopedStore;
use crate::store::Key;

const POLL_EVERY: Duration = Duration::from_millis(25);

pub(crate) struct Answers {
    pub(crate) store: Arc<ScopedStore>,
    /// The setting `login_timeout`.
    pub(crate) login_timeout: Duration,
}

/// A lock in the store. If the work under it panics, a task releases it.
struct Turn<'a> {
    store: &'a Arc<ScopedStore>,
    lock: Key,
    is_over: bool,
}

impl Answers {
    /// Does `work`, but first waits for another request that is doing the work of this name.
    pub(super) async fn in_turn<T, E: From<Error>>(
        &self,
        cx: &Context,
        caller: &Caller,
        name: &str,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let lock = self.lock_key(name);
        if !self.store.claim(&lock, &[], hold(cx)).await? {
            caller.unless_hung_up(self.wait_for(cx, name)).await?;
            return work.await;
        }
        let mut turn = Turn { store: &self.store, lock, is_over: false };
        let outcome = work.await;
        self.store.take(&lock).await.ok();
        turn.is_over = true;
        outcome
    }

    /// Waits while another request is doing the work of this name. It writes nothing.
    pub(super) async fn wait_for(&self, cx: &Context, name: &str) -> Result<(), Error> {
        let (lock, deadline) = (self.lock_key(name), Instant::now() + hold(cx));
        while Instant::now() < deadline && self.store.read(&lock).await?.is_some() {
            sleep(POLL_EVERY).await;
        }
        Ok(())
    }

    pub(super) async fn is_answered(&self, login: &PendingLogin) -> Result<bool, Error> {
        Ok(self.store.read(&self.answered_key(login.id())).await?.is_some())
    }

    pub(super) async fn check_unanswered(&self, login: &PendingLogin) -> Result<(), Error> {
        if self.is_answered(login).await? { Err(already_answered()) } else { Ok(()) }
    }

    /// Records that the login has been answered, or refuses it if it has been before. Returns the
    /// record's key.
    pub(super) async fn record(&self, cx: &Context, login: &PendingLogin) -> Result<Key, Error> {
        let key = self.answered_key(login.id());
        let ttl = self.login_timeout.saturating_add(cx.skew());
        if self.store.claim(&key, &[], ttl).await? { Ok(key) } else { Err(already_answered()) }
    }

    /// Records the login as answered after a hang-up, because its OAuth code may be used up. A
    /// reload then starts a new login instead of sending the code again.
    pub(super) async fn abandon(&self, cx: &Context, login: &PendingLogin) {
        self.store.claim(&self.answered_key(login.id()), &[], hold(cx)).await.ok();
    }

    fn lock_key(&self, name: &str) -> Key {
        self.store.keys.callback_lock(name)
    }

    fn answered_key(&self, id: &str) -> Key {
        self.store.keys.answered(id)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        if !self.is_over
            && let Ok(runtime) = Handle::try_current()
        {
            let (store, lock) = (self.store.clone(), self.lock);
            runtime.spawn(async move { store.take(&lock).await.ok() });
        }
    }
}

/// How long a turn may last: enough for discovery, the keys and the token call.
fn hold(cx: &Context) -> Duration {
    cx.limits.outbound_timeout.saturating_mul(3)
}

fn already_answered() -> Error {
    error!(Replayed, "this login has been answered before")
}
