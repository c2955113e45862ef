//! Finds the client's IP address, also behind reverse proxies.

use std::net::{IpAddr, SocketAddr};

use http::HeaderName;
use ipnet::IpNet;

use super::request::Request;
use crate::base::error::ConfigError;
use crate::base::networks::parse_network;
use crate::base::once::WarnOnce;

/// The entry of `trusted_proxies` that stands for any connection without an IP address.
const UNIX: &str = "unix";
const FORWARDING_HEADERS: [&str; 3] = ["x-forwarded-for", "forwarded", "x-real-ip"];

pub(crate) struct Proxies {
    trusted: Vec<IpNet>,
    trusts_unix_socket: bool,
    header: HeaderName,
}

impl Proxies {
    pub(crate) fn new(trusted: &[String], header: Option<&str>) -> Result<Self, ConfigError> {
        let network = |text: &String| {
            parse_network(text).ok_or_else(|| {
                ConfigError::new(
                    "trusted_proxies",
                    format!(
                        "{text:?} is not an address, a network such as 10.0.0.0/8, or {UNIX:?}"
                    ),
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
        let (unix, networks): (Vec<_>, Vec<_>) =
            trusted.iter().partition(|text| text.trim().eq_ignore_ascii_case(UNIX));
        let trusted = networks.into_iter().map(network).collect::<Result<_, _>>()?;
        Ok(Self { trusted, trusts_unix_socket: !unix.is_empty(), header })
    }

    /// The socket's address or, behind trusted proxies, the last address in the header that is not
    /// a trusted proxy's. Earlier entries are ignored, because the client may have written them.
    pub(crate) fn client(&self, request: &Request) -> Option<IpAddr> {
        let mut client = request.peer.map(|peer| peer.to_canonical());
        let lines = request.headers.get_all(&self.header).into_iter().rev();
        for hop in lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')) {
            match str::from_utf8(hop).ok().and_then(address) {
                Some(hop) if self.trusts(client) => client = Some(hop.to_canonical()),
                _ => break,
            }
        }
        client
    }

    /// The same, with a warning if the proxies do not seem to be set up for counting passwords.
    pub(crate) fn client_or_warn(&self, request: &Request, warnings: &WarnOnce) -> Option<IpAddr> {
        let (client, peer) = (self.client(request), request.peer.map(|peer| peer.to_canonical()));
        if client == peer {
            self.warn_of_setup(request, peer, warnings);
        }
        client
    }

    fn trusts(&self, sender: Option<IpAddr>) -> bool {
        sender.map_or(self.trusts_unix_socket, |address| {
            self.trusted.iter().any(|network| network.contains(&address))
        })
    }

    /// Says why a request has no client address but the socket's, if that looks like a mistake.
    fn warn_of_setup(&self, request: &Request, peer: Option<IpAddr>, warnings: &WarnOnce) {
        let has = |name: &&str| request.headers.contains_key(*name);
        let is_an_address = |line: &str| line.rsplit(',').next().and_then(address).is_some();
        let header = self.header.as_str();
        if self.trusts(peer) {
            if !request.header(header).is_some_and(is_an_address) {
                warnings.warn("no forwarding header", || {
                    format!(
                        "a trusted proxy sent no address in `{header}`, so its users' wrong passwords \
                         are not counted by their own addresses; see `client_address_header`"
                    )
                });
            }
            return;
        }
        let Some(peer) = peer else {
            return warnings.warn("no peer", || {
                "wrong passwords are not counted by client, because requests have no IP address. \
                 On axum, serve with `into_make_service_with_connect_info::<SocketAddr>()`. Behind \
                 a Unix socket, set `trusted_proxies = [\"unix\"]`"
                    .to_owned()
            });
        };
        if let Some(name) = [header].into_iter().chain(FORWARDING_HEADERS).find(has) {
            warnings.warn("untrusted proxy", || {
                format!(
                    "{peer} sent the header `{name}` but is not in `trusted_proxies`. If it is your \
                     proxy, add it, or a few users' wrong passwords will lock out everyone behind it"
                )
            });
        }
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
