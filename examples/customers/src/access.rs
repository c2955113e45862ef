//! Who may open the operator's page and each customer's set-up page.
//!
//! These pages cannot use single sign-on, because they are what sets it up. So each has a link with
//! a random token, which is exchanged for a cookie. Only the token's hash is stored.

use std::sync::Arc;

use aws_lc_rs::{digest, rand};
use axum::extract::{FromRequestParts, Path};
use axum::http::header::{COOKIE, SET_COOKIE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};
use cookie::{Cookie, SameSite};
use idaas_tower::BoxError;
use serde::Deserialize;

use crate::app::App;
use crate::db::Customer;
use crate::pages::Failure;

/// The cookie of each page has this name, and that page's path.
const COOKIE_NAME: &str = "access";

/// A secret, as a link's query has it.
#[derive(Deserialize)]
pub(crate) struct Token {
    #[serde(default)]
    token: String,
}

/// A handler that takes this is reached only by the operator.
pub(crate) struct Operator;

/// A handler that takes this is reached only by the administrator of the customer in its path.
pub(crate) struct Admin(pub(crate) Customer);

impl Token {
    pub(crate) fn generate() -> Result<Self, BoxError> {
        let mut bytes = [0; 24];
        rand::fill(&mut bytes)?;
        Ok(Self { token: hex::encode(bytes) })
    }

    pub(crate) fn from_setting(token: String) -> Option<Self> {
        let is_usable = token.len() >= 32 && token.chars().all(|c| c.is_ascii_alphanumeric());
        is_usable.then_some(Self { token })
    }

    pub(crate) fn expose(&self) -> &str {
        &self.token
    }

    pub(crate) fn hash(&self) -> String {
        hex::encode(digest::digest(&digest::SHA256, self.token.as_bytes()))
    }

    /// Goes on to `path`, so that the token does not stay in the address bar. Check the token first.
    pub(crate) fn into_cookie_for(self, app: &App, path: &str) -> Response {
        let cookie = Cookie::build((COOKIE_NAME, self.token))
            .path(path)
            .http_only(true)
            .same_site(SameSite::Lax)
            .secure(app.sso.base_url().starts_with("https:"));
        ([(SET_COOKIE, cookie.to_string())], Redirect::to(path)).into_response()
    }

    fn from_cookie(parts: &Parts) -> Result<Self, Failure> {
        let headers =
            parts.headers.get_all(COOKIE).iter().filter_map(|header| header.to_str().ok());
        let mut cookies = headers.flat_map(Cookie::split_parse).flatten();
        let cookie =
            cookies.find(|cookie| cookie.name() == COOKIE_NAME).ok_or(Failure::NoAccess)?;
        Ok(Self { token: cookie.value().to_owned() })
    }
}

impl Operator {
    pub(crate) fn with(app: &App, token: &Token) -> Result<Self, Failure> {
        (token.hash() == app.operator_hash).then_some(Self).ok_or(Failure::NoAccess)
    }
}

impl Admin {
    pub(crate) async fn with(app: &App, id: &str, token: &Token) -> Result<Self, Failure> {
        let customer = app.database.customer(id).await?;
        let is_theirs =
            |customer: &Customer| customer.link_is_live && customer.link_hash == token.hash();
        customer.filter(is_theirs).map(Self).ok_or(Failure::NoAccess)
    }
}

impl FromRequestParts<Arc<App>> for Operator {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Failure> {
        Self::with(app, &Token::from_cookie(parts)?)
    }
}

impl FromRequestParts<Arc<App>> for Admin {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Failure> {
        let id =
            Path::<String>::from_request_parts(parts, app).await.map_err(|_| Failure::NotFound)?;
        Self::with(app, &id, &Token::from_cookie(parts)?).await
    }
}
