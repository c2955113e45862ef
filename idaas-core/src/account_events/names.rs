//! Finds the sessions of an account.
//!
//! A session's subject may be the account's id, its username or something else. So an event is
//! matched against subjects, and against the [aliases](crate::session::aliases) of sessions.
//!
//! The event for a deleted account has only its id. So whenever an event has both, the store
//! remembers the tags of the username under the id.

use std::time::Duration;

use crate::base::error::Error;
use crate::protocols::account_events::account::Account;
use crate::registry::{RegisteredProvider, quota};
use crate::session::sessions::Sessions;
use crate::store::Key;

/// How long a username is kept after the account's last event.
const REMEMBER_FOR: Duration = Duration::from_secs(400 * 24 * 3600);
/// How many former usernames of one account are kept.
const MAX_FORMER: usize = 3;
/// About what one username takes in the store.
const NAME_BYTES: usize = 250;

pub(super) struct Names<'a> {
    pub(super) sessions: &'a Sessions,
    pub(super) provider: &'a RegisteredProvider,
    pub(super) account: &'a Account,
}

/// A username as the store holds it.
#[derive(Clone, Copy)]
struct Username {
    /// As a subject, and as an alias.
    tags: [Key; 2],
    /// The time of the event that named it, in Unix milliseconds.
    at_ms: u64,
}

impl Names<'_> {
    /// Remembers the username that the account had at this time, in Unix milliseconds. A former one
    /// is kept for as long as it can have sessions.
    pub(super) async fn remember(&self, at_ms: u64) -> Result<(), Error> {
        let Some(username) = self.account.username() else { return Ok(()) };
        let (sessions, [current_key, former_key]) = (self.sessions, self.keys());
        let new = Username { tags: self.tags_of(username), at_ms };
        let Some(known) = self.read(&current_key).await?.pop() else {
            quota::charge_events(
                sessions,
                self.provider,
                sessions.store.keys.usernames_quota(self.provider.id()),
                "usernames",
                NAME_BYTES,
                REMEMBER_FOR,
            )
            .await?;
            return sessions.store.put(&current_key, &new.encode(), REMEMBER_FOR).await;
        };
        // Events may come out of order.
        let (current, former) = if new.at_ms >= known.at_ms { (new, known) } else { (known, new) };
        if former.tags != current.tags {
            let all = [former].into_iter().chain(self.read(&former_key).await?).take(MAX_FORMER);
            let all: Vec<u8> = all.flat_map(Username::encode).collect();
            sessions.store.put(&former_key, &all, sessions.lifetime).await?;
        }
        sessions.store.put(&current_key, &current.encode(), REMEMBER_FOR).await
    }

    /// The tags of the usernames that are known for the account.
    pub(super) async fn username_tags(&self) -> Result<Vec<Key>, Error> {
        let mut tags: Vec<Key> =
            self.account.username().iter().flat_map(|name| self.tags_of(name)).collect();
        for key in self.keys() {
            tags.extend(self.read(&key).await?.iter().flat_map(|name| name.tags));
        }
        tags.sort_unstable();
        tags.dedup();
        Ok(tags)
    }

    pub(super) fn id_tags(&self) -> [Key; 2] {
        self.tags_of(self.account.id())
    }

    async fn read(&self, key: &Key) -> Result<Vec<Username>, Error> {
        let stored = self.sessions.store.read(key).await?.unwrap_or_default();
        Ok(stored.chunks(Username::BYTES).filter_map(Username::decode).collect())
    }

    fn tags_of(&self, name: &str) -> [Key; 2] {
        let id = self.provider.id();
        [
            self.sessions.store.keys.subject_tag(id, name),
            self.sessions.store.keys.alias_tag(id, name),
        ]
    }

    fn keys(&self) -> [Key; 2] {
        let (scope, id) = (self.provider.scope(), self.account.id());
        let keys = &self.sessions.store.keys;
        [keys.username(scope, id), keys.former_usernames(scope, id)]
    }
}

impl Username {
    const BYTES: usize = 2 * size_of::<Key>() + size_of::<u64>();

    fn encode(self) -> Vec<u8> {
        [&self.tags[0].as_bytes()[..], self.tags[1].as_bytes(), &self.at_ms.to_be_bytes()].concat()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let ([subject, alias], time) = bytes.as_chunks() else { return None };
        let at_ms = u64::from_be_bytes(time.try_into().ok()?);
        Some(Self { tags: [Key::from(*subject), Key::from(*alias)], at_ms })
    }
}
