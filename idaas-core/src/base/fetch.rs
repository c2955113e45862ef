//! Outbound HTTP.

use std::error::Error as StdError;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use http::header::{ACCEPT, LOCATION};
use http::{Request, Response};
use tokio::time::{Instant, timeout};
use url::Url;

use super::bounds::Bounds;
use super::budget::Budget;
use super::code::ErrorCode;
use super::error::{Error, error, refuse};
use super::limits::CheckedLimits;
use super::metrics::{ProviderLabel, Timer};
use super::movable::{on_async_thread, step_aside_again};
use super::offload::Workers;
use super::urls::{web_url, without_query};

const MAX_REDIRECTS: usize = 5;
/// A reply's content is held as it came, as the values that are read from it, and in the session.
const REPLY_COPIES: usize = 3;
/// A longer redirect is not followed, because parsing a long host name takes quadratic time.
const MAX_LOCATION_BYTES: usize = 8 * 1024;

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

/// An [`HttpClient`] under the limits on time, size and the number of calls.
#[derive(Clone)]
pub(crate) struct Fetcher {
    pub(crate) client: Arc<dyn HttpClient>,
    pub(crate) timeout: Duration,
    pub(crate) max_bytes: usize,
    /// The setting that `max_bytes` comes from, for error messages.
    pub(crate) size_setting: &'static str,
    pub(crate) label: ProviderLabel,
    pub(crate) budget: Arc<Budget>,
}

impl Fetcher {
    /// The fetcher of a fixed provider, with a budget of its own.
    pub(crate) fn new(
        client: Arc<dyn HttpClient>,
        limits: &CheckedLimits,
        workers: &Workers,
    ) -> Self {
        Self {
            client,
            budget: Budget::new(Bounds::of_fixed_provider(limits.idp_calls), workers),
            timeout: limits.outbound_timeout,
            max_bytes: limits.reply_bytes,
            size_setting: "limits.reply_bytes",
            // `build()` replaces this label. Only a standalone `IdaasClient` keeps it.
            label: ProviderLabel::fixed("(none)"),
        }
    }

    /// Any reply below 500 is returned, except a redirect. None is followed, because the request
    /// may carry credentials.
    pub(crate) async fn send(
        &self,
        request: http::Result<Request<Vec<u8>>>,
    ) -> Result<Response<Vec<u8>>, Error> {
        self.send_within(request, self.timeout).await
    }

    /// Like [`send`](Self::send), for a call that may take another time than `timeout`.
    pub(crate) async fn send_within(
        &self,
        request: http::Result<Request<Vec<u8>>>,
        mut time: Duration,
    ) -> Result<Response<Vec<u8>>, Error> {
        let url = request.as_ref().map(|request| request.uri().to_string()).unwrap_or_default();
        let reply = self.exchange(request, &mut time).await?;
        if reply.status().is_redirection() {
            refuse!(
                IdpBadReply,
                "{} answered {}; redirects are not followed in this call, so configure the final address",
                without_query(&url),
                reply.status()
            );
        }
        Ok(reply)
    }

    /// Gets a public document, such as metadata or keys. Redirects are followed, but never from
    /// HTTPS to HTTP.
    pub(crate) async fn document(
        &self,
        url: &Url,
        accept: &str,
    ) -> Result<Response<Vec<u8>>, Error> {
        let (mut at, mut time_left) = (url.clone(), self.timeout);
        for _ in 0..=MAX_REDIRECTS {
            let request = Request::get(at.as_str()).header(ACCEPT, accept).body(Vec::new());
            let reply = self.exchange(request, &mut time_left).await?;
            let (shown, status) = (without_query(at.as_str()), reply.status());
            if status.is_success() {
                return Ok(reply);
            }
            let location = reply.headers().get(LOCATION).filter(|_| status.is_redirection());
            let location = location.filter(|to| to.len() <= MAX_LOCATION_BYTES);
            let next = location.and_then(|to| web_url(at.join(to.to_str().ok()?).ok()?.as_str()));
            match next {
                Some(next) if at.scheme() == "https" && next.scheme() == "http" => refuse!(
                    IdpBadReply,
                    "{shown} redirects from HTTPS to plain HTTP, where anyone on the path could \
                     replace the document"
                ),
                Some(next) => at = next,
                None if status == 429 => refuse!(IdpUnavailable, "{shown} answered {status}"),
                None => refuse!(IdpBadReply, "{shown} answered {status}"),
            }
        }
        let shown = without_query(url.as_str());
        refuse!(IdpBadReply, "{shown} redirects more than {MAX_REDIRECTS} times")
    }

    /// Call this before parsing a reply's JSON. See [`Budget::admit_json`].
    pub(crate) async fn admit_json(&self, what: &str, json: &str) -> Result<(), Error> {
        let outcome = self.budget.admit_json(what, json, self.budget.bounds.parsed_bytes).await;
        outcome.map_err(|error| match error.code() {
            ErrorCode::TooLarge => Error::new(ErrorCode::IdpBadReply, error.detail()),
            _ => error,
        })
    }

    /// Makes one call, and subtracts its time from `time_left`. The wait for a slot does not count,
    /// because a call that is cut off may already have used up a code or a token.
    async fn exchange(
        &self,
        request: http::Result<Request<Vec<u8>>>,
        time_left: &mut Duration,
    ) -> Result<Response<Vec<u8>>, Error> {
        let request = request
            .map_err(|cause| error!(IdpBadReply, "cannot make a request for the IdP: {cause}"))?;
        let url = without_query(&request.uri().to_string()).to_owned();
        let slot = self.budget.calls.slot(self.timeout).await?;
        let (timer, started, limit) =
            (Timer::start(), Instant::now(), self.timeout.max(*time_left));
        let call = on_async_thread(async { self.client.send(request, self.max_bytes).await });
        let reply = timeout(*time_left, call).await;
        *time_left = time_left.saturating_sub(started.elapsed());
        drop(slot);
        let has_answered = matches!(&reply, Ok(Ok(reply)) if !reply.status().is_server_error());
        timer.idp_call(&self.label, has_answered);
        let reply = reply
            .map_err(|_| {
                error!(
                    IdpUnavailable,
                    "{url} did not answer within {limit:?} (`limits.outbound_timeout`)"
                )
            })?
            .map_err(|cause| error!(IdpUnavailable, "cannot reach {url}: {}", causes(&*cause)))?;
        let status = reply.status();
        if reply.body().len() > self.max_bytes {
            refuse!(
                IdpBadReply,
                "the reply from {url} is over the limit of {} bytes (`{}`)",
                self.max_bytes,
                self.size_setting
            );
        }
        if status.is_server_error() {
            refuse!(IdpUnavailable, "{url} answered {status}");
        }
        let bytes = reply.body().len();
        let reply = self.budget.hold(REPLY_COPIES * bytes).map(|()| reply);
        // A refusal waits for its turn too. Otherwise a client that tries again at once would keep
        // the async thread busy with large replies.
        self.budget.step_aside_for(bytes).await;
        // Even a small reply is often merged with a large one from an earlier call.
        step_aside_again().await;
        reply
    }
}

/// An error and its causes, on one line.
pub(crate) fn causes(error: &(dyn StdError + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
