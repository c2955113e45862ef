//! OpenID Connect Core 1.0 as a [`Provider`].

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::{Map, Value};

use super::client::{self, Client};
use super::discovery::{Discovery, Overrides};
use super::oidc_bearer::BearerRules;
use super::oidc_logout::{self, LogoutRequest};
use super::oidc_tokens::TokenVerifier;
use super::token_reply::{TokenReply, no_access_token};
use super::user_info;
use crate::base::cached::Cached;
use crate::base::crypto::{base64url, sha256};
use crate::base::error::{Error, error, refuse};
use crate::base::json;
use crate::jose::{Claims, Token};
use crate::protocols::json_api::{self, JsonReply};
use crate::provider::{
    CallbackKind, Context, Login, Logout, LogoutNotice, Message, Options, Provider, Reply,
    SignedIn, Tokens, Verified,
};
use crate::user::claim_names::JSON_CLAIMS;
use crate::user::mapping::ClaimMapping;
use crate::user::{Identity, email};

/// The name under which the session keeps the login's id_token, for logout and refresh.
const KEPT: &str = "id_token";

pub(super) struct OidcProvider {
    pub(super) client: Client,
    pub(super) discovery: Cached<Discovery>,
    pub(super) overrides: Overrides,
    pub(super) verifier: TokenVerifier,
    /// Whether to call the user info endpoint. If this is unset, it is called, but its refusal is
    /// only a warning.
    pub(super) user_info: Option<bool>,
    pub(super) logout: LogoutRequest,
    pub(super) bearer: Option<BearerRules>,
    pub(super) mapping: ClaimMapping,
    pub(super) options: Options,
}

#[async_trait]
impl Provider for OidcProvider {
    fn options(&self) -> Options {
        self.options.clone()
    }

    async fn start(&self, cx: &Context, login: &Login) -> Result<Reply, Error> {
        let (nonce, contexts) = (nonce(login), self.verifier.authn_contexts.join(" "));
        let max_age = login.max_age().map(|age| age.as_secs().to_string());
        let mut params = vec![("nonce", nonce.as_str())];
        params.extend(max_age.as_deref().map(|seconds| ("max_age", seconds)));
        // `max_age=0` means `prompt=login`, but LemonLDAP::NG takes it for "no limit".
        params.extend((max_age.as_deref() == Some("0")).then_some(("prompt", "login")));
        params.extend((!contexts.is_empty()).then_some(("acr_values", contexts.as_str())));
        Ok(self.client.authorize(cx, &self.discovered(cx).await?.authorization, login, &params))
    }

    fn classify(&self, _: &Context, message: &Message) -> Result<CallbackKind, Error> {
        client::classify(message)
    }

    async fn finish(
        &self,
        cx: &Context,
        message: &Message,
        login: Option<&Login>,
    ) -> Result<Verified, Error> {
        let (login, discovery) = (client::pending(login)?, self.discovered(cx).await?);
        // The issuer is checked before the code is sent anywhere (RFC 9207).
        let issuer = message.get("iss")?;
        if issuer.is_some() || discovery.sends_iss {
            self.verifier.issuer.check(&discovery, issuer, None)?;
        }
        let token_reply = self.client.redeem(cx, &discovery.token, message, login).await?;
        let Some(id_token) = token_reply.id_token.clone() else {
            refuse!(
                IdpBadReply,
                "the token reply has no `id_token`; allow the scope `openid` at the IdP or, if it \
                 does not speak OpenID Connect, use `protocol = \"oauth2\"`"
            );
        };
        let token = Token::parse(cx, &id_token)?;
        let claims = self.verifier.id_token(cx, &discovery, &token, &nonce(login)).await?;
        self.warn_of_bearer_claim(cx, &claims);

        let session_id = claims.text("sid");
        let mut handles =
            oidc_logout::handles(claims.text("sub").as_deref(), session_id.as_deref());
        // Entra may leave `sid` out of the id_token. Its logout then names the `session_state`.
        let session_state = message.get("session_state")?.filter(|_| session_id.is_none());
        handles.extend(session_state.map(oidc_logout::session_handle));

        let authenticated_at = claims.authenticated_at();
        let claims = self.with_user_info(cx, &discovery, &token_reply, claims.into_map()).await?;
        let identity =
            Identity { authenticated_at, ..self.mapping.identity(JSON_CLAIMS, None, claims)? };
        let mut verified = self.client.verified(cx, login, identity, token_reply)?;
        verified.logout_handles = handles;
        Ok(match discovery.end_session.is_some() || self.client.keep_tokens {
            true => verified.with_kept(KEPT, id_token),
            false => verified,
        })
    }

    async fn logout(&self, cx: &Context, logout: &Logout) -> Result<Option<Reply>, Error> {
        let url = match &self.overrides.logout {
            Some(url) => Some(url.clone()),
            None => self.discovered(cx).await?.end_session.clone(),
        };
        let id_token = logout.session().and_then(|session| session.kept(KEPT));
        Ok(url.map(|url| self.logout.reply(cx, &url, &self.client.id, logout, id_token)))
    }

    async fn logout_message(&self, cx: &Context, message: &Message) -> Result<LogoutNotice, Error> {
        if let Some(token) = message.get("logout_token")? {
            let (token, discovery) = (Token::parse(cx, token)?, self.discovered(cx).await?);
            return oidc_logout::back_channel(cx, &self.verifier, &discovery, &token).await;
        }

        // The usual issuer is recognized without discovery, so that an outage stops no logout.
        let ours = &self.verifier.issuer;
        if let Some(issuer) = message.get("iss")?.filter(|issuer| *issuer != ours.name) {
            ours.check(&*self.discovered(cx).await?, Some(issuer), None)?;
        }
        Ok(oidc_logout::front_channel(
            &ours.name,
            message.get("sid")?.filter(|id| !id.trim().is_empty()),
        ))
    }

    async fn refresh(&self, cx: &Context, session: &SignedIn) -> Result<Tokens, Error> {
        // The keys are fetched first. An outage after the call would lose the new refresh token.
        let discovery = self.discovered(cx).await?;
        self.verifier.load_keys(cx, &discovery).await?;
        let reply = self.client.refresh(cx, &discovery.token, session).await?;
        if let Some(id_token) = &reply.id_token {
            self.check_refreshed(cx, &discovery, id_token, session).await.map_err(|error| {
                error!(LoginRequired, "the id_token of a refresh is refused: {}", error.detail())
            })?;
        }
        reply.tokens.ok_or_else(|| no_access_token("a refresh"))
    }

    async fn bearer(&self, cx: &Context, token: &str) -> Result<Option<Identity>, Error> {
        let Some(rules) = &self.bearer else { return Ok(None) };
        let token = Token::parse(cx, token)?;
        rules.check_alleged_issuer(&self.verifier, &token)?;
        let claims = rules.verify(cx, &self.verifier, &*self.discovered(cx).await?, &token).await?;
        let authenticated_at = claims.authenticated_at();
        let identity = self.mapping.identity(JSON_CLAIMS, None, claims.into_map())?;
        Ok(Some(Identity { authenticated_at, ..identity }))
    }

    async fn check(&self, cx: &Context) -> Result<Vec<(String, String)>, Error> {
        let discovery = self.discovered(cx).await?;
        let findings = [
            ("Back-channel logout URL", cx.slo_url()),
            ("Front-channel logout URL", cx.slo_url()),
            ("IdP login URL", discovery.authorization.to_string()),
            (
                "IdP logout URL",
                discovery.end_session.as_ref().map_or("none".to_owned(), ToString::to_string),
            ),
            ("Trusted keys", self.verifier.count_keys(cx, &discovery).await?.to_string()),
        ];
        Ok(findings.map(|(label, value)| (label.to_owned(), value)).into())
    }
}

impl OidcProvider {
    async fn discovered(&self, cx: &Context) -> Result<Arc<Discovery>, Error> {
        self.discovery.get(cx.now(), self.verifier.issuer.discover(cx, &self.overrides)).await
    }

    /// Adds the claims of the user info endpoint (Core 5.3.2). Where they differ, the id_token's
    /// win.
    async fn with_user_info(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token_reply: &TokenReply,
        claims: Map<String, Value>,
    ) -> Result<Map<String, Value>, Error> {
        let (url, access_token) =
            match (self.user_info, &discovery.user_info, token_reply.access_token()) {
                (None | Some(true), Some(url), Some(access_token)) => (url, access_token),
                (Some(true), Some(_), None) => return Err(no_access_token("`user_info`")),
                _ => return Ok(claims),
            };
        let advice = "to do without it, set `user_info = false`";
        let response = cx.fetcher.send(json_api::get(url, Some(access_token))).await;
        let response = response
            .map_err(|error| error.if_unavailable("to use another address, set `user_info_url`"))?;
        // ADFS and Entra do this when the access token is for another audience.
        if self.user_info.is_none() && matches!(response.status().as_u16(), 401 | 403) {
            cx.warnings.warn("user_info", || {
                "the user info endpoint refuses the access token; set `user_info = false` to stop \
                 calling it"
                    .to_owned()
            });
            return Ok(claims);
        }
        let reply = match signed_body(&response) {
            Some(token) => {
                let signed = self.verifier.user_info(cx, discovery, token).await;
                let signed = signed.map_err(|error| error.with_advice(advice))?;
                JsonReply { status: response.status(), body: signed.into_map() }
            }
            None => user_info::read(&response)?,
        };
        // A reply that names the user is a success, whatever its other claims are called.
        let Some(subject) = reply.text("sub").filter(|_| reply.status.is_success()) else {
            return Err(user_info::refusal(&reply, access_token, advice));
        };
        if Some(subject) != claims.get("sub").and_then(json::text) {
            refuse!(IdpBadReply, "the user info is about another `sub` than the id_token");
        }
        Ok(email::merge(claims, user_info::without_tokens(reply.body, access_token)))
    }

    async fn check_refreshed(
        &self,
        cx: &Context,
        discovery: &Discovery,
        id_token: &str,
        session: &SignedIn,
    ) -> Result<(), Error> {
        // A session that has kept no id_token still has its claims.
        let kept = session.kept(KEPT).and_then(|kept| Token::parse(cx, kept).ok()?.stored_claims());
        let original = kept.as_ref().unwrap_or_else(|| session.user().claims());
        self.verifier
            .refreshed_id_token(cx, discovery, &Token::parse(cx, id_token)?, original)
            .await
    }

    fn warn_of_bearer_claim(&self, cx: &Context, id_token: &Claims) {
        let claim = self.bearer.as_ref().and_then(|rules| rules.claim.as_ref());
        if let Some(claim) = claim.filter(|claim| id_token.map().contains_key(*claim)) {
            cx.warnings.warn("bearer_claim", || {
                format!(
                    "an id_token has `{claim}`, so it would pass as a bearer token; set \
                     `bearer_claim` to a claim that only access tokens have"
                )
            });
        }
    }
}

/// The body of a successful reply, if it is a JWT. Not every IdP labels it `application/jwt`.
fn signed_body(response: &http::Response<Vec<u8>>) -> Option<&str> {
    let body = str::from_utf8(response.body()).ok()?.trim();
    let is_token_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.=".contains(&byte);
    (response.status().is_success() && body.contains('.') && body.bytes().all(is_token_byte))
        .then_some(body)
}

/// The nonce is a hash of the login's secret, which only this browser's key yields.
fn nonce(login: &Login) -> String {
    base64url(&sha256([b"nonce ", login.secret().as_bytes()]))
}
