//! The reply of a token endpoint (RFC 6749, section 5).

use std::time::{Duration, SystemTime};

use http::Response;
use serde_json::Map;

use crate::base::clock::after;
use crate::base::error::{Error, error, refuse};
use crate::base::fetch::Fetcher;
use crate::base::json;
use crate::protocols::json_api::JsonReply;
use crate::provider::Tokens;

/// Further members of a reply that is a form are ignored. A real one has about five.
const MAX_FORM_MEMBERS: usize = 100;

/// A successful token reply.
pub(super) struct TokenReply {
    /// An OpenID Connect login needs no access token, and Azure AD B2C may send none.
    pub(super) tokens: Option<Tokens>,
    pub(super) id_token: Option<String>,
    refresh_token: Option<String>,
}

impl TokenReply {
    /// `asked_at` is when the request was sent, from which the access token's lifetime counts.
    pub(super) fn new(reply: &JsonReply, asked_at: SystemTime) -> Result<Self, Error> {
        // IdPs call a bearer token many things, so only DPoP, which is not one, is refused.
        if reply.text("token_type").is_some_and(|kind| kind.eq_ignore_ascii_case("dpop")) {
            refuse!(
                IdpBadReply,
                "the access token is bound to a key (DPoP), which is not supported; switch DPoP off for this client"
            );
        }
        let lifetime = reply.body.get("expires_in").and_then(json::integer);
        let lifetime = lifetime.and_then(|seconds| u64::try_from(seconds).ok());
        // The token counts as expired a little early, so that one that is handed out can still be
        // used.
        let expires_at = lifetime.map(Duration::from_secs).map(|lifetime| {
            after(asked_at, lifetime - (lifetime / 10).min(Duration::from_secs(30)))
        });
        let tokens = reply.text("access_token").map(|access_token| {
            let tokens =
                expires_at.into_iter().fold(Tokens::new(access_token), Tokens::with_expiry);
            reply.text("refresh_token").into_iter().fold(tokens, Tokens::with_refresh_token)
        });
        Ok(Self {
            tokens,
            id_token: reply.text("id_token"),
            refresh_token: reply.text("refresh_token"),
        })
    }

    /// The tokens to keep for a recheck. That needs no access token, so a missing one is kept as one
    /// that has expired.
    pub(super) fn tokens_for_recheck(&self) -> Tokens {
        self.tokens.clone().unwrap_or_else(|| {
            let expired = Tokens::new("").with_expiry(SystemTime::UNIX_EPOCH);
            self.refresh_token.iter().fold(expired, Tokens::with_refresh_token)
        })
    }

    pub(super) fn access_token(&self) -> Option<&str> {
        self.tokens.as_ref().map(|tokens| tokens.access.expose())
    }
}

/// The error for a reply without an access token, where `purpose` needs one.
pub(super) fn no_access_token(purpose: &str) -> Error {
    error!(
        IdpBadReply,
        "the token reply has no `access_token`, which {purpose} needs; see `scopes`"
    )
}

/// Reads the reply's members. They should be JSON, but some older IdPs send them as a form.
pub(super) async fn members(
    fetcher: &Fetcher,
    reply: &Response<Vec<u8>>,
) -> Result<JsonReply, Error> {
    JsonReply::read(fetcher, "the token endpoint", reply).await.or_else(|error| {
        let pairs =
            form_urlencoded::parse(reply.body().trim_ascii()).into_owned().take(MAX_FORM_MEMBERS);
        let body: Map<_, _> = pairs.map(|(name, value)| (name, value.into())).collect();
        match body.contains_key("access_token") || body.contains_key("error") {
            true => Ok(JsonReply { status: reply.status(), body }),
            false => Err(error),
        }
    })
}
