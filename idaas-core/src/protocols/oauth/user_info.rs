//! The reply of a user info endpoint.

use serde_json::{Map, Value};

use super::client::TokenReply;
use crate::base::error::{Error, error, refuse};
use crate::base::json;
use crate::protocols::json_api::JsonReply;

/// The claims in the reply, or in the object at `path` inside it.
pub(super) fn claims(
    reply: JsonReply,
    path: Option<&str>,
    token_reply: &TokenReply,
    hint: &str,
) -> Result<Map<String, Value>, Error> {
    if reply.failed() {
        refuse!(
            IdpBadReply,
            "the user info endpoint refuses the access token ({}); {hint}",
            reply.reason(&[&token_reply.access_token])
        );
    }
    let mut claims = reply.body;
    if let Some(path) = path {
        let inner = json::lookup(&claims, path).and_then(Value::as_object).cloned();
        claims = inner.ok_or_else(|| {
            error!(IdpBadReply, "the user info has no object at `{path}` (`user_info_path`)")
        })?;
    }
    // Claims are shown to the application and the user, and tokens are not.
    let quotes_token = |value: &Value| {
        token_reply.access_token.len() >= 16
            && value.to_string().contains(&token_reply.access_token)
    };
    claims.retain(|name, value| {
        !matches!(name.as_str(), "access_token" | "refresh_token") && !quotes_token(value)
    });
    Ok(claims)
}
