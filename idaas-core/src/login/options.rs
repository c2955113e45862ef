//! What a link or a guard asks of a login, besides its provider and its page.

use std::time::Duration;

use crate::base::error::{Error, error, refuse};
use crate::base::log;
use crate::base::log::Quoted;
use crate::provider::Message;
use crate::user::domain::MAX_ADDRESS_BYTES;

const MAX_APP_STATE_BYTES: usize = 512;

/// From OpenID Connect Core 3.1.2.1, and `create` from its extension for signing up. Anyone can
/// write a link, so no other value is passed on to an IdP.
const PROMPTS: [&str; 5] = ["none", "login", "consent", "select_account", "create"];

/// They travel in the query of our own routes, and then in the pending login.
#[derive(Clone, Default)]
pub(crate) struct LoginOptions {
    pub(super) max_age: Option<Duration>,
    /// The pending login does not keep this one, so that its state stays short.
    pub(super) hint: Option<String>,
    pub(super) prompt: Option<String>,
    pub(super) app_state: Option<String>,
}

impl LoginOptions {
    pub(crate) fn with_max_age(max_age: Option<Duration>) -> Self {
        Self { max_age, ..Self::default() }
    }

    /// Reads the parameters of a login route. An unknown `prompt` is only logged.
    pub(crate) fn from_params(params: &Message) -> Result<Self, Error> {
        let seconds = params.get("max_age")?.map(str::parse).transpose();
        let seconds =
            seconds.map_err(|_| error!(Malformed, "`max_age` is not a number of seconds"))?;
        let prompt = checked_prompt(params.get("prompt")?).unwrap_or_else(|error| {
            log::info(&format!("{}; it is ignored", error.detail()));
            None
        });
        Ok(Self {
            max_age: seconds.map(Duration::from_secs),
            hint: params.get("login_hint")?.and_then(usable_hint),
            prompt,
            app_state: checked_app_state(params.get("app_state")?)?,
        })
    }

    /// The reverse of [`from_params`](Self::from_params).
    pub(super) fn params(&self) -> impl Iterator<Item = (&'static str, String)> {
        let params = [
            ("max_age", self.max_age.map(|age| age.as_secs().to_string())),
            ("login_hint", self.hint.clone()),
            ("prompt", self.prompt.clone()),
            ("app_state", self.app_state.clone()),
        ];
        params.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }

    /// Whether the IdP is asked to show no page.
    pub(super) fn is_silent(&self) -> bool {
        self.prompt.as_deref() == Some("none")
    }

    /// The options for a "try again" link, after which the user must be able to sign in.
    pub(crate) fn for_retry(self) -> Self {
        let prompt = self.prompt.clone().filter(|_| !self.is_silent());
        Self { prompt, ..self }
    }

    /// The text that a state keeps: the page and, if there are any, `prompt` and `app_state` on
    /// further lines. Only the last of them can hold a line break.
    pub(super) fn pack(&self, page: &str) -> String {
        match (self.prompt.as_deref(), self.app_state.as_deref()) {
            (None, None) => page.to_owned(),
            (prompt, state) => [page, prompt.unwrap_or(""), state.unwrap_or("")].join("\n"),
        }
    }

    /// The reverse of [`pack`](Self::pack).
    pub(super) fn unpack(text: &str, max_age: Option<Duration>) -> (String, Self) {
        let mut lines = text.splitn(3, '\n');
        let mut next = || lines.next().filter(|line| !line.is_empty()).map(str::to_owned);
        let (page, prompt, app_state) = (next().unwrap_or_default(), next(), next());
        (page, Self { max_age, hint: None, prompt, app_state })
    }
}

/// A hint is only a convenience, so one that no account could have is dropped.
pub(super) fn usable_hint(hint: &str) -> Option<String> {
    let hint = hint.trim();
    let is_usable =
        (1..=MAX_ADDRESS_BYTES).contains(&hint.len()) && !hint.contains(char::is_control);
    is_usable.then(|| hint.to_owned())
}

pub(super) fn checked_prompt(prompt: Option<&str>) -> Result<Option<String>, Error> {
    let prompt = prompt.unwrap_or_default();
    let values: Vec<&str> = prompt.split_whitespace().collect();
    if values.len() > PROMPTS.len()
        || values.iter().any(|value| !PROMPTS.contains(value))
        || values.len() > 1 && values.contains(&"none")
    {
        refuse!(
            Malformed,
            "`prompt` is {}; it takes {PROMPTS:?}, and \"none\" only by itself",
            Quoted(prompt)
        );
    }
    Ok((!values.is_empty()).then(|| values.join(" ")))
}

pub(super) fn checked_app_state(state: Option<&str>) -> Result<Option<String>, Error> {
    match state.filter(|state| !state.is_empty()) {
        Some(state) if state.len() > MAX_APP_STATE_BYTES => {
            refuse!(TooLarge, "`app_state` is over {MAX_APP_STATE_BYTES} bytes")
        }
        state => Ok(state.map(str::to_owned)),
    }
}
