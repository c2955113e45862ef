//! Detects a redirect loop by counting, in a cookie, the logins that succeed in quick succession.
//!
//! Abandoned logins do not count. The cookie is not sealed, because forging it stops only the
//! forger's own login.

use std::time::{Duration, SystemTime};

use super::cookies::Cookies;
use crate::base::clock::unix;
use crate::web::request::Request;

const SUFFIX: &str = "-streak";
/// The count starts again after this long without a login.
const MAX_GAP: Duration = Duration::from_secs(20);
/// Low enough to stop before browsers do, at twenty redirects.
const LOOP_AT: u32 = 4;

/// How many times in a row this browser has just signed in.
#[derive(Clone, Copy)]
pub(crate) struct LoopCounter {
    logins: u32,
}

impl LoopCounter {
    pub(crate) fn read(cookies: &Cookies, request: &Request, now: SystemTime) -> Self {
        let cookie = cookies.ours(&request.headers).find(|(suffix, _)| *suffix == SUFFIX);
        let logins = cookie.and_then(|(_, value)| {
            let (logins, last) = value.split_once('.')?;
            let is_current = unix(now).abs_diff(last.parse().ok()?) <= MAX_GAP.as_secs();
            logins.parse().ok().filter(|_| is_current)
        });
        Self { logins: logins.unwrap_or(0) }
    }

    /// Whether this is a loop, given that the browser still has no session that we accept.
    pub(crate) fn is_loop(self) -> bool {
        self.logins >= LOOP_AT
    }

    /// Whether this is a loop even if the browser has a session: nobody switches accounts so often.
    pub(crate) fn is_loop_despite_session(self) -> bool {
        self.logins >= 2 * LOOP_AT
    }

    /// The `Set-Cookie` value that counts one more login.
    pub(crate) fn increment(self, cookies: &Cookies, now: SystemTime) -> String {
        cookies.set(
            SUFFIX,
            &format!("{}.{}", self.logins.saturating_add(1), unix(now)),
            Some(MAX_GAP),
        )
    }

    /// The `Set-Cookie` value that resets the count.
    pub(crate) fn clear(cookies: &Cookies) -> String {
        cookies.clear(SUFFIX)
    }
}
