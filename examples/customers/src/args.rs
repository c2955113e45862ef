//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

/// An example application whose customers each bring their own identity provider.
///
/// Without --base-url, a development IdP runs beside it, to try it with.
///
/// Environment: OPERATOR_TOKEN opens the operator's page (default: a random one is printed).
/// Several instances need the same REDIS_URL, SSO_SECRET, --base-url and --database.
#[derive(clap::Parser)]
#[command(name = "customers")]
pub(crate) struct Args {
    /// The address to listen on.
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8090")]
    pub(crate) listen: SocketAddr,
    /// The origin at which browsers reach the application [default: localhost and that port].
    #[arg(long, value_name = "URL")]
    pub(crate) base_url: Option<String>,
    /// The SQLite file [default: in memory].
    #[arg(long, value_name = "FILE")]
    pub(crate) database: Option<PathBuf>,
    /// A private network in which a customer's IdP may be. It can be repeated.
    #[arg(long, value_name = "CIDR")]
    pub(crate) allowed_network: Vec<String>,
    /// A PEM file with a private key and its certificate, for all SAML connections. `idaas keygen`
    /// makes both.
    #[arg(long, value_name = "FILE")]
    pub(crate) saml_key: Option<PathBuf>,
    /// The seconds within which a change that is made directly in the database shows.
    #[arg(long, value_name = "SECONDS", default_value_t = 30)]
    refresh: u64,
}

impl Args {
    pub(crate) fn refresh(&self) -> Duration {
        Duration::from_secs(self.refresh)
    }

    /// Whether this runs on a developer's own machine, where customers may have loopback called.
    pub(crate) fn is_trying_out(&self) -> bool {
        self.base_url.is_none() && self.listen.ip().is_loopback()
    }
}
