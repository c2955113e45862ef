//! A *known browser* is one that has signed in with a username before. A sealed cookie says so.
//!
//! The cookie survives a logout and signs nobody in. It has one entry for each of the last few
//! usernames, newest first (stored format 3):
//!
//! | Bytes | Hold |
//! | --- | --- |
//! | 8 | The start of a hash of the provider's id and the username |
//! | 6 | The name of its allowance: a hash of the provider's id, the user's subject and a number below 8 |
//! | 2 | The day of the last login, counted from 1970, big-endian |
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
use crate::user::Identity;
use crate::web::request::Request;

const SUFFIX: &str = "-known";
const PURPOSE: &[u8] = b"known browser";
const ENTRY_BYTES: usize = 16;
const DAY_SECONDS: u64 = 24 * 3600;
const KNOWN_FOR_DAYS: u16 = 180;
/// All of our cookies together must stay under 4 KiB.
const MAX_ENTRIES: usize = 3;
/// Each cookie is given one of this many allowances of its user's subject, at random. So someone
/// who once knew the password and collected many cookies gets at most this many.
const SLOTS: u8 = 8;

pub(crate) struct KnownBrowsers {
    pub(crate) cookies: Arc<Cookies>,
    pub(crate) sealer: Arc<Sealer>,
}

#[derive(Clone, Copy)]
struct Entry {
    username: [u8; 8],
    allowance: [u8; 6],
    day: u16,
}

impl KnownBrowsers {
    /// The name of the browser's own allowance, if it is known for this username.
    pub(super) fn allowance_name(
        &self,
        request: &Request,
        cx: &Context,
        username: &str,
    ) -> Option<String> {
        let username = hash(cx, username, &[]);
        let entry = self.read(request, cx).into_iter().find(|entry| entry.username == username)?;
        Some(hex::encode(entry.allowance))
    }

    /// The `Set-Cookie` value for a browser that has just signed in with this username.
    pub(crate) fn remember(
        &self,
        request: &Request,
        cx: &Context,
        username: &str,
        identity: &Identity,
    ) -> Result<String, Error> {
        let username = hash(cx, username, &[]);
        let (same, others): (Vec<Entry>, Vec<Entry>) =
            self.read(request, cx).into_iter().partition(|old| old.username == username);
        // With the salt, nobody can pick a subject that shares another user's allowance.
        let [number] = random()?;
        let slot = [&self.sealer.salt[..], &[number % SLOTS]].concat();
        let allowance =
            same.first().map_or(hash(cx, identity.subject(), &slot), |old| old.allowance);
        let newest = Entry { username, allowance, day: today(cx) };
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
        let entries = bytes.chunks(ENTRY_BYTES).filter_map(Entry::from_bytes);
        entries.filter(|entry| today(cx).saturating_sub(entry.day) <= KNOWN_FOR_DAYS).collect()
    }
}

impl Entry {
    fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (&username, rest) = bytes.split_first_chunk()?;
        let (&allowance, day) = rest.split_first_chunk()?;
        Some(Self { username, allowance, day: u16::from_be_bytes(day.try_into().ok()?) })
    }

    fn to_bytes(self) -> impl Iterator<Item = u8> {
        self.username.into_iter().chain(self.allowance).chain(self.day.to_be_bytes())
    }
}

/// A provider's id cannot contain `/`, so no two providers share a hash.
fn hash<const N: usize>(cx: &Context, name: &str, more: &[u8]) -> [u8; N] {
    let hash = sha256([cx.id().as_bytes(), b"/", name.as_bytes(), more]);
    hash.first_chunk().copied().unwrap_or([0; N])
}

fn today(cx: &Context) -> u16 {
    u16::try_from(unix(cx.now()) / DAY_SECONDS).unwrap_or(u16::MAX)
}
