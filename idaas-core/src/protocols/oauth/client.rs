//! An OAuth 2 client: the code grant with PKCE, and refresh (RFC 6749, RFC 7636).

use std::collections::BTreeMap;
use std::time::Duration;

use url::Url;

use crate::base::clock::after;
use crate::base::crypto::{base64, base64url, sha256};
use crate::base::error::{ConfigError, Error, Quoted, error, refuse};
use crate::base::json;
use crate::base::secret::Secret;
use crate::base::urls::{escape, with_params};
use crate::protocols::json_api::{self, JsonReply};
use crate::provider::{CallbackKind, Context, Login, Message, Reply, SignedIn, Tokens, Verified};
use crate::user::Identity;

/// The longest that a code should live (RFC 6749, section 4.1.2).
const CODE_LIFETIME: Duration = Duration::from_secs(600);

pub(super) struct Client {
    pub(super) id: String,
    pub(super) secret: Option<Secret>,
    /// If this is `None`, the token endpoint's own method is used.
    pub(super) auth: Option<Auth>,
    pub(super) scopes: Vec<String>,
    pub(super) login_params: Vec<(String, String)>,
    pub(super) keep_tokens: bool,
    pub(super) pkce: bool,
}

#[derive(Clone, Copy)]
pub(super) enum Auth {
    Basic,
    Post,
}

pub(super) struct TokenEndpoint {
    pub(super) url: Url,
    pub(super) auth: Auth,
}

/// A successful token reply.
pub(super) struct TokenReply {
    pub(super) access_token: String,
    pub(super) id_token: Option<String>,
    tokens: Tokens,
}

impl Client {
    pub(super) fn authorize(
        &self,
        cx: &Context,
        url: &Url,
        login: &Login,
        more: &[(&str, &str)],
    ) -> Reply {
        let (scope, challenge) =
            (self.scopes.join(" "), base64url(&sha256([login.secret().as_bytes()])));
        let mut params = vec![
            ("response_type", "code"),
            ("client_id", &self.id),
            ("redirect_uri", cx.callback_url()),
            ("state", login.state()),
        ];
        params.extend((!scope.is_empty()).then_some(("scope", scope.as_str())));
        if self.pkce {
            params.extend([
                ("code_challenge", challenge.as_str()),
                ("code_challenge_method", "S256"),
            ]);
        }
        let own: Vec<_> =
            self.login_params.iter().map(|(name, value)| (name.as_str(), value.as_str())).collect();
        Reply::redirect(with_params(&with_params(url, &own), &[&params, more].concat()))
    }

    /// Trades the callback's code for tokens.
    pub(super) async fn redeem(
        &self,
        cx: &Context,
        endpoint: &TokenEndpoint,
        message: &Message,
        login: &Login,
    ) -> Result<TokenReply, Error> {
        if let Some(code) = message.get("error")? {
            let reason = format!(
                "the IdP reports {}: {}",
                Quoted(code),
                Quoted(message.get("error_description")?.unwrap_or_default())
            );
            match code {
                "access_denied" => refuse!(AccessDenied, "{reason}"),
                "server_error" | "temporarily_unavailable" => refuse!(IdpUnavailable, "{reason}"),
                _ => refuse!(IdpRefused, "{reason}"),
            }
        }
        let mut params =
            vec![("code", message.require("code")?), ("redirect_uri", cx.callback_url())];
        params.extend(self.pkce.then_some(("code_verifier", login.secret())));
        let refused = |reason| {
            error!(IdpRefused, "the IdP refuses the code, which may be used or expired ({reason})")
        };
        self.token_call(cx, endpoint, "authorization_code", &params, refused).await
    }

    pub(super) async fn refresh(
        &self,
        cx: &Context,
        endpoint: &TokenEndpoint,
        session: &SignedIn,
    ) -> Result<Tokens, Error> {
        let Some(token) = session.refresh_token() else {
            refuse!(
                LoginRequired,
                "the access token has expired and there is no refresh token; most IdPs want the scope `offline_access`"
            );
        };
        let refused =
            |reason| error!(LoginRequired, "the IdP refuses the refresh token ({reason})");
        Ok(self
            .token_call(cx, endpoint, "refresh_token", &[("refresh_token", token)], refused)
            .await?
            .tokens)
    }

    /// Replay protection goes by the login's state and not by the code. So a login attempt finishes
    /// only once, even at an IdP that accepts a code twice.
    pub(super) fn verified(
        &self,
        cx: &Context,
        login: &Login,
        identity: Identity,
        reply: TokenReply,
    ) -> Verified {
        let verified = Verified::new(identity, login.state(), after(cx.now(), CODE_LIFETIME));
        if self.keep_tokens { verified.with_tokens(reply.tokens) } else { verified }
    }

    async fn token_call(
        &self,
        cx: &Context,
        endpoint: &TokenEndpoint,
        grant_type: &str,
        grant: &[(&str, &str)],
        refused: impl FnOnce(String) -> Error,
    ) -> Result<TokenReply, Error> {
        let mut params = [&[("grant_type", grant_type)], grant].concat();
        let secret = self.secret.as_ref().map(Secret::expose);
        let mut authorization = None;
        match (secret, self.auth.unwrap_or(endpoint.auth)) {
            // Section 2.3.1: each half is form-encoded first.
            (Some(secret), Auth::Basic) => {
                authorization = Some(format!(
                    "Basic {}",
                    base64(format!("{}:{}", escape(&self.id), escape(secret)).as_bytes())
                ))
            }
            (Some(secret), Auth::Post) => {
                params.extend([("client_id", self.id.as_str()), ("client_secret", secret)])
            }
            (None, _) => params.push(("client_id", &self.id)),
        }
        let asked_at = cx.now();
        let reply = JsonReply::fetch(
            &cx.fetcher,
            "the token endpoint",
            json_api::post_form(&endpoint.url, authorization, &params),
        )
        .await?;
        if reply.failed() {
            let sent =
                grant.iter().filter(|(name, _)| *name != "redirect_uri").map(|(_, value)| *value);
            let reason = reply.reason(&sent.chain(secret).collect::<Vec<_>>());
            return Err(match reply.text("error").as_deref() {
                Some("invalid_grant" | "bad_verification_code" | "bad_refresh_token") => {
                    refused(reason)
                }
                Some(
                    "interaction_required"
                    | "login_required"
                    | "consent_required"
                    | "invalid_token",
                ) if grant_type == "refresh_token" => refused(reason),

                _ => error!(
                    IdpBadReply,
                    "the token endpoint refuses us ({reason}); check `client_id`, `client_secret` and `client_auth`"
                ),
            });
        }
        let access_token = reply
            .text("access_token")
            .ok_or_else(|| error!(IdpBadReply, "the token reply has no `access_token`"))?;
        if reply.text("token_type").is_some_and(|kind| !kind.eq_ignore_ascii_case("bearer")) {
            refuse!(IdpBadReply, "the token reply's `token_type` is not Bearer");
        }
        let mut tokens = reply
            .text("refresh_token")
            .into_iter()
            .fold(Tokens::new(&access_token), Tokens::with_refresh_token);
        if let Some(seconds) = reply
            .body
            .get("expires_in")
            .and_then(json::integer)
            .and_then(|seconds| u64::try_from(seconds).ok())
        {
            // The token counts as expired a little early, so that one that is handed out can still
            // be used.
            let lifetime = Duration::from_secs(seconds);
            tokens = tokens.with_expiry(after(
                asked_at,
                lifetime - (lifetime / 10).min(Duration::from_secs(30)),
            ));
        }
        Ok(TokenReply { access_token, id_token: reply.text("id_token"), tokens })
    }
}

impl Auth {
    pub(super) fn from_setting(
        name: Option<&str>,
        has_secret: bool,
    ) -> Result<Option<Self>, ConfigError> {
        let problem = match (name.map(str::trim), has_secret) {
            (None, _) | (Some("none"), false) => return Ok(None),
            (Some("client_secret_basic"), true) => return Ok(Some(Self::Basic)),
            (Some("client_secret_post"), true) => return Ok(Some(Self::Post)),
            (Some("none"), true) => "is \"none\", but there is a `client_secret`",
            (Some("client_secret_basic" | "client_secret_post"), false) => "needs `client_secret`",
            _ => "must be \"client_secret_basic\", \"client_secret_post\" or \"none\"",
        };
        Err(ConfigError::new("client_auth", problem))
    }
}

pub(super) fn login_params(
    params: &BTreeMap<String, String>,
) -> Result<Vec<(String, String)>, ConfigError> {
    let ours = [
        "response_type",
        "client_id",
        "redirect_uri",
        "state",
        "scope",
        "nonce",
        "code_challenge",
        "code_challenge_method",
        "max_age",
        "acr_values",
    ];
    match params.keys().find(|name| ours.contains(&name.as_str())) {
        Some(name) => Err(ConfigError::new(
            "login_params",
            format!("cannot set `{name}`, which has its own setting or check"),
        )),
        None => Ok(params.clone().into_iter().collect()),
    }
}

/// A code that comes without state is never redeemed, because anyone could have sent it.
pub(super) fn classify(message: &Message) -> Result<CallbackKind, Error> {
    match message.get("state")?.filter(|state| !state.is_empty()) {
        Some(state) => Ok(CallbackKind::ForState(state.to_owned())),
        None if message.get("error")?.is_some() => Ok(CallbackKind::ForNewestLogin),
        None => Ok(CallbackKind::StartOver),
    }
}

pub(super) fn pending(login: Option<&Login>) -> Result<&Login, Error> {
    login.ok_or_else(|| error!(UnknownRequest, "the callback belongs to no pending login"))
}
