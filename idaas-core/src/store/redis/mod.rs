//! A store on Redis 6.2 or later.
//!
//! Every command and script names one key, so any of them is valid on a cluster.
//!
//! | Key | Type | Holds |
//! | --- | --- | --- |
//! | `{prefix}s:{key}` | string | an encoded session |
//! | `{prefix}t:{tag}` | sorted set | session keys, scored by their latest possible expiry |
//! | `{prefix}m:{key}` | string | a mark |
//! | `{prefix}c:{key}` | string | a counter |
//!
//! A call goes through `keyspace`, which names keys, to `connector`, which decides when to repeat
//! and to reconnect, and then to a `connection` that `server` has made.

mod address;
mod check;
mod cluster;
mod commands;
mod connection;
mod connector;
mod deletion;
mod dial;
mod explain;
mod keyspace;
mod sentinel;
mod server;

use std::fmt;
use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::try_join_all;
use redis::{Cmd, Pipeline, cmd};

use self::address::Address;
use self::commands::{COUNT, LEASE, RELEASE, TAG};
use self::deletion::Deletion;
use self::keyspace::{Keyspace, parse};
use super::contract::Store;
use super::error::StoreError;
use super::large;
use super::session::Session;
use crate::base::clock::millis;
use crate::base::error::ConfigError;
use crate::base::store_key::Key;
use crate::base::text;

/// How many of a tag's sessions are asked for at once.
const LOAD_BATCH: usize = 64;

/// Shares sessions between instances through Redis: `store = "redis://…"` or `"rediss://…"`.
///
/// It connects on first use, notices a cluster by itself, follows Sentinel, and reconnects. Redis
/// needs `appendonly yes` and `maxmemory-policy noeviction`. The store logs a warning if either is
/// missing, or if the user's ACL lacks a command.
///
/// ```
/// use idaas_core::Sso;
/// use idaas_core::store::RedisStore;
///
/// let store = RedisStore::new("redis://localhost:6379")?.store_prefix("shop:");
/// let builder = Sso::builder("https://app.example.com").store(store);
/// # Ok::<(), idaas_core::ConfigError>(())
/// ```
#[derive(Clone)]
pub struct RedisStore {
    address: Address,
    keyspace: Keyspace,
}

impl RedisStore {
    /// `url` has one of these forms. For TLS, write `rediss` in place of `redis`.
    ///
    /// - `redis://[[user]:password@]host[:port][/database]` is a server, or any node of a cluster.
    /// - `redis+sentinel://[[user]:password@]host[:port][,host[:port]…]/service[/database]` lists
    ///   Sentinels. The user and password are the primary's. If the Sentinels have their own, add
    ///   `?sentinel_username=…&sentinel_password=…`.
    pub fn new(url: &str) -> Result<Self, ConfigError> {
        Ok(Self::at(Address::parse(url.trim())?, "idaas:".to_owned()))
    }

    /// Sets the start of every key. Default: `idaas:`.
    #[must_use]
    pub fn store_prefix(self, prefix: impl Into<String>) -> Self {
        Self::at(self.address, prefix.into())
    }

    /// Trusts the CA certificates in this file in place of the system's.
    pub fn store_ca_file(self, path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        let roots = crate::keys::ca_certificates(
            "store_ca_file",
            &text::read_file("store_ca_file", path.as_ref())?,
        )?;
        Ok(Self::at(self.address.trusting(&roots)?, self.keyspace.prefix))
    }

    fn at(address: Address, prefix: String) -> Self {
        Self { keyspace: Keyspace::new(&address, prefix), address }
    }

    /// An encoded session and the time it has left.
    async fn load_text(
        &self,
        key: impl fmt::Display,
    ) -> Result<Option<(String, Duration)>, StoreError> {
        let name = self.keyspace.name('s', key);
        let [text, left] = self.keyspace.run_all(&name, &on_key(["GET", "PTTL"], &name)).await?;
        let (text, left): (Option<String>, i64) = (parse(text)?, parse(left)?);
        Ok(text.zip(u64::try_from(left).ok().map(Duration::from_millis)))
    }
}

#[async_trait]
impl Store for RedisStore {
    /// The session is written before its tags. Nobody has its cookie until both are done. In the
    /// other order, a logout between the two writes would remove the tags of a session that then
    /// lives on.
    async fn create(
        &self,
        session: &Session,
        ttl: Duration,
        lifetime: Duration,
    ) -> Result<(), StoreError> {
        let (keyspace, key) = (&self.keyspace, session.key().to_string());
        let (name, text) = (keyspace.name('s', &key), large::encode(session).await?);
        keyspace.run::<()>(&name, cmd("SET").arg(&name).arg(text).arg("PX").arg(px(ttl))).await?;
        let tag = async |tag: Key| {
            let name = keyspace.name('t', tag);
            let mut script = cmd("EVAL");
            script.arg(TAG).arg(1).arg(&name).arg(&key).arg(px(lifetime));
            keyspace.run::<()>(&name, &script).await
        };
        try_join_all(session.tags().map(tag)).await.map(drop)
    }

    async fn load(&self, key: &Key) -> Result<Option<(Session, Duration)>, StoreError> {
        let Some((text, left)) = self.load_text(key).await? else { return Ok(None) };
        Ok(Some((large::decode(text).await?, left)))
    }

    /// A session that cannot be read is left out, so that it does not hide the user's other ones.
    async fn load_tagged(&self, tag: &Key) -> Result<Option<Vec<(Session, Duration)>>, StoreError> {
        let name = self.keyspace.name('t', tag);
        let keys: Vec<String> =
            self.keyspace.run(&name, cmd("ZRANGE").arg(&name).arg(0).arg(-1)).await?;
        let mut sessions = Vec::new();
        for batch in keys.chunks(LOAD_BATCH) {
            let found = try_join_all(batch.iter().map(|key| self.load_text(key))).await?;
            for (text, left) in found.into_iter().flatten() {
                sessions.extend(large::decode(text).await.map(|session| (session, left)));
            }
        }
        Ok(Some(sessions))
    }

    async fn load_without_ttl(&self, key: &Key) -> Result<Option<Session>, StoreError> {
        let name = self.keyspace.name('s', key);
        let [text] = self.keyspace.run_all(&name, &on_key(["GET"], &name)).await?;
        let Some(text) = parse(text)? else { return Ok(None) };
        large::decode(text).await.map(Some)
    }

    async fn touch(&self, key: &Key, ttl: Duration) -> Result<(), StoreError> {
        let name = self.keyspace.name('s', key);
        self.keyspace.run(&name, cmd("PEXPIRE").arg(&name).arg(px(ttl))).await
    }

    async fn replace(&self, session: &Session) -> Result<(), StoreError> {
        let (name, text) = (self.keyspace.name('s', session.key()), large::encode(session).await?);
        self.keyspace.run(&name, cmd("SET").arg(&name).arg(text).arg("XX").arg("KEEPTTL")).await
    }

    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        Deletion::new(&self.keyspace).of_session(key).await
    }

    async fn delete_tagged(&self, tag: &Key) -> Result<(), StoreError> {
        self.delete_tagged_counting(tag).await.map(drop)
    }

    async fn delete_tagged_counting(&self, tag: &Key) -> Result<Option<u64>, StoreError> {
        Deletion::new(&self.keyspace).of_tag(tag).await.map(Some)
    }

    async fn claim(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<bool, StoreError> {
        let name = self.keyspace.name('m', key);
        let mut command = cmd("SET");
        command.arg(&name).arg(value).arg("NX").arg("PX").arg(px(ttl));
        Ok(self.keyspace.run::<Option<String>>(&name, &command).await?.is_some())
    }

    async fn put(&self, key: &Key, value: &[u8], ttl: Duration) -> Result<(), StoreError> {
        let name = self.keyspace.name('m', key);
        self.keyspace.run(&name, cmd("SET").arg(&name).arg(value).arg("PX").arg(px(ttl))).await
    }

    async fn lease(
        &self,
        key: &Key,
        owner: &[u8],
        ttl: Duration,
    ) -> Result<Option<bool>, StoreError> {
        let (name, mut script) = (self.keyspace.name('m', key), cmd("EVAL"));
        script.arg(LEASE).arg(1).arg(&name).arg(owner).arg(px(ttl));
        self.keyspace.run(&name, &script).await.map(Some)
    }

    async fn release(&self, key: &Key, owner: &[u8]) -> Result<(), StoreError> {
        let name = self.keyspace.name('m', key);
        self.keyspace.run(&name, cmd("EVAL").arg(RELEASE).arg(1).arg(&name).arg(owner)).await
    }

    async fn read(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        let name = self.keyspace.name('m', key);
        self.keyspace.run(&name, cmd("GET").arg(&name)).await
    }

    async fn take(&self, key: &Key) -> Result<Option<Vec<u8>>, StoreError> {
        let name = self.keyspace.name('m', key);
        self.keyspace.run(&name, cmd("GETDEL").arg(&name)).await
    }

    async fn count(&self, key: &Key, change: i64, ttl: Duration) -> Result<i64, StoreError> {
        let name = self.keyspace.name('c', key);
        if change == 0 {
            // A plain read also works while Redis is full.
            let sum: Option<i64> = self.keyspace.run(&name, cmd("GET").arg(&name)).await?;
            return Ok(sum.unwrap_or(0));
        }
        let mut script = cmd("EVAL");
        script.arg(COUNT).arg(1).arg(&name).arg(change).arg(px(ttl));
        self.keyspace.run(&name, &script).await
    }
}

/// Leaves out the address, which may hold a password.
impl fmt::Debug for RedisStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedisStore").field("prefix", &self.keyspace.prefix).finish_non_exhaustive()
    }
}

/// Commands whose only argument is this key. Each guarded request makes them, so their buffers are
/// given the right size at once.
fn on_key<const N: usize>(commands: [&str; N], name: &str) -> Pipeline {
    let mut pipeline = Pipeline::with_capacity(N);
    for word in commands {
        let mut command = Cmd::with_capacity(2, word.len() + name.len());
        command.arg(word).arg(name);
        pipeline.add_command(command);
    }
    pipeline
}

/// Redis refuses an expiry of zero.
fn px(ttl: Duration) -> u64 {
    millis(ttl).max(1)
}
