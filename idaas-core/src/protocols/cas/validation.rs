//! Reads the reply to a ticket validation (CAS Protocol 2.5.2 and appendix A).

use std::collections::HashSet;

use serde_json::{Map, Value};

use crate::base::code::ErrorCode;
use crate::base::error::{Error, Quoted, error, refuse};
use crate::base::text;
use crate::user::mapping;
use crate::xml::{Document, Element};

const CAS: &str = "http://www.yale.edu/tp/cas";

/// The user and their attributes.
pub(super) fn read(
    body: &[u8],
    ticket: &str,
    max_depth: usize,
) -> Result<(String, Map<String, Value>), Error> {
    outcome(body, ticket, max_depth).map_err(|error| match error.code() {
        ErrorCode::IdpRefused => error,
        _ => error!(
            IdpBadReply,
            "the validation reply: {}; see `version` and `validate_url`",
            error.detail()
        ),
    })
}

fn outcome(
    body: &[u8],
    ticket: &str,
    max_depth: usize,
) -> Result<(String, Map<String, Value>), Error> {
    let text = text::decode(body).map_err(|problem| error!(Malformed, "{problem}"))?;
    let document = Document::parse(&text, max_depth)?;
    let root = document.root()?;
    if !root.is(CAS, "serviceResponse") {
        refuse!(Malformed, "it is no serviceResponse");
    }
    // Some servers copy the ticket into a failure unescaped, which lets it inject a success. So a
    // failure anywhere in the reply counts, whatever stands beside it.
    if let Some(failure) = root.subtree().find(|element| element.is(CAS, "authenticationFailure")) {
        let (code, reason) = (
            Quoted(failure.attribute("code").unwrap_or_default()),
            failure.text().trim().replace(ticket, "[ticket]"),
        );
        refuse!(
            IdpRefused,
            "the CAS server refuses the ticket with {code}: {} (for a refused service, see `exact_service`)",
            Quoted(&reason)
        );
    }
    let success = root.one(CAS, "authenticationSuccess")?;
    let mut claims = Map::new();
    let mut seen = HashSet::new();
    let nested = success.all(CAS, "attributes").flat_map(Element::children);
    let beside = success.children().filter(|child| {
        !["user", "attributes", "proxyGrantingTicket", "proxies"].contains(&child.name())
    });
    for element in nested.chain(beside) {
        let (name, value) = match (element.name(), element.raw_attribute("name")) {
            ("attribute", Some(name)) => {
                (name, element.raw_attribute("value").map_or_else(|| element.text(), Into::into))
            }
            (name, _) => (name, element.text()),
        };
        // Some servers send each value twice, as an element and as an XML attribute. The attribute
        // loses its line breaks, so duplicates are compared without regard to white space.
        if seen.insert((name, value.split_whitespace().collect::<Vec<_>>().join(" "))) {
            mapping::append(&mut claims, name.to_owned(), [value.into_owned()]);
        }
    }
    Ok((success.one(CAS, "user")?.text().trim().to_owned(), claims))
}
