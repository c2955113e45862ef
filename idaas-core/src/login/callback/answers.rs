//! Makes sure that a pending login is answered once, and that a callback which comes twice at the
//! same moment takes turns.
//!
//! A service worker, a double click or a reload can send one callback twice. The second request
//! waits for the first. So an OAuth code is redeemed only once, and the browser has its session
//! cookie by the time that the second request is sent on to the page.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use crate::base::error::{Error, error};
use crate::base::hang_up::Caller;
use crate::login::pending::PendingLogin;
use crate::provider::Context;
use crate::session::lock::Lock;
use crate::session::scoped_store::ScopedStore;
use crate::store::Key;

pub(crate) struct Answers {
    pub(crate) store: Arc<ScopedStore>,
    /// The setting `login_timeout`.
    pub(crate) login_timeout: Duration,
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
        let lock = self.lock(cx, name);
        let mut held = lock.try_take(cx.now()).await?;
        if held.is_none() {
            let take = lock.take_by(Instant::now() + lock.hold, cx.now());
            held = caller.unless_hung_up(take).await?;
        }
        let outcome = work.await;
        if let Some(held) = held {
            held.release().await;
        }
        outcome
    }

    /// Waits while another request is doing the work of this name. It writes nothing.
    pub(super) async fn wait_for(&self, cx: &Context, name: &str) -> Result<(), Error> {
        self.lock(cx, name).wait_until_free(Instant::now() + hold(cx)).await.map(drop)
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

    fn lock(&self, cx: &Context, name: &str) -> Lock {
        Lock { store: self.store.clone(), key: self.store.keys.callback_lock(name), hold: hold(cx) }
    }

    fn answered_key(&self, id: &str) -> Key {
        self.store.keys.answered(id)
    }
}

/// How long a request waits for its turn: enough for discovery, the keys and the token call.
fn hold(cx: &Context) -> Duration {
    cx.limits.outbound_timeout.saturating_mul(3)
}

fn already_answered() -> Error {
    error!(Replayed, "this login has been answered before")
}
