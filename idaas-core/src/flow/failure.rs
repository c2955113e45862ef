//! Turns an error into a bland answer and a detailed log event, joined by a reference.

use serde_json::json;

use super::AUDIT;
use super::request::Request;
use super::response::{self, Response, ResponseExt};
use super::sso::Flow;
use crate::base::code::ErrorCode;
use crate::base::crypto::random;
use crate::base::error::Error;
use crate::pages::{Content, Language};

impl Flow {
    /// `login_url` is where "try again" leads.
    pub(super) fn failure(
        &self,
        request: &Request,
        provider: Option<&str>,
        error: &Error,
        login_url: &str,
    ) -> Response {
        if !request.wants_page() {
            return self.json_failure(request, provider, error, login_url);
        }
        let (code, reference) = (error.code(), report(request, provider, error));
        self.page(
            request,
            code.status(),
            Content::Failure { code, reference, retry_url: login_url.to_owned() },
        )
        .with_code(code)
    }

    pub(super) fn json_failure(
        &self,
        request: &Request,
        provider: Option<&str>,
        error: &Error,
        login_url: &str,
    ) -> Response {
        let (code, reference) = (error.code(), report(request, provider, error));
        let message = Language::negotiate(request.header("accept-language")).message(code);
        let body = json!({ "error": code.as_str(), "message": message, "reference": reference, "login_url": login_url });
        response::json(code.status(), &body).with_code(code)
    }
}

/// Logs the failure and returns its reference.
pub(super) fn report(request: &Request, provider: Option<&str>, error: &Error) -> String {
    let reference = hex::encode(random::<6>().unwrap_or_default());
    let (code, detail, subject) = (error.code().as_str(), error.detail(), error.subject());
    let path = request.path().get(..200).unwrap_or(request.path());
    macro_rules! event {
        ($level:ident) => {
            tracing::$level!(target: AUDIT, event = "refusal", code, reference, provider, subject, path, "{detail}")
        };
    }
    match error.code() {
        ErrorCode::LoginRequired => event!(debug),
        code if code.status().is_server_error() => event!(error),
        _ => event!(warn),
    }
    reference
}
