//! Answers IDaaS in its own format. Anyone can post to the endpoint, so details go only to the log.

use http::StatusCode;
use serde::Serialize;
use serde_json::json;

use super::hook::Outcome;
use crate::base::error::Error;
use crate::web::failure::report;
use crate::web::request::Request;
use crate::web::response::{self, Response, ResponseExt};

/// What has become of each event of a delivery.
#[derive(Default)]
pub(super) struct Receipt {
    lists: Lists,
    /// The first error of each code, with the ids of all events that failed with that code.
    failures: Vec<(Error, Vec<String>)>,
}

/// The reply's body. No event is reported as failed, because IDaaS would not send that again.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct Lists {
    success_events: Vec<Entry>,
    skipped_events: Vec<Entry>,
    failed_events: [Entry; 0],
    retried_events: Vec<Entry>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    event_id: String,
    event_code: &'static str,
    event_message: String,
}

impl Receipt {
    pub(super) fn add(&mut self, id: &str, outcome: Outcome) {
        let lists = &mut self.lists;
        let (list, code, message) = match outcome {
            Outcome::Done => (&mut lists.success_events, "SUCCESS", "SUCCESS"),
            Outcome::Skip => {
                (&mut lists.skipped_events, "skipped", "The application has no use for it.")
            }
            Outcome::Retry => {
                (&mut lists.retried_events, "retry", "The application cannot take it now.")
            }
        };
        list.push(Entry {
            event_id: id.to_owned(),
            event_code: code,
            event_message: message.to_owned(),
        });
    }

    /// Asks for the event again.
    pub(super) fn add_failure(&mut self, id: &str, error: Error) {
        match self.failures.iter_mut().find(|(first, _)| first.code() == error.code()) {
            Some((_, ids)) => ids.push(id.to_owned()),
            None => self.failures.push((error, vec![id.to_owned()])),
        }
    }

    /// Logs one line for each code of error, however many events have it.
    pub(super) fn into_response(mut self, request: &Request, provider: &str) -> Response {
        for (error, ids) in self.failures {
            let error =
                error.with_advice(&format!("IDaaS is asked to send {} events again", ids.len()));
            let message = where_to_look(report(request, Some(provider), &error));
            let event_code = error.code().as_str();
            let entry = |event_id| Entry { event_id, event_code, event_message: message.clone() };
            self.lists.retried_events.extend(ids.into_iter().map(entry));
        }
        let body = serde_json::to_string(&self.lists).unwrap_or_default();
        response::document(StatusCode::OK, "application/json", body)
    }
}

/// Logs the error, and refuses the whole delivery.
pub(crate) fn failure(request: &Request, provider: &str, error: &Error) -> Response {
    let (status, name) = match error.code().status().is_server_error() {
        true => (StatusCode::INTERNAL_SERVER_ERROR, "internal_error"),
        false => (StatusCode::BAD_REQUEST, "bad_request"),
    };
    let advice = where_to_look(report(request, Some(provider), error));
    let body = json!({ "error": name, "errorDescription": format!("{}. {advice}", error.code()) });
    response::json(status, &body).with_code(error.code())
}

fn where_to_look(reference: String) -> String {
    format!("The application's log has the details under the reference {reference}.")
}
