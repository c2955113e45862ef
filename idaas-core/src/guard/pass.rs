//! What a guard hands on to the handler.

use bytes::Bytes;
use serde_json::json;

use crate::base::code::ErrorCode;
use crate::user::User;
use crate::web::response::{self, ResponseExt};

/// The result of a guard that let a request through: the user, if there is one.
///
/// An adapter puts the user among the request's extensions. If there is no user, it puts this value
/// there instead, so that [`no_user`] can tell an anonymous visitor from a route without a guard.
#[derive(Clone, Debug)]
pub struct Pass {
    pub(super) user: Option<User>,
}

impl Pass {
    /// Returns the user. For an anonymous visitor it returns `Err(self)`, which the adapter puts
    /// among the request's extensions.
    #[inline]
    pub fn into_user(self) -> Result<User, Self> {
        self.user.ok_or(Self { user: None })
    }
}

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
