//! Bearer tokens on API routes (RFC 6750).

use std::time::SystemTime;

use http::StatusCode;
use http::header::{AUTHORIZATION, HeaderValue, WWW_AUTHENTICATE};

use super::sso::Flow;

use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::user::User;
use crate::web::request::Request;
use crate::web::response::Response;

impl Flow {
    /// The user of the request's token. `None` if it has no token.
    pub(super) async fn bearer_user(
        &self,
        request: &Request,
        now: SystemTime,
    ) -> Result<Option<User>, Error> {
        let Some(token) = token(request)? else { return Ok(None) };
        let mut refusal: Option<Error> = None;
        for entry in self.registry.fixed() {
            match entry.protocol.bearer(&entry.cx, token).await {
                Ok(Some(mut identity)) => {
                    identity.bearer = true;
                    entry.forget_future_authentication(&mut identity);
                    let identity = self.hook.run(entry, identity).await?;
                    return Ok(Some(self.sessions.user_without_session(&identity, now)?));
                }
                // The provider whose key made the token knows best what is wrong with it.
                Err(error) if refusal.as_ref().is_none_or(is_for_another) => refusal = Some(error),
                _ => {}
            }
        }
        Err(refusal.unwrap_or_else(|| {
            error!(Misconfigured, "`Require::bearer` needs a provider with `bearer_audience`")
        }))
    }

    /// Section 3.1.
    pub(super) fn bearer_failure(
        &self,
        request: &Request,
        provider: Option<&str>,
        error: &Error,
        login_url: &str,
    ) -> Response {
        let mut response = crate::web::failure::json_failure(request, provider, error, login_url);
        let (status, challenge) = match error.code() {
            code if code.status().is_server_error() => return response,
            ErrorCode::LoginRequired if !matches!(token(request), Ok(Some(_))) => {
                (StatusCode::UNAUTHORIZED, "Bearer")
            }
            ErrorCode::RepeatedParameter | ErrorCode::MissingParameter => {
                (StatusCode::BAD_REQUEST, r#"Bearer error="invalid_request""#)
            }
            code if code.status() == StatusCode::FORBIDDEN => {
                (StatusCode::FORBIDDEN, r#"Bearer error="insufficient_scope""#)
            }
            _ => (StatusCode::UNAUTHORIZED, r#"Bearer error="invalid_token""#),
        };
        *response.status_mut() = status;
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        response
    }
}

fn is_for_another(error: &Error) -> bool {
    matches!(
        error.code(),
        ErrorCode::BadSignature | ErrorCode::AlgorithmNotAllowed | ErrorCode::WrongIssuer
    )
}

/// From the header only (section 2.1): a token in a URL gets logged.
fn token(request: &Request) -> Result<Option<&str>, Error> {
    if request.headers.get_all(AUTHORIZATION).iter().nth(1).is_some() {
        refuse!(RepeatedParameter, "the request has more than one Authorization header");
    }
    let value = request.header("authorization").unwrap_or_default();
    match value.split_once(' ').unwrap_or((value, "")) {
        (scheme, _) if !scheme.eq_ignore_ascii_case("bearer") => Ok(None),
        (_, "") => refuse!(MissingParameter, "the Authorization header has no token"),
        (_, token) => Ok(Some(token.trim())),
    }
}
