//! An OpenID Connect provider's state, and its calls for discovery and user info.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::client::Client;
use super::discovery::{Discovery, Overrides};
use super::oidc_bearer::BearerRules;
use super::oidc_logout::LogoutRequest;
use super::oidc_tokens::TokenVerifier;
use super::token_reply::{TokenReply, no_access_token};
use super::user_info;
use crate::base::cached::Cached;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::base::json;
use crate::protocols::json_api::{self, JsonReply};
use crate::provider::{Context, Options};
use crate::user::mapping::ClaimMapping;

pub(super) type Object = Map<String, Value>;

pub(super) struct OidcProvider {
    pub(super) client: Client,
    pub(super) discovery: Cached<Discovery>,
    pub(super) overrides: Overrides,
    pub(super) verifier: TokenVerifier,
    /// Whether to call the user info endpoint. If this is unset, it is called, but its refusal is
    /// only a warning.
    pub(super) user_info: Option<bool>,
    /// Whether to add the scope `offline_access` if the IdP offers it.
    pub(super) wants_offline_access: bool,
    pub(super) logout: LogoutRequest,
    pub(super) bearer: Option<BearerRules>,
    pub(super) mapping: ClaimMapping,
    pub(super) options: Options,
}

impl OidcProvider {
    pub(super) async fn discovered(&self, cx: &Context) -> Result<Arc<Discovery>, Error> {
        self.discovery.get(cx.now(), self.verifier.issuer.discover(cx, &self.overrides)).await
    }

    /// The claims of the user info endpoint (Core 5.3.2), for the user whom `claims` describe.
    /// Returns `None` if it is not used. `has_worked` says that it described them at their login.
    pub(super) async fn user_info(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token_reply: &TokenReply,
        claims: &Object,
        has_worked: bool,
    ) -> Result<Option<Object>, Error> {
        let (url, access_token) =
            match (self.user_info, &discovery.user_info, token_reply.access_token()) {
                (None | Some(true), Some(url), Some(access_token)) => (url, access_token),
                (Some(true), Some(_), None) => return Err(no_access_token("`user_info`")),
                _ => return Ok(None),
            };
        let advice = "to do without it, set `user_info = false`";
        let response = cx.fetcher.send(json_api::get(url, Some(access_token))).await;
        let response = response
            .map_err(|error| error.if_unavailable("to use another address, set `user_info_url`"))?;
        let is_refused = matches!(response.status().as_u16(), 401 | 403);
        if is_refused && has_worked {
            refuse!(LoginRequired, "the user info endpoint now refuses the user's access token");
        }
        // ADFS and Entra do this when the access token is for another audience.
        if is_refused && self.user_info.is_none() {
            cx.warnings.warn("user_info", || {
                "the user info endpoint refuses the access token; set `user_info = false` to stop \
                 calling it"
                    .to_owned()
            });
            return Ok(None);
        }
        let reply = match signed_body(&response) {
            Some(token) => {
                let signed = self.verifier.user_info(cx, discovery, token).await;
                let signed = signed.map_err(|error| error.with_advice(advice))?;
                JsonReply { status: response.status(), body: signed.into_map() }
            }
            None => user_info::read(&cx.fetcher, &response).await?,
        };
        // A reply that names the user is a success, whatever its other claims are called.
        let Some(subject) = reply.text("sub").filter(|_| reply.status.is_success()) else {
            return Err(user_info::refusal(&reply, access_token, advice));
        };
        if Some(subject) != claims.get("sub").and_then(json::text) {
            let code = if has_worked { ErrorCode::LoginRequired } else { ErrorCode::IdpBadReply };
            return Err(Error::new(code, "the user info is about another `sub` than the id_token"));
        }
        Ok(Some(user_info::without_tokens(reply.body, access_token)))
    }
}

/// The body of a successful reply, if it is a JWT. Not every IdP labels it `application/jwt`.
fn signed_body(response: &http::Response<Vec<u8>>) -> Option<&str> {
    let body = str::from_utf8(response.body()).ok()?.trim();
    let is_token_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.=".contains(&byte);
    (response.status().is_success() && body.contains('.') && body.bytes().all(is_token_byte))
        .then_some(body)
}
