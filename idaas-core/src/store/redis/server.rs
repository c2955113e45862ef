//! Where Redis is, and how a connection to it is made.

use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{AsyncConnectionConfig, Client, ConnectionAddr, RedisResult, TlsCertificates};

use crate::base::crypto::base64;
use crate::base::error::ConfigError;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) struct Server {
    client: Client,
    roots: Option<TlsCertificates>,
}

#[derive(Clone)]
pub(super) enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

/// A cluster's hosts and ports as last seen, for when the configured node is the one that fails.
pub(super) type Nodes = Vec<(String, u16)>;

impl Server {
    pub(super) fn new(url: &str) -> Result<Self, ConfigError> {
        let problem = "is not a Redis URL such as redis://:password@host:6379/0; write `#`, `/` and `?` in a password as %23, %2F and %3F";
        let client = Client::open(url).ok().filter(|_| !url.contains('#'));
        Ok(Self { client: client.ok_or_else(|| ConfigError::new("store", problem))?, roots: None })
    }

    pub(super) fn trusting(&self, roots: &[Vec<u8>]) -> Result<Self, ConfigError> {
        let pem = |der: &Vec<u8>| {
            format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", base64(der))
                .into_bytes()
        };
        let roots = TlsCertificates {
            client_tls: None,
            root_cert: Some(roots.iter().flat_map(pem).collect()),
        };
        let client =
            Client::build_with_tls(self.client.get_connection_info().clone(), roots.clone());
        let client = client.map_err(|_| {
            ConfigError::new("store_ca_file", "needs a rediss:// store and CA certificates")
        })?;
        Ok(Self { client, roots: Some(roots) })
    }

    pub(super) fn uses_tls(&self) -> bool {
        matches!(self.client.get_connection_info().addr(), ConnectionAddr::TcpTls { .. })
    }

    pub(super) async fn connect(
        &self,
        nodes: &mut Nodes,
        is_first: bool,
    ) -> RedisResult<Connection> {
        if self.uses_tls() {
            // The client takes the process's default, and rustls panics if it has two and none is chosen.
            rustls::crypto::aws_lc_rs::default_provider().install_default().ok();
        }
        let attempt = async {
            if nodes.is_empty() {
                let config = AsyncConnectionConfig::new()
                    .set_connection_timeout(None)
                    .set_response_timeout(None);
                let mut single =
                    self.client.get_multiplexed_async_connection_with_config(&config).await?;
                // An access list or a proxy may refuse `INFO`. The server is then taken not to be a
                // cluster.
                let info: String =
                    redis::cmd("INFO").query_async(&mut single).await.unwrap_or_default();
                if is_first
                    && info.contains("maxmemory_policy:")
                    && !info.contains("maxmemory_policy:noeviction")
                {
                    tracing::warn!(
                        "Redis may evict replay records and what logouts rely on; set its `maxmemory-policy` to `noeviction`"
                    );
                }
                if !info.contains("cluster_enabled:1") {
                    return Ok(Connection::Single(single));
                }
            }
            self.connect_to_cluster(nodes).await.map(Connection::Cluster)
        };
        tokio::time::timeout(CONNECT_TIMEOUT, attempt).await.map_err(std::io::Error::from)?
    }

    async fn connect_to_cluster(&self, nodes: &mut Nodes) -> RedisResult<ClusterConnection> {
        let configured = self.client.get_connection_info();
        let seed = |node: &(String, u16)| {
            let mut address = configured.addr().clone();
            if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
                &mut address
            {
                (*host, *port) = node.clone();
            }
            configured.clone().set_addr(address)
        };
        let builder =
            ClusterClient::builder([configured.clone()].into_iter().chain(nodes.iter().map(seed)))
                .retries(3);
        let builder =
            self.roots.iter().cloned().fold(builder, |builder, roots| builder.certs(roots));
        let mut cluster = builder.build()?.get_async_connection().await?;
        if let Ok(list) =
            redis::cmd("CLUSTER").arg("NODES").query_async::<String>(&mut cluster).await
        {
            *nodes = list.lines().filter_map(node).collect();
        }
        Ok(cluster)
    }
}

/// From `{id} {host}:{port}@{bus port} …`.
fn node(line: &str) -> Option<(String, u16)> {
    let (host, port) = line.split([' ', '@']).nth(1)?.rsplit_once(':')?;
    Some((host.to_owned(), port.parse().ok()?)).filter(|_| !host.is_empty())
}
