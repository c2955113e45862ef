//! Which addresses may be called for a connection.
//!
//! A customer chooses the URLs of their IdP. Without this check they could have the application
//! call its own network, or the cloud's metadata service, for them (server-side request forgery).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::error::ConfigError;

/// What IANA lists as not globally reachable, with multicast and Azure's platform address.
const NOT_PUBLIC_V4: [Ipv4Net; 16] = [
    v4([0, 0, 0, 0], 8),
    v4([10, 0, 0, 0], 8),
    v4([100, 64, 0, 0], 10), // Carrier-grade NAT, and Alibaba Cloud's metadata service
    v4([127, 0, 0, 0], 8),
    v4([168, 63, 129, 16], 32), // Azure's platform services
    v4([169, 254, 0, 0], 16),   // Link-local, and most clouds' metadata services
    v4([172, 16, 0, 0], 12),
    v4([192, 0, 0, 0], 24),
    v4([192, 0, 2, 0], 24),
    v4([192, 88, 99, 0], 24),
    v4([192, 168, 0, 0], 16),
    v4([198, 18, 0, 0], 15),
    v4([198, 51, 100, 0], 24),
    v4([203, 0, 113, 0], 24),
    v4([224, 0, 0, 0], 4),
    v4([240, 0, 0, 0], 4),
];

/// All public IPv6 addresses are in this network.
const GLOBAL_UNICAST: Ipv6Net = v6(0x2000, 0, 3);
/// Its exceptions: protocol assignments such as Teredo, documentation, and 6to4.
const NOT_PUBLIC_V6: [Ipv6Net; 4] =
    [v6(0x2001, 0, 23), v6(0x2001, 0xdb8, 32), v6(0x2002, 0, 16), v6(0x3fff, 0, 20)];
/// A gateway turns these into the IPv4 address in their last four bytes (RFC 6052).
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);

/// The setting `allowed_networks`.
#[derive(Debug)]
pub(crate) struct Networks {
    allowed: Vec<IpNet>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Scheme {
    Http,
    Https,
}

impl Networks {
    pub(crate) fn new(allowed: &[String]) -> Result<Self, ConfigError> {
        let network = |text: &String| {
            parse_network(text).ok_or_else(|| {
                let problem =
                    format!("{text:?} is not an address or a network such as 10.1.0.0/16");
                ConfigError::new("allowed_networks", problem)
            })
        };
        Ok(Self { allowed: allowed.iter().map(network).collect::<Result<_, _>>()? })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.allowed.is_empty()
    }

    /// An allowed network may be called by either scheme, and a public address by HTTPS.
    pub(crate) fn permit(&self, scheme: Scheme, address: IpAddr) -> bool {
        let address = address.to_canonical();
        self.allowed.iter().any(|network| network.contains(&address))
            || scheme == Scheme::Https && is_public(address)
    }
}

/// Reads a network in CIDR notation, or a single address.
pub(crate) fn parse_network(text: &str) -> Option<IpNet> {
    text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from)).ok()
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !NOT_PUBLIC_V4.iter().any(|network| network.contains(&address)),
        IpAddr::V6(address) if NAT64.contains(&address) => {
            let [.., a, b, c, d] = address.octets();
            is_public([a, b, c, d].into())
        }
        IpAddr::V6(address) => {
            GLOBAL_UNICAST.contains(&address)
                && !NOT_PUBLIC_V6.iter().any(|network| network.contains(&address))
        }
    }
}

const fn v4([a, b, c, d]: [u8; 4], prefix_len: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), prefix_len)
}

const fn v6(first: u16, second: u16, prefix_len: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(first, second, 0, 0, 0, 0, 0, 0), prefix_len)
}

/// The check is tested as a function, because a test must not connect to these addresses.
#[cfg(test)]
mod tests {
    use super::{Networks, Scheme};

    fn permitted(allowed: &[&str], scheme: Scheme, addresses: &str) -> Vec<bool> {
        let allowed: Vec<String> = allowed.iter().map(ToString::to_string).collect();
        let networks = Networks::new(&allowed).unwrap();
        let permit = |text: &str| networks.permit(scheme, text.parse().unwrap());
        addresses.split_whitespace().map(permit).collect()
    }

    #[test]
    fn no_special_address_is_permitted() {
        let special = "0.0.0.0 0.255.255.255 10.0.0.0 10.255.255.255 100.64.0.0 100.100.100.200 \
            100.127.255.255 127.0.0.1 127.255.255.255 168.63.129.16 169.254.169.254 172.16.0.0 \
            172.31.255.255 192.0.0.192 192.0.2.1 192.88.99.1 192.168.255.255 198.18.0.0 \
            198.19.255.255 198.51.100.1 203.0.113.1 224.0.0.1 239.255.255.255 240.0.0.0 \
            255.255.255.255 :: ::1 ::8.8.8.8 ::ffff:127.0.0.1 ::ffff:169.254.169.254 \
            ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::8.8.8.8 100::1 2001::1 2001:1ff::1 \
            2001:db8::1 2002:7f00:1:: 3fff:fff::1 5f00::1 fc00::1 fd00:ec2::254 fe80::1 fec0::1 \
            ff02::1";
        for address in special.split_whitespace() {
            assert_eq!(permitted(&[], Scheme::Https, address), [false], "{address}");
        }
    }

    #[test]
    fn a_public_address_is_permitted_by_https_only() {
        let public = "1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 \
            128.0.0.0 168.63.129.17 169.255.0.0 172.15.255.255 172.32.0.0 192.169.0.0 198.20.0.0 \
            223.255.255.255 ::ffff:11.0.0.1 64:ff9b::11.0.0.1 2001:200::1 2003::1 2a00::1";
        for address in public.split_whitespace() {
            assert_eq!(permitted(&[], Scheme::Https, address), [true], "{address}");
            assert_eq!(permitted(&[], Scheme::Http, address), [false], "{address}");
        }
    }

    #[test]
    fn an_allowed_network_is_permitted_by_both_schemes() {
        let allowed = ["10.1.0.0/16", " fd00::1 "];
        let addresses = "10.1.2.3 ::ffff:10.1.2.3 fd00::1 10.2.0.0 fd00::2 64:ff9b::10.1.2.3";
        for scheme in [Scheme::Http, Scheme::Https] {
            let expected = [true, true, true, false, false, false];
            assert_eq!(permitted(&allowed, scheme, addresses), expected);
        }
    }
}
