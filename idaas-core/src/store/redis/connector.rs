//! One shared connection, made on demand and replaced when it breaks or goes silent.
//!
//! redis-rs's `ConnectionManager` does not serve here. It never replaces a connection that is
//! silent or that leads to a former primary, and it reconnects without asking Sentinel or looking
//! at the server's role. Within a cluster, redis-rs does reconnect to each node by itself.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::future::{Either, select};
use parking_lot::Mutex;
use redis::{Pipeline, RedisError, Value};
use tokio::task::JoinHandle;
use tokio::time::sleep;

use super::commands::may_repeat;
use super::connection::Connection;
use super::explain::{explain, is_from_replica};
use super::server::Server;
use crate::base::shared_load::{Joined, Share, SharedLoad, Turn};
use crate::store::error::StoreError;

const RENEW_AT_MOST_EVERY: Duration = Duration::from_secs(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);
const LOOK_FOR_SUCCESSOR_EVERY: Duration = Duration::from_millis(10);

pub(super) struct Connector {
    current: Mutex<Option<Arc<Connection>>>,
    /// Set by a `MOVED` reply, which shows that the server is a cluster node even if `HELLO` and
    /// `INFO` did not say so.
    was_redirected: AtomicBool,
    attempts: SharedLoad<Attempt>,
    /// Only the attempt that has the turn locks this.
    server: tokio::sync::Mutex<Server>,
    /// When an attempt last began while there was still a connection in use.
    last_renewal: Mutex<Option<Instant>>,
    last_failure: Mutex<Option<Instant>>,
}

/// The outcome of an attempt to connect.
type Attempt = Result<Arc<Connection>, String>;

impl Connector {
    pub(super) fn new(server: Server) -> Arc<Self> {
        Arc::new(Self {
            current: Mutex::default(),
            was_redirected: AtomicBool::new(false),
            attempts: SharedLoad::default(),
            server: server.into(),
            last_renewal: Mutex::default(),
            last_failure: Mutex::default(),
        })
    }

    /// Sends commands that all name `key`, and returns their replies as [`Connection::send`] does.
    ///
    /// Commands that [must not run twice](may_repeat) follow a read of the key. If the connection
    /// has died while it was idle, the read finds that out, and can be repeated on a new one.
    pub(super) async fn query(
        self: &Arc<Self>,
        key: &str,
        pipeline: &Pipeline,
    ) -> Result<Vec<Value>, StoreError> {
        match may_repeat(pipeline) {
            true => self.send_until_answered(pipeline).await.map(|(_, replies)| replies),
            // The box keeps the future of a read small.
            false => Box::pin(self.send_once(key, pipeline)).await,
        }
    }

    async fn send_once(
        self: &Arc<Self>,
        key: &str,
        pipeline: &Pipeline,
    ) -> Result<Vec<Value>, StoreError> {
        let mut has_failed = false;
        loop {
            let (connection, _) =
                self.send_until_answered(redis::pipe().cmd("PTTL").arg(key)).await?;
            let error = match connection.send(pipeline).await {
                Ok(replies) => return Ok(replies),
                Err(error) => error,
            };
            self.note_failure(&connection, &error);
            if has_failed || !is_wrong_server(&error) {
                return Err(failure(&connection, &error));
            }
            has_failed = true;
        }
    }

    /// Sends the commands again on a new connection if the old one is closed or stays silent.
    /// Returns the connection that answered.
    async fn send_until_answered(
        self: &Arc<Self>,
        pipeline: &Pipeline,
    ) -> Result<(Arc<Connection>, Vec<Value>), StoreError> {
        let mut has_failed = false;
        loop {
            let connection = match self.current() {
                Some(connection) => connection,
                None => Box::pin(self.connection()).await.map_err(StoreError::new)?,
            };
            let outcome = {
                let reply = pin!(connection.send(pipeline));
                match select(reply, pin!(self.successor(&connection))).await {
                    Either::Left((outcome, _)) => outcome,
                    Either::Right(_) => continue,
                }
            };
            let error = match outcome {
                Ok(replies) => return Ok((connection, replies)),
                Err(error) => error,
            };
            self.note_failure(&connection, &error);
            if has_failed || !connection.is_retired() {
                return Err(failure(&connection, &error));
            }
            has_failed = true;
        }
    }

    fn note_failure(self: &Arc<Self>, connection: &Connection, error: &RedisError) {
        let is_broken = error.is_io_error() || error.is_unrecoverable_error();
        if connection.is_cluster() {
            // It stays in use for the nodes that still answer.
            if is_broken || error.is_cluster_error() {
                self.renew();
            }
        } else if is_broken || is_wrong_server(error) {
            self.was_redirected.fetch_or(error.redirect_node().is_some(), Relaxed);
            connection.retire();
        }
    }

    /// Waits as long as a reply may take, and then until another connection has replaced this one.
    /// Waiting for it to close is not enough: a NAT or a frozen server never closes it.
    async fn successor(self: &Arc<Self>, old: &Arc<Connection>) {
        sleep(old.patience()).await;
        while self.current().is_some_and(|current| Arc::ptr_eq(&current, old)) {
            self.renew();
            sleep(LOOK_FOR_SUCCESSOR_EVERY).await;
        }
    }

    fn current(&self) -> Option<Arc<Connection>> {
        self.current.lock().clone().filter(|connection| !connection.is_retired())
    }

    /// Callers that wait together share one attempt to connect, and its failure.
    async fn connection(self: &Arc<Self>) -> Attempt {
        match (self.attempts.join(Share::Running).await, self.current()) {
            (_, Some(connection)) => Ok(connection),
            (Joined::Shared(outcome), None) => outcome,
            (Joined::Turn(turn), None) => {
                self.connect(turn).await.map_err(|error| error.to_string())?
            }
        }
    }

    /// Starts to connect, unless that has just been tried. The old connection stays in use until
    /// the new one is ready.
    fn renew(self: &Arc<Self>) {
        let mut last_renewal = self.last_renewal.lock();
        if last_renewal.is_none_or(|last| last.elapsed() > RENEW_AT_MOST_EVERY)
            && let Some(turn) = self.attempts.try_turn()
        {
            *last_renewal = Some(Instant::now());
            self.connect(turn);
        }
    }

    /// Connects in a task of its own. Callers give up at their timeout, so under traffic none of
    /// them might wait long enough for it to finish.
    fn connect(self: &Arc<Self>, turn: Turn<Attempt>) -> JoinHandle<Attempt> {
        let connector = self.clone();
        tokio::spawn(turn.load(async move {
            let last_failure = *connector.last_failure.lock();
            if let Some(at) = last_failure {
                sleep(PAUSE_AFTER_FAILURE.saturating_sub(at.elapsed())).await;
            }
            let mut server = connector.server.lock().await;
            server.is_cluster |= connector.was_redirected.load(Relaxed);
            let outcome = server.connect().await;
            match &outcome {
                Ok(connection) => *connector.current.lock() = Some(connection.clone()),
                Err(_) => *connector.last_failure.lock() = Some(Instant::now()),
            }
            outcome
        }))
    }
}

/// Whether the server refused the command because it belongs on another one. It has not run.
fn is_wrong_server(error: &RedisError) -> bool {
    is_from_replica(error) || error.redirect_node().is_some()
}

fn failure(connection: &Connection, error: &RedisError) -> StoreError {
    StoreError::new(format!("Redis at {} {}", connection.name, explain(error)))
}
