//! The setting `max_sessions_per_user`.
//!
//! Each login stores its session, lists the user's sessions, and ends all but the newest. That needs
//! no lock: of several parallel logins, the last to list sees them all. One that sees fewer ends only
//! sessions that the full list would also put over the cap.

use std::time::SystemTime;

use crate::base::audit::AUDIT;
use crate::base::error::Error;
use crate::base::log::one_line;
use crate::session::listing::by_browser;
use crate::session::sessions::Sessions;
use crate::user::{Identity, User};

/// Tabs that sign in together each make a session, and those count as one towards the cap. Without
/// a limit of its own, a client that poses as one browser could keep any number.
const MAX_SESSIONS_PER_BROWSER: usize = 32;

#[derive(Clone, Copy)]
pub(crate) struct SessionCap {
    /// `None` if there is no cap.
    pub(crate) max: Option<usize>,
}

impl SessionCap {
    /// A start that makes a new session the user's newest, even if this instance's clock is behind
    /// another's. Otherwise the login could end its own session. It is in Unix milliseconds.
    pub(super) async fn earliest_start_ms(
        self,
        sessions: &Sessions,
        identity: &Identity,
        now: SystemTime,
    ) -> Result<u64, Error> {
        if self.max.is_none() {
            return Ok(0);
        }
        let listed = sessions.list(identity.provider(), identity.subject(), None, now).await?;
        let starts = listed.iter().map(|session| session.user.data.start_ms());
        Ok(starts.max().map_or(0, |newest| newest.saturating_add(1)))
    }

    /// Ends the oldest sessions of a user who has just signed in, if there are too many.
    pub(super) async fn enforce(
        self,
        sessions: &Sessions,
        user: &User,
        now: SystemTime,
    ) -> Result<(), Error> {
        let Some(max) = self.max else { return Ok(()) };
        let (provider, subject) = (user.provider(), user.subject());
        let browsers = by_browser(sessions.list(provider, subject, None, now).await?);
        let (kept, oldest) = browsers.split_at(max.min(browsers.len()));
        sessions.trim_browsers(kept, MAX_SESSIONS_PER_BROWSER).await?;
        if !oldest.is_empty() {
            sessions.end_browsers(oldest).await.outcome?;
            tracing::info!(
                target: AUDIT,
                event = "sessions_ended",
                provider, subject = &*one_line(subject), sessions = oldest.len(),
                "a login went over `max_sessions_per_user`"
            );
        }
        Ok(())
    }
}
