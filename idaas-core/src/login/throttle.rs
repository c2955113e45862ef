//! Limits password guessing, by counting attempts for each client and for each account.
//!
//! An attempt is counted before the IdP is called, so that parallel ones cannot exceed the limit.
//! It is refunded if the password turns out to be right.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use icu_properties::props::{DefaultIgnorableCodePoint, GeneralCategory, GeneralCategoryGroup};
use icu_properties::{CodePointMapData, CodePointSetData};

use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::session::scoped_store::ScopedStore;
use crate::store::Key;

/// What a failed attempt adds to its counters.
const FAILURE_COST: i64 = 4;
/// If the IdP does not answer, the attempt counts as a quarter of a failure. An outage should not
/// lock users out, but an IdP that answers a wrong password with a 500 must not allow endless guesses.
const OUTAGE_COST: i64 = 1;

pub(crate) struct Throttle {
    pub(crate) store: Arc<ScopedStore>,
    pub(crate) attempts_per_client: u32,
    pub(crate) attempts_per_account: u32,
    pub(crate) window: Duration,
}

/// An attempt that has been counted as a failure for now.
pub(super) struct Attempt {
    counters: Vec<Key>,
}

impl Throttle {
    /// Counts an attempt, or refuses it if the client or the account has none left.
    pub(super) async fn begin(
        &self,
        provider: &str,
        username: &str,
        client: Option<IpAddr>,
    ) -> Result<Attempt, Error> {
        let by_client = client.map(|address| {
            let key = self.store.key(&["attempts by client", &network(address)]);
            (key, self.attempts_per_client, "client")
        });
        let account = self.store.key(&["attempts by account", provider, &fold(username)]);
        let by_account = (account, self.attempts_per_account, "account");

        // The client comes first, so that a blocked client cannot create counters for more accounts.
        let mut attempt = Attempt { counters: Vec::new() };
        for (key, limit, kind) in by_client.into_iter().chain([by_account]) {
            let sum = self.store.count(&key, FAILURE_COST, self.window).await?;
            attempt.counters.push(key);
            if sum > FAILURE_COST * i64::from(limit) {
                // This attempt never reaches the IdP, so it must not count against anyone.
                self.refund(attempt, FAILURE_COST).await?;
                refuse!(
                    TooManyAttempts,
                    "this {kind} has used its {limit} attempts within {:?} (`limits.attempts_per_{kind}`)",
                    self.window
                );
            }
        }
        Ok(attempt)
    }

    /// Settles an attempt once the IdP has answered.
    ///
    /// A success refunds only itself. If it reset the counters, an attacker could do that with an
    /// account of their own, from the same address or with a name that [`fold`]s to the victim's.
    pub(super) async fn end(
        &self,
        attempt: Attempt,
        failure: Option<ErrorCode>,
    ) -> Result<(), Error> {
        match failure {
            None => self.refund(attempt, FAILURE_COST).await,
            Some(code) if code.status().is_server_error() => {
                self.refund(attempt, FAILURE_COST - OUTAGE_COST).await
            }
            Some(_) => Ok(()),
        }
    }

    async fn refund(&self, attempt: Attempt, amount: i64) -> Result<(), Error> {
        for key in &attempt.counters {
            self.store.count(key, -amount, self.window).await?;
        }
        Ok(())
    }
}

/// Reduces a username to the form under which it is counted. Databases compare names without regard
/// to case, accents or width, so all such spellings must share one counter.
fn fold(username: &str) -> String {
    let decomposed = icu_normalizer::DecomposingNormalizerBorrowed::new_nfkd().normalize(username);
    let counts = |letter: &char| {
        let category = CodePointMapData::<GeneralCategory>::new().get(*letter);
        let is_ignored = GeneralCategoryGroup::Mark.contains(category)
            || category == GeneralCategory::ModifierLetter
            || CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(*letter);
        !is_ignored && (letter.is_alphanumeric() || letter.is_ascii_punctuation())
    };
    // The filter runs twice. Changing the case turns one combining mark into a letter, and also
    // adds new marks.
    let letters: String = decomposed.chars().filter(counts).collect();
    letters.to_lowercase().to_uppercase().chars().filter(counts).collect()
}

/// What counts as one client. An IPv6 subscriber has a whole /64 network.
fn network(address: IpAddr) -> String {
    match address.to_canonical() {
        IpAddr::V6(address) => format!("{:x}/64", address.to_bits() >> 64),
        address => address.to_string(),
    }
}
