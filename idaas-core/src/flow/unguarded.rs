//! Answers for a handler that asks for a user and has none.

use bytes::Bytes;
use serde_json::json;

use super::guard::Pass;
use crate::base::code::ErrorCode;
use crate::web::response::{self, ResponseExt};

/// What a `User` extractor answers when the request has no user. `pass` is the request's
/// extension of that type, which is absent where no guard wraps the route.
pub fn no_user(pass: Option<&Pass>) -> http::Response<Bytes> {
    let (code, message) = match pass {
        Some(_) => (ErrorCode::LoginRequired, "Sign in to continue."),
        None => {
            let message =
                "This handler extracts `User`, but no SsoLayer or SsoMiddleware wraps its route.";
            tracing::error!(code = ErrorCode::Misconfigured.as_str(), "{message}");
            (ErrorCode::Misconfigured, message)
        }
    };
    response::json(code.status(), &json!({ "error": code.as_str(), "message": message }))
        .with_code(code)
}
