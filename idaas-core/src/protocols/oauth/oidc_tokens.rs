//! Verifies what an issuer signs for this client: id_tokens, logout tokens and user info. An
//! id_token is never accepted as a logout token, nor the other way round.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use jsonwebtoken::Algorithm;
use serde_json::{Map, Value};

use super::discovery::{Discovery, Issuer};
use crate::base::error::{Error, refuse};
use crate::base::json;
use crate::base::log::Quoted;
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
    pub(super) trusted_audiences: HashSet<String>,
    pub(super) authn_contexts: Vec<String>,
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
        let claims = self.any_id_token(cx, discovery, token).await?;
        match claims.text("nonce") {
            Some(found) if found == nonce => {}
            Some(_) => refuse!(WrongNonce, "the id_token's `nonce` is not this login's"),
            None => refuse!(
                WrongNonce,
                "the id_token has no `nonce`, which OpenID Connect requires; for an IdP that never \
                 returns one, such as LinkedIn, use `protocol = \"oauth2\"`"
            ),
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

    /// Verifies the id_token of a refresh, which must describe the `original` login (Core 12.2).
    pub(super) async fn refreshed_id_token(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &Token<'_>,
        original: &Map<String, Value>,
    ) -> Result<Claims, Error> {
        let claims = self.any_id_token(cx, discovery, token).await?;
        let differs = |name: &&str| {
            let [new, old] =
                [claims.map(), original].map(|claims| claims.get(*name).and_then(json::text));
            new.zip(old).is_some_and(|(new, old)| new != old)
        };
        // Amazon Cognito and others change `auth_time`. That is harmless, because we never use the
        // new value.
        if differs(&"auth_time") {
            cx.warnings.warn("auth_time", || {
                "the id_token of a refresh has another `auth_time` than the login; it is ignored".to_owned()
            });
        }
        match ["iss", "sub", "nonce"].into_iter().find(differs) {
            Some(name) => refuse!(IdpBadReply, "its `{name}` is not that of the login"),
            None => Ok(claims),
        }
    }

    /// Verifies signed user info (Core 5.3.2). Older IdPs leave out `iss` and `aud`. That is no
    /// risk, because the reply comes straight from the IdP, and might as well be unsigned.
    pub(super) async fn user_info(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &str,
    ) -> Result<Claims, Error> {
        let verify = async {
            let token = Token::parse(cx, token)?;
            let claims =
                self.signed(cx, discovery, &token, &discovery.user_info_algorithms).await?;
            if claims.map().contains_key("iss") {
                self.issuer.check(discovery, claims.text("iss").as_deref(), None)?;
            }
            if claims.map().contains_key("aud") {
                claims.check_audience("client_id", &self.client_id)?;
            }
            if claims.time("exp")?.is_some() {
                claims.check_lifetime(cx, None)?;
            }
            Ok(claims)
        };
        verify.await.map_err(|error: Error| {
            Error::new(error.code(), format!("the signed user info: {}", error.detail()))
        })
    }

    /// Verifies a logout token (Back-Channel Logout 2.6), and also returns when it expires.
    pub(super) async fn logout_token(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &Token<'_>,
    ) -> Result<(Claims, SystemTime), Error> {
        let claims = self.signed(cx, discovery, token, &discovery.algorithms).await?;
        self.check_issuer(discovery, &claims)?;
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

    /// Checks the signature, which must be made with one of the `allowed` algorithms.
    pub(super) async fn signed(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &Token<'_>,
        allowed: &[Algorithm],
    ) -> Result<Claims, Error> {
        let algorithm = Quoted(token.algorithm());
        if token.uses_secret() {
            refuse!(
                AlgorithmNotAllowed,
                "the token is signed with {algorithm}, a shared secret, which is not supported; at \
                 the IdP, give this client a signing key and switch it to RS256"
            );
        }
        if !token.algorithm().parse().is_ok_and(|found| allowed.contains(&found)) {
            refuse!(
                AlgorithmNotAllowed,
                "the token uses {algorithm}, and only {allowed:?} are allowed (see `algorithms`)"
            );
        }
        self.keys.verify(cx, &discovery.jwks, Some(&discovery.user_info_algorithms), token).await
    }

    pub(super) fn check_issuer(&self, discovery: &Discovery, claims: &Claims) -> Result<(), Error> {
        let text = |name: &str| claims.map().get(name).and_then(Value::as_str);
        self.issuer.check(discovery, text("iss"), Some(text("tid").unwrap_or_default()))
    }

    pub(super) async fn load_keys(&self, cx: &Context, discovery: &Discovery) -> Result<(), Error> {
        self.keys.get(cx, &discovery.jwks, Some(&discovery.user_info_algorithms)).await.map(drop)
    }

    pub(super) async fn count_keys(
        &self,
        cx: &Context,
        discovery: &Discovery,
    ) -> Result<usize, Error> {
        self.keys.count(cx, &discovery.jwks, Some(&discovery.user_info_algorithms)).await
    }

    /// The checks that the id_tokens of a login and of a refresh share.
    async fn any_id_token(
        &self,
        cx: &Context,
        discovery: &Discovery,
        token: &Token<'_>,
    ) -> Result<Claims, Error> {
        let claims = self.signed(cx, discovery, token, &discovery.algorithms).await?;
        self.check_issuer(discovery, &claims)?;
        claims.check_signs_in(token)?;
        self.check_for_client(&claims)?;
        claims.check_lifetime(cx, None)?;
        if claims.text("sub").is_none() {
            refuse!(MissingSubject, "the id_token has no `sub`");
        }
        Ok(claims)
    }

    /// Core 3.1.3.7, steps 3 to 5, and the `iat` that section 2 requires.
    fn check_for_client(&self, claims: &Claims) -> Result<(), Error> {
        let ours = self.client_id.as_str();
        claims.check_audience("client_id", ours)?;
        // `azp` names the client that asked for the token. Without it, any of the audiences may
        // have asked.
        let is_issued_to_us = claims.map().get("azp").is_some_and(|party| party == ours);
        let trusts_any = is_issued_to_us && self.trusted_audiences.contains("*");
        let is_trusted =
            |found: &str| trusts_any || found != "*" && self.trusted_audiences.contains(found);
        if let Some(other) = claims.audiences().find(|found| *found != ours && !is_trusted(found)) {
            refuse!(
                WrongAudience,
                "the token is also for {}; to allow that, list it in `trusted_audiences`, where \
                 \"*\" stands for any audience of a token whose `azp` is our `client_id`",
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
