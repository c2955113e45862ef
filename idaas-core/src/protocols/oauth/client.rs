//! An OAuth 2 client: the code grant with PKCE, and refresh (RFC 6749, RFC 7636).

use std::collections::BTreeMap;
use std::time::Duration;

use url::Url;

use super::credentials::{Credentials, TokenEndpoint};
use super::token_reply::{self, TokenReply, no_access_token};
use crate::base::clock::after;
use crate::base::crypto::{base64url, sha256};
use crate::base::error::{ConfigError, Error, error, refuse};
use crate::base::log::Quoted;
use crate::base::urls::with_params;
use crate::protocols::json_api::{self, JsonReply};
use crate::provider::{
    AUTHENTICATION_EXPIRED, CallbackKind, Context, Login, Message, Reply, SignedIn, Verified,
};
use crate::user::Identity;

/// The longest that a code should live (RFC 6749, section 4.1.2).
const CODE_LIFETIME: Duration = Duration::from_secs(600);

/// A refresh gets this many times `outbound_timeout`. The IdP may already have replaced the refresh
/// token, so giving up on its answer could sign the user out.
const REFRESH_PATIENCE: u32 = 3;

pub(super) struct Client {
    pub(super) id: String,
    pub(super) credentials: Credentials,
    pub(super) scopes: Vec<String>,
    pub(super) login_params: Vec<(String, String)>,
    pub(super) keep_tokens: bool,
    pub(super) pkce: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Grant {
    Code,
    Refresh,
}

impl Client {
    pub(super) fn authorize(
        &self,
        cx: &Context,
        url: &Url,
        login: &Login,
        extra_scope: Option<&str>,
        more: &[(&str, &str)],
    ) -> Reply {
        let scopes: Vec<&str> = self.scopes.iter().map(String::as_str).chain(extra_scope).collect();
        let (scope, challenge) =
            (scopes.join(" "), base64url(&sha256([login.secret().as_bytes()])));
        let mut params = vec![
            ("response_type", "code"),
            ("client_id", &self.id),
            ("redirect_uri", cx.callback_url()),
            ("state", login.state()),
        ];
        params.extend((!scope.is_empty()).then_some(("scope", scope.as_str())));
        params.extend(login.hint().map(|hint| ("login_hint", hint)));
        // Anyone can write a link, so its `prompt` does not override the operator's.
        let has_prompt = self.login_params.iter().any(|(name, _)| name == "prompt")
            || more.iter().any(|(name, _)| *name == "prompt");
        params.extend(login.prompt().filter(|_| !has_prompt).map(|prompt| ("prompt", prompt)));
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
        check_no_error(message, login.prompt())?;
        let mut params =
            vec![("code", message.require("code")?), ("redirect_uri", cx.callback_url())];
        params.extend(self.pkce.then_some(("code_verifier", login.secret())));
        self.token_call(cx, endpoint, Grant::Code, &params).await
    }

    pub(super) async fn refresh(
        &self,
        cx: &Context,
        endpoint: &TokenEndpoint,
        session: &SignedIn,
    ) -> Result<TokenReply, Error> {
        let Some(token) = session.refresh_token() else {
            refuse!(
                LoginRequired,
                "the access token has expired and there is no refresh token; most IdPs want the scope `offline_access`"
            );
        };
        self.token_call(cx, endpoint, Grant::Refresh, &[("refresh_token", token)]).await
    }

    /// Replay protection goes by the login's state and not by the code. So a login attempt finishes
    /// only once, even at an IdP that accepts a code twice.
    pub(super) fn verified(
        &self,
        cx: &Context,
        login: &Login,
        identity: Identity,
        reply: TokenReply,
    ) -> Result<Verified, Error> {
        let verified = Verified::new(identity, login.state(), after(cx.now(), CODE_LIFETIME));
        match (self.keep_tokens, reply.tokens) {
            (true, Some(tokens)) => Ok(verified.with_tokens(tokens)),
            (true, None) => Err(no_access_token("`keep_tokens`")),
            (false, _) => Ok(verified),
        }
    }

    async fn token_call(
        &self,
        cx: &Context,
        endpoint: &TokenEndpoint,
        grant: Grant,
        grant_params: &[(&str, &str)],
    ) -> Result<TokenReply, Error> {
        let proof = self.credentials.proof(cx, &self.id, endpoint).await?;
        let grant_type = if grant == Grant::Code { "authorization_code" } else { "refresh_token" };
        let mut params = [&[("grant_type", grant_type)], grant_params].concat();
        params.extend(proof.params.iter().map(|(name, value)| (*name, value.as_str())));

        let call = json_api::post_form(&endpoint.url, proof.authorization, &params);
        let asked_at = cx.now();
        let patience = if grant == Grant::Refresh { REFRESH_PATIENCE } else { 1 };
        let response = cx.fetcher.send_within(call, patience * cx.fetcher.timeout).await;
        let response = response
            .map_err(|error| error.if_unavailable("to use another address, set `token_url`"))?;
        let reply = token_reply::members(&cx.fetcher, &response).await?;
        if reply.failed() {
            let sent = grant_params.iter().filter(|(name, _)| *name != "redirect_uri");
            let secrets: Vec<&str> =
                sent.map(|(_, value)| *value).chain([&*proof.secret]).collect();
            return Err(self.refusal(grant, &reply, &reply.reason(&secrets)));
        }
        TokenReply::new(&reply, asked_at)
    }

    /// Says why the token endpoint refused a call (section 5.2).
    fn refusal(&self, grant: Grant, reply: &JsonReply, reason: &str) -> Error {
        let code = reply.text("error").unwrap_or_default();
        match (code.as_str(), grant) {
            ("invalid_grant" | "bad_verification_code", Grant::Code) => error!(
                IdpRefused,
                "the IdP refuses the code, which may be used or expired ({reason})"
            ),
            (
                "invalid_grant"
                | "bad_refresh_token"
                | "access_denied"
                | "mfa_required"
                | "interaction_required"
                | "login_required"
                | "consent_required"
                | "invalid_token",
                Grant::Refresh,
            ) => error!(LoginRequired, "the IdP refuses the refresh token ({reason})"),
            _ if reply.status == 429 => {
                error!(IdpUnavailable, "the token endpoint limits our calls ({reason})")
            }
            ("server_error" | "temporarily_unavailable", _) => {
                error!(IdpUnavailable, "the token endpoint reports a fault of its own ({reason})")
            }
            ("invalid_scope", _) => {
                error!(IdpBadReply, "the token endpoint refuses a scope ({reason}); see `scopes`")
            }
            ("unsupported_grant_type" | "unauthorized_client", _) => error!(
                IdpBadReply,
                "the token endpoint refuses this kind of call ({reason}); at the IdP, allow this \
                 client the code and refresh grants, or else {}",
                self.credentials.advice()
            ),
            (_, Grant::Code) if self.pkce => error!(
                IdpBadReply,
                "the token endpoint refuses us ({reason}); {}. An IdP that does not take PKCE may \
                 answer the same, and needs `pkce = false`; LinkedIn, which also returns no \
                 nonce, needs that with `protocol = \"oauth2\"`",
                self.credentials.advice()
            ),
            _ => error!(
                IdpBadReply,
                "the token endpoint refuses us ({reason}); {}",
                self.credentials.advice()
            ),
        }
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
        None => check_no_error(message, None).map(|()| CallbackKind::StartOver),
    }
}

/// Refuses a callback in which the IdP reports an error (RFC 6749, section 4.1.2.1).
fn check_no_error(message: &Message, prompt: Option<&str>) -> Result<(), Error> {
    let Some(code) = message.get("error")? else { return Ok(()) };
    let description = message.get("error_description")?.unwrap_or_default();
    let reason = format!("the IdP reports {}: {}", Quoted(code), Quoted(description));
    match code {
        _ if description == AUTHENTICATION_EXPIRED => refuse!(UnknownRequest, "{reason}"),
        // OpenID Connect Core 3.1.2.6.
        "login_required"
        | "interaction_required"
        | "consent_required"
        | "account_selection_required"
            if prompt == Some("none") =>
        {
            refuse!(LoginRequired, "{reason}")
        }
        "access_denied" => refuse!(AccessDenied, "{reason}"),
        "server_error" | "temporarily_unavailable" => refuse!(IdpUnavailable, "{reason}"),
        _ => refuse!(IdpRefused, "{reason}"),
    }
}

pub(super) fn pending(login: Option<&Login>) -> Result<&Login, Error> {
    login.ok_or_else(|| error!(UnknownRequest, "the callback belongs to no pending login"))
}
