//! The cached state of one connection's id, and the sessions that its last change must end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use tokio::time::timeout;

use super::slot::Answer;
use crate::base::audit::AUDIT;
use crate::base::error::{Error, error};
use crate::base::shared_load::{Joined, Share, SharedLoad};
use crate::registry::registered::RegisteredProvider;
use crate::session::scoped_store::Patience;
use crate::session::sessions::Sessions;
use crate::store::Key;
use crate::user::Membership;

pub(super) struct Entry {
    pub(super) state: State,
    /// A hash of the connection. While it stays the same, the provider and its caches are kept.
    pub(super) content: Option<[u8; 32]>,
    /// The [stamp](Membership::stamp) of the sessions that may exist. It is kept while the
    /// connection is broken.
    stamp: Option<Arc<str>>,
    /// The sessions that must end before this entry is used, as the store's tags that group them.
    to_end: Vec<Key>,
    have_ended: AtomicBool,
    ending: SharedLoad<Result<(), Error>>,
}

pub(super) enum State {
    Enabled(Arc<RegisteredProvider>),
    /// With the provider if the settings are valid. It only serves our SAML metadata.
    Disabled(Option<Arc<RegisteredProvider>>),
    Missing,
    /// Nobody can use it, but its sessions are kept for when it is repaired.
    Broken(Error),
}

impl Entry {
    pub(super) fn missing() -> Self {
        Self::new(State::Missing, None, None, Vec::new())
    }

    fn new(
        state: State,
        content: Option<[u8; 32]>,
        stamp: Option<Arc<str>>,
        to_end: Vec<Key>,
    ) -> Self {
        let have_ended = AtomicBool::new(to_end.is_empty());
        Self { state, content, stamp, to_end, have_ended, ending: SharedLoad::default() }
    }

    /// The entry that follows `previous`, which is `None` if this instance has not seen the id.
    pub(super) fn after(
        previous: Option<&Self>,
        id: &str,
        state: State,
        content: Option<[u8; 32]>,
        sessions: &Sessions,
    ) -> Self {
        let old_stamp = previous.and_then(|previous| previous.stamp.clone());
        let (stamp, outdated) = match &state {
            State::Enabled(provider) => {
                let stamp = provider.customer.as_ref().map(|customer| customer.stamp.clone());
                let old = old_stamp.filter(|old| Some(old) != stamp.as_ref());
                (stamp, old.map(|old| sessions.store.keys.stamp_tag(&old)))
            }
            State::Broken(_) => (old_stamp, None),
            // A made-up id must cause no write to the store.
            State::Missing if previous.is_none() => (None, None),
            State::Missing | State::Disabled(_) => {
                let had_sessions = previous.is_none_or(Self::may_have_sessions);
                (None, had_sessions.then(|| sessions.store.keys.connection_tag(id)))
            }
        };
        let unfinished = previous.filter(|previous| !previous.is_settled());
        let mut to_end = unfinished.map(|previous| previous.to_end.clone()).unwrap_or_default();
        let outdated = outdated.filter(|tag| !to_end.contains(tag));
        to_end.extend(outdated);
        Self::new(state, content, stamp, to_end)
    }

    pub(super) fn may_have_sessions(&self) -> bool {
        matches!(self.state, State::Enabled(_) | State::Broken(_))
    }

    /// Whether the sessions that had to end are gone.
    pub(super) fn is_settled(&self) -> bool {
        self.have_ended.load(SeqCst)
    }

    /// Ends those sessions. If the store fails, the next caller tries again.
    pub(super) async fn settle(
        &self,
        id: &str,
        sessions: &Sessions,
        patience: Patience,
    ) -> Result<(), Error> {
        let end_all = || async {
            if !self.is_settled() {
                end_sessions(sessions, id, &self.to_end, patience).await?;
                self.have_ended.store(true, SeqCst);
            }
            Ok(())
        };
        match patience {
            _ if self.is_settled() => Ok(()),
            // The attempt that is running may be a long one.
            Patience::Short => {
                let late = |_| {
                    error!(
                        StoreUnavailable,
                        "the connection's former sessions are still being ended"
                    )
                };
                timeout(2 * sessions.store.timeout, self.ending.share_or(end_all()))
                    .await
                    .map_err(late)?
            }
            // The attempt that is running may be a short one, whose failure says little.
            Patience::Long => loop {
                match self.ending.join(Share::Running).await {
                    Joined::Turn(turn) => break turn.load(end_all()).await,
                    Joined::Shared(Ok(())) => break Ok(()),
                    Joined::Shared(Err(_)) => {}
                }
            },
        }
    }

    /// The provider, if it is enabled and still vouches for this member.
    pub(super) fn provider_of(&self, member: &Membership) -> Option<&Arc<RegisteredProvider>> {
        let State::Enabled(provider) = &self.state else { return None };
        provider.customer.as_ref()?.vouches_for(member).then_some(provider)
    }

    /// The tag by which to end the sessions with this stamp, unless it is the current one.
    pub(super) fn outdated_tag(&self, id: &str, stamp: &str, sessions: &Sessions) -> Option<Key> {
        match &self.stamp {
            None => Some(sessions.store.keys.connection_tag(id)),
            Some(current) => (**current != *stamp).then(|| sessions.store.keys.stamp_tag(stamp)),
        }
    }
}

/// An entry is kept for as long as its connection stays the same, so it only equals itself.
impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Answer for Arc<Entry> {
    fn exists(&self) -> bool {
        !matches!(self.state, State::Missing)
    }
}

pub(super) async fn end_sessions(
    sessions: &Sessions,
    id: &str,
    tags: &[Key],
    patience: Patience,
) -> Result<(), Error> {
    let ended = sessions.end_by_tags(tags, patience).await;
    if ended.count != Some(0) {
        tracing::info!(
            target: AUDIT,
            event = "sessions_ended",
            provider = id, sessions = ended.count,
            "the connection is removed or disabled, or has another issuer or organization"
        );
    }
    ended.outcome
}
