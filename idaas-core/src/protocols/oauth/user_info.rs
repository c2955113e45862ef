//! The reply of a user info endpoint.

use http::Response;
use serde_json::{Map, Value};

use crate::base::error::{Error, error, refuse};
use crate::base::fetch::Fetcher;

use crate::protocols::json_api::JsonReply;

/// Reads the reply. One that refuses us needs no JSON, because its status says enough.
pub(super) async fn read(fetcher: &Fetcher, reply: &Response<Vec<u8>>) -> Result<JsonReply, Error> {
    let status = reply.status();
    if status == 429 {
        refuse!(IdpUnavailable, "the user info endpoint limits our calls ({status})");
    }
    JsonReply::read(fetcher, "the user info endpoint", reply).await.or_else(|error| {
        match status.is_success() {
            true => Err(error),
            false => Ok(JsonReply { status, body: Map::new() }),
        }
    })
}

/// The error for a reply that reports a failure.
pub(super) fn refusal(reply: &JsonReply, access_token: &str, advice: &str) -> Error {
    let reason = reply.reason(&[access_token]);
    error!(IdpBadReply, "the user info endpoint does not describe the user ({reason}); {advice}")
}

/// Removes tokens, because claims are shown to the application and the user, and tokens are not.
pub(super) fn without_tokens(
    mut claims: Map<String, Value>,
    access_token: &str,
) -> Map<String, Value> {
    let quotes_token =
        |value: &Value| access_token.len() >= 16 && value.to_string().contains(access_token);
    claims.retain(|name, value| {
        !matches!(name.as_str(), "access_token" | "refresh_token") && !quotes_token(value)
    });
    claims
}
