//! Makes the right kind of connection for an address.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{Either, select};
use redis::aio::MultiplexedConnection;
use redis::{ConnectionInfo, RedisError, RedisResult};
use tokio::time::timeout;

use super::address::{Address, Service};
use super::check::Check;
use super::cluster::{self, Nodes};
use super::connection::{Connection, Link};
use super::dial::{self, Identity};
use super::explain::{Denial, explain};
use super::sentinel::{self, Primary};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// The address, and what has been learned about it.
pub(super) struct Server {
    address: Address,
    check: Arc<Check>,
    pub(super) is_cluster: bool,
    /// A cluster's nodes as last seen, for when the configured node is the one that fails.
    nodes: Nodes,
    latest: sentinel::Latest,
}

impl Server {
    pub(super) fn new(address: Address, prefix: &str) -> Self {
        let check = Arc::new(Check::new(prefix));
        Self {
            address,
            check,
            is_cluster: false,
            nodes: Nodes::default(),
            latest: Default::default(),
        }
    }

    /// The error is a sentence for the log.
    pub(super) async fn connect(&mut self) -> Result<Arc<Connection>, String> {
        if let Some(service) = &self.address.service {
            return self.connect_to_primary(service).await;
        }
        let name = self.address.redis.addr().to_string();
        let link = in_time(&name, self.connect_directly()).await?;
        Ok(Arc::new(Connection::new(link, name)))
    }

    /// A frozen primary never answers, so the attempt moves on if a Sentinel names another one.
    async fn connect_to_primary(&self, service: &Service) -> Result<Arc<Connection>, String> {
        let mut primary = sentinel::find_primary(service, &self.latest).await?;
        loop {
            let successor = {
                let attempt = pin!(self.connect_to(service, &primary));
                match select(attempt, pin!(sentinel::successor(service, &primary, &self.latest)))
                    .await
                {
                    Either::Left((outcome, _)) => return outcome,
                    Either::Right((successor, _)) => successor,
                }
            };
            primary = successor;
        }
    }

    async fn connect_to(
        &self,
        service: &Service,
        primary: &Primary,
    ) -> Result<Arc<Connection>, String> {
        let server = self.address.at(&primary.node);
        let name = server.addr().to_string();
        let attempt = async {
            match self.open_and_check(&server).await.map_err(|error| explain(&error))? {
                (_, Identity { is_replica: true, .. }) => {
                    Err("is a replica, although Sentinel still names it as the primary".to_owned())
                }
                (link, _) => Ok(Link::Primary(link)),
            }
        };
        let connection = Arc::new(Connection::new(in_time(&name, attempt).await?, name));
        sentinel::watch(service, primary, &connection, &self.latest);
        Ok(connection)
    }

    async fn connect_directly(&mut self) -> Result<Link, String> {
        if !self.is_cluster {
            let (link, identity) = match self.open_and_check(&self.address.redis).await {
                Err(error) if has_hung_up(&error) => self.open_unchecked().await,
                outcome => outcome,
            }
            .map_err(|error| explain(&error))?;
            if identity.is_sentinel {
                return Err("is a Sentinel; write `store` as \
                            redis+sentinel://host:port/service"
                    .to_owned());
            }
            if !identity.is_cluster && identity.is_replica {
                return Err("is a replica; `store` must lead to the primary, or to its Sentinels \
                            with redis+sentinel://"
                    .to_owned());
            }
            if !identity.is_cluster {
                return Ok(Link::Single(link));
            }
        }
        let cluster = cluster::connect(&self.address, &mut self.nodes).await;
        let cluster = cluster.map_err(|error| explain(&error))?;
        self.is_cluster = true;
        let primaries = self.nodes.primaries.iter().map(|node| self.address.at(node)).collect();
        let check = self.check.clone();
        // This runs in the background, so that one slow node does not hold up the others' keys.
        tokio::spawn(async move { check.cluster(primaries).await });
        Ok(Link::Cluster(cluster))
    }

    async fn open_and_check(
        &self,
        server: &ConnectionInfo,
    ) -> RedisResult<(MultiplexedConnection, Identity)> {
        let mut link = dial::open(server).await?;
        let identity = dial::identify(&mut link).await?;
        if !(identity.is_cluster || identity.is_sentinel || identity.is_replica) {
            self.check.single(&server.addr().to_string(), &mut link, &identity).await?;
        }
        Ok((link, identity))
    }

    /// Some proxies close the connection at any command that they do not know, so this sends only
    /// a `GET`. Its reply, even a refusal, tells such a proxy from a server that is going down.
    async fn open_unchecked(&self) -> RedisResult<(MultiplexedConnection, Identity)> {
        let server = self.address.redis.clone();
        let settings = server.redis_settings().clone().set_skip_set_lib_name();
        let mut link = dial::open(&server.set_redis_settings(settings)).await?;
        let reply =
            link.send_packed_command(redis::cmd("GET").arg(self.check.unused_key('m'))).await?;
        // Redis itself hangs up at its `maxclients`, and says so.
        if let Err(error) = reply.extract_error()
            && Denial::of(&error).is_none()
            && error.redirect_node().is_none()
        {
            return Err(error);
        }
        self.check.give_up(&self.address.redis.addr().to_string());
        Ok((link, Identity::default()))
    }
}

fn has_hung_up(error: &RedisError) -> bool {
    error.is_connection_dropped() && !error.is_connection_refusal()
}

/// Limits the time of an attempt, and puts the server's name before its problem.
async fn in_time(
    name: &str,
    attempt: impl Future<Output = Result<Link, String>>,
) -> Result<Link, String> {
    let outcome = timeout(CONNECT_TIMEOUT, attempt).await;
    outcome
        .unwrap_or_else(|_| Err(format!("did not answer within {CONNECT_TIMEOUT:?}")))
        .map_err(|problem| format!("Redis at {name} {problem}"))
}
