//! Drops a request's future halfway, as axum does when the client hangs up.

use std::convert::Infallible;
use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use http::Method;
use idaas_core::adapter::{Endpoints, Request};

use crate::{App, Browser, form};

/// Drops `work` when it has to wait for the `nth` time, counted from 0, and lets every task that it
/// has left behind finish. Returns false if it was done before that.
pub async fn drop_at(nth: usize, work: impl Future + Send + 'static) -> bool {
    let run = move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let was_dropped = {
                let (mut work, mut waits) = (pin!(work), 0..nth);
                poll_fn(|cx| match work.as_mut().poll(cx) {
                    Poll::Ready(_) => Poll::Ready(false),
                    Poll::Pending => waits.next().map_or(Poll::Ready(true), |_| Poll::Pending),
                })
                .await
            };
            while runtime.metrics().num_alive_tasks() > 0 {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            was_dropped
        })
    };
    tokio::task::spawn_blocking(run).await.unwrap()
}

impl Browser {
    /// Sends a request to an SSO endpoint, and hangs up as in [`drop_at`]. With `fields`, it is a
    /// POST. The browser never sees the response.
    pub async fn hang_up_at(
        &self,
        nth: usize,
        app: &App,
        url: &str,
        fields: Option<&[(&str, &str)]>,
    ) -> bool {
        let method = if fields.is_some() { Method::POST } else { Method::GET };
        let target = url.strip_prefix(&app.url).unwrap_or(url);
        let headers = self.headers_for(&method, &format!("{}{target}", app.url));
        let request = Request::new(method, target, headers).with_peer(Some([127, 0, 0, 1].into()));
        let body = Ok::<_, Infallible>(Bytes::from(form(fields.unwrap_or_default())));
        let (sso, body) = (app.sso.clone(), futures_util::stream::iter([body]));
        drop_at(nth, async move { Endpoints::of(&sso).serve(&request, body).await }).await
    }
}
