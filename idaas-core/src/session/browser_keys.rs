//! A *browser key* is a random value in a cookie. It ties logins to the browser that began them.
//!
//! A login reuses a key that the browser has. But tabs that open at the same moment all arrive
//! without one, and each gets a new key. Their cookies have one of [`SLOTS`] fixed names, so the
//! number of cookies is bounded although no request can see the others. If a key is overwritten,
//! its login starts again with one that has stayed.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use super::cookies::Cookies;
use crate::base::crypto::{base64url, random};
use crate::base::error::Error;
use crate::base::secret::Secret;
use crate::web::request::Request;

const SUFFIX: &str = "-key-";
const SLOTS: usize = 12;
const RANDOM_BYTES: usize = 18;
/// The length of [`RANDOM_BYTES`] in base64url.
const TEXT_LEN: usize = 24;

#[derive(Clone)]
pub(crate) struct BrowserKey {
    pub(super) slot: usize,
    text: Secret,
}

impl BrowserKey {
    pub(crate) fn text(&self) -> &str {
        self.text.expose()
    }
}

/// Reads and writes the cookies of browser keys.
pub(crate) struct BrowserKeys {
    cookies: Arc<Cookies>,
    /// New keys take the slots in turn, so that tabs which open together rarely get the same one.
    next_slot: AtomicUsize,
}

impl BrowserKeys {
    pub(crate) fn new(cookies: Arc<Cookies>) -> Self {
        // Instances behind one load balancer should not all begin at the same slot.
        let [first] = random().unwrap_or_default();
        Self { cookies, next_slot: AtomicUsize::new(first.into()) }
    }

    /// The request's keys. Browsers list the oldest first.
    pub(crate) fn read(&self, request: &Request) -> Vec<BrowserKey> {
        let keys = self.cookies.ours(&request.headers).filter_map(|(suffix, value)| {
            let slot = suffix.strip_prefix(SUFFIX)?.parse().ok().filter(|slot| *slot < SLOTS)?;
            let is_key = value.len() == TEXT_LEN
                && value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
            is_key.then(|| BrowserKey { slot, text: value.to_owned().into() })
        });
        keys.take(SLOTS).collect()
    }

    pub(crate) fn generate(&self) -> Result<BrowserKey, Error> {
        let text = base64url(&random::<RANDOM_BYTES>()?).into();
        Ok(BrowserKey { slot: self.next_slot.fetch_add(1, Relaxed) % SLOTS, text })
    }

    /// The `Set-Cookie` value that has the browser keep this key for `lifetime` from now.
    pub(crate) fn set(&self, key: &BrowserKey, lifetime: Duration) -> String {
        self.cookies.set(&format!("{SUFFIX}{}", key.slot), key.text(), Some(lifetime))
    }
}
