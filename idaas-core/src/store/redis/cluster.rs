//! A connection to a cluster.
//!
//! redis-rs's cluster client routes commands, follows redirects and reconnects to nodes. It runs on
//! our [`NodeConnection`], which corrects two things that it does.

use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster::ClusterClient;
use redis::cluster_async::{ClusterConnection, Connect};
use redis::{
    AsyncConnectionConfig, Cmd, ConnectionAddr, ErrorKind, FromRedisValue, IntoConnectionInfo,
    Pipeline, RedisError, RedisFuture, RedisResult, Value, cmd,
};

use super::address::{Address, Node};
use super::commands::{may_repeat, word};
use super::dial;

/// Each redirect and each closed connection uses up one retry.
const RETRIES: u32 = 8;
/// The pause before a retry, in milliseconds. The default is over a second.
const RETRY_WAIT: (u64, u64) = (10, 100);
const BROKE_DURING_WRITE: &str = "the connection to a node broke, and the write may have arrived";

pub(super) type Cluster = ClusterConnection<NodeConnection>;

/// The nodes that serve slots.
#[derive(Default)]
pub(super) struct Nodes {
    pub(super) primaries: Vec<Node>,
    replicas: Vec<Node>,
}

/// Connects through the configured node or any of `nodes`, and brings `nodes` up to date.
pub(super) async fn connect(address: &Address, nodes: &mut Nodes) -> RedisResult<Cluster> {
    let known = nodes.primaries.iter().chain(&nodes.replicas).map(|node| address.at(node));
    let builder = ClusterClient::builder(known.chain([address.redis.clone()]))
        .tcp_settings(address.redis.tcp_settings().clone())
        .retries(RETRIES)
        .min_retry_wait(RETRY_WAIT.0)
        .max_retry_wait(RETRY_WAIT.1);
    let builder = address.roots.iter().cloned().fold(builder, |all, roots| all.certs(roots));
    let mut cluster: Cluster = builder.build()?.get_async_generic_connection().await?;
    if let Ok(Value::Array(ranges)) = cmd("CLUSTER").arg("SLOTS").query_async(&mut cluster).await {
        *nodes = Nodes::of_slots(&ranges, address.redis.addr());
    }
    Ok(cluster)
}

impl Nodes {
    /// Each range is `[first slot, last slot, primary, replica…]`, and a node is `[host, port, …]`.
    fn of_slots(ranges: &[Value], configured: &ConnectionAddr) -> Self {
        let node = |entry: &Value| -> Option<Node> {
            let [host, port, ..] = entry.as_sequence()? else { return None };
            // A node that does not know its own address leaves it out.
            let host = match (String::from_redis_value_ref(host), configured) {
                (Ok(host), _) if !host.is_empty() => host,
                (_, ConnectionAddr::Tcp(host, _) | ConnectionAddr::TcpTls { host, .. }) => {
                    host.clone()
                }
                _ => return None,
            };
            Some((host, u16::from_redis_value_ref(port).ok()?))
        };
        let mut nodes = Self::default();
        for range in ranges.iter().filter_map(Value::as_sequence) {
            nodes.primaries.extend(range.get(2).and_then(node));
            nodes.replicas.extend(range.iter().skip(3).filter_map(node));
        }
        for list in [&mut nodes.primaries, &mut nodes.replicas] {
            list.sort();
            list.dedup();
        }
        nodes
    }
}

/// The connection to one node. The cluster client clones it for each request.
///
/// - A node serves a slot that is still moving to it only for the one command right after `ASKING`.
///   redis-rs sends a single `ASKING` and waits for the reply, so a pipeline's second command is
///   refused, and a parallel request can get in between. This type holds `ASKING` back and writes
///   it together with each command.
/// - redis-rs repeats any command whose connection broke. This type turns that failure into an
///   error that is not retried, unless the command [may be repeated](may_repeat). redis-rs also
///   sends unanswered commands again if no node tells it the slots, and that cannot be stopped
///   here.
#[derive(Clone)]
pub(super) struct NodeConnection {
    connection: MultiplexedConnection,
    is_asking: bool,
}

impl NodeConnection {
    async fn send_asking(&mut self, pipeline: &Pipeline) -> RedisResult<Vec<Value>> {
        let mut asking = redis::pipe();
        for command in pipeline.cmd_iter() {
            asking.cmd("ASKING").add_command(command.clone());
        }
        let mut replies =
            self.connection.send_packed_commands(&asking, 0, asking.len()).await?.into_iter();
        let mut wanted: Vec<Value> = Vec::new();
        while let (Some(permission), Some(reply)) = (replies.next(), replies.next()) {
            // If the ACL lacks `ASKING`, that says more than the redirect which follows from it.
            let is_denied =
                matches!((&permission, &reply), (Value::ServerError(_), Value::ServerError(_)));
            wanted.push(if is_denied { permission } else { reply });
        }
        Ok(wanted)
    }
}

impl Connect for NodeConnection {
    fn connect_with_config<'a, T>(server: T, config: AsyncConnectionConfig) -> RedisFuture<'a, Self>
    where
        T: IntoConnectionInfo + Send + 'a,
    {
        Box::pin(async move {
            let connection = dial::open_with(server.into_connection_info()?, config).await?;
            Ok(Self { connection, is_asking: false })
        })
    }
}

impl ConnectionLike for NodeConnection {
    /// Only the cluster client's own commands come this way. The store sends pipelines.
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        if word(command, 0) == b"ASKING" {
            self.is_asking = true;
            return Box::pin(std::future::ready(Ok(Value::Okay)));
        }
        self.connection.req_packed_command(command)
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        pipeline: &'a Pipeline,
        offset: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        Box::pin(async move {
            let outcome = match std::mem::take(&mut self.is_asking) {
                true => self.send_asking(pipeline).await,
                false => self.connection.send_packed_commands(pipeline, offset, count).await,
            };
            outcome.map_err(|error| match may_repeat(pipeline) {
                true => error,
                false => RedisError::from((ErrorKind::Client, BROKE_DURING_WRITE)),
            })
        })
    }

    fn get_db(&self) -> i64 {
        self.connection.get_db()
    }
}
