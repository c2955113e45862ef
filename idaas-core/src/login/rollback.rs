//! Takes back the writes of a login whose result never reaches the browser.
//!
//! That happens when the client hangs up or the store fails halfway. The message would then be used
//! up although nobody has a session, and a reload would be refused as a replay. Taking the writes
//! back is safe, because the new session's cookie has not left this process.

use std::time::SystemTime;

use parking_lot::Mutex;

use crate::base::audit::AUDIT;
use crate::base::clock::between;
use crate::base::code::ErrorCode;
use crate::base::error::Error;
use crate::base::log::one_line;
use crate::provider::Context;
use crate::session::sessions::Sessions;
use crate::store::Key;
use crate::user::User;
use crate::web::request::Request;

/// A write that this request has made.
pub(super) enum Write {
    /// A mark was set, such as a replay record.
    Claimed(Key),
    /// A mark with this value and expiry was removed.
    Took { key: Key, value: Vec<u8>, until: SystemTime },
    /// This user's session was made.
    Created { key: Key, user: User },
    /// The browser's previous session, which was to last until `ends_at`, was cut short.
    Shortened { key: Key, ends_at: u64 },
}

/// The writes of one request.
pub(super) struct Rollback<'a> {
    sessions: &'a Sessions,
    request: &'a Request,
    cx: &'a Context,
    writes: Mutex<Vec<Write>>,
}

impl<'a> Rollback<'a> {
    pub(super) fn new(sessions: &'a Sessions, request: &'a Request, cx: &'a Context) -> Self {
        Self { sessions, request, cx, writes: Mutex::default() }
    }

    pub(super) fn note(&self, write: Write) {
        self.writes.lock().push(write);
    }

    /// Takes the writes back, newest first, if the client has hung up or `failure` is the store's.
    /// Call it with no `await` between it and the response.
    pub(super) async fn run_if_needed(&self, failure: Option<&Error>) {
        let store_failed = failure.is_some_and(|error| {
            matches!(error.code(), ErrorCode::StoreUnavailable | ErrorCode::StoreFull)
        });
        if !store_failed && !self.request.caller.has_hung_up() {
            return;
        }
        let writes = std::mem::take(&mut *self.writes.lock());
        for write in writes.into_iter().rev() {
            // What stays behind lets nobody in, and the user can begin a new login.
            if let Err(error) = self.take_back(write).await {
                tracing::debug!(detail = error.detail(), "a login was not rolled back");
                return;
            }
        }
    }

    async fn take_back(&self, write: Write) -> Result<(), Error> {
        let (store, now) = (&self.sessions.store, self.cx.now());
        match write {
            Write::Claimed(key) => store.take(&key).await.map(drop),
            Write::Took { until, .. } if until <= now => Ok(()),
            Write::Took { key, value, until } => {
                store.claim(&key, &value, between(now, until)).await.map(drop)
            }
            Write::Created { key, user } => {
                let (provider, subject) = (user.provider(), &*one_line(user.subject()));
                tracing::info!(
                    target: AUDIT,
                    event = "login_abandoned",
                    provider,
                    subject,
                    "the browser never got its new session"
                );
                self.sessions.end(&key).await
            }
            Write::Shortened { key, ends_at } => self.sessions.move_end(&key, ends_at, now).await,
        }
    }
}
