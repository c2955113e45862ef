//! Finds the sessions of an account.
//!
//! A session's subject may be the account's id, its username or something else. So an event is
//! matched against subjects, and against the [aliases](crate::session::aliases) of sessions.
//!
//! The event for a deleted account has only its id. So whenever an event has both, the store
//! remembers the tags of the username under the id.

use std::time::Duration;

use futures_util::future::join_all;

use crate::base::error::Error;
use crate::protocols::account_events::account::Account;
use crate::registry::RegisteredProvider;
use crate::session::sessions::Sessions;
use crate::store::Key;

/// How long a username is kept after the account's last event.
const REMEMBER_FOR: Duration = Duration::from_secs(400 * 24 * 3600);
/// How many former usernames of one account are kept.
const MAX_FORMER: usize = 3;
/// About what one username takes in the store.
const NAME_BYTES: usize = 300;

pub(super) struct Names<'a> {
    pub(super) sessions: &'a Sessions,
    pub(super) provider: &'a RegisteredProvider,
    pub(super) account: &'a Account,
}

pub(super) struct AccountTags {
    pub(super) all: Vec<Key>,
    /// Whether any username is known for the account.
    pub(super) has_username: bool,
    /// An error if the remembered usernames could not be read.
    pub(super) outcome: Result<(), Error>,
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
            if let Some(id) = self.provider.connection_id() {
                let counter = sessions.store.keys.usernames_quota(id);
                sessions
                    .quota
                    .charge_events(&counter, "usernames", NAME_BYTES, REMEMBER_FOR)
                    .await?;
            }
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

    /// The tags by which the account's sessions can be found. If the store cannot be read, those of
    /// its id and of the username in the event are still there.
    pub(super) async fn tags(&self) -> AccountTags {
        let mut of_names: Vec<Key> =
            self.account.username().iter().flat_map(|name| self.tags_of(name)).collect();
        let mut outcome = Ok(());
        for known in join_all(self.keys().iter().map(|key| self.read(key))).await {
            of_names.extend(known.iter().flatten().flat_map(|name| name.tags));
            outcome = outcome.and(known.map(drop));
        }
        let has_username = !of_names.is_empty();
        let mut all = [&self.tags_of(self.account.id()), &of_names[..]].concat();
        all.sort_unstable();
        all.dedup();
        AccountTags { all, has_username, outcome }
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
