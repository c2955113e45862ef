//! The parameters of a request from the IdP.

use std::fmt;

use crate::base::error::{Error, error, refuse};

/// No protocol has more, and a body of nothing but `a&a&…` must not cost many times its size.
const MAX_PARAMS: usize = 100;

/// A callback or logout message: the query's parameters and the form body's, together.
#[derive(Clone)]
pub struct Message {
    query: String,
    params: Vec<(String, String)>,
}

impl Message {
    /// Reads a query string and a URL-encoded body. Either may be empty.
    pub fn new(query: &str, body: &[u8]) -> Self {
        let params = form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .chain(form_urlencoded::parse(body).into_owned())
            .take(MAX_PARAMS + 1);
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

    /// A pasted URL or form body.
    pub(crate) fn from_capture(capture: &str) -> Self {
        let capture = capture.trim();
        let is_url = capture.starts_with(['/', '?']) || capture.starts_with("http");
        let query = capture.split_once('?').filter(|_| is_url).map_or(capture, |(_, query)| query);
        Self::new(query.split('#').next().unwrap_or_default(), &[])
    }

    pub(crate) fn single(name: &str, value: String) -> Self {
        Self { query: String::new(), params: vec![(name.to_owned(), value)] }
    }

    pub(crate) fn params(&self) -> &[(String, String)] {
        &self.params
    }

    /// Without the long ones: a token sent with no `name=` parses as a name.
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
