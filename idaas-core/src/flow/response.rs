//! Builds the flow's responses. None may be cached or leak its URL through `Referer`.

use bytes::Bytes;
use http::StatusCode;
use http::header::{self, HeaderName, HeaderValue};

use super::request::Request;
use super::sso::Flow;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::base::urls::web_url;
use crate::pages::{Content, Language, Page};
use crate::provider::{Action, Reply};

pub(super) type Response = http::Response<Bytes>;

pub(super) fn empty(status: StatusCode) -> Response {
    let mut response = Response::default();
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.reserve(8);
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    response
}

pub(super) fn document(status: StatusCode, content_type: &str, body: String) -> Response {
    let response = empty(status).with_header(header::CONTENT_TYPE, content_type);
    response.with_header(header::X_CONTENT_TYPE_OPTIONS, "nosniff").map(|_| body.into())
}

pub(super) fn json(status: StatusCode, body: &serde_json::Value) -> Response {
    document(status, "application/json", body.to_string())
}

/// 302 after a GET, 303 after a POST.
pub(super) fn redirect(request: &Request, url: &str) -> Response {
    empty(if request.is_post() { StatusCode::SEE_OTHER } else { StatusCode::FOUND })
        .with_header(header::LOCATION, url)
}

pub(super) trait ResponseExt: Sized {
    fn with_header(self, name: HeaderName, value: &str) -> Self;

    /// Marks a refusal. Outer layers find the code among the response's extensions.
    fn with_code(self, code: ErrorCode) -> Self;

    fn with_cookies(self, cookies: impl IntoIterator<Item = String>) -> Self {
        cookies
            .into_iter()
            .fold(self, |response, cookie| response.with_header(header::SET_COOKIE, &cookie))
    }
}

impl ResponseExt for Response {
    fn with_code(mut self, code: ErrorCode) -> Self {
        self.extensions_mut().insert(code);
        // RFC 9110 wants a challenge with every 401. No browser prompts for this one.
        if self.status() == StatusCode::UNAUTHORIZED {
            self.with_header(header::WWW_AUTHENTICATE, "SSO")
        } else {
            self
        }
    }

    fn with_header(mut self, name: HeaderName, value: &str) -> Self {
        match HeaderValue::from_str(value) {
            Ok(mut value) => {
                value.set_sensitive(name == header::SET_COOKIE || name == header::LOCATION);
                self.headers_mut().append(name, value);
            }
            Err(_) => {
                tracing::error!(header = %name, "a header was left out because its value is not valid")
            }
        }
        self
    }
}

impl Flow {
    pub(super) fn page(&self, request: &Request, status: StatusCode, content: Content) -> Response {
        let page =
            Page { language: Language::negotiate(request.header("accept-language")), content };
        let (html, policy) = page.render(self.pages.as_deref());
        let mut response = document(status, "text/html; charset=utf-8", html)
            .with_header(header::CONTENT_SECURITY_POLICY, &policy);
        // Under `no-referrer` a form is posted with `Origin: null`, which plain HTTP cannot tell
        // from a forgery. These pages have no token in their URL.
        if matches!(page.content, Content::ConfirmLogout { .. } | Content::Password { .. }) {
            response
                .headers_mut()
                .insert(header::REFERRER_POLICY, HeaderValue::from_static("same-origin"));
        }
        response
    }

    /// Carries out a provider's reply.
    pub(super) fn reply(&self, request: &Request, reply: Reply) -> Result<Response, Error> {
        Ok(match reply.action {
            Action::Redirect(url) => redirect(request, &checked_url(&url)?),
            Action::Post { url, fields } => self.page(
                request,
                StatusCode::OK,
                Content::Forward { action: checked_url(&url)?, fields },
            ),
            Action::Document { content_type, body } => {
                document(StatusCode::OK, &content_type, body)
            }
            Action::PasswordForm => {
                refuse!(Misconfigured, "only `Provider::start` may ask for the password form")
            }
        })
    }
}

pub(super) fn checked_url(url: &str) -> Result<String, Error> {
    match web_url(url) {
        Some(url) => Ok(url.into()),
        None => {
            refuse!(IdpBadReply, "the address to send the browser to is not an http or https URL")
        }
    }
}
