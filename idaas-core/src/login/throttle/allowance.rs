//! An allowance's counters in the store.
//!
//! | Counter | Counts | Lasts |
//! | --- | --- | --- |
//! | Failures | Wrong passwords | `attempt_window` |
//! | Shared failures | The same, for many allowances at once, when there are too many counters | The same |
//! | Places | Attempts under way that began in one period | Three periods |
//!
//! Places are counted by period, and stop counting when the period after theirs is over. So an
//! instance that crashes blocks nobody for long, and a counter never expires while an attempt still
//! has a place in it.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join;

use crate::base::clock::unix;
use crate::base::crypto::sha256;
use crate::base::error::Error;
use crate::provider::Context;
use crate::session::scoped_store::ScopedStore;
use crate::store::Key;

/// Places are counted in twelfths. An attempt adds 12 when it begins and subtracts 12 when it ends.
/// After a timeout or a 5xx it subtracts only 11, so twelve of those hold one place for up to a
/// minute. That slows guesses at an IdP which answers a wrong password with a 500.
const PLACE: i64 = 12;
const SHORTEST_PERIOD: Duration = Duration::from_secs(30);

pub(crate) struct Counters {
    pub(crate) store: Arc<ScopedStore>,
    /// A secret, so that nobody can pick a name that shares a counter with a victim's.
    pub(crate) salt: [u8; 32],
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Client,
    Site,
    Account,
    KnownBrowser,
}

#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub(super) kind: Kind,
    pub(super) limit: u32,
    /// The key of its counter of failures.
    key: Key,
}

/// What an allowance has for one more attempt.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Room {
    Free,
    /// Attempts that are under way hold all the places that are left.
    Held,
    UsedUp,
}

/// An attempt's place in an allowance.
pub(super) struct Place {
    allowance: Allowance,
    period: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    Wrong,
    Unanswered,
    /// The password was right, or the IdP did not look at it.
    NoGuess,
}

impl Counters {
    pub(super) fn allowance(&self, kind: Kind, name: &[&str], limit: u32) -> Allowance {
        Allowance { kind, limit, key: self.store.keys.failures(kind.name(), name) }
    }

    pub(super) async fn look(&self, cx: &Context, allowance: &Allowance) -> Result<Room, Error> {
        let period = current_period(cx);
        self.room(cx, allowance, period, self.count_places(cx, allowance, period, 0).await?).await
    }

    /// Takes a place whether or not there is room. Give it back unless the room is free.
    pub(super) async fn take_place(
        &self,
        cx: &Context,
        allowance: &Allowance,
    ) -> Result<(Place, Result<Room, Error>), Error> {
        let period = current_period(cx);
        let others = self.count_places(cx, allowance, period, PLACE).await?.saturating_sub(PLACE);
        Ok((
            Place { allowance: *allowance, period },
            self.room(cx, allowance, period, others).await,
        ))
    }

    /// If a wrong password cannot be counted, its place stays held.
    pub(super) async fn give_back(
        &self,
        cx: &Context,
        place: &Place,
        ending: Ending,
    ) -> Result<(), Error> {
        if ending == Ending::Wrong {
            self.store
                .count(&self.failure_key(cx, &place.allowance).await?, 1, cx.limits.attempt_window)
                .await?;
        }
        let change = i64::from(ending == Ending::Unanswered) - PLACE;
        self.count_places(cx, &place.allowance, place.period, change).await.map(drop)
    }

    /// `current` is what other attempts have added to this period's places.
    ///
    /// A wrong password is added to the failures before it leaves its place. So with the places
    /// read first and the failures second, it may be seen twice but is never missed.
    async fn room(
        &self,
        cx: &Context,
        allowance: &Allowance,
        period: u64,
        current: i64,
    ) -> Result<Room, Error> {
        // Another instance's clock may be in the next period already.
        let (previous, next) = try_join(
            self.count_places(cx, allowance, period.saturating_sub(1), 0),
            self.count_places(cx, allowance, period + 1, 0),
        )
        .await?;
        let held = current.saturating_add(previous).saturating_add(next) / PLACE;
        let read = async |key: Option<Key>| match key {
            Some(key) => self.store.count(&key, 0, cx.limits.attempt_window).await,
            None => Ok(0),
        };
        let (own, shared) =
            try_join(read(Some(allowance.key)), read(self.shared_key(cx, allowance))).await?;
        Ok(match i64::from(allowance.limit).saturating_sub(own.saturating_add(shared)) {
            ..=0 => Room::UsedUp,
            left if left <= held => Room::Held,
            _ => Room::Free,
        })
    }

    async fn count_places(
        &self,
        cx: &Context,
        allowance: &Allowance,
        period: u64,
        change: i64,
    ) -> Result<i64, Error> {
        let key = self.store.keys.places(&allowance.key, period);
        self.store.count(&key, change, 3 * period_length(cx)).await
    }

    /// Anyone can make up names and IPv6 addresses, so `attempt_counters` bounds their counters. In
    /// each window, the first `attempt_counters / 4` failures go to an allowance's own counter.
    /// Those counters can outlast the window, so up to `attempt_counters / 2` exist at once. Later
    /// failures go to a fixed set of `attempt_counters / 2` shared counters.
    async fn failure_key(&self, cx: &Context, allowance: &Allowance) -> Result<Key, Error> {
        let Some(shared) = self.shared_key(cx, allowance) else { return Ok(allowance.key) };
        let all = self.store.keys.all_failures();
        let so_far = self.store.count(&all, 1, cx.limits.attempt_window).await?;
        if so_far <= i64::from(cx.limits.attempt_counters / 4) {
            return Ok(allowance.key);
        }
        cx.warnings.warn("shared counters", || {
            "so many clients and accounts have wrong passwords that they now share counters, and \
             may lock each other out; see `limits.attempt_counters`"
                .to_owned()
        });
        Ok(shared)
    }

    /// A known browser shares with nobody. It takes a right password to become one.
    fn shared_key(&self, cx: &Context, allowance: &Allowance) -> Option<Key> {
        if allowance.kind == Kind::KnownBrowser {
            return None;
        }
        let [a, b, c, d, ..] = sha256([&self.salt[..], allowance.key.as_bytes()]);
        // The three other kinds divide half of the counters between them.
        let number = u32::from_be_bytes([a, b, c, d]) % (cx.limits.attempt_counters / 6).max(1);
        Some(self.store.keys.shared_failures(allowance.kind.name(), number))
    }
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Client => "client",
            Self::Site => "IPv6 /48",
            Self::Account => "account",
            Self::KnownBrowser => "known browser",
        }
    }

    pub(super) fn setting(self) -> &'static str {
        match self {
            Self::Client | Self::Site => "limits.attempts_per_client",
            Self::Account | Self::KnownBrowser => "limits.attempts_per_account",
        }
    }
}

fn current_period(cx: &Context) -> u64 {
    unix(cx.now()) / period_length(cx).as_secs()
}

/// Longer than a provider takes to check a password.
fn period_length(cx: &Context) -> Duration {
    SHORTEST_PERIOD.max(3 * cx.limits.outbound_timeout)
}
