//! JSON calls to an IdP, and their replies.

use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE};
use http::{Request, Response, StatusCode};
use serde_json::{Map, Value};
use url::Url;

use crate::base::error::{Error, refuse};
use crate::base::fetch::Fetcher;
use crate::base::json;
use crate::base::log::Quoted;
use crate::base::{charset, urls};

pub(super) type Call = http::Result<Request<Vec<u8>>>;

pub(super) fn get(url: &Url, bearer: Option<&str>) -> Call {
    authorized(Request::get(url.as_str()), bearer.map(|token| format!("Bearer {token}")))
        .body(Vec::new())
}

pub(super) fn post_form(url: &Url, authorization: Option<String>, params: &[(&str, &str)]) -> Call {
    let request = authorized(Request::post(url.as_str()), authorization);
    request
        .header(CONTENT_TYPE, "application/x-www-form-urlencoded; charset=UTF-8")
        .body(urls::form(params).into_bytes())
}

pub(super) fn post_json(url: &Url, body: &Value) -> Call {
    authorized(Request::post(url.as_str()), None)
        .header(CONTENT_TYPE, "application/json")
        .body(body.to_string().into_bytes())
}

fn authorized(
    request: http::request::Builder,
    authorization: Option<String>,
) -> http::request::Builder {
    authorization.into_iter().fold(request.header(ACCEPT, "application/json"), |request, value| {
        request.header(AUTHORIZATION, value)
    })
}

/// A JSON object from an IdP, with any status below 500.
pub(super) struct JsonReply {
    pub(super) status: StatusCode,
    pub(super) body: Map<String, Value>,
}

impl JsonReply {
    /// Makes the call, which `what` names in errors.
    pub(super) async fn fetch(fetcher: &Fetcher, what: &str, call: Call) -> Result<Self, Error> {
        Self::read(fetcher, what, &fetcher.send(call).await?).await
    }

    /// A 401 or 429 needs no JSON body.
    pub(super) async fn read(
        fetcher: &Fetcher,
        what: &str,
        reply: &Response<Vec<u8>>,
    ) -> Result<Self, Error> {
        let (status, length) = (reply.status(), reply.body().len());
        let text = charset::decode_reply(reply);
        if let Ok(json) = &text {
            fetcher.admit_json(&format!("the reply from {what}"), json).await?;
        }
        let body = text.and_then(|json| {
            serde_json::from_str(&json).map_err(|_| "it is not a JSON object".to_owned())
        });
        match body {
            Ok(body) => Ok(Self { status, body }),
            Err(_) if matches!(status.as_u16(), 401 | 429) => Ok(Self { status, body: Map::new() }),
            Err(problem) => {
                refuse!(IdpBadReply, "{what} answered {status} with {length} bytes, but {problem}")
            }
        }
    }

    pub(super) fn text(&self, name: &str) -> Option<String> {
        self.body.get(name).and_then(json::text)
    }

    /// Whether the reply clearly reports a failure. Some IdPs send those with HTTP 200.
    pub(super) fn failed(&self) -> bool {
        let is_set = |name: &str| match self.body.get(name) {
            Some(Value::Object(details)) => !details.is_empty(),
            Some(value) => json::flag(value).unwrap_or(json::text(value).is_some()),
            None => false,
        };
        let success = self.text("success").unwrap_or_default().to_ascii_lowercase();
        !self.status.is_success()
            || is_set("error")
            || is_set("errorNumber")
            || self.body.get("success").and_then(json::flag) == Some(false)
            || ["no", "fail", "failed", "failure", "error"].contains(&success.as_str())
    }

    /// Whether a reply of IDaaS is anything but a success.
    pub(super) fn failed_at_idaas(&self) -> bool {
        let field = |name: &str| self.body.get(name).filter(|value| !value.is_null());
        !self.status.is_success()
            || self.text("error").is_some()
            || field("success").is_some_and(|success| json::flag(success) != Some(true))
            || field("errorNumber").is_some_and(|number| json::integer(number) != Some(0))
    }

    /// The IdP's error code and description.
    pub(super) fn error_text(&self) -> String {
        let fields = ["error", "code", "errorNumber", "error_description", "message", "errors"];
        fields
            .iter()
            .filter_map(|name| self.body.get(*name))
            .flat_map(json::texts)
            .collect::<Vec<_>>()
            .join(": ")
    }

    /// The status and the error text, for the log. IdPs quote what they were sent, so a text that
    /// holds one of the `secrets` is left out.
    pub(super) fn reason(&self, secrets: &[&str]) -> String {
        let error_text = self.error_text();
        let quoted = |secret: &&str| {
            !secret.is_empty()
                && (error_text.contains(*secret) || error_text.contains(&urls::escape(secret)))
        };
        match secrets.iter().any(quoted) {
            true => format!("{}, in words that quote a secret", self.status),
            false => format!("{}, {}", self.status, Quoted(&error_text)),
        }
    }
}
