//! Opens a connection to one server, and asks what kind of server it is.

use std::io;

use futures_util::future::{Either, select};
use redis::aio::MultiplexedConnection;
use redis::{
    AsyncConnectionConfig, Client, ConnectionAddr, ConnectionInfo, FromRedisValue, RedisResult,
    Value, cmd,
};

use super::explain::is_bad_credentials;

/// What a server says about itself. A proxy may say nothing, and then every field is empty.
#[derive(Default)]
pub(super) struct Identity {
    pub(super) version: Option<String>,
    pub(super) is_cluster: bool,
    pub(super) is_sentinel: bool,
    pub(super) is_replica: bool,
}

/// Opens a connection that has no timeouts of its own.
pub(super) async fn open(server: &ConnectionInfo) -> RedisResult<MultiplexedConnection> {
    let config =
        AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
    open_with(server.clone(), config).await
}

pub(super) async fn open_with(
    server: ConnectionInfo,
    config: AsyncConnectionConfig,
) -> RedisResult<MultiplexedConnection> {
    let uses_tls = matches!(server.addr(), ConnectionAddr::TcpTls { .. });
    let client = Client::open(server)?;
    let attempt = async move { client.get_multiplexed_async_connection_with_config(&config).await };
    if !uses_tls {
        return attempt.await;
    }
    // redis-rs takes the process's default, and rustls panics if it has two and none is chosen.
    rustls::crypto::aws_lc_rs::default_provider().install_default().ok();
    // redis-rs reads the system's roots from disk, so this needs a thread that may block. Such a
    // thread cannot be cancelled, so it watches a channel that closes when the caller gives up.
    let (_waiting, gave_up) = tokio::sync::oneshot::channel::<()>();
    let runtime = tokio::runtime::Handle::current();
    let thread = tokio::task::spawn_blocking(move || {
        match runtime.block_on(select(Box::pin(attempt), gave_up)) {
            Either::Left((outcome, _)) => outcome,
            Either::Right(_) => Err(io::Error::from(io::ErrorKind::TimedOut).into()),
        }
    });
    thread.await.map_err(io::Error::other)?
}

/// Asks with `HELLO`, which no ACL can forbid, or else with `INFO`.
pub(super) async fn identify(connection: &mut MultiplexedConnection) -> RedisResult<Identity> {
    if let Some(identity) = ask(connection, "HELLO").await?.as_ref().and_then(Identity::of_hello) {
        return Ok(identity);
    }
    let info = ask(connection, "INFO").await?.and_then(|info| String::from_redis_value(info).ok());
    Ok(Identity::of_info(&info.unwrap_or_default()))
}

/// The reply, or `None` if the server refuses the command.
async fn ask(connection: &mut MultiplexedConnection, name: &str) -> RedisResult<Option<Value>> {
    match connection.send_packed_command(&cmd(name)).await?.extract_error() {
        Err(error) if is_bad_credentials(&error) => Err(error),
        reply => Ok(reply.ok()),
    }
}

impl Identity {
    pub(super) fn of_hello(reply: &Value) -> Option<Self> {
        let mode = map_field(reply, "mode")?;
        Some(Self {
            version: map_field(reply, "version"),
            is_cluster: mode == "cluster",
            is_sentinel: mode == "sentinel",
            is_replica: map_field(reply, "role").is_some_and(|role| role == "replica"),
        })
    }

    fn of_info(info: &str) -> Self {
        Self {
            version: info_field(info, "redis_version").map(str::to_owned),
            is_cluster: info_field(info, "cluster_enabled") == Some("1"),
            is_sentinel: info_field(info, "redis_mode") == Some("sentinel"),
            is_replica: info_field(info, "role") == Some("slave"),
        }
    }
}

/// A value from a reply that lists names and values.
pub(super) fn map_field(reply: &Value, name: &str) -> Option<String> {
    let (_, value) = reply
        .as_map_iter()?
        .find(|(key, _)| matches!(key, Value::BulkString(key) if key == name.as_bytes()))?;
    String::from_redis_value_ref(value).ok()
}

/// A value from the text of `INFO`.
pub(super) fn info_field<'a>(info: &'a str, name: &str) -> Option<&'a str> {
    info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}
