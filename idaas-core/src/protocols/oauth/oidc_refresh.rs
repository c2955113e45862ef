//! Uses a session's refresh token (Core 12): for a new access token, or for a recheck.

use std::collections::HashSet;
use std::sync::Arc;

use super::discovery::Discovery;
use super::oidc_calls::{Object, OidcProvider};
use super::token_reply::{TokenReply, no_access_token};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::jose::{Claims, Token};
use crate::provider::{Context, ID_TOKEN, Renewed, SignedIn, Tokens, Verified};
use crate::user::claim_names::JSON_CLAIMS;
use crate::user::{Identity, email};

/// The name under which the session keeps a JSON list of the claims that user info gave at login.
const USER_INFO_NAMES: &str = "user_info_names";

/// The IdP's answer to a refresh.
struct Refreshed {
    reply: TokenReply,
    /// The claims of the new id_token, or what is wrong with it. The IdP need not send one.
    id_token: Option<Result<Object, Error>>,
    discovery: Arc<Discovery>,
}

impl OidcProvider {
    pub(super) async fn new_tokens(
        &self,
        cx: &Context,
        session: &SignedIn,
    ) -> Result<Tokens, Error> {
        let Refreshed { reply, id_token, .. } = self.refreshed(cx, session).await?;
        id_token.transpose().map_err(|error| refused(ErrorCode::LoginRequired, &error))?;
        let tokens = reply.tokens.ok_or_else(|| no_access_token("a refresh"))?;
        Ok(reply.id_token.into_iter().fold(tokens, Tokens::with_id_token))
    }

    /// Adds to a login what its rechecks will need.
    pub(super) fn prepare_recheck(
        cx: &Context,
        verified: Verified,
        tokens: Tokens,
        user_info_names: &[String],
    ) -> Verified {
        if tokens.refresh.is_none() {
            cx.warnings.warn("no refresh token", || {
                "the IdP gave no refresh token, so users must sign in again after each `recheck`; \
                 allow this client the refresh grant and add offline_access to `scopes`. Some IdPs \
                 also need prompt = \"consent\" in `login_params`, and Google needs \
                 access_type = \"offline\" there"
                    .to_owned()
            });
        }
        let names = serde_json::json!(user_info_names).to_string();
        verified.with_kept(USER_INFO_NAMES, names).with_tokens(tokens)
    }

    pub(super) async fn renew(&self, cx: &Context, session: &SignedIn) -> Result<Renewed, Error> {
        if session.refresh_token().is_none() {
            refuse!(LoginRequired, "the session has no refresh token, which `recheck` needs");
        }
        let refreshed = self.refreshed(cx, session).await?;
        let Refreshed { reply, id_token, .. } = &refreshed;
        if reply.tokens.is_none() && id_token.is_none() {
            return Err(no_access_token("a refresh"));
        }
        // A later refresh without an id_token falls back on this one, and not on an older one.
        let verified = reply.id_token.clone().filter(|_| matches!(id_token, Some(Ok(_))));
        Ok(Renewed {
            tokens: verified.into_iter().fold(reply.tokens_for_recheck(), Tokens::with_id_token),
            identity: self.current_identity(cx, session, refreshed).await,
        })
    }

    async fn refreshed(&self, cx: &Context, session: &SignedIn) -> Result<Refreshed, Error> {
        // The keys are fetched first, so that an outage does not use the refresh token up.
        let discovery = self.discovered(cx).await?;
        self.verifier.load_keys(cx, &discovery).await?;
        let reply = self.client.refresh(cx, &discovery.token, session).await?;
        let mut id_token = None;
        if let Some(text) = &reply.id_token {
            let verify = async {
                let (token, earlier) = (Token::parse(cx, text)?, kept_claims(cx, session));
                self.verifier.refreshed_id_token(cx, &discovery, &token, &earlier).await
            };
            id_token = Some(verify.await.map(Claims::into_map));
        }
        Ok(Refreshed { reply, id_token, discovery })
    }

    async fn current_identity(
        &self,
        cx: &Context,
        session: &SignedIn,
        Refreshed { reply, id_token, discovery }: Refreshed,
    ) -> Result<Identity, Error> {
        let fresh = id_token.transpose().map_err(|error| match error.code() {
            // A new key that cannot be fetched yet, or a wrong clock, says nothing about the user.
            ErrorCode::BadSignature
            | ErrorCode::Expired
            | ErrorCode::NotYetValid
            | ErrorCode::IdpUnavailable
            | ErrorCode::ConnectionUnavailable => refused(ErrorCode::IdpBadReply, &error),
            _ => refused(ErrorCode::LoginRequired, &error),
        })?;
        let names = session.kept(USER_INFO_NAMES).unwrap_or_default();
        let names: HashSet<String> = serde_json::from_str(names).unwrap_or_default();
        let is_fresh = fresh.is_some();
        let mut claims = fresh.unwrap_or_else(|| kept_claims(cx, session));
        let info = self.user_info(cx, &discovery, &reply, &claims, !names.is_empty()).await?;
        match &info {
            _ if is_fresh => {}
            // An old id_token counts only for claims that user info has never had. Otherwise a
            // group that has been taken away would stay.
            Some(info) => {
                claims.retain(|name, _| !names.contains(name) && !info.contains_key(name))
            }
            None => cx.warnings.warn("no new claims", || {
                "a refresh brings no id_token and there is no user info, so `recheck` cannot see \
                 changes to groups and claims"
                    .to_owned()
            }),
        }
        self.mapping.identity(JSON_CLAIMS, None, info.into_iter().fold(claims, email::merge))
    }
}

/// The claims of the session's id_token. A session that has kept none still has its own.
fn kept_claims(cx: &Context, session: &SignedIn) -> Object {
    let kept = session.kept(ID_TOKEN).and_then(|kept| Token::parse(cx, kept).ok()?.stored_claims());
    kept.unwrap_or_else(|| session.user().claims().clone())
}

fn refused(code: ErrorCode, cause: &Error) -> Error {
    Error::new(code, format!("the id_token of a refresh is refused: {}", cause.detail()))
}
