//! Verifies access tokens that arrive as bearer tokens (RFC 9068, section 4).

use super::discovery::Discovery;
use super::oidc_tokens::TokenVerifier;
use crate::base::error::{Error, refuse};
use crate::base::log::Quoted;
use crate::jose::{Claims, Token};
use crate::provider::Context;

/// The `bearer_*` settings.
pub(super) struct BearerRules {
    pub(super) audience: String,
    pub(super) issuer: Option<String>,
    /// A claim that only this IdP's access tokens have.
    pub(super) claim: Option<String>,
}

impl BearerRules {
    /// Refuses a token that names another issuer. This comes before any call to the IdP, so that
    /// its outage does not hold up the users of another.
    pub(super) fn check_alleged_issuer(
        &self,
        verifier: &TokenVerifier,
        token: &Token<'_>,
    ) -> Result<(), Error> {
        let alleged = token.alleged_issuer().unwrap_or_default();
        if !self.issuer.as_ref().map_or(verifier.issuer.may_be(&alleged), |ours| *ours == alleged) {
            let ours = self.issuer.as_ref().unwrap_or(&verifier.issuer.name);
            refuse!(
                WrongIssuer,
                "the token's `iss` is {}, not {ours:?} (see `bearer_issuer`)",
                Quoted(&alleged)
            );
        }
        Ok(())
    }

    pub(super) async fn verify(
        &self,
        cx: &Context,
        verifier: &TokenVerifier,
        discovery: &Discovery,
        token: &Token<'_>,
    ) -> Result<Claims, Error> {
        let claims = verifier.signed(cx, discovery, token, &discovery.algorithms).await?;
        match &self.issuer {
            Some(issuer) => claims.check_issuer("bearer_issuer", issuer)?,
            None => verifier.check_issuer(discovery, &claims)?,
        }
        claims.check_not_event(token)?;
        self.check_type(&claims, token, &verifier.client_id)?;
        // Such a token is valid only with a proof of the key (RFC 9449, RFC 8705), which we do not
        // check.
        if has_any(&claims, &["cnf"]) {
            refuse!(WrongTokenType, "the token is bound to a key (`cnf`), and is no bearer token");
        }
        // Amazon Cognito's access tokens have no `aud`. They name their client instead.
        if !(says(&claims, "token_use", "access")
            && !has_any(&claims, &["aud"])
            && claims.text("client_id").as_ref() == Some(&self.audience))
        {
            claims.check_audience("bearer_audience", &self.audience)?;
        }
        claims.check_lifetime(cx, None)?;
        Ok(claims)
    }

    /// Refuses an id_token. Most IdPs do not give access tokens the `typ` that the RFC asks for, so
    /// other signs have to tell the two apart.
    fn check_type(&self, claims: &Claims, token: &Token<'_>, client_id: &str) -> Result<(), Error> {
        if token.is_typed("at+jwt")
            || says(claims, "typ", "Bearer")
            || says(claims, "token_use", "access")
        {
            return Ok(());
        }
        if says(claims, "typ", "ID") || says(claims, "token_use", "id") {
            refuse!(WrongTokenType, "this is an id_token; send the access token");
        }
        match &self.claim {
            Some(name) if has_any(claims, &[name]) => Ok(()),
            Some(name) => {
                refuse!(WrongTokenType, "the token lacks `{name}`, which `bearer_claim` asks for")
            }
            None => match id_token_sign(claims, client_id) {
                None => Ok(()),
                Some(sign) => refuse!(
                    WrongTokenType,
                    "this looks like an id_token, because {sign}; if it is an access token, set \
                     `bearer_claim` to a claim that this IdP puts only in those"
                ),
            },
        }
    }
}

/// What makes an unmarked token look like an id_token, if anything does.
fn id_token_sign(claims: &Claims, client_id: &str) -> Option<&'static str> {
    let has = |names: &[&str]| has_any(claims, names);
    // Entra and Azure AD B2C put `scp` in access tokens only, and B2C adds the `nonce` to them.
    // ADFS, which `apptype` gives away, can put `scp` in id_tokens too.
    let nonce_is_harmless = has(&["scp"]) && !has(&["apptype"]);
    if has(&["at_hash", "c_hash"]) {
        Some("it has `at_hash` or `c_hash`")
    } else if has(&["nonce"]) && !nonce_is_harmless {
        Some("it has a `nonce`")
    } else if !has(&["scp", "scope", "client_id", "cid", "appid", "azpacr", "gty"]) {
        Some("it names no scope and no client")
    } else if claims.audiences().any(|found| found == client_id) && !has(&["scp"]) {
        Some("its audience is our `client_id`")
    } else {
        None
    }
}

fn says(claims: &Claims, name: &str, value: &str) -> bool {
    claims.text(name).is_some_and(|found| found.eq_ignore_ascii_case(value))
}

fn has_any(claims: &Claims, names: &[&str]) -> bool {
    names.iter().any(|name| claims.map().contains_key(*name))
}
