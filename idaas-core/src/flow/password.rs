//! The login form and its posts, for a provider that checks passwords.

use http::StatusCode;
use http::header::RETRY_AFTER;
use serde_json::{Map, Value, json};

use super::sso::Flow;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::login::throttle::Attempt;
use crate::provider::{Credentials, Message, Verified};
use crate::registry::RegisteredProvider;
use crate::web::failure::report;
use crate::web::pages::Content;
use crate::web::request::Request;
use crate::web::response::{self, Response, ResponseExt};

const MAX_FIELD_BYTES: usize = 1024;

/// A posted form. Credentials are never read from the query, which gets logged.
struct Form {
    username: String,
    password: String,
    return_to: Option<String>,
}

impl Flow {
    pub(super) fn password_page(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        page: String,
        username: &str,
        error: Option<ErrorCode>,
    ) -> Response {
        let action = self.login_url(Some(entry.cx.id()), None, None);
        let content =
            Content::Password { action, return_to: page, username: username.to_owned(), error };
        self.renderer.page(request, error.map_or(StatusCode::OK, ErrorCode::status), content)
    }

    /// `POST /sso/{id}/login`, from the built-in form, the application's own, or a script.
    pub(super) async fn password_login(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        body: &[u8],
    ) -> Result<Response, Error> {
        if !entry.passwords {
            refuse!(MethodNotAllowed, "this provider takes no passwords");
        }
        request.check_same_origin(&self.site.origin)?;
        let form = Form::read(request, body)?;
        let query = Message::new(request.query(), &[]);
        let page = self.landing(form.return_to.as_deref().or(query.get("return_to")?));
        let admitted = async {
            self.admit(request, entry, self.check_password(request, entry, &form).await?).await
        };
        let error = match admitted.await {
            Ok(cookies) if request.wants_page() => {
                return Ok(self
                    .land(request, entry, &page, &self.pending_logins(request), None)
                    .with_cookies(cookies));
            }
            Ok(cookies) => {
                return Ok(response::json(StatusCode::OK, &json!({ "location": page }))
                    .with_cookies(cookies));
            }
            Err(error) => error,
        };

        use ErrorCode::{
            IdpBadReply, IdpUnavailable, PasswordChangeRequired, TooManyAttempts, WrongCredentials,
        };
        let (id, code) = (Some(entry.cx.id()), error.code());
        let belongs_on_form = matches!(
            code,
            WrongCredentials
                | PasswordChangeRequired
                | TooManyAttempts
                | IdpUnavailable
                | IdpBadReply
        );
        let response = if belongs_on_form && request.wants_page() {
            report(request, id, &error);
            self.password_page(request, entry, page, &form.username, Some(code)).with_code(code)
        } else {
            self.renderer.failure(request, id, &error, &self.login_url(id, Some(&page), None))
        };
        Ok(match code {
            TooManyAttempts => {
                response.with_header(RETRY_AFTER, &self.limits.attempt_window.as_secs().to_string())
            }
            _ => response,
        })
    }

    async fn check_password(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        form: &Form,
    ) -> Result<Verified, Error> {
        if form.username.is_empty() || form.password.is_empty() {
            refuse!(WrongCredentials, "the username or the password is empty");
        }
        let client = self.proxies.client(request);
        let attempt = Attempt::begin(
            &self.sessions.store,
            &self.limits,
            entry.cx.id(),
            &form.username,
            client,
        )
        .await?;
        let outcome = entry
            .protocol
            .password(
                &entry.cx,
                &Credentials { username: &form.username, password: &form.password },
            )
            .await;
        attempt.end(outcome.as_ref().err().map(Error::code)).await?;
        // Not the username: people type their password there.
        let from = |error: Error| {
            Error::new(error.code(), format!("{} (client: {client:?})", error.detail()))
        };
        let mut verified = outcome.map_err(from)?;
        verified.identity.authenticated_at = Some(crate::base::clock::unix(self.clock.now()));
        Ok(verified)
    }
}

impl Form {
    fn read(request: &Request, body: &[u8]) -> Result<Self, Error> {
        let read_json = || {
            serde_json::from_slice::<Map<String, Value>>(body)
                .map_err(|_| error!(Malformed, "the body is not a JSON object"))
        };
        let (json, form) =
            (request.sends_json().then(read_json).transpose()?, Message::new("", body));
        let field = |name: &str| match &json {
            Some(json) => Ok(json.get(name).and_then(Value::as_str)),
            None => form.get(name),
        };
        let credential = |name: &str| match field(name)? {
            None => refuse!(
                MissingParameter,
                "the body has no `{name}`; it must be URL-encoded or JSON"
            ),
            Some(value) if value.len() > MAX_FIELD_BYTES => {
                refuse!(TooLarge, "`{name}` is over {MAX_FIELD_BYTES} bytes")
            }
            Some(value) => Ok(value),
        };
        Ok(Self {
            username: credential("username")?.trim().to_owned(),
            password: credential("password")?.to_owned(),
            return_to: field("return_to")?.map(str::to_owned),
        })
    }
}
