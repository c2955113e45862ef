//! The name by which the IdP knows a user (Core 2.2.3).

use serde::{Deserialize, Serialize};

use super::schema::ASSERTION;
use crate::base::error::{Error, refuse};
use crate::xml::{Decryptor, Element, Encrypted};

/// A `NameID`. The session keeps it for logout, so its JSON is part of the stored format.
#[derive(Serialize, Deserialize)]
pub(super) struct NameId {
    pub(super) value: String,
    /// `Format` and the like, which a logout request must repeat.
    pub(super) qualifiers: Vec<(String, String)>,
}

impl NameId {
    pub(super) fn has_format(&self, format: &str) -> bool {
        self.qualifiers.iter().any(|(name, value)| name == "Format" && value == format)
    }

    /// The `NameID` or `EncryptedID` of a signed subject or logout request.
    pub(super) fn read(
        decryptor: Decryptor<'_>,
        parent: Element<'_>,
    ) -> Result<Option<Self>, Error> {
        let from_element = |name: Element<'_>| {
            if !name.is(ASSERTION, "NameID") {
                refuse!(Malformed, "the EncryptedID holds no NameID");
            }
            let qualifier = |key: &str| Some((key.to_owned(), name.attribute(key)?.to_owned()));
            let qualifiers = ["Format", "NameQualifier", "SPNameQualifier", "SPProvidedID"]
                .into_iter()
                .filter_map(qualifier)
                .collect();
            Ok(Self { value: name.text().into_owned(), qualifiers })
        };
        match (parent.optional(ASSERTION, "NameID")?, parent.optional(ASSERTION, "EncryptedID")?) {
            (Some(_), Some(_)) => {
                refuse!(Malformed, "{} has both a NameID and an EncryptedID", parent.name())
            }
            (None, Some(encrypted)) => {
                Encrypted::read(encrypted, decryptor)?.open(from_element).map(Some)
            }
            (name, None) => name.map(from_element).transpose(),
        }
    }
}
