//! Reports a failure. The visitor gets a general message and a random reference, and the log gets
//! the details under the same reference.

use serde_json::{Value, json};

use super::pages::Language;
use super::request::Request;
use super::response::{self, Response, ResponseExt};
use crate::base::audit::AUDIT;
use crate::base::code::ErrorCode;
use crate::base::error::Error;
use crate::base::log::{self, Occurrence};
use crate::base::metrics;

const MAX_PATH_BYTES: usize = 200;

/// Logs the error and answers with JSON.
pub(crate) fn json_failure(
    request: &Request,
    provider: Option<&str>,
    error: &Error,
    login_url: &str,
) -> Response {
    let code = error.code();
    let mut body = json_body(request.language(), error, &report(request, provider, error));
    body["login_url"] = login_url.into();
    let response = response::json(code.status(), &body).with_code(code);
    match code {
        ErrorCode::LoginRequired => response::with_htmx_redirect(request, response, login_url),
        _ => response,
    }
}

/// The same for an error that a handler has returned. Its request is not known here.
pub(crate) fn handler_failure(error: &Error) -> Response {
    let body = json_body(Language::English, error, &write(None, None, error));
    response::json(error.code().status(), &body).with_code(error.code())
}

/// Logs the failure and returns its reference.
pub(crate) fn report(request: &Request, provider: Option<&str>, error: &Error) -> String {
    let path = request.path();
    write((0..=MAX_PATH_BYTES).rev().find_map(|end| path.get(..end)), provider, error)
}

fn json_body(language: Language, error: &Error, reference: &str) -> Value {
    let message = language.message_for(error);
    json!({ "error": error.code().as_str(), "message": message, "reference": reference })
}

/// If the same failure has just been logged many times, it is only counted, and gets the reference
/// of the last line that was printed.
fn write(path: Option<&str>, provider: Option<&str>, error: &Error) -> String {
    metrics::count_refusal(error.code());
    let (code, detail) = (error.code().as_str(), error.detail());
    let subject = error.subject().map(log::one_line);
    let subject = subject.as_deref();
    let Occurrence { is_printed, reference, repeats } =
        log::count((code, provider, subject, path, detail));
    let reference = hex::encode(reference);
    if !is_printed {
        return reference;
    }
    macro_rules! event {
        ($level:ident) => {
            tracing::$level!(target: AUDIT, event = "refusal", code, reference, provider, subject, path, repeats, "{detail}")
        };
    }
    match error.code() {
        ErrorCode::LoginRequired | ErrorCode::BackgroundRequest => event!(debug),
        code if code.status().is_server_error() => event!(error),
        _ => event!(warn),
    }
    reference
}
