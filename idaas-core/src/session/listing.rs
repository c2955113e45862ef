//! Lists one user's sessions, and ends some of them.
//!
//! One browser can have several [related](super::related) sessions. To the user they are one, so
//! they are listed once, count once towards `max_sessions_per_user`, and end together.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::time::{Duration, SystemTime};

use futures_util::{StreamExt, stream};

use super::endings::Ended;
use super::info::SessionInfo;
use super::older::{self, is_older};
use super::sessions::{Sessions, until_end};
use crate::base::clock::{from_unix_millis, millis, unix, unix_millis};
use crate::base::error::Error;
use crate::store::{Key, Session};
use crate::user::User;

const PARALLEL_DELETES: usize = 16;

/// A live session of the user.
pub(crate) struct Listed {
    pub(crate) user: User,
    key: Key,
    last_used_ms: u64,
}

/// The sessions of one browser.
pub(crate) struct BrowserSessions {
    newest: Listed,
    earlier: Vec<Listed>,
}

impl Sessions {
    /// The user's live sessions. The `current` one is among them even if the store does not list it.
    pub(crate) async fn list(
        &self,
        provider: &str,
        subject: &str,
        current: Option<Key>,
        now: SystemTime,
    ) -> Result<Vec<Listed>, Error> {
        let mut found =
            self.store.load_tagged(&self.store.keys.subject_tag(provider, subject)).await?;
        if let Some(key) = current.filter(|key| found.iter().all(|(one, _)| one.key() != *key)) {
            found.extend(self.store.load(&key).await?);
        }
        let mut sessions = Vec::new();
        for (session, left) in found {
            let is_theirs =
                *session.data.provider == *provider && *session.data.subject == *subject;
            if is_theirs
                && until_end(&session, unix(now)).is_some()
                && !(is_older(&session) && older::end_if_marked(&self.store, &session).await?)
            {
                sessions.push(self.listed(session, left, now));
            }
        }
        Ok(sessions)
    }

    /// Ends all of the user's sessions but the one that they came with. The count is that of browsers.
    pub(crate) async fn end_others(&self, user: &User, now: SystemTime) -> Result<Ended, Error> {
        let mut others = self.list(user.provider(), user.subject(), None, now).await?;
        others.retain(|session| Some(session.key) != user.data.session_key);
        let ended = self.end_browsers(&by_browser(others)).await;
        match older::mark_user(&self.store, &user.data, now, self.mark_ttl()).await {
            // The mark matters only for sessions that the store could not list.
            Err(error) if !self.store.lists_older_sessions() => {
                let advice = "the other sessions have ended, except any that a release before \
                              stored format 5 has made; try again";
                Ok(ended.and(Ended::failed(error.with_advice(advice))))
            }
            _ => Ok(ended),
        }
    }

    /// Signs these browsers out, and counts them. One that fails does not stop the others.
    pub(crate) async fn end_browsers(&self, browsers: &[BrowserSessions]) -> Ended {
        let keys = browsers.iter().flat_map(BrowserSessions::all).map(|session| session.key);
        let (left, outcome) = self.end_each(keys.collect()).await;
        let has_ended =
            |browser: &&BrowserSessions| browser.all().all(|one| !left.contains(&one.key));
        Ended { count: u64::try_from(browsers.iter().filter(has_ended).count()).ok(), outcome }
    }

    /// Ends all but the newest `max` sessions of each of these browsers.
    pub(crate) async fn trim_browsers(
        &self,
        browsers: &[BrowserSessions],
        max: usize,
    ) -> Result<(), Error> {
        let surplus = browsers.iter().flat_map(|browser| browser.all().skip(max));
        self.end_each(surplus.map(|session| session.key).collect()).await.1
    }

    /// Returns the sessions that could not be ended, and the first failure.
    async fn end_each(&self, keys: Vec<Key>) -> (HashSet<Key>, Result<(), Error>) {
        let (total, end) = (keys.len(), |key: Key| async move { (key, self.end(&key).await) });
        let mut deletions = stream::iter(keys).map(end).buffer_unordered(PARALLEL_DELETES);
        let (mut left, mut outcome) = (HashSet::new(), Ok(()));
        while let Some((key, deleted)) = deletions.next().await {
            left.extend(deleted.is_err().then_some(key));
            outcome = outcome.and(deleted);
        }
        let advice = format!("{} of {total} sessions may not have ended", left.len());
        (left, outcome.map_err(|error| error.with_advice(&advice)))
    }

    fn listed(&self, session: Session, left: Duration, now: SystemTime) -> Listed {
        let touched_ms = unix_millis(now).saturating_sub(millis(self.touches.since_last(left)));
        let last_used_ms = touched_ms.max(session.data.start_ms());
        Listed { key: session.key(), last_used_ms, user: session.into_user() }
    }
}

impl BrowserSessions {
    pub(crate) fn has_id(&self, id: &str) -> bool {
        self.all().any(|session| session.user.data.session_id().as_deref() == Some(id))
    }

    /// Describes the `current` session if it is one of these, and otherwise the newest.
    pub(crate) fn info(&self, current: Option<Key>) -> SessionInfo {
        let current = self.all().find(|session| Some(session.key) == current);
        let data = &current.unwrap_or(&self.newest).user.data;
        let last_used_ms = self.all().map(|session| session.last_used_ms).max();
        SessionInfo {
            id: data.session_id().unwrap_or_default(),
            started_at: from_unix_millis(data.start_ms()),
            last_used_at: from_unix_millis(last_used_ms.unwrap_or_default()),
            device: data.device.as_deref().cloned().unwrap_or_default(),
            is_current: current.is_some(),
        }
    }

    fn all(&self) -> impl Iterator<Item = &Listed> {
        [&self.newest].into_iter().chain(&self.earlier)
    }
}

/// Groups related sessions, with the newest login first. Every instance finds the same order.
pub(crate) fn by_browser(mut sessions: Vec<Listed>) -> Vec<BrowserSessions> {
    sessions.sort_unstable_by_key(|session| Reverse((session.user.data.start_ms(), session.key)));
    let mut browsers: Vec<BrowserSessions> = Vec::new();
    let mut places: HashMap<Key, usize> = HashMap::new();
    for session in sessions {
        // A later session's link may be this one's key.
        let links = || session.user.data.links.iter().copied().chain([session.key]);
        let place = links().find_map(|link| places.get(&link).copied()).unwrap_or(browsers.len());
        places.extend(links().map(|link| (link, place)));
        match browsers.get_mut(place) {
            Some(browser) => browser.earlier.push(session),
            None => browsers.push(BrowserSessions { newest: session, earlier: Vec::new() }),
        }
    }
    browsers
}
