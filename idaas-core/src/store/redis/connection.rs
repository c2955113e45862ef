//! One shared connection, made on demand and replaced when it breaks or goes silent.
//!
//! Connecting is a task of its own: callers give up at their timeout, and under traffic none of
//! them might last long enough.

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
    /// A call got no answer, or an error. After a failover, the old peer may never close the connection.
    doubted: AtomicBool,
    connecting: Arc<tokio::sync::Mutex<Attempts>>,
}

#[derive(Default)]
struct Attempts {
    last: Option<Instant>,
    has_succeeded: bool,
    nodes: Nodes,
}

/// Raises the doubt when its call is dropped.
struct Unanswered<'a>(Option<&'a AtomicBool>);

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        self.0.inspect(|doubted| doubted.store(true, Relaxed));
    }
}

impl Connector {
    pub(super) fn new(server: Server) -> Arc<Self> {
        Arc::new(Self {
            server,
            current: Mutex::default(),
            doubted: AtomicBool::new(false),
            connecting: Arc::default(),
        })
    }

    /// With `may_repeat`, a connection that was closed while idle is replaced within the call. If the
    /// first try did arrive, the second must err on the safe side, as when a mark reads as taken.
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
        let mut unanswered = Unanswered(Some(&self.doubted));
        match Connection::clone(&connection) {
            Connection::Single(mut single) => {
                let outcome = pipeline.query_async(&mut single).await;
                // Any error leaves the doubt, since a former primary answers READONLY on a healthy connection.
                unanswered.0.take_if(|_| outcome.is_ok());
                if outcome
                    .as_ref()
                    .is_err_and(|error| error.is_io_error() || error.is_unrecoverable_error())
                {
                    self.current.lock().take_if(|current| Arc::ptr_eq(current, &connection));
                }
                outcome
            }
            // After an error it stays in use, for the nodes that still answer.
            Connection::Cluster(mut cluster) => {
                pipeline.query_async(&mut cluster).await.inspect(|_| unanswered.0 = None)
            }
        }
    }

    async fn connection(self: &Arc<Self>) -> RedisResult<Arc<Connection>> {
        let current = || self.current.lock().clone();
        if let Some(connection) = current() {
            if self.doubted.load(Relaxed)
                && let Ok(turn) = self.connecting.clone().try_lock_owned()
                && turn.last.is_none_or(|last| last.elapsed() > RENEW_AT_MOST_EVERY)
            {
                self.renew(turn);
            }
            return Ok(connection);
        }
        let turn = self.connecting.clone().lock_owned().await;
        match current() {
            Some(connection) => Ok(connection),
            None => self.renew(turn).await.map_err(std::io::Error::other)?,
        }
    }

    /// The old connection, if there is one, serves until the new one stands.
    fn renew(
        self: &Arc<Self>,
        mut turn: OwnedMutexGuard<Attempts>,
    ) -> JoinHandle<RedisResult<Arc<Connection>>> {
        let (connector, runtime) = (self.clone(), tokio::runtime::Handle::current());
        let attempt = async move {
            let is_first = !turn.has_succeeded;
            let outcome = connector.server.connect(&mut turn.nodes, is_first).await.map(Arc::new);
            turn.last = Some(Instant::now());
            turn.has_succeeded |= outcome.is_ok();
            outcome.inspect(|connection| {
                connector.doubted.store(false, Relaxed);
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
