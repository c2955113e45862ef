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

/// A lock in the store. If the request is dropped, a task releases it.
struct Turn<'a> {
    answers: &'a Answers,
    name: &'a str,
    hold: Duration,
    is_over: bool,
}

impl Answers {
    /// Does `work`, but first waits for another request that is doing the work of this name.
    pub(super) async fn in_turn<T, E: From<Error>>(
        &self,
        cx: &Context,
        name: &str,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let (lock, hold) = (self.lock_key(name), hold(cx));
        if !self.store.claim(&lock, &[], hold).await? {
            self.wait_for(cx, name).await?;
            return work.await;
        }
        let mut turn = Turn { answers: self, name, hold, is_over: false };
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

    /// Records that the login has been answered, or refuses it if it has been before.
    pub(super) async fn record(&self, cx: &Context, login: &PendingLogin) -> Result<(), Error> {
        let ttl = self.login_timeout.saturating_add(cx.skew());
        let is_first = self.store.claim(&self.answered_key(login.id()), &[], ttl).await?;
        if is_first { Ok(()) } else { Err(already_answered()) }
    }

    fn lock_key(&self, name: &str) -> Key {
        self.store.key(&["callback", name])
    }

    fn answered_key(&self, id: &str) -> Key {
        self.store.key(&["answered", id])
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let Self { answers, name, hold, is_over: false } = *self else { return };
        let Ok(runtime) = Handle::try_current() else { return };
        let (store, lock) = (answers.store.clone(), answers.lock_key(name));
        let answered = answers.answered_key(name);
        // The code may be used up by now. With the mark, a reload starts again and does not fail.
        runtime.spawn(async move {
            store.claim(&answered, &[], hold).await.ok();
            store.take(&lock).await.ok();
        });
    }
}

/// How long a turn may last: enough for discovery, the keys and the token call.
fn hold(cx: &Context) -> Duration {
    cx.limits.outbound_timeout.saturating_mul(3)
}

fn already_answered() -> Error {
    error!(Replayed, "this login has been answered before")
}
