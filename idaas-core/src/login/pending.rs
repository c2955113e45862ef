//! Pending logins: those that have been sent to the IdP and have not come back yet.
//!
//! Each is kept in a sealed cookie of its own. So the server stores nothing for anonymous visitors,
//! logins in several tabs do not collide, and a callback can be tied to the browser that began it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::base::clock::{millis, unix_millis};
use crate::base::crypto::{base64url, random, random_token};
use crate::base::error::Error;
use crate::base::secret::Secret;
use crate::base::urls::without_query;
use crate::provider::{Login, STATE_PREFIX};
use crate::session::cookies::Cookies;
use crate::session::seal::Sealer;
use crate::web::request::Request;

const PURPOSE: &[u8] = b"pending login";
const SUFFIX: &str = "-login-";
const MAX_COUNT: usize = 10;
/// Proxies commonly refuse a header over 8 KiB, and the application has cookies too.
const MAX_TOTAL_BYTES: usize = 4500;
/// Browsers drop a cookie whose name and value pass 4096 bytes.
const MAX_VALUE_BYTES: usize = 4000;

/// The content of one cookie. Its JSON is part of the stored format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct PendingLogin {
    pub(crate) provider: String,
    pub(crate) state: String,
    secret: Secret,
    pub(crate) return_to: String,
    /// Seconds.
    max_age: Option<u64>,
    /// Unix milliseconds.
    started_at: u64,
}

impl PendingLogin {
    pub(crate) fn new(
        provider: &str,
        return_to: String,
        max_age: Option<Duration>,
        now: SystemTime,
    ) -> Result<Self, Error> {
        Ok(Self {
            provider: provider.to_owned(),
            state: format!("{STATE_PREFIX}{}", base64url(&random::<24>()?)),
            secret: random_token()?.into(),
            return_to,
            max_age: max_age.map(|age| age.as_secs()),
            started_at: unix_millis(now),
        })
    }

    pub(crate) fn max_age(&self) -> Option<Duration> {
        self.max_age.map(Duration::from_secs)
    }

    /// This login as its provider sees it.
    pub(crate) fn login(&self) -> Login {
        Login {
            state: self.state.clone(),
            secret: self.secret.clone(),
            return_to: self.return_to.clone(),
            max_age: self.max_age(),
        }
    }

    pub(crate) fn started_at(&self) -> SystemTime {
        crate::base::clock::from_unix(self.started_at / 1000)
    }

    fn suffix(&self) -> String {
        format!(
            "{SUFFIX}{}",
            self.state.chars().skip(STATE_PREFIX.len()).take(8).collect::<String>()
        )
    }
}

/// Reads and writes the cookies of pending logins.
#[derive(Clone)]
pub(crate) struct PendingCookies {
    pub(crate) cookies: Arc<Cookies>,
    pub(crate) sealer: Arc<Sealer>,
    /// The setting `login_timeout`.
    pub(crate) lifetime: Duration,
}

/// The pending logins that came with one request.
pub(crate) struct PendingLogins<'a> {
    cookies: &'a Cookies,
    sealer: &'a Sealer,
    lifetime: Duration,
    /// Newest first, each with the size of its cookie.
    live: Vec<(PendingLogin, usize)>,
    /// The suffixes of cookies that have expired or cannot be decrypted.
    dead: Vec<&'a str>,
}

impl PendingCookies {
    pub(crate) fn read<'a>(&'a self, request: &'a Request, now: SystemTime) -> PendingLogins<'a> {
        let (cookies, sealer, lifetime) = (&*self.cookies, &*self.sealer, self.lifetime);
        let (mut live, mut dead) = (Vec::new(), Vec::new());
        // Tabs that open at the same moment can exceed `MAX_COUNT`. The next login trims them.
        let found = cookies.ours(&request.headers).filter(|(suffix, _)| suffix.starts_with(SUFFIX));
        for (suffix, value) in found.take(10 * MAX_COUNT) {
            let pending = sealer.open_text::<PendingLogin>(PURPOSE, value);
            let is_current = |pending: &PendingLogin| {
                unix_millis(now).saturating_sub(pending.started_at) < millis(lifetime)
            };
            match pending.filter(|pending| pending.suffix() == suffix && is_current(pending)) {
                Some(pending) => live.push((pending, size(value))),
                None => dead.push(suffix),
            }
        }
        // The sort is stable, and browsers list older cookies first, which settles a tie.
        live.sort_by_key(|(pending, _)| pending.started_at);
        live.reverse();
        PendingLogins { cookies, sealer, lifetime, live, dead }
    }
}

impl PendingLogins<'_> {
    /// The logins with this provider, newest first.
    pub(crate) fn of(&self, provider: &str) -> impl Iterator<Item = &PendingLogin> {
        self.live
            .iter()
            .map(|(pending, _)| pending)
            .filter(move |pending| pending.provider == provider)
    }

    /// The `Set-Cookie` values that add a login, and remove the oldest ones if there are too many.
    pub(crate) fn add(&self, pending: &PendingLogin) -> Result<Vec<String>, Error> {
        let value = self.seal_within_limit(pending)?;
        let mut changes = vec![self.cookies.set(&pending.suffix(), &value, Some(self.lifetime))];
        changes.extend(self.dead.iter().map(|suffix| self.cookies.clear(suffix)));
        let mut total = size(&value);
        for (index, (older, bytes)) in self.live.iter().enumerate() {
            total += bytes;
            if index + 1 >= MAX_COUNT || total > MAX_TOTAL_BYTES {
                changes.push(self.remove(older));
            }
        }
        Ok(changes)
    }

    pub(crate) fn remove(&self, pending: &PendingLogin) -> String {
        self.cookies.clear(&pending.suffix())
    }

    /// Seals the login. If it does not fit in a cookie, the return address loses its query. If that
    /// is not enough, the address is dropped, and the user will land on the default page.
    fn seal_within_limit(&self, pending: &PendingLogin) -> Result<String, Error> {
        let mut value = self.sealer.seal_text(PURPOSE, pending)?;
        for shorter in [without_query(&pending.return_to), ""] {
            if value.len() > MAX_VALUE_BYTES {
                tracing::warn!(
                    bytes = pending.return_to.len(),
                    "the return address is too long for a cookie and was shortened"
                );
                value = self.sealer.seal_text(
                    PURPOSE,
                    &PendingLogin { return_to: shorter.to_owned(), ..pending.clone() },
                )?;
            }
        }
        Ok(value)
    }
}

/// The size of a cookie with this value, including its name and separators.
fn size(value: &str) -> usize {
    value.len() + 40
}
