//! An open connection, to one server or to a cluster, and what is known about its health.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::{Pipeline, RedisError, RedisResult, ServerErrorKind, Value};

use super::cluster::Cluster;
use super::commands::may_repeat;
use super::dial::Identity;
use crate::base::clock::millis;

/// How long a reply may take before another connection is tried, in milliseconds.
const PATIENCE: u64 = 500;
/// A caller who gives up sooner than this, in milliseconds, says nothing about the connection.
const SHORTEST_WAIT: u64 = 40;

pub(super) enum Link {
    Single(MultiplexedConnection),
    /// The server that Sentinel named. It can be made a replica at any time.
    Primary(MultiplexedConnection),
    Cluster(Cluster),
}

pub(super) struct Connection {
    link: Link,
    /// The host and port, for messages.
    pub(super) name: String,
    is_retired: AtomicBool,
    patience: AtomicU64,
}

impl Connection {
    pub(super) fn new(link: Link, name: String) -> Self {
        Self { link, name, is_retired: AtomicBool::new(false), patience: AtomicU64::new(PATIENCE) }
    }

    pub(super) fn is_cluster(&self) -> bool {
        matches!(self.link, Link::Cluster(_))
    }

    /// Keeps later calls from using this connection.
    pub(super) fn retire(&self) {
        self.is_retired.store(true, Relaxed);
    }

    pub(super) fn is_retired(&self) -> bool {
        self.is_retired.load(Relaxed)
    }

    /// How long to wait for a reply before trying another connection.
    pub(super) fn patience(&self) -> Duration {
        Duration::from_millis(self.patience.load(Relaxed))
    }

    /// Returns one reply for each command, in one round trip. It fails if the last reply is an
    /// error. The caller decides about errors among the others.
    pub(super) async fn send(&self, pipeline: &Pipeline) -> RedisResult<Vec<Value>> {
        let mut wait = Wait { connection: self, since: Some(Instant::now()) };
        let count = pipeline.len();
        let outcome = match &self.link {
            Link::Primary(link) if may_repeat(pipeline) => {
                Box::pin(send_to_primary(link.clone(), pipeline)).await
            }
            Link::Single(link) | Link::Primary(link) => {
                link.clone().send_packed_commands(pipeline, 0, count).await
            }
            Link::Cluster(link) => link.clone().req_packed_commands(pipeline, 0, count).await,
        };
        wait.since = None;
        // In a cluster, one node's reply says nothing about the other nodes.
        if !self.is_cluster() && self.patience.load(Relaxed) != PATIENCE {
            self.patience.store(PATIENCE, Relaxed);
        }
        let replies = outcome?;
        match replies.last() {
            Some(Value::ServerError(error)) => Err(error.clone().into()),
            _ => Ok(replies),
        }
    }
}

/// A replica refuses writes by itself, but it answers reads, and may still hold a session that has
/// ended. So the server is asked for its role in the same round trip.
async fn send_to_primary(
    mut link: MultiplexedConnection,
    pipeline: &Pipeline,
) -> RedisResult<Vec<Value>> {
    let mut pipeline = pipeline.clone();
    pipeline.cmd("HELLO");
    let mut replies = link.send_packed_commands(&pipeline, 0, pipeline.len()).await?;
    match replies.pop().as_ref().and_then(Identity::of_hello) {
        Some(Identity { is_replica: true, .. }) => {
            Err(RedisError::from((ServerErrorKind::ReadOnly.into(), "it has been demoted")))
        }
        _ => Ok(replies),
    }
}

/// Notices a call that is dropped before its reply. That caller's timeout may be shorter than
/// [`PATIENCE`], so later calls try a new connection after half the time that it waited. The store
/// does not reconnect right away, because the client may simply have disconnected.
struct Wait<'a> {
    connection: &'a Connection,
    since: Option<Instant>,
}

impl Drop for Wait<'_> {
    fn drop(&mut self) {
        if let Some(waited) = self.since.map(|since| millis(since.elapsed()))
            && waited >= SHORTEST_WAIT
        {
            self.connection.patience.fetch_min(waited / 2, Relaxed);
        }
    }
}
