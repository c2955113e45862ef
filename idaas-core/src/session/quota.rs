//! Keeps one customer, or one user, from filling the store, which all of them share.
//!
//! A customer can sign as many messages as they like, and each leaves a session or a record behind.
//! So a counter in the store adds up about how many bytes each connection has caused. It starts
//! again after `session_lifetime`. A fixed provider has no quota.
//!
//! Nothing is refunded. Even a login that is rolled back can leave records behind, such as its tags
//! in a tower-sessions store, so a refund would let a customer fill the store by disconnecting in
//! the middle of each login.

use std::sync::Arc;
use std::time::Duration;

use super::scoped_store::ScopedStore;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::base::movable::step_aside_again;
use crate::store::{Key, Session, bytes_in_memory};

/// What a mark takes in Redis besides its value: its key, its expiry and their table entries.
pub(crate) const MARK_BYTES: usize = 200;
/// What each of a session's tags takes in Redis, where most tags are a sorted set of their own.
const TAG_BYTES: usize = 300;
/// What a login adds to the memory store besides its content.
const LOGIN_BYTES: usize = 1000;
/// Outside the memory store, parsed claims up to this size are not charged.
const ORDINARY_PARSED_BYTES: usize = 64 * 1024;
/// Once the quota is used up, a session may still grow by this much at a time.
const SLIGHT_GROWTH_BYTES: usize = 1024;
/// All such growth together may reach the quota divided by this.
const SLIGHT_GROWTH_DIVISOR: usize = 8;
/// However small the store is, a user may sign in this many times while it is over half full.
const MIN_LOGINS: usize = 8;

pub(crate) struct Quota {
    pub(crate) store: Arc<ScopedStore>,
    /// The setting `connections.store_quota`.
    pub(crate) max_bytes: usize,
    /// The setting `session_lifetime`.
    pub(crate) lifetime: Duration,
}

/// A session that has been charged to its connection. Sessions are written only through this type.
pub(crate) struct Charged {
    store: Arc<ScopedStore>,
    session: Session,
}

impl Quota {
    /// Charges a new session, or refuses it with `store_full`. `parked_bytes` were charged when its
    /// login was parked, and are not charged again.
    pub(crate) async fn charge_new(
        &self,
        session: Session,
        parked_bytes: usize,
    ) -> Result<Charged, Error> {
        if let Some(id) = connection_of(&session) {
            let bytes = self.size(&session)?.saturating_sub(parked_bytes);
            self.charge(Some(id), || bytes.max(self.overhead(&session))).await?;
        }
        Ok(Charged { store: self.store.clone(), session })
    }

    /// Charges what a session has grown by, or refuses that with `store_full`. If the count fails,
    /// the growth is let through, because the session may have new tokens to save.
    pub(crate) async fn charge_change(
        &self,
        before: &Session,
        session: Session,
    ) -> Result<Charged, Error> {
        if let Some(id) = connection_of(&session) {
            step_aside_again().await;
            let growth = self.size(&session)?.saturating_sub(self.size(before)?);
            if growth > 0
                && let Err(error) = self.charge(Some(id), || growth).await
                && error.code() == ErrorCode::StoreFull
                && !self.allows_slight_growth(id, growth).await
            {
                return Err(error);
            }
        }
        Ok(Charged { store: self.store.clone(), session })
    }

    /// Charges anything but a session, or refuses it with `store_full`. `connection` is `None` for
    /// a fixed provider.
    pub(crate) async fn charge(
        &self,
        connection: Option<&str>,
        bytes: impl FnOnce() -> usize,
    ) -> Result<(), Error> {
        let Some(id) = connection else { return Ok(()) };
        if self.add(&self.store.keys.quota(id), bytes(), self.lifetime).await? > self.max_bytes {
            refuse!(
                StoreFull,
                "the connection has stored over {} bytes within `session_lifetime` \
                 (`connections.store_quota`)",
                self.max_bytes
            );
        }
        Ok(())
    }

    /// Charges what a connection's account events store for `ttl`, to a counter of their own. That
    /// may reach half of the quota. `what` names it in the error.
    #[cfg(feature = "account-events")]
    pub(crate) async fn charge_events(
        &self,
        counter: &Key,
        what: &str,
        bytes: usize,
        ttl: Duration,
    ) -> Result<(), Error> {
        if self.add(counter, bytes, ttl).await? > self.max_bytes / 2 {
            refuse!(
                StoreFull,
                "the connection's {what} take more than half of `connections.store_quota`"
            );
        }
        Ok(())
    }

    /// Counts one login of a user while the memory store is over half full, and refuses it with
    /// `store_full` if they have had their share. `ttl` is that of the login's replay record.
    ///
    /// The store can evict a user's sessions, but it must keep their replay records.
    pub(crate) async fn charge_user(
        &self,
        provider: &str,
        subject: &str,
        ttl: Duration,
        content_bytes: impl FnOnce() -> usize,
    ) -> Result<(), Error> {
        let Some(share) = self.store.share_while_crowded() else { return Ok(()) };
        let bytes = (LOGIN_BYTES + content_bytes()).min(share / MIN_LOGINS);
        // Strangers can use up the room for counters, and that must not stop a login.
        let total = self.add(&self.store.keys.user_quota(provider, subject), bytes, ttl).await;
        if total.is_ok_and(|total| total > share) {
            refuse!(
                StoreFull,
                "the memory store is over half full, and this user's recent logins have had their \
                 share of it (`limits.memory_store_bytes`)"
            );
        }
        Ok(())
    }

    /// A slightly longer token, or a note that the IdP is down, should not end a session.
    async fn allows_slight_growth(&self, id: &str, growth: usize) -> bool {
        if growth > SLIGHT_GROWTH_BYTES {
            return false;
        }
        let sum = self.add(&self.store.keys.growth_quota(id), growth, self.lifetime).await;
        sum.unwrap_or_default() <= self.max_bytes / SLIGHT_GROWTH_DIVISOR
    }

    /// About how much room the session takes in this store.
    fn size(&self, session: &Session) -> Result<usize, Error> {
        if self.store.is_in_memory() {
            return Ok(bytes_in_memory(session));
        }
        // Redis's allocator rounds each value up, by an eighth on average.
        let stored = session.encode()?.len() * 9 / 8 + self.overhead(session);
        // Each instance that reads the claims holds them parsed for a while, which can take far more.
        let parsed = session.data.parsed_bytes();
        Ok(if parsed > ORDINARY_PARSED_BYTES { stored.max(parsed) } else { stored })
    }

    /// The part of a session's size that does not depend on its content.
    fn overhead(&self, session: &Session) -> usize {
        MARK_BYTES + session.tags().count() * TAG_BYTES
    }

    /// Adds to a counter, and returns its sum.
    async fn add(&self, counter: &Key, bytes: usize, ttl: Duration) -> Result<usize, Error> {
        let sum = self.store.count(counter, i64::try_from(bytes).unwrap_or(i64::MAX), ttl).await?;
        Ok(usize::try_from(sum).unwrap_or_default())
    }
}

impl Charged {
    pub(super) async fn create(&self, ttl: Duration, lifetime: Duration) -> Result<(), Error> {
        self.store.create(&self.session, ttl, lifetime).await
    }

    pub(super) async fn replace(&self) -> Result<(), Error> {
        self.store.replace(&self.session).await
    }
}

fn connection_of(session: &Session) -> Option<&str> {
    session.data.membership.as_ref().map(|_| &*session.data.provider)
}
