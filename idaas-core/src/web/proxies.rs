//! Finds the client's IP address, also behind reverse proxies.

use std::net::{IpAddr, SocketAddr};

use http::HeaderName;
use ipnet::IpNet;

use super::request::Request;
use crate::base::error::ConfigError;

pub(crate) struct Proxies {
    trusted: Vec<IpNet>,
    header: HeaderName,
}

impl Proxies {
    pub(crate) fn new(trusted: &[String], header: Option<&str>) -> Result<Self, ConfigError> {
        let network = |text: &String| {
            let network =
                text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| {
                ConfigError::new(
                    "trusted_proxies",
                    format!("{text:?} is not an address or a network such as 10.0.0.0/8"),
                )
            })
        };
        if header.is_some() && trusted.is_empty() {
            return Err(ConfigError::new(
                "client_address_header",
                "needs `trusted_proxies`, or any client could set it",
            ));
        }
        let header = header.unwrap_or("x-forwarded-for").trim().parse();
        let header = header
            .map_err(|_| ConfigError::new("client_address_header", "is not a header name"))?;
        Ok(Self { trusted: trusted.iter().map(network).collect::<Result<_, _>>()?, header })
    }

    /// The socket's address or, behind trusted proxies, the last address in the header that is not
    /// a trusted proxy's. Earlier entries are ignored, because the client may have written them.
    pub(crate) fn client(&self, request: &Request) -> Option<IpAddr> {
        let Some(mut client) = request.peer.map(|peer| peer.to_canonical()) else {
            tracing::warn!(
                "attempts are not throttled by client: serve with `into_make_service_with_connect_info::<SocketAddr>()`"
            );
            return None;
        };
        let lines = request.headers.get_all(&self.header).into_iter().rev();
        for hop in lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')) {
            match str::from_utf8(hop).ok().and_then(address) {
                Some(hop) if self.trusted.iter().any(|network| network.contains(&client)) => {
                    client = hop.to_canonical()
                }
                _ => break,
            }
        }
        Some(client)
    }
}

/// A bare address, one with a port, or an element of `Forwarded` (RFC 7239).
fn address(hop: &str) -> Option<IpAddr> {
    let named = hop.split(';').find_map(|pair| {
        pair.trim().split_once('=').filter(|(name, _)| name.eq_ignore_ascii_case("for"))
    });
    let hop = named.map_or(hop, |(_, value)| value).trim().trim_matches('"');
    hop.trim_matches(['[', ']'])
        .parse()
        .or_else(|_| hop.parse().map(|socket: SocketAddr| socket.ip()))
        .ok()
}
