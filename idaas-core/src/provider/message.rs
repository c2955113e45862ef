//! The parameters of a request from the IdP.

use std::fmt;
use std::time::SystemTime;

use crate::base::error::{Error, error, refuse};

/// No protocol needs more. Without a limit, a body such as `a&a&…` would take many times its size
/// in memory.
const MAX_PARAMS: usize = 100;

/// A callback or logout message: the query's parameters and the form body's, together.
///
/// ```
/// let message = idaas_core::provider::Message::new("state=abc", b"code=a%2Fb");
/// assert_eq!(message.require("code")?, "a/b");
/// assert_eq!(message.get("error")?, None);
/// # Ok::<(), idaas_core::Error>(())
/// ```
#[derive(Clone)]
pub struct Message {
    query: String,
    params: Vec<(String, String)>,
}

/// What replay protection needs to know about a verified message.
pub(crate) struct MessageId {
    pub(crate) id: String,
    pub(crate) expires_at: SystemTime,
}

impl Message {
    /// Reads a query string and a URL-encoded body. Either may be empty.
    pub fn new(query: &str, body: &[u8]) -> Self {
        let params = pairs(query.as_bytes()).chain(pairs(body)).take(MAX_PARAMS + 1);
        Self { query: query.to_owned(), params: params.collect() }
    }

    /// A parameter's value. A repeated parameter is an error, because parsers disagree on it.
    pub fn get(&self, name: &str) -> Result<Option<&str>, Error> {
        if self.params.len() > MAX_PARAMS {
            refuse!(TooLarge, "the request has more than {MAX_PARAMS} parameters");
        }
        let mut values =
            self.params.iter().filter(|(key, _)| key == name).map(|(_, value)| value.as_str());
        match (values.next(), values.next()) {
            (_, Some(_)) => {
                refuse!(RepeatedParameter, "the parameter `{name}` came more than once")
            }
            (value, None) => Ok(value),
        }
    }

    /// A parameter that must be there and not be empty.
    pub fn require(&self, name: &str) -> Result<&str, Error> {
        let value = self.get(name)?.filter(|value| !value.is_empty());
        value.ok_or_else(|| {
            error!(
                MissingParameter,
                "the parameter `{name}` is missing; there are {:?}",
                self.names()
            )
        })
    }

    /// The query string as it was received.
    pub fn query(&self) -> &str {
        &self.query
    }

    /// Reads a URL or form body that someone pasted for `idaas check`.
    pub(crate) fn from_capture(capture: &str) -> Self {
        let capture = capture.trim();
        let is_url = capture.starts_with(['/', '?']) || capture.starts_with("http");
        let query = capture.split_once('?').filter(|_| is_url).map_or(capture, |(_, query)| query);
        Self::new(query.split('#').next().unwrap_or_default(), &[])
    }

    pub(crate) fn single(name: &str, value: String) -> Self {
        Self::of([(name, value)])
    }

    pub(crate) fn of<'a>(params: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        let params = params.into_iter().map(|(name, value)| (name.to_owned(), value)).collect();
        Self { query: String::new(), params }
    }

    pub(crate) fn params(&self) -> &[(String, String)] {
        &self.params
    }

    /// The parameter names, for the log. Long ones are left out, because a token that was sent
    /// without `name=` is parsed as a name.
    fn names(&self) -> Vec<&str> {
        let named =
            self.params.iter().filter(|(name, value)| name.len() <= 24 && !value.is_empty());
        named.map(|(name, _)| name.as_str()).take(10).collect()
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Message").field(&self.names()).finish()
    }
}

/// The names and values of a URL-encoded text. A long token has nothing to unescape, and copying it
/// is several times as fast as decoding it.
fn pairs(text: &[u8]) -> impl Iterator<Item = (String, String)> {
    text.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty()).filter_map(|pair| {
        match str::from_utf8(pair) {
            Ok(plain) if memchr::memchr2(b'%', b'+', pair).is_none() => {
                let (name, value) = plain.split_once('=').unwrap_or((plain, ""));
                Some((name.to_owned(), value.to_owned()))
            }
            _ => form_urlencoded::parse(pair).into_owned().next(),
        }
    })
}
