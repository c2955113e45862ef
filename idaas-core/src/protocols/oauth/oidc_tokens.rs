//! Verifies the three kinds of token that an issuer signs: id_tokens, logout tokens and access
//! tokens. None is accepted in place of another.

use std::time::{Duration, SystemTime};

use jsonwebtoken::Algorithm;
use serde_json::Value;

use super::discovery::{Discovery, Issuer};
use crate::base::error::{Error, Quoted, refuse};
use crate::jose::{Claims, RemoteKeys, Token};
use crate::provider::Context;

const LOGOUT_EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";
/// The lifetime of a logout token without `exp`. Older IdPs leave it out, because only an erratum
/// made it required.
const LOGOUT_TOKEN_LIFETIME: Duration = Duration::from_secs(300);

/// Verifies the tokens of one issuer for one client.
pub(super) struct TokenVerifier {
    pub(super) issuer: Issuer,
    pub(super) client_id: String,
    pub(super) keys: RemoteKeys,
    pub(super) algorithms: Option<Vec<Algorithm>>,
    pub(super) trusted_audiences: Vec<String>,
    pub(super) authn_contexts: Vec<String>,
    pub(super) bearer_issuer: Option<String>,
}

impl TokenVerifier {
    /// Verifies an id_token (Core 3.1.3.7). `auth_time` is compared with `max_age` later, in the
    /// callback.
    pub(super) async fn id_token(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &Token<'_>,
        nonce: &str,
    ) -> Result<Claims, Error> {
        let claims = self.verify(cx, discovery, token).await?;
        claims.check_signs_in(token)?;
        self.check_for_client(&claims)?;
        claims.check_lifetime(cx, None)?;
        if claims.text("sub").is_none() {
            refuse!(MissingSubject, "the id_token has no `sub`");
        }
        if claims.text("nonce").as_deref() != Some(nonce) {
            refuse!(WrongNonce, "the id_token's `nonce` is absent or not this login's");
        }
        let (context, wanted) = (claims.text("acr").unwrap_or_default(), &self.authn_contexts);
        if !wanted.is_empty() && !wanted.contains(&context) {
            refuse!(
                WrongAuthnContext,
                "the id_token's `acr` is {}, and `authn_contexts` is {wanted:?}",
                Quoted(&context)
            );
        }
        Ok(claims)
    }

    /// Verifies a logout token (Back-Channel Logout 2.6), and also returns when it expires.
    pub(super) async fn logout_token(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &Token<'_>,
    ) -> Result<(Claims, SystemTime), Error> {
        let claims = self.verify(cx, discovery, token).await?;
        if !claims.map().get("events").is_some_and(|events| events[LOGOUT_EVENT].is_object()) {
            refuse!(WrongTokenType, "the logout token lacks the back-channel logout event");
        }
        if claims.map().contains_key("nonce") {
            refuse!(WrongTokenType, "the logout token has a `nonce`");
        }
        self.check_for_client(&claims)?;
        let expires_at = claims
            .check_lifetime(cx, claims.time("exp")?.is_none().then_some(LOGOUT_TOKEN_LIFETIME))?;
        Ok((claims, expires_at))
    }

    /// Verifies an access token (RFC 9068, section 4). Most IdPs do not give access tokens the
    /// `typ` that the RFC asks for. A token without it passes if it has a claim that is typical of
    /// access tokens and none that is typical of id_tokens.
    pub(super) async fn access_token(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &Token<'_>,
        audience: &str,
    ) -> Result<Claims, Error> {
        let claims = match &self.bearer_issuer {
            Some(issuer) => {
                let claims = self
                    .keys
                    .verify(cx, &discovery.jwks, Some(self.allowed(discovery)), token)
                    .await?;
                claims.check_issuer(issuer).map(|()| claims)?
            }
            None => self.verify(cx, discovery, token).await?,
        };
        claims.check_not_event(token)?;
        let says = |name: &str, value: &str| {
            claims.text(name).is_some_and(|found| found.eq_ignore_ascii_case(value))
        };
        let marked =
            token.is_typed("at+jwt") || says("typ", "Bearer") || says("token_use", "access");
        let has = |names: &[&str]| names.iter().any(|name| claims.map().contains_key(*name));
        // With one Entra registration for both the login and the API, only `scp` tells them apart.
        let is_for_login =
            claims.audiences().any(|found| found == self.client_id) && !has(&["scp"]);
        let like_id_token = has(&["nonce", "at_hash", "c_hash"])
            || says("typ", "ID")
            || says("token_use", "id")
            || !has(&["scp", "scope", "client_id", "cid", "appid", "azpacr", "gty"])
            || is_for_login;
        if like_id_token && !marked {
            refuse!(
                WrongTokenType,
                "this looks like an id_token; an access token has a scope or a client id, and an audience other than `client_id`"
            );
        }
        // Such a token is valid only with a proof of the key (RFC 9449, RFC 8705), which we do not
        // check.
        if claims.map().contains_key("cnf") {
            refuse!(WrongTokenType, "the token is bound to a key (`cnf`), and is no bearer token");
        }
        // Amazon Cognito's access tokens have no `aud`. They name their client instead.
        if !(says("token_use", "access")
            && !has(&["aud"])
            && claims.text("client_id").as_deref() == Some(audience))
        {
            claims.check_audience("bearer_audience", audience)?;
        }
        claims.check_lifetime(cx, None)?;
        Ok(claims)
    }

    pub(super) fn allowed<'a>(&'a self, discovery: &'a Discovery) -> &'a [Algorithm] {
        self.algorithms.as_ref().unwrap_or(&discovery.algorithms)
    }

    /// Checks the signature and the issuer.
    async fn verify(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &Token<'_>,
    ) -> Result<Claims, Error> {
        let claims =
            self.keys.verify(cx, &discovery.jwks, Some(self.allowed(discovery)), token).await?;
        let text = |name: &str| claims.map().get(name).and_then(Value::as_str);
        self.issuer.check(discovery, text("iss"), Some(text("tid").unwrap_or_default()))?;
        Ok(claims)
    }

    /// Core 3.1.3.7, steps 3 to 5, and the `iat` that section 2 requires.
    fn check_for_client(&self, claims: &Claims) -> Result<(), Error> {
        let ours = self.client_id.as_str();
        claims.check_audience("client_id", ours)?;
        if let Some(other) = claims.audiences().find(|found| {
            *found != ours && self.trusted_audiences.iter().all(|trusted| trusted != found)
        }) {
            refuse!(
                WrongAudience,
                "the token is also for {}; to allow that, list it in `trusted_audiences`",
                Quoted(other)
            );
        }
        if let Some(party) = claims.map().get("azp").filter(|party| *party != ours) {
            refuse!(
                WrongAudience,
                "the token's `azp` is {}, and `client_id` is {ours:?}",
                Quoted(party.as_str().unwrap_or_default())
            );
        }
        if claims.time("iat")?.is_none() {
            refuse!(Malformed, "the token has no `iat`");
        }
        Ok(())
    }
}
