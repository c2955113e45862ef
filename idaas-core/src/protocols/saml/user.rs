//! Reads the user from a signed assertion: their attributes, and the name that identifies them.

use serde_json::{Map, Value};

use super::exchange::Exchange;
use super::name_id::NameId;
use super::schema::{ASSERTION, TRANSIENT};
use crate::base::code::ErrorCode;
use crate::base::error::Error;
use crate::user::Identity;
use crate::user::claim_names::ATTRIBUTES;
use crate::user::mapping::{self, OwnSubject};
use crate::xml::{Addressee, Element, Encrypted};

/// The attributes of the SAML Subject Identifier Attributes Profile, and their usual short names.
const SUBJECT_IDS: [&str; 4] = [
    "urn:oasis:names:tc:SAML:attribute:subject-id",
    "urn:oasis:names:tc:SAML:attribute:pairwise-id",
    "subject-id",
    "pairwise-id",
];

pub(super) fn read(
    exchange: &Exchange<'_>,
    assertion: Element<'_>,
    name: Option<&NameId>,
) -> Result<Identity, Error> {
    let (mapping, claims) = (&exchange.sp.mapping, attributes(exchange, assertion)?);
    let subject_id = SUBJECT_IDS.iter().find_map(|name| mapping::only_text(claims.get(*name)?));
    let lasting_name = name.filter(|name| !name.has_format(TRANSIENT));
    let subject = match (lasting_name, &subject_id) {
        (Some(name), _) => Some(OwnSubject::ProfileValue(&name.value)),
        (None, Some(id)) => Some(OwnSubject::AccountId(id.trim())),
        (None, None) => name.map(|transient| OwnSubject::ProfileValue(&transient.value)),
    };
    if subject.is_some()
        && lasting_name.is_none()
        && subject_id.is_none()
        && mapping.subject.is_none()
    {
        exchange.cx.warnings.warn("transient", || {
            format!(
                "the NameID is transient, so each login looks like a new user; have the IdP send \
                 subject-id, or set `subject_claim` to one of {:?}",
                mapping::claim_names(&claims)
            )
        });
    }
    mapping.identity(ATTRIBUTES, subject, claims)
}

fn attributes(
    exchange: &Exchange<'_>,
    assertion: Element<'_>,
) -> Result<Map<String, Value>, Error> {
    let mut claims = Map::new();
    for child in assertion.all(ASSERTION, "AttributeStatement").flat_map(Element::children) {
        let found = match child.is(ASSERTION, "EncryptedAttribute") {
            true => encrypted_attribute(exchange, child)?,
            false => attribute(child),
        };
        match found {
            Some((name, values)) => mapping::append(&mut claims, name, values),
            None => exchange.cx.warnings.warn("attribute", || {
                "an attribute is skipped, because it has no Name, or is encrypted for a key that is \
                 not in `sp_key_file`"
                    .to_owned()
            }),
        }
    }
    Ok(claims)
}

/// Returns `None` for an attribute that is meant for another recipient. The assertion is signed, so
/// nobody can learn anything by having us try.
fn encrypted_attribute(
    exchange: &Exchange<'_>,
    wrapper: Element<'_>,
) -> Result<Option<(String, Vec<String>)>, Error> {
    let opened = Encrypted::read(wrapper, exchange.claim_decryptor())
        .and_then(|encrypted| encrypted.open(|element| Ok(attribute(element))));
    opened.or_else(|error| match Encrypted::addressee(wrapper, &exchange.claim_decryptor()) {
        Addressee::Another => Ok(None),
        Addressee::Unnamed if error.code() == ErrorCode::DecryptionFailed => Ok(None),
        Addressee::Unnamed | Addressee::Us => Err(error),
    })
}

/// The name and the values, untrimmed.
fn attribute(attribute: Element<'_>) -> Option<(String, Vec<String>)> {
    let name = attribute.raw_attribute("Name").filter(|_| attribute.is(ASSERTION, "Attribute"))?;
    let value = |value: Element<'_>| {
        value.all(ASSERTION, "NameID").next().unwrap_or(value).text().into_owned()
    };
    Some((name.to_owned(), attribute.all(ASSERTION, "AttributeValue").map(value).collect()))
}
