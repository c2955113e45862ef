//! Failures at run time and faults in the settings.

use std::borrow::Cow;
use std::fmt;

use super::code::ErrorCode;
use super::log;

/// Any error, as a login hook or [`Connections`](crate::Connections) returns it. `?` converts others
/// to it.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why a request was refused or failed. Visitors see the code and a message; the detail goes only to
/// the log.
///
/// A login hook or a custom provider returns one to refuse a login:
///
/// ```
/// use idaas_core::{Error, ErrorCode};
///
/// let error = Error::new(ErrorCode::LoginRefused, "the account is suspended in our database");
/// assert_eq!(error.code().status(), 403);
/// ```
///
/// An axum or actix-web handler can return one too. The error is then logged, and the response has
/// the code's status and the JSON `{"error", "message", "reference"}`.
#[derive(Clone, Debug)]
pub struct Error {
    code: ErrorCode,
    detail: String,
    /// The box keeps every `Result` small.
    extras: Box<Extras>,
}

#[derive(Clone, Debug, Default)]
struct Extras {
    message: Option<Box<str>>,
    subject: Option<Box<str>>,
    state: Option<Box<str>>,
}

impl Error {
    /// `detail` should give the compared values and the setting that fixes it, and no secret.
    ///
    /// It may quote a stranger's text. To keep it one line in the log, control characters are
    /// escaped, and beyond about 2,000 bytes its middle is left out.
    pub fn new(code: ErrorCode, detail: impl Into<String>) -> Self {
        Self { code, detail: log_line(detail.into()), extras: Box::default() }
    }

    /// Sets the message that the visitor sees, in place of the built-in one for the code. It is shown
    /// as plain text, and is not translated.
    ///
    /// ```
    /// # use idaas_core::{Error, ErrorCode};
    /// let error = Error::new(ErrorCode::LoginRefused, "the trial of account 7 has ended")
    ///     .with_message("Your trial has ended.");
    /// ```
    #[must_use]
    pub fn with_message(mut self, message: impl Into<String>) -> Self {
        self.extras.message = Some(message.into().into());
        self
    }

    /// The stable code.
    pub fn code(&self) -> ErrorCode {
        self.code
    }

    /// The explanation for the operator.
    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// Records which user the refused message is about. Call it only after the signature was
    /// verified, because the log and the callback trust this name.
    pub(crate) fn about(mut self, subject: Option<&str>) -> Self {
        self.extras.subject = subject.map(Box::from);
        self
    }

    /// Records the state that the refused message names, so that its login can start again. It need
    /// not be verified.
    #[cfg(any(feature = "jwt", feature = "saml"))]
    pub(crate) fn with_state(mut self, state: Option<&str>) -> Self {
        self.extras.state = state.map(Box::from);
        self
    }

    /// Adds what to do about it to the detail.
    pub(crate) fn with_advice(self, advice: &str) -> Self {
        self.map_detail(|detail| format!("{detail}; {advice}"))
    }

    /// Adds advice only if the IdP could not be reached.
    pub(crate) fn if_unavailable(self, advice: &str) -> Self {
        if self.code == ErrorCode::IdpUnavailable { self.with_advice(advice) } else { self }
    }

    /// Rewrites the detail, and keeps the rest.
    pub(crate) fn map_detail(self, rewrite: impl FnOnce(&str) -> String) -> Self {
        Self { detail: log_line(rewrite(&self.detail)), ..self }
    }

    /// The text from [`with_message`](Self::with_message).
    pub(crate) fn message(&self) -> Option<&str> {
        self.extras.message.as_deref()
    }

    pub(crate) fn state(&self) -> Option<&str> {
        self.extras.state.as_deref()
    }

    pub(crate) fn subject(&self) -> Option<&str> {
        self.extras.subject.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.code, self.detail)
    }
}

impl std::error::Error for Error {}

/// A setting that is missing, unknown or unusable.
///
/// ```
/// let error = idaas_core::Sso::builder("app.example.com").build().unwrap_err();
/// assert_eq!(error.key(), "base_url");
/// ```
#[derive(Clone)]
pub struct ConfigError {
    key: String,
    problem: String,
}

impl ConfigError {
    /// `key` is the setting as TOML spells it.
    pub fn new(key: impl Into<String>, problem: impl fmt::Display) -> Self {
        Self { key: key.into(), problem: problem.to_string() }
    }

    /// The setting at fault, such as `providers.corp.key_file`. Empty if it is the whole file.
    pub fn key(&self) -> &str {
        &self.key
    }

    pub(crate) fn problem(&self) -> &str {
        &self.problem
    }

    pub(crate) fn within(mut self, table: &str) -> Self {
        self.key = match self.key.as_str() {
            "" => table.to_owned(),
            key => format!("{table}.{key}"),
        };
        self
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.key.as_str() {
            "" => f.write_str(&self.problem),
            key => write!(f, "setting `{key}`: {}", self.problem),
        }
    }
}

/// Reads like `Display`, because `main` prints a returned error with `Debug`.
impl fmt::Debug for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for ConfigError {}

/// Copies the text only if it must be changed.
fn log_line(text: String) -> String {
    match log::one_line(&text) {
        Cow::Borrowed(_) => text,
        Cow::Owned(changed) => changed,
    }
}

/// `error!(Code, "format", args…)` makes an [`Error`].
macro_rules! error {
    ($code:ident, $($detail:tt)+) => {
        $crate::base::error::Error::new($crate::base::code::ErrorCode::$code, format!($($detail)+))
    };
}

/// Returns [`error!`] from the enclosing function.
macro_rules! refuse {
    ($($error:tt)+) => {
        return Err($crate::base::error::error!($($error)+))
    };
}

pub(crate) use {error, refuse};
