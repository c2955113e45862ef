//! Remembers an IdP's logouts, for logins that it issued earlier and that arrive later (SAML Core
//! 3.7.3.1).
//!
//! Each handle that was logged out has a mark with the IdP's time of that logout. Times are whole
//! seconds, because one IdP may write them with fractions in one message and without in another.

use std::time::Duration;

use futures_util::future::try_join_all;

use super::storage::Storage;
use crate::base::error::{Error, refuse};
use crate::provider::Verified;
use crate::store::Key;

/// The same for every mark, so that a new one never ends before the one that it replaces.
const MARKED_FOR: Duration = Duration::from_secs(24 * 3600);
const ATTEMPTS: usize = 8;

impl Storage {
    /// Raises the handle's mark to this time. A parallel logout's later time is kept.
    pub(crate) async fn note_logout(
        &self,
        provider: &str,
        handle: &str,
        issued_at: u64,
    ) -> Result<(), Error> {
        let (key, mut latest) = (self.logout_key(provider, handle), issued_at);
        for attempt in 0..ATTEMPTS {
            if attempt > 0 {
                latest = latest.max(time(self.take(&key).await?));
            }
            if self.claim(&key, &latest.to_be_bytes(), MARKED_FOR).await?
                || time(self.read(&key).await?) >= latest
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
            self.read(&self.logout_key(&verified.identity.provider, handle)).await.map(time)
        });
        if try_join_all(times).await?.iter().any(|logout| *logout > issued_at) {
            refuse!(Expired, "the IdP has signed this user out since it issued the message");
        }
        Ok(())
    }

    fn logout_key(&self, provider: &str, handle: &str) -> Key {
        self.key(&["logged out", provider, handle])
    }
}

/// Zero where there is no mark.
fn time(mark: Option<Vec<u8>>) -> u64 {
    mark.and_then(|bytes| bytes.try_into().ok()).map_or(0, u64::from_be_bytes)
}
