//! Remembers when the IdP last signed each user out (SAML Core 3.7.3.1).
//!
//! A login message travels through the browser, so it can arrive after a logout that the IdP issued
//! later. Such a login must not start a session. For each logout handle, the store therefore has a
//! mark with the IdP's time of its last logout. Times are whole seconds, because one IdP may write
//! fractions in one message and not in another.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;

use crate::base::error::{Error, refuse};
use crate::provider::Verified;
use crate::session::scoped_store::ScopedStore;
use crate::store::Key;

/// The same for every mark, so that a new one never expires before the one that it replaces.
const REMEMBER_FOR: Duration = Duration::from_secs(24 * 3600);
const ATTEMPTS: usize = 8;

#[derive(Clone)]
pub(crate) struct LogoutHistory {
    pub(crate) store: Arc<ScopedStore>,
}

impl LogoutHistory {
    /// Records a logout, unless a later one is recorded already.
    ///
    /// A mark cannot be overwritten, so an older one is taken out and set again. The loop
    /// handles other logouts that do the same at the same time.
    pub(crate) async fn record(
        &self,
        provider: &str,
        handle: &str,
        issued_at: u64,
    ) -> Result<(), Error> {
        let (key, mut latest) = (self.key(provider, handle), issued_at);
        for attempt in 0..ATTEMPTS {
            if attempt > 0 {
                latest = latest.max(time(self.store.take(&key).await?));
            }
            if self.store.claim(&key, &latest.to_be_bytes(), REMEMBER_FOR).await?
                || time(self.store.read(&key).await?) >= latest
            {
                return Ok(());
            }
        }
        refuse!(StoreUnavailable, "other logouts kept changing the mark")
    }

    /// Refuses a login that was issued before a logout of one of its handles.
    pub(crate) async fn check_not_logged_out(&self, verified: &Verified) -> Result<(), Error> {
        let Some(issued_at) = verified.issued_at else { return Ok(()) };
        let times = verified.logout_handles.iter().map(async |handle| {
            self.store.read(&self.key(&verified.identity.provider, handle)).await.map(time)
        });
        if try_join_all(times).await?.iter().any(|logout| *logout > issued_at) {
            refuse!(Expired, "the IdP has signed this user out since it issued the message");
        }
        Ok(())
    }

    fn key(&self, provider: &str, handle: &str) -> Key {
        self.store.keys.logged_out(provider, handle)
    }
}

/// The time in a mark, or zero if there is no mark.
fn time(mark: Option<Vec<u8>>) -> u64 {
    mark.and_then(|bytes| bytes.try_into().ok()).map_or(0, u64::from_be_bytes)
}
