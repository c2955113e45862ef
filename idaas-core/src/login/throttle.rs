//! Counts password attempts in the store, by client and by account.
//!
//! An attempt is counted before the IdP is called, so parallel ones cannot pass the limit.

use std::net::IpAddr;
use std::time::Duration;

use icu_properties::props::{DefaultIgnorableCodePoint, GeneralCategory, GeneralCategoryGroup};
use icu_properties::{CodePointMapData, CodePointSetData};

use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::base::limits::CheckedLimits;
use crate::session::scoped_store::ScopedStore;
use crate::store::Key;

/// An attempt that the IdP did not answer costs 1 of these. An outage should not lock users out,
/// but an IdP that answers a wrong password with a 500 must not allow endless guesses.
const COST: i64 = 4;

pub(crate) struct Attempt<'a> {
    store: &'a ScopedStore,
    window: Duration,
    account: Key,
    client: Option<Key>,
}

impl<'a> Attempt<'a> {
    pub(crate) async fn begin(
        store: &'a ScopedStore,
        limits: &CheckedLimits,
        provider: &str,
        username: &str,
        client: Option<IpAddr>,
    ) -> Result<Self, Error> {
        let window = limits.attempt_window;
        let account = store.key(&["attempts by account", provider, &fold(username)]);
        let attempt = Self {
            store,
            window,
            account,
            client: client.map(|address| store.key(&["attempts by client", &network(address)])),
        };
        // The client first, so that one that is blocked makes no more counters.
        let counters = [
            (attempt.client, limits.attempts_per_client, "client"),
            (Some(account), limits.attempts_per_account, "account"),
        ];
        for (index, (key, limit, kind)) in counters.into_iter().enumerate() {
            if let Some(key) = key
                && store.count(&key, COST, window).await? > COST * i64::from(limit)
            {
                // It never reaches the IdP, so it must not keep others out.
                for key in counters[..=index].iter().filter_map(|(key, _, _)| key.as_ref()) {
                    store.count(key, -COST, window).await?;
                }
                refuse!(
                    TooManyAttempts,
                    "this {kind} has used its {limit} attempts within {window:?} (`limits.attempts_per_{kind}`)"
                );
            }
        }
        Ok(attempt)
    }

    /// A success takes only itself off the counts. Clearing them would let an attacker do so with an
    /// account of their own that shares the address, or a name that folds alike.
    pub(crate) async fn end(self, failure: Option<ErrorCode>) -> Result<(), Error> {
        let refund = match failure {
            None => COST,
            Some(code) if code.status().is_server_error() => COST - 1,
            Some(_) => return Ok(()),
        };
        for key in self.client.iter().chain([&self.account]) {
            self.store.count(key, -refund, self.window).await?;
        }
        Ok(())
    }
}

/// Databases compare names without case, accents or width, and those spellings must share a count.
fn fold(username: &str) -> String {
    let decomposed = icu_normalizer::DecomposingNormalizerBorrowed::new_nfkd().normalize(username);
    let counts = |letter: &char| {
        let category = CodePointMapData::<GeneralCategory>::new().get(*letter);
        let is_ignored = GeneralCategoryGroup::Mark.contains(category)
            || category == GeneralCategory::ModifierLetter
            || CodePointSetData::new::<DefaultIgnorableCodePoint>().contains(*letter);
        !is_ignored && (letter.is_alphanumeric() || letter.is_ascii_punctuation())
    };
    // Before the change of case, which turns one mark into a letter, and after, since it adds marks.
    let letters: String = decomposed.chars().filter(counts).collect();
    letters.to_lowercase().to_uppercase().chars().filter(counts).collect()
}

/// One IPv6 subscriber has a whole /64.
fn network(address: IpAddr) -> String {
    match address.to_canonical() {
        IpAddr::V6(address) => format!("{:x}/64", address.to_bits() >> 64),
        address => address.to_string(),
    }
}
