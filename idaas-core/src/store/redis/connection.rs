//! One shared connection, made on demand and replaced when it breaks or goes silent.
//!
//! Connecting runs as a task of its own. Callers give up at their timeout, so under traffic none of
//! them might wait long enough for it to finish.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use redis::{FromRedisValue, Pipeline, RedisResult};
use tokio::sync::OwnedMutexGuard;
use tokio::task::JoinHandle;

use super::server::{Connection, Nodes, Server};
use crate::store::error::StoreError;

const RENEW_AT_MOST_EVERY: Duration = Duration::from_secs(1);

pub(super) struct Connector {
    pub(super) server: Server,
    current: Mutex<Option<Arc<Connection>>>,
    /// Set when a call got an error or no answer, so that a new connection is tried. Waiting for
    /// the old one to close is not enough: after a failover, the old server may never close it.
    suspect: AtomicBool,
    connecting: Arc<tokio::sync::Mutex<Attempts>>,
}

#[derive(Default)]
struct Attempts {
    last: Option<Instant>,
    has_succeeded: bool,
    nodes: Nodes,
}

/// Marks the connection as suspect when it is dropped, unless its call has succeeded.
struct CallGuard<'a> {
    suspect: &'a AtomicBool,
    has_succeeded: bool,
}

impl Drop for CallGuard<'_> {
    fn drop(&mut self) {
        if !self.has_succeeded {
            self.suspect.store(true, Relaxed);
        }
    }
}

impl Connector {
    pub(super) fn new(server: Server) -> Arc<Self> {
        Arc::new(Self {
            server,
            current: Mutex::default(),
            suspect: AtomicBool::new(false),
            connecting: Arc::default(),
        })
    }

    /// Sends the commands. With `may_repeat`, they are sent once more if the connection turns out
    /// to be closed. The first try may have arrived, so allow that only where running twice is
    /// safe: a repeated `claim`, for example, just reports the mark as taken.
    pub(super) async fn query<T: FromRedisValue>(
        self: &Arc<Self>,
        pipeline: &Pipeline,
        may_repeat: bool,
    ) -> Result<T, StoreError> {
        let outcome = match self.try_query(pipeline).await {
            Err(error) if may_repeat && error.is_connection_dropped() => {
                self.try_query(pipeline).await
            }
            outcome => outcome,
        };
        // The text of a parse error quotes the value, which is a session.
        outcome.map_err(|error| match error.kind() {
            redis::ErrorKind::Parse | redis::ErrorKind::UnexpectedReturnType => {
                StoreError::new("Redis sent an unexpected reply")
            }
            _ => StoreError::new(format!("Redis: {error}")),
        })
    }

    async fn try_query<T: FromRedisValue>(self: &Arc<Self>, pipeline: &Pipeline) -> RedisResult<T> {
        let connection = self.connection().await?;
        let mut call = CallGuard { suspect: &self.suspect, has_succeeded: false };
        match Connection::clone(&connection) {
            Connection::Single(mut single) => {
                let outcome = pipeline.query_async(&mut single).await;
                // Any error counts, because a former primary answers READONLY on a healthy
                // connection.
                call.has_succeeded = outcome.is_ok();
                if outcome
                    .as_ref()
                    .is_err_and(|error| error.is_io_error() || error.is_unrecoverable_error())
                {
                    self.current.lock().take_if(|current| Arc::ptr_eq(current, &connection));
                }
                outcome
            }
            // A cluster connection stays in use after an error, for the nodes that still answer.
            Connection::Cluster(mut cluster) => {
                pipeline.query_async(&mut cluster).await.inspect(|_| call.has_succeeded = true)
            }
        }
    }

    async fn connection(self: &Arc<Self>) -> RedisResult<Arc<Connection>> {
        let current = || self.current.lock().clone();
        if let Some(connection) = current() {
            if self.suspect.load(Relaxed)
                && let Ok(attempts) = self.connecting.clone().try_lock_owned()
                && attempts.last.is_none_or(|last| last.elapsed() > RENEW_AT_MOST_EVERY)
            {
                self.renew(attempts);
            }
            return Ok(connection);
        }
        let attempts = self.connecting.clone().lock_owned().await;
        match current() {
            Some(connection) => Ok(connection),
            None => self.renew(attempts).await.map_err(std::io::Error::other)?,
        }
    }

    /// Starts to connect. The old connection, if there is one, stays in use until the new one is
    /// ready.
    fn renew(
        self: &Arc<Self>,
        mut attempts: OwnedMutexGuard<Attempts>,
    ) -> JoinHandle<RedisResult<Arc<Connection>>> {
        let (connector, runtime) = (self.clone(), tokio::runtime::Handle::current());
        let attempt = async move {
            let is_first = !attempts.has_succeeded;
            let outcome =
                connector.server.connect(&mut attempts.nodes, is_first).await.map(Arc::new);
            attempts.last = Some(Instant::now());
            attempts.has_succeeded |= outcome.is_ok();
            outcome.inspect(|connection| {
                connector.suspect.store(false, Relaxed);
                *connector.current.lock() = Some(connection.clone());
            })
        };
        match self.server.uses_tls() {
            // The client reads the system's roots from disk.
            true => tokio::task::spawn_blocking(move || runtime.block_on(attempt)),
            false => tokio::spawn(attempt),
        }
    }
}
