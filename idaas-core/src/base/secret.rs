//! Text that must not reach a log.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, de};

/// A string whose `Debug` output is hidden.
#[derive(Clone, Default, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub(crate) struct Secret {
    text: String,
}

impl Secret {
    pub(crate) fn expose(&self) -> &str {
        &self.text
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self { text }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[hidden]")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Serde's own message would quote the value.
        String::deserialize(deserializer)
            .map(Self::from)
            .map_err(|_| de::Error::custom("expected a string in quotes"))
    }
}

impl AsRef<str> for Secret {
    fn as_ref(&self) -> &str {
        &self.text
    }
}
