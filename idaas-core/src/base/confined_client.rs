//! The HTTP client for connections. It calls only what [`Networks`] permits.
//!
//! Every call comes through here, also each step of a redirect. An address in the URL is checked
//! before the call. A host name is checked in the resolver, which hands on only the permitted
//! addresses. So what is checked is what is connected to, however often the name changes.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;

use async_trait::async_trait;
use http::{Request, Response};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

use super::budget::Budget;
use super::default_client::{DefaultClient, Path};
use super::error::BoxError;
use super::fetch::HttpClient;
use super::networks::{Networks, Scheme};
use super::offload::Workers;

/// A name lookup blocks a thread and cannot be cancelled. Each connection's budget allows it few at
/// a time, and this limit for all together leaves most of Tokio's 512 threads free.
const MAX_LOOKUPS_OF_ALL: usize = 128;

tokio::task_local! {
    /// The budget of the connection that is making this call. It is task-local because all
    /// connections share one resolver.
    static BUDGET: Arc<Budget>;
}

/// A name that does not exist gets this message too, so that a customer cannot probe for internal
/// names.
const NO_PUBLIC_ADDRESS: &str = "the host is unknown or has no public address; for a private one, \
    the application's operator can set `connections.allowed_networks`";
const NOT_HTTPS: &str = "the address must begin with https://, unless the application's operator \
    lists its network in `connections.allowed_networks`";

#[derive(Clone)]
pub(crate) struct ConfinedClient {
    networks: Arc<Networks>,
    transport: Transport,
}

/// The client of one connection.
pub(crate) struct ConnectionClient {
    client: ConfinedClient,
    budget: Arc<Budget>,
}

#[derive(Clone)]
enum Transport {
    /// We resolve names. The schemes permit different addresses, so each has its own resolver.
    Direct { http: Arc<DefaultClient>, https: Arc<DefaultClient> },
    /// A proxy or the application's own client resolves names, and must check their addresses.
    Delegated(Arc<dyn HttpClient>),
}

#[derive(Clone)]
struct PermittedAddresses {
    networks: Arc<Networks>,
    scheme: Scheme,
    threads: Workers,
    lookup: Lookup,
}

/// Finds a host's addresses, and blocks its thread meanwhile.
type Lookup = fn(&str) -> Vec<SocketAddr>;

impl ConfinedClient {
    /// Connects by itself, and trusts the certificates that `model` trusts.
    pub(crate) fn direct(networks: Networks, model: &DefaultClient) -> Self {
        Self::resolving(networks, model, |host| {
            (host, 0).to_socket_addrs().into_iter().flatten().collect()
        })
    }

    fn resolving(networks: Networks, model: &DefaultClient, lookup: Lookup) -> Self {
        let (networks, threads) = (Arc::new(networks), Workers::at_most(MAX_LOOKUPS_OF_ALL));
        let client = |scheme: Scheme| {
            let resolver = PermittedAddresses {
                networks: networks.clone(),
                scheme,
                threads: threads.clone(),
                lookup,
            };
            Arc::new(model.by_way_of(Path::Direct(Arc::new(resolver))))
        };
        let (http, https) = (client(Scheme::Http), client(Scheme::Https));
        Self { networks, transport: Transport::Direct { http, https } }
    }

    pub(crate) fn delegated(networks: Networks, client: Arc<dyn HttpClient>) -> Self {
        Self { networks: Arc::new(networks), transport: Transport::Delegated(client) }
    }

    /// A client whose name lookups count against this budget.
    pub(crate) fn for_connection(&self, budget: Arc<Budget>) -> ConnectionClient {
        ConnectionClient { client: self.clone(), budget }
    }

    /// Checks as much as the URL itself shows.
    pub(crate) fn check(&self, url: &Url) -> Result<Scheme, &'static str> {
        let (scheme, refusal) = match url.scheme() {
            "https" => (Scheme::Https, NO_PUBLIC_ADDRESS),
            "http" if !self.networks.is_empty() => (Scheme::Http, NOT_HTTPS),
            _ => return Err(NOT_HTTPS),
        };
        let address: IpAddr = match (url.host().ok_or(refusal)?, &self.transport) {
            (Host::Ipv4(address), _) => address.into(),
            (Host::Ipv6(address), _) => address.into(),
            (Host::Domain(_), Transport::Direct { .. }) => return Ok(scheme),
            (Host::Domain(name), _) if is_localhost(name) => Ipv4Addr::LOCALHOST.into(),
            (Host::Domain(_), _) if scheme == Scheme::Https => return Ok(scheme),
            (Host::Domain(_), _) => return Err(refusal),
        };
        self.networks.permit(scheme, address).then_some(scheme).ok_or(refusal)
    }
}

#[async_trait]
impl HttpClient for ConnectionClient {
    async fn send(
        &self,
        request: Request<Vec<u8>>,
        max_bytes: usize,
    ) -> Result<Response<Vec<u8>>, BoxError> {
        let scheme = self.client.check(&Url::parse(&request.uri().to_string())?)?;
        let client: &dyn HttpClient = match (&self.client.transport, scheme) {
            (Transport::Direct { http, .. }, Scheme::Http) => &**http,
            (Transport::Direct { https, .. }, Scheme::Https) => &**https,
            (Transport::Delegated(client), _) => &**client,
        };
        BUDGET.scope(self.budget.clone(), client.send(request, max_bytes)).await
    }
}

impl Resolve for PermittedAddresses {
    fn resolve(&self, name: Name) -> Resolving {
        let Self { networks, scheme, threads, lookup } = self.clone();
        let budget = BUDGET.try_with(Arc::clone).ok();
        Box::pin(async move {
            let permit = match &budget {
                Some(budget) => Some(budget.name_lookups.clone().acquire_owned().await?),
                None => None,
            };
            // The job outlives a caller who gives up. If it did not hold the budget too, the
            // connection's next client would get a new one.
            let job = move || {
                let _held = (permit, budget);
                lookup(name.as_str())
            };
            let found = threads.run(job).await?.into_iter();
            let permitted: Vec<SocketAddr> =
                found.filter(|socket| networks.permit(scheme, socket.ip())).collect();
            match (permitted.is_empty(), scheme) {
                (true, Scheme::Https) => Err(NO_PUBLIC_ADDRESS.into()),
                (true, Scheme::Http) => Err(NOT_HTTPS.into()),
                (false, _) => Ok(Box::new(permitted.into_iter()) as Addrs),
            }
        })
    }
}

/// These names always mean the loopback address (RFC 6761, section 6.3).
fn is_localhost(name: &str) -> bool {
    name.trim_end_matches('.').rsplit('.').next() == Some("localhost")
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    use std::time::Duration;

    use parking_lot::Mutex;

    use super::*;
    use crate::base::bounds::Bounds;
    use crate::base::budget::Budgets;

    const MAX_LOOKUPS: usize = 4;

    /// The public API cannot make the system's resolver hang, so this test has its own lookup. That
    /// blocks for `slow.invalid`, and finds no address for any host.
    #[test]
    fn a_name_server_that_never_answers_holds_few_threads() {
        static BEGUN: AtomicUsize = AtomicUsize::new(0);
        static NAME_SERVER: Mutex<()> = Mutex::new(());
        let model = ConfinedClient::resolving(
            Networks::new(&[]).unwrap(),
            &DefaultClient::default(),
            |host| {
                if host == "slow.invalid" {
                    BEGUN.fetch_add(1, SeqCst);
                    drop(NAME_SERVER.lock());
                }
                Vec::new()
            },
        );
        let budgets = Budgets::new(Bounds::of_fixed_provider(64), Workers::new());
        let call = |id: &str, host: &str| {
            let client = model.for_connection(budgets.of(id));
            let request = Request::get(format!("https://{host}/")).body(Vec::new()).unwrap();
            tokio::spawn(async move { client.send(request, 0).await.is_err() })
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        // Declared after the runtime, which waits for the lookups when it is dropped.
        let _silence = NAME_SERVER.lock();
        runtime.block_on(async {
            let calls: Vec<_> = (0..64).map(|_| call("evil", "slow.invalid")).collect();
            while BEGUN.load(SeqCst) < MAX_LOOKUPS {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            assert!(call("honest", "quick.invalid").await.unwrap(), "it is answered meanwhile");
            assert_eq!(BEGUN.load(SeqCst), MAX_LOOKUPS);

            for given_up in calls {
                given_up.abort();
                given_up.await.unwrap_err();
            }
            let free = budgets.of("evil").name_lookups.available_permits();
            assert_eq!(free, 0, "lookups count until they return, also without a caller");
        });
    }
}
