use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{CONTENT_SECURITY_POLICY, COOKIE, HeaderValue};
use http::{HeaderMap, Request, Response, Uri};
use http_body::Body;
use http_body_util::BodyDataStream;
use idaas_core::Sso;
use idaas_core::adapter::{self, Endpoints, Guard, Pass};
use tower_service::Service;

use crate::{ResponseBody, ResponseFuture, User};

/// The service that [`SsoLayer`](crate::SsoLayer) makes. A refusal is an ordinary response, and the
/// bodies of guarded routes pass through unread.
///
/// The client's address is taken from axum's `ConnectInfo` or from a `SocketAddr` extension.
#[derive(Clone, Debug)]
pub struct SsoService<S> {
    pub(crate) inner: S,
    pub(crate) guard: Arc<Guard>,
}

impl<S, ReqBody, ResBody> Service<Request<ReqBody>> for SsoService<S>
where
    S: Service<Request<ReqBody>, Response = Response<ResBody>, Future: Send>
        + Clone
        + Send
        + 'static,
    ReqBody: Body<Data: Send, Error: Send> + Send + 'static,
    ResBody: Send,
{
    type Response = Response<ResponseBody<ResBody>>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, ResBody, S::Error>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.inner.poll_ready(cx)
    }

    #[inline]
    fn call(&mut self, mut request: Request<ReqBody>) -> Self::Future {
        if Endpoints::of(self.guard.sso()).contains(original_uri(&request).path()) {
            return self.serve_endpoint(request);
        }
        let cookies = request.headers().get_all(COOKIE).into_iter().map(|value| value.as_bytes());
        if !adapter::Request::is_affected_by(request.extensions())
            && let Some(pass) = self.guard.pass_now(cookies, outer_user(&request))
        {
            attach(&mut request, pass);
            return ResponseFuture::inner(self.inner.call(request));
        }
        self.decide(request)
    }
}

/// These are never inlined, so that `call` does not reserve room for their futures on every
/// request.
impl<S> SsoService<S> {
    #[inline(never)]
    fn serve_endpoint<B, F, R, E>(&self, request: Request<B>) -> ResponseFuture<F, R, E>
    where
        B: Body<Data: Send, Error: Send> + Send + 'static,
    {
        let sso = self.guard.sso().clone();
        ResponseFuture::boxed(async move { Ok(serve(&sso, request).await.map(ResponseBody::own)) })
    }

    #[inline(never)]
    fn decide<B: Send + 'static, R: Send>(
        &mut self,
        mut request: Request<B>,
    ) -> ResponseFuture<S::Future, R, S::Error>
    where
        S: Service<Request<B>, Response = Response<R>, Future: Send> + Clone + Send + 'static,
    {
        let (guard, outer) = (self.guard.clone(), outer_user(&request).cloned());
        let head = head(&request, request.headers().clone());
        // The service that was polled ready is the one to call.
        let clone = self.inner.clone();
        let mut inner = std::mem::replace(&mut self.inner, clone);
        ResponseFuture::boxed(async move {
            match guard.decide(&head, outer.as_ref()).await {
                Err(response) => Ok(response.map(ResponseBody::own)),
                Ok(pass) => {
                    attach(&mut request, pass.clone());
                    let mut response = inner.call(request).await?;
                    if let Some(Ok(policy)) = guard.frame_policy().map(HeaderValue::from_str) {
                        response.headers_mut().append(CONTENT_SECURITY_POLICY, policy);
                    }
                    guard.after_handler(&head, &pass).await;
                    Ok(response.map(ResponseBody::inner))
                }
            }
        })
    }
}

pub(crate) async fn serve<B: Body>(sso: &Sso, mut request: Request<B>) -> Response<Bytes> {
    let headers = std::mem::take(request.headers_mut());
    let head = head(&request, headers);
    Endpoints::of(sso).serve(&head, BodyDataStream::new(request.into_body())).await
}

fn outer_user<B>(request: &Request<B>) -> Option<&idaas_core::User> {
    request.extensions().get::<User>().map(|user| &user.core)
}

fn attach<B>(request: &mut Request<B>, pass: Pass) {
    let extensions = request.extensions_mut();
    match pass.into_user() {
        Ok(user) => drop(extensions.insert(User::from(user))),
        Err(pass) => {
            extensions.remove::<User>();
            extensions.insert(pass);
        }
    }
}

fn head<B>(request: &Request<B>, headers: HeaderMap) -> adapter::Request {
    let target = original_uri(request).path_and_query().map_or("/", |target| target.as_str());
    let peer = request.extensions().get::<SocketAddr>();
    #[cfg(feature = "axum")]
    let peer = request
        .extensions()
        .get::<axum::extract::ConnectInfo<SocketAddr>>()
        .map(|axum::extract::ConnectInfo(address)| address)
        .or(peer);
    adapter::Request::new(request.method().clone(), target, headers)
        .with_peer(peer.map(SocketAddr::ip))
        .with_extensions(request.extensions())
}

/// The URI as the server received it. A nested router removes its prefix from `request.uri()`.
fn original_uri<B>(request: &Request<B>) -> &Uri {
    #[cfg(feature = "axum")]
    if let Some(original) = request.extensions().get::<axum::extract::OriginalUri>() {
        return original;
    }
    request.uri()
}
