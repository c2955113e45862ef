//! Detects redirect loops, by counting in cookies.
//!
//! A loop is a login that *begins* just after one has succeeded, again and again. Each such login
//! adds points, the more the likelier a loop is. Logins that run side by side, or are abandoned,
//! add none. The cookies are not sealed, because forging them stops only the forger's own login.
//!
//! A count may have a *topic*: a hash of the page or state that it is about.

use std::time::{Duration, SystemTime};

use super::cookies::Cookies;
use crate::base::clock::unix;
use crate::base::crypto::sha256;
use crate::web::request::Request;

/// A login has succeeded, and none has begun since.
const LANDED: Count = Count { suffix: "-landed", lifetime: Duration::from_secs(20) };
/// The points of the logins that began just after one had succeeded. Its topic is the last one's page.
const STREAK: Count = Count { suffix: "-streak", lifetime: Duration::from_secs(20) };
/// How often in a row a login has started again. Its topic is the refused state, if there was one.
const RESTARTS: Count = Count { suffix: "-restarts", lifetime: Duration::from_secs(120) };

/// A streak with this many points is a loop.
const LOOP_AT: u32 = 32;
const MAX_RESTARTS: u32 = 3;

/// The counts that came with one request.
pub(crate) struct LoopCounter<'a> {
    pub(crate) cookies: &'a Cookies,
    pub(crate) request: &'a Request,
    pub(crate) now: SystemTime,
}

/// What to do about a login that is about to begin. Either way, set these cookies.
pub(crate) enum Verdict {
    GoOn(Vec<String>),
    Stop(Vec<String>),
}

/// One of the cookies.
#[derive(Clone, Copy)]
struct Count {
    suffix: &'static str,
    /// The count starts again after this long without a change.
    lifetime: Duration,
}

/// The value of one cookie: `{count}.{Unix time}.{topic}`.
struct Tally<'a> {
    count: u32,
    topic: &'a str,
}

impl LoopCounter<'_> {
    pub(crate) fn has_just_signed_in(&self) -> bool {
        self.read(LANDED).is_some()
    }

    /// The `Set-Cookie` values for a login that has succeeded.
    pub(crate) fn count_success(&self) -> Vec<String> {
        let restarts = self.read(RESTARTS).map(|_| self.cookies.clear(RESTARTS.suffix));
        [self.write(LANDED, 1, "")].into_iter().chain(restarts).collect()
    }

    /// Counts a login for `page`. `has_session` says whether the previous login's session is found.
    pub(crate) fn count_start(&self, page: &str, has_session: bool) -> Verdict {
        if !self.has_just_signed_in() {
            return Verdict::GoOn(Vec::new());
        }
        let (streak, topic) = (self.read(STREAK), topic(page));
        let is_same_page = streak.as_ref().is_none_or(|streak| streak.topic == topic);
        let added = match (has_session, is_same_page) {
            // Four of these stop a loop before browsers do, at twenty redirects.
            (false, true) => 8,
            // A single-page application is looping, or its user is switching accounts.
            (true, true) => 4,
            // Several tabs are looping, or a logout has overtaken their logins.
            (false, false) => 3,
            // Probably a user who goes through their tabs.
            (true, false) => 1,
        };
        let points = streak.map_or(0, |streak| streak.count).saturating_add(added);
        match points < LOOP_AT {
            true => Verdict::GoOn(vec![
                self.write(STREAK, points, &topic),
                self.cookies.clear(LANDED.suffix),
            ]),
            false => Verdict::Stop(self.clear()),
        }
    }

    /// The `Set-Cookie` value that counts a restart, or `None` after too many for this state.
    pub(crate) fn count_restart(&self, state: &str) -> Option<String> {
        let topic = topic(state);
        let before = self.read(RESTARTS).filter(|restarts| restarts.topic == topic);
        let count = before.map_or(0, |restarts| restarts.count);
        (count < MAX_RESTARTS).then(|| self.write(RESTARTS, count + 1, &topic))
    }

    /// The `Set-Cookie` values that reset every count.
    pub(crate) fn clear(&self) -> Vec<String> {
        let held =
            [LANDED, STREAK, RESTARTS].into_iter().filter(|kind| self.value(kind.suffix).is_some());
        held.map(|kind| self.cookies.clear(kind.suffix)).collect()
    }

    fn read(&self, kind: Count) -> Option<Tally<'_>> {
        let mut fields = self.value(kind.suffix)?.split('.');
        let (count, time) = (fields.next()?.parse().ok()?, fields.next()?.parse().ok()?);
        let is_current = unix(self.now).abs_diff(time) <= kind.lifetime.as_secs();
        is_current.then(|| Tally { count, topic: fields.next().unwrap_or_default() })
    }

    fn value(&self, suffix: &str) -> Option<&str> {
        let mut ours = self.cookies.ours(&self.request.headers);
        ours.find_map(|(found, value)| (found == suffix).then_some(value))
    }

    fn write(&self, kind: Count, count: u32, topic: &str) -> String {
        self.cookies.set(
            kind.suffix,
            &format!("{count}.{}.{topic}", unix(self.now)),
            Some(kind.lifetime),
        )
    }
}

/// A short hash that stands for the text in a cookie.
fn topic(text: &str) -> String {
    hex::encode(&sha256([text.as_bytes()])[..3])
}
