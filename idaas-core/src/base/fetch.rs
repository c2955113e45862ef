//! Outbound HTTP.

use std::error::Error as StdError;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use http::{Request, Response};
use tokio::sync::OnceCell;

use super::error::{ConfigError, Error, error, refuse};
use super::urls::without_query;

/// Makes the calls to identity providers. The default uses rustls, the system's roots and the
/// usual proxy variables.
///
/// Replace it to use your own client, or to stand in for an IdP in a test:
///
/// ```
/// use http::{Request, Response};
/// use idaas_core::{HttpClient, Sso, async_trait};
///
/// struct Offline;
///
/// #[async_trait]
/// impl HttpClient for Offline {
///     async fn send(
///         &self,
///         _request: Request<Vec<u8>>,
///         _max_bytes: usize,
///     ) -> Result<Response<Vec<u8>>, Box<dyn std::error::Error + Send + Sync>> {
///         Err("the IdP is down in this test".into())
///     }
/// }
///
/// let builder = Sso::builder("https://app.example.com").http_client(Offline);
/// ```
#[async_trait]
pub trait HttpClient: Send + Sync + 'static {
    /// Sends one request. It must not follow redirects, and should stop reading once the body is
    /// over `max_bytes`. The caller applies the timeout and refuses an oversized body.
    /// An error is logged, so it must not quote the query, headers or body.
    async fn send(
        &self,
        request: Request<Vec<u8>>,
        max_bytes: usize,
    ) -> Result<Response<Vec<u8>>, Box<dyn StdError + Send + Sync>>;
}

/// An [`HttpClient`] under the time and size limits.
#[derive(Clone)]
pub(crate) struct Fetcher {
    pub(crate) client: Arc<dyn HttpClient>,
    pub(crate) timeout: Duration,
    pub(crate) max_bytes: usize,
}

impl Fetcher {
    pub(crate) fn new(client: Arc<dyn HttpClient>, limits: &super::limits::CheckedLimits) -> Self {
        Self { client, timeout: limits.outbound_timeout, max_bytes: limits.reply_bytes }
    }

    /// Any reply below 500 is returned, except a redirect.
    pub(crate) async fn send(
        &self,
        request: http::Result<Request<Vec<u8>>>,
    ) -> Result<Response<Vec<u8>>, Error> {
        let request = request
            .map_err(|cause| error!(IdpBadReply, "cannot make a request for the IdP: {cause}"))?;
        let url = without_query(&request.uri().to_string()).to_owned();
        let reply = tokio::time::timeout(self.timeout, self.client.send(request, self.max_bytes))
            .await
            .map_err(|_| {
                error!(
                    IdpUnavailable,
                    "{url} did not answer within {:?} (`limits.outbound_timeout`)", self.timeout
                )
            })?
            .map_err(|cause| error!(IdpUnavailable, "cannot reach {url}: {}", causes(&*cause)))?;
        let status = reply.status();
        if reply.body().len() > self.max_bytes {
            refuse!(
                IdpBadReply,
                "the reply from {url} is over the limit of {} bytes (see `limits`)",
                self.max_bytes
            );
        }
        if status.is_redirection() {
            refuse!(
                IdpBadReply,
                "{url} answered {status}; redirects are not followed, so configure the final address"
            );
        }
        if status.is_server_error() {
            refuse!(IdpUnavailable, "{url} answered {status}");
        }
        Ok(reply)
    }

    /// The body of a successful GET.
    pub(crate) async fn get(&self, url: &str) -> Result<Vec<u8>, Error> {
        let reply = self.send(Request::get(url).body(Vec::new())).await?;
        if !reply.status().is_success() {
            refuse!(IdpBadReply, "{} answered {}", without_query(url), reply.status());
        }
        Ok(reply.into_body())
    }
}

fn causes(error: &(dyn StdError + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    let text = chain.map(ToString::to_string).collect::<Vec<_>>().join(": ");
    match text.contains("UnknownIssuer") {
        true => format!("{text} (for a private CA, set `ca_file`)"),
        false => text,
    }
}

/// The default [`HttpClient`]. It is built on first use, because that reads the system's root
/// certificates, which a machine that only verifies JWTs may not have.
#[derive(Default)]
pub(crate) struct DefaultClient {
    extra_roots: Vec<reqwest::Certificate>,
    client: OnceCell<reqwest::Client>,
}

impl DefaultClient {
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
        let mut reply = client.execute(request).await.map_err(reqwest::Error::without_url)?;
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
