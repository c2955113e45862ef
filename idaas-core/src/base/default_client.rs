//! The [`HttpClient`] that is used unless the application brings its own.

use std::error::Error as StdError;
use std::sync::Arc;

use async_trait::async_trait;
use http::{Request, Response};
use tokio::sync::OnceCell;

use super::error::ConfigError;
use super::fetch::{HttpClient, causes};

/// What rustls says about a server's certificate, and what to do about it.
const TLS_ADVICE: [(&str, &str); 5] = [
    (
        "CaUsedAsEndEntity",
        "the server uses a CA certificate as its own, as plain `openssl req -x509` makes them; \
         make it anew with `-addext basicConstraints=critical,CA:FALSE -addext \
         subjectAltName=DNS:<host>`, and put that certificate in `ca_file`",
    ),
    (
        "UnknownIssuer",
        "no trusted CA issued the server's certificate; for a private CA or a self-signed \
         certificate, set `ca_file`",
    ),
    (
        "not valid for",
        "the server's certificate is not for this host name, which must be in its subjectAltName",
    ),
    ("certificate expired", "the server's certificate has expired, or our clock is wrong"),
    (
        "UnsupportedCertVersion",
        "the server's certificate is of version 1; make it anew with a subjectAltName",
    ),
];

/// The default [`HttpClient`]. It is built on first use, because that reads the system's root
/// certificates, which a machine that only verifies JWTs may not have.
#[derive(Default)]
pub(crate) struct DefaultClient {
    extra_roots: Vec<reqwest::Certificate>,
    path: Path,
    client: OnceCell<reqwest::Client>,
}

/// How a client reaches a server.
#[derive(Default)]
pub(crate) enum Path {
    /// Through the proxy that the environment names, if it names one.
    #[default]
    Environment,
    /// Through no proxy, and to the addresses that this resolver gives.
    Direct(Arc<dyn reqwest::dns::Resolve>),
    /// Always through this proxy.
    Proxy(Box<reqwest::Proxy>),
}

impl DefaultClient {
    /// Another client that trusts the same certificates. The two share no sockets.
    pub(crate) fn by_way_of(&self, path: Path) -> Self {
        Self { extra_roots: self.extra_roots.clone(), path, client: OnceCell::new() }
    }

    pub(crate) fn trust(&mut self, der: &[u8]) -> Result<(), ConfigError> {
        self.extra_roots.push(
            reqwest::Certificate::from_der(der)
                .map_err(|cause| ConfigError::new("ca_file", cause))?,
        );
        Ok(())
    }

    async fn build(&self) -> Result<reqwest::Client, Box<dyn StdError + Send + Sync>> {
        let builder = reqwest::Client::builder()
            .redirect(reqwest::redirect::Policy::none())
            .user_agent(concat!("idaas/", env!("CARGO_PKG_VERSION")))
            .tls_certs_merge(self.extra_roots.clone());
        let builder = match &self.path {
            Path::Environment => builder,
            Path::Direct(resolver) => builder.no_proxy().dns_resolver(resolver.clone()),
            Path::Proxy(proxy) => builder.proxy((**proxy).clone()),
        };
        Ok(tokio::task::spawn_blocking(|| builder.build()).await??)
    }
}

#[async_trait]
impl HttpClient for DefaultClient {
    async fn send(
        &self,
        request: Request<Vec<u8>>,
        max_bytes: usize,
    ) -> Result<Response<Vec<u8>>, Box<dyn StdError + Send + Sync>> {
        let client = self.client.get_or_try_init(|| self.build()).await?;
        let request = request.try_into().map_err(reqwest::Error::without_url)?;
        let mut reply = client.execute(request).await.map_err(explain)?;
        let mut body = Vec::new();
        while body.len() <= max_bytes
            && let Some(chunk) = reply.chunk().await.map_err(reqwest::Error::without_url)?
        {
            body.extend_from_slice(&chunk);
        }
        let mut response = Response::new(body);
        *response.status_mut() = reply.status();
        *response.headers_mut() = std::mem::take(reply.headers_mut());
        Ok(response)
    }
}

/// Adds advice to a refused certificate. The URL is left out, because its query may hold a token.
fn explain(error: reqwest::Error) -> String {
    let text = causes(&error.without_url());
    match TLS_ADVICE.iter().find(|(mark, _)| text.contains(mark)) {
        Some((_, advice)) => format!("{advice} ({text})"),
        None => text,
    }
}
