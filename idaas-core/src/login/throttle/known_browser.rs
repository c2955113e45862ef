//! A *known browser* is one that has signed in with a username before. A sealed cookie says so.
//!
//! The cookie survives a logout and signs nobody in. It has one entry for each of the last few
//! usernames, newest first (stored format 3):
//!
//! | Bytes | Hold |
//! | --- | --- |
//! | 8 | The start of a hash of the provider's id and the username |
//! | 2 | The day of the last login, counted from 1970, big-endian |
//! | 1 | The slot: which of the account's allowances for known browsers this one uses |
//!
//! The username must match exactly. Otherwise whoever has the account `álice` would get more
//! guesses at `alice`.

use std::sync::Arc;
use std::time::Duration;

use crate::base::clock::unix;
use crate::base::crypto::{base64url, from_base64url, random, sha256};
use crate::base::error::Error;
use crate::provider::Context;
use crate::session::cookies::Cookies;
use crate::session::seal::Sealer;
use crate::web::request::Request;

const SUFFIX: &str = "-known";
const PURPOSE: &[u8] = b"known browser";
const DAY_SECONDS: u64 = 24 * 3600;
const KNOWN_FOR_DAYS: u16 = 180;
/// More would take our cookies over 4 KiB.
const MAX_ENTRIES: usize = 4;
/// Someone who once knew the password may have collected any number of cookies. They give no more
/// than this many allowances.
const SLOTS: u8 = 8;

pub(crate) struct KnownBrowsers {
    pub(crate) cookies: Arc<Cookies>,
    pub(crate) sealer: Arc<Sealer>,
}

#[derive(Clone, Copy)]
struct Entry {
    account: [u8; 8],
    day: u16,
    slot: u8,
}

impl KnownBrowsers {
    /// The browser's slot, if it is known for this username.
    pub(super) fn slot(&self, request: &Request, cx: &Context, username: &str) -> Option<u8> {
        let account = account(cx, username);
        self.read(request, cx).iter().find(|entry| entry.account == account).map(|entry| entry.slot)
    }

    /// The `Set-Cookie` value for a browser that has just signed in with this username.
    pub(crate) fn remember(
        &self,
        request: &Request,
        cx: &Context,
        username: &str,
    ) -> Result<String, Error> {
        let [new_slot] = random()?;
        let slot = self.slot(request, cx, username).unwrap_or(new_slot % SLOTS);
        let newest = Entry { account: account(cx, username), day: today(cx), slot };
        let others = self.read(request, cx).into_iter().filter(|old| old.account != newest.account);
        let entries = [newest].into_iter().chain(others).take(MAX_ENTRIES);
        let sealed =
            self.sealer.seal_bytes(PURPOSE, entries.flat_map(Entry::to_bytes).collect())?;
        let max_age = Duration::from_secs(u64::from(KNOWN_FOR_DAYS) * DAY_SECONDS);
        Ok(self.cookies.set(SUFFIX, &base64url(&sealed), Some(max_age)))
    }

    /// The entries that have not expired.
    fn read(&self, request: &Request, cx: &Context) -> Vec<Entry> {
        let mut values =
            self.cookies.ours(&request.headers).filter(|(suffix, _)| *suffix == SUFFIX);
        let open =
            |(_, value): (&str, &str)| self.sealer.open_bytes(PURPOSE, &from_base64url(value)?);
        let bytes = values.next().and_then(open).unwrap_or_default();
        let entries = bytes.as_chunks().0.iter().map(Entry::from_bytes);
        entries.filter(|entry| today(cx).saturating_sub(entry.day) <= KNOWN_FOR_DAYS).collect()
    }
}

impl Entry {
    fn from_bytes(&[account @ .., high, low, slot]: &[u8; 11]) -> Self {
        Self { account, day: u16::from_be_bytes([high, low]), slot }
    }

    fn to_bytes(self) -> impl Iterator<Item = u8> {
        self.account.into_iter().chain(self.day.to_be_bytes()).chain([self.slot])
    }
}

/// A provider's id cannot contain `/`.
fn account(cx: &Context, username: &str) -> [u8; 8] {
    let hash = sha256([cx.id().as_bytes(), b"/", username.as_bytes()]);
    hash.first_chunk().copied().unwrap_or_default()
}

fn today(cx: &Context) -> u16 {
    u16::try_from(unix(cx.now()) / DAY_SECONDS).unwrap_or(u16::MAX)
}
