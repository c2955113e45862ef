//! Deletes sessions, and takes them off their tags.
//!
//! A session is taken off a tag only after it is deleted. A call that is cut off therefore leaves
//! no session that a tag cannot find, and it can be repeated.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::future::{join_all, try_join_all};
use redis::cmd;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::keyspace::{Keyspace, parse};
use crate::base::store_key::Key;
use crate::store::error::StoreError;
use crate::store::large;

/// Each session is read for its tags, and can be large, so a batch is small.
const BATCH: usize = 64;
/// How long a logout waits for the clean-up. After that it goes on in the background, because a
/// tag may be on a node that is down, and the session has ended either way.
const WAIT_FOR_CLEAN_UP: Duration = Duration::from_millis(200);
const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(10);

/// The keys of deleted sessions, by the tags that still list them.
type Entries = HashMap<Key, Vec<String>>;

/// The work of one `delete` or `delete_tagged`.
pub(super) struct Deletion<'a> {
    keyspace: &'a Keyspace,
    ended: u64,
    clean_ups: Vec<JoinHandle<()>>,
}

impl<'a> Deletion<'a> {
    pub(super) fn new(keyspace: &'a Keyspace) -> Self {
        Self { keyspace, ended: 0, clean_ups: Vec::new() }
    }

    pub(super) async fn of_session(mut self, key: &Key) -> Result<(), StoreError> {
        let entries = self.delete(&[key.to_string()]).await?;
        self.clean_up(entries);
        self.finish().await;
        Ok(())
    }

    /// Returns how many sessions have ended.
    pub(super) async fn of_tag(mut self, tag: &Key) -> Result<u64, StoreError> {
        let (keyspace, name) = (self.keyspace, self.keyspace.name('t', tag));
        loop {
            let keys: Vec<String> =
                keyspace.run(&name, cmd("ZRANGE").arg(&name).arg(0).arg(BATCH - 1)).await?;
            let mut entries = self.delete(&keys).await?;
            if keys.len() < BATCH {
                // The keys include those of sessions that had expired or were damaged.
                entries.extend((!keys.is_empty()).then_some((*tag, keys)));
                self.clean_up(entries);
                break;
            }
            entries.remove(tag);
            self.clean_up(entries);
            if keyspace.run::<()>(&name, cmd("ZREM").arg(&name).arg(&keys)).await.is_err() {
                // The next batch would be the same one. Paging by position could skip a session
                // while others leave the tag, so the rest is read at once.
                let keys: Vec<String> =
                    keyspace.run(&name, cmd("ZRANGE").arg(&name).arg(0).arg(-1)).await?;
                for batch in keys.chunks(BATCH) {
                    self.delete(batch).await?;
                }
                break;
            }
        }
        Ok(self.finish().await)
    }

    /// Deletes the sessions. One that cannot be read is deleted too, but its tags are unknown.
    async fn delete(&mut self, keys: &[String]) -> Result<Entries, StoreError> {
        let keyspace = self.keyspace;
        let deletions = keys.iter().map(async |key| {
            let name = keyspace.name('s', key);
            keyspace.run_all(&name, redis::pipe().cmd("GET").arg(&name).cmd("DEL").arg(&name)).await
        });
        let mut entries = Entries::new();
        for (key, [text, deleted]) in keys.iter().zip(try_join_all(deletions).await?) {
            self.ended += parse::<u64>(deleted)?;
            let Ok(Some(text)) = parse(text) else { continue };
            let Ok(session) = large::decode(text).await else { continue };
            for tag in session.tags() {
                entries.entry(tag).or_default().push(key.clone());
            }
        }
        Ok(entries)
    }

    /// Starts to remove the entries. One that stays does no harm, and expires.
    fn clean_up(&mut self, entries: Entries) {
        for (tag, keys) in entries {
            let keyspace = self.keyspace.clone();
            self.clean_ups.push(tokio::spawn(async move {
                let name = keyspace.name('t', tag);
                let mut removal = cmd("ZREM");
                let removal = keyspace.run::<()>(&name, removal.arg(&name).arg(keys));
                if let Ok(Err(error)) = timeout(CLEAN_UP_TIMEOUT, removal).await {
                    tracing::debug!("a session that has ended stays in an index: {error}");
                }
            }));
        }
    }

    async fn finish(self) -> u64 {
        timeout(WAIT_FOR_CLEAN_UP, join_all(self.clean_ups)).await.ok();
        self.ended
    }
}
