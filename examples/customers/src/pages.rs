//! Turns templates and failures into responses.

use askama::Template;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};
use idaas_tower::BoxError;

pub(crate) type Page = Result<Response, Failure>;

pub(crate) enum Failure {
    NoAccess,
    NotFound,
    /// The action does not fit the state of things, as after a change in another tab.
    Conflict(&'static str),
    /// A fault of ours. It is logged, and not shown.
    Internal(BoxError),
}

#[derive(Template)]
#[template(path = "message.html")]
struct Message {
    title: &'static str,
    text: &'static str,
}

pub(crate) fn render(status: StatusCode, template: &impl Template) -> Page {
    Ok((status, Html(template.render()?)).into_response())
}

/// A form that comes back with a problem has the status 422.
pub(crate) fn form_status(has_problem: bool) -> StatusCode {
    if has_problem { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::OK }
}

impl<E: Into<BoxError>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Internal(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let (status, title, text) = match self {
            Self::NoAccess => (
                StatusCode::FORBIDDEN,
                "This page needs its link",
                "Open the link that you were given. If it has expired, ask for a new one.",
            ),
            Self::NotFound => {
                (StatusCode::NOT_FOUND, "Not found", "There is nothing at this address.")
            }
            Self::Conflict(text) => (StatusCode::CONFLICT, "Nothing was changed", text),
            Self::Internal(error) => {
                tracing::error!("{error}");
                (
                    StatusCode::INTERNAL_SERVER_ERROR,
                    "Something went wrong",
                    "Try again in a moment.",
                )
            }
        };
        (status, Html(Message { title, text }.render().unwrap_or_default())).into_response()
    }
}
