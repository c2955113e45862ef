//! A JWT IdP that signs everyone in as Alice, without a form or a cookie.

use axum::extract::RawQuery;
use axum::response::Redirect;
use idaas_core::Jwt;
use serde_json::json;

use crate::doubles::{TestClock, serve};
use crate::keys::{self, RSA};
use crate::{form, param};

/// Starts the IdP and returns its address on loopback.
pub(super) async fn start(callback: String) -> String {
    let answer = async move |RawQuery(query): RawQuery| {
        let request = format!("http://idp.test/?{}", query.unwrap_or_default());
        let (target, now) =
            (param(&request, "target_url").unwrap_or_default(), TestClock::running().unix());
        let claims = json!({"sub": "alice", "email": "alice@example.org", "iat": now, "exp": now + 600, "jti": keys::unique()});
        let token = keys::jwt(&RSA, json!({"alg": "RS256"}), &claims);
        let query = form(&[("id_token", &token), ("target_url", &target)]);
        Redirect::to(&format!("{callback}?{query}"))
    };
    serve(axum::Router::new().route("/login", axum::routing::get(answer))).await
}

/// Without `idp_initiated`, a login succeeds only if the browser has kept its cookie.
pub(super) fn provider(idp_url: &str) -> Jwt {
    Jwt::new(format!("{idp_url}/login")).key(keys::public_pem(&RSA)).idp_initiated(false)
}
