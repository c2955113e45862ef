//! One route on axum: bare, under `axum::Extension`, under ours, and under axum-login.

use std::convert::Infallible;

use axum::Router;
use axum::body::Body;
use axum::routing::get;
use axum_login::{AuthManagerLayerBuilder, AuthSession, AuthUser, AuthnBackend, login_required};
use http::{HeaderValue, Request};
use idaas_tower::{Sso, SsoLayer};
use tower::Service;
use tower_sessions::{MemoryStore, SessionManagerLayer, SessionStore};

pub fn bare() -> Router {
    Router::new().route("/ping", get(async || "pong"))
}

/// The least that any layer costs which hands the handler a user.
pub fn extension_only() -> Router {
    bare().route_layer(axum::Extension(std::sync::Arc::new(0)))
}

pub fn ours(sso: &Sso) -> Router {
    bare().route_layer(SsoLayer::new(sso.clone()))
}

/// As `axum::serve` does it. Otherwise the layers would be applied anew for each request.
pub fn ready(router: Router) -> Router {
    router.with_state(())
}

pub async fn ping(router: &mut Router, cookie: HeaderValue) {
    let request = Request::get("/ping").header("cookie", cookie).body(Body::empty()).unwrap();
    assert_eq!(router.call(request).await.unwrap().status(), 200);
}

#[derive(Clone, Debug)]
struct PeerUser;

impl AuthUser for PeerUser {
    type Id = u64;

    fn id(&self) -> u64 {
        1
    }

    fn session_auth_hash(&self) -> &[u8] {
        b"hash"
    }
}

/// Its user costs nothing to load.
#[derive(Clone)]
struct Backend;

impl AuthnBackend for Backend {
    type User = PeerUser;
    type Credentials = ();
    type Error = Infallible;

    async fn authenticate(&self, (): ()) -> Result<Option<PeerUser>, Infallible> {
        Ok(Some(PeerUser))
    }

    async fn get_user(&self, _: &u64) -> Result<Option<PeerUser>, Infallible> {
        Ok(Some(PeerUser))
    }
}

/// With the `Cookie` header of a signed-in user.
pub async fn peer() -> (Router, String) {
    let router = peer_on(MemoryStore::default());
    (router.clone(), peer_session(router).await)
}

/// The session layer has its stock settings, with which a guarded request writes nothing.
pub fn peer_on(store: impl SessionStore + Clone) -> Router {
    let layer = AuthManagerLayerBuilder::new(Backend, SessionManagerLayer::new(store)).build();
    let login = get(async |auth: AuthSession<Backend>| auth.login(&PeerUser).await.unwrap());
    ready(bare().route_layer(login_required!(Backend)).route("/login", login).layer(layer))
}

/// The `Cookie` header of a new session.
pub async fn peer_session(mut peer: Router) -> String {
    let response = peer.call(Request::get("/login").body(Body::empty()).unwrap()).await.unwrap();
    crate::cookies(&crate::logins::first_cookie(&response, |_| true))
}
