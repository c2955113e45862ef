//! What is posted to a password provider's login route.

use serde::Deserialize;
use serde_json::value::RawValue;

use super::options::checked_app_state;
use crate::base::error::{Error, error, refuse};
use crate::base::json;
use crate::provider::Message;
use crate::web::request::Request;

const MAX_FIELD_BYTES: usize = 1024;

/// The posted fields. The username and the password are never read from the query, because URLs
/// end up in logs.
pub(super) struct PasswordForm {
    pub(super) username: String,
    pub(super) password: String,
    pub(super) return_to: Option<String>,
    app_state: Option<String>,
}

/// The fields of a JSON body. Anyone can post one, so nothing else in it is parsed into memory.
#[derive(Deserialize)]
struct JsonFields {
    username: Option<Box<RawValue>>,
    password: Option<Box<RawValue>>,
    return_to: Option<Box<RawValue>>,
    app_state: Option<Box<RawValue>>,
}

impl PasswordForm {
    /// Reads a URL-encoded or JSON body.
    pub(super) fn read(request: &Request, body: &[u8]) -> Result<Self, Error> {
        let form = if request.sends_json() { from_json(body)? } else { Message::new("", body) };
        let field = |name: &str| form.get(name);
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
            app_state: field("app_state")?.map(str::to_owned),
        })
    }

    /// From the body or, as with the built-in form, from the query.
    pub(super) fn app_state(&self, query: &Message) -> Result<Option<String>, Error> {
        checked_app_state(self.app_state.as_deref().or(query.get("app_state")?))
    }
}

/// The fields of a JSON body that are strings.
fn from_json(body: &[u8]) -> Result<Message, Error> {
    let fields = serde_json::from_slice(body).ok().filter(|_| body.trim_ascii().starts_with(b"{"));
    let JsonFields { username, password, return_to, app_state } =
        fields.ok_or_else(|| error!(Malformed, "the body is not a JSON object"))?;
    let names = ["username", "password", "return_to", "app_state"];
    let fields = names.into_iter().zip([username, password, return_to, app_state]);
    let texts =
        fields.filter_map(|(name, raw)| Some((name, json::scalar(&raw?)?.as_str()?.to_owned())));
    Ok(Message::of(texts))
}
