//! The shared state and the routes.

use std::sync::Arc;

use axum::Router;
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::middleware::map_response;
use axum::response::Response;
use axum::routing::{get, post};
use idaas_tower::{Require, Sso, SsoLayer};
use tower_http::csrf::CsrfLayer;

use crate::db::Database;
use crate::dev_idp::Playground;
use crate::pages::Failure;
use crate::{operator, setup, workspace};

const STYLE: &str = include_str!("../assets/style.css");
const SCRIPT: &str = include_str!("../assets/page.js");

pub(crate) struct App {
    pub(crate) sso: Sso,
    pub(crate) database: Database,
    /// The hash of the token that opens the operator's page.
    pub(crate) operator_hash: String,
    pub(crate) playground: Option<Playground>,
}

pub(crate) fn router(app: Arc<App>) -> Router {
    let members = SsoLayer::new(app.sso.clone()).require(Require::any_organization());
    Router::new()
        .route("/", get(workspace::home))
        .route("/workspace", get(workspace::show).route_layer(members))
        .route("/operator", get(operator::show).post(operator::add))
        .route("/operator/enter", get(operator::enter))
        .route("/operator/{id}/link", post(operator::renew_link))
        .route("/operator/{id}/remove", post(operator::remove))
        .route("/setup/{id}", get(setup::show).post(setup::save))
        .route("/setup/{id}/enter", get(setup::enter))
        .route("/setup/{id}/test", post(setup::test))
        .route("/setup/{id}/enable", post(setup::enable))
        .route("/setup/{id}/disable", post(setup::disable))
        .route("/style.css", get(([(CONTENT_TYPE, "text/css")], STYLE)))
        .route("/page.js", get(([(CONTENT_TYPE, "text/javascript")], SCRIPT)))
        .fallback(async || Failure::NotFound)
        .layer(CsrfLayer::new())
        .layer(map_response(add_headers))
        // These stay outside the CSRF layer, because IdPs post to them from other sites.
        .merge(idaas_tower::endpoints(&app.sso))
        .with_state(app)
}

async fn add_headers(mut response: Response) -> Response {
    let policy = "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'";
    let defaults = [
        (CONTENT_SECURITY_POLICY, policy),
        (CACHE_CONTROL, "no-store"),
        (REFERRER_POLICY, "same-origin"),
    ];
    for (name, value) in defaults {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}
