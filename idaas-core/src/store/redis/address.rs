//! What the store's URL says. No error here quotes the URL, because it may hold passwords.

use std::time::Duration;

use percent_encoding::percent_decode_str;
use redis::io::tcp::TcpSettings;
use redis::io::tcp::socket2::TcpKeepalive;
use redis::{
    Client, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, RedisConnectionInfo,
    TlsCertificates,
};

use crate::base::crypto::base64;
use crate::base::error::ConfigError;

/// Well below the few minutes after which NATs and load balancers forget an idle connection.
const KEEPALIVE_AFTER: Duration = Duration::from_secs(30);
const SENTINEL_PORT: u16 = 26379;

const NOT_REDIS: &str = "is not a Redis URL such as redis://:password@host:6379/0";
const NOT_SENTINEL: &str = "is not a Sentinel URL such as \
    redis+sentinel://:password@host1:26379,host2:26379/service/0?sentinel_password=password";
const ESCAPES: &str = "write `#`, `/`, `?` and `&` in a password as %23, %2F, %3F and %26";

/// A host and a port.
pub(super) type Node = (String, u16);

#[derive(Clone)]
pub(super) struct Address {
    /// The server, with its credentials. Behind Sentinel, the host and port are those of the first
    /// Sentinel, and are replaced with the primary's.
    pub(super) redis: ConnectionInfo,
    pub(super) service: Option<Service>,
    /// What `store_ca_file` holds.
    pub(super) roots: Option<TlsCertificates>,
}

/// A primary's name, and the Sentinels that know where it is.
#[derive(Clone)]
pub(super) struct Service {
    pub(super) name: String,
    pub(super) sentinels: Vec<ConnectionInfo>,
}

impl Address {
    pub(super) fn parse(url: &str) -> Result<Self, ConfigError> {
        let (address, problem) = match url.split_once("+sentinel://") {
            Some((scheme @ ("redis" | "rediss"), rest)) => {
                (Self::of_sentinels(scheme, rest), NOT_SENTINEL)
            }
            _ => (server(url).map(|redis| Self { redis, service: None, roots: None }), NOT_REDIS),
        };
        address
            .filter(|_| !url.contains('#'))
            .ok_or_else(|| ConfigError::new("store", format!("{problem}; {ESCAPES}")))
    }

    /// The same address, with these CA certificates in place of the system's.
    pub(super) fn trusting(&self, roots: &[Vec<u8>]) -> Result<Self, ConfigError> {
        let pem = |der: &Vec<u8>| {
            format!("-----BEGIN CERTIFICATE-----\n{}\n-----END CERTIFICATE-----\n", base64(der))
                .into_bytes()
        };
        let roots = TlsCertificates {
            client_tls: None,
            root_cert: Some(roots.iter().flat_map(pem).collect()),
        };
        let mut address = self.clone();
        let sentinels = address.service.iter_mut().flat_map(|service| &mut service.sentinels);
        for server in sentinels.chain([&mut address.redis]) {
            let client = Client::build_with_tls(server.clone(), roots.clone()).map_err(|_| {
                ConfigError::new("store_ca_file", "needs a rediss:// store and CA certificates")
            })?;
            *server = client.get_connection_info().clone();
        }
        Ok(Self { roots: Some(roots), ..address })
    }

    /// How to connect to another host with the same credentials and TLS settings.
    pub(super) fn at(&self, node: &Node) -> ConnectionInfo {
        let mut address = self.redis.addr().clone();
        if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
            &mut address
        {
            (*host, *port) = node.clone();
        }
        self.redis.clone().set_addr(address)
    }

    /// Reads `[[user]:password@]host[:port][,host[:port]…]/service[/database][?options]`.
    fn of_sentinels(scheme: &str, rest: &str) -> Option<Self> {
        let (rest, options) = rest.split_once('?').unwrap_or((rest, ""));
        let (authority, path) = rest.split_once('/')?;
        let (user, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let (name, database) = path.split_once('/').unwrap_or((path, ""));
        // An `@` in the path means that a password has a `/`, and the name would hold a part of it.
        if name.is_empty() || path.contains('@') {
            return None;
        }
        let credentials = sentinel_credentials(options)?;
        let with_port = |host: &str| match host.contains(':') && !host.ends_with(']') {
            true => host.to_owned(),
            false => format!("{host}:{SENTINEL_PORT}"),
        };
        let servers: Vec<ConnectionInfo> = hosts
            .split(',')
            .map(|host| server(&format!("{scheme}://{user}@{}/{database}", with_port(host))))
            .collect::<Option<_>>()?;
        let redis = servers.first()?.clone();
        let sentinels =
            servers.into_iter().map(|host| host.set_redis_settings(credentials.clone())).collect();
        Some(Self { redis, service: Some(Service { name: decode(name)?, sentinels }), roots: None })
    }
}

fn server(url: &str) -> Option<ConnectionInfo> {
    let keepalive = TcpKeepalive::new().with_time(KEEPALIVE_AFTER);
    let server = url.into_connection_info().ok()?;
    Some(server.set_tcp_settings(TcpSettings::default().set_nodelay(true).set_keepalive(keepalive)))
}

fn sentinel_credentials(options: &str) -> Option<RedisConnectionInfo> {
    let mut credentials = RedisConnectionInfo::default();
    for option in options.split('&').filter(|option| !option.is_empty()) {
        credentials = match option.split_once('=')? {
            ("sentinel_username", name) => credentials.set_username(decode(name)?),
            ("sentinel_password", password) => credentials.set_password(decode(password)?),
            _ => return None,
        };
    }
    // Without a password, redis-rs would ignore the name.
    (credentials.username().is_none() || credentials.password().is_some()).then_some(credentials)
}

fn decode(text: &str) -> Option<String> {
    percent_decode_str(text).decode_utf8().ok().map(String::from)
}
