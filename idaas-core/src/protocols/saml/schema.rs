//! SAML's names and simple types.

use std::time::SystemTime;

use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;
use crate::base::urls::web_url;
use crate::provider::AUTHENTICATION_EXPIRED;
use crate::xml::Element;

pub(super) const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub(super) const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub(super) const METADATA: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
pub(super) const TRANSIENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient";
pub(super) const SUCCESS: &str = "urn:oasis:names:tc:SAML:2.0:status:Success";
pub(super) const PARTIAL_LOGOUT: &str = "urn:oasis:names:tc:SAML:2.0:status:PartialLogout";
pub(super) const REQUESTER: &str = "urn:oasis:names:tc:SAML:2.0:status:Requester";
pub(super) const RESPONDER: &str = "urn:oasis:names:tc:SAML:2.0:status:Responder";

/// An `xs:dateTime` attribute. SAML times are UTC, so a missing zone means that (Core 1.3.3).
pub(super) fn time(element: Element<'_>, name: &str) -> Result<Option<SystemTime>, Error> {
    let parse = |text: &str| {
        let time = timestamp(text).ok_or_else(|| {
            error!(Malformed, "{name} of {} is not a time: {}", element.name(), Quoted(text))
        })?;
        Ok(SystemTime::from(time.max(jiff::Timestamp::UNIX_EPOCH)))
    };
    element.raw_attribute(name).map(str::trim).map(parse).transpose()
}

/// Reads the forms of `xs:dateTime` that RFC 3339 lacks too.
fn timestamp(text: &str) -> Option<jiff::Timestamp> {
    if let Ok(time) = text.parse() {
        return Some(time);
    }
    // .NET spells "never" as 9999-12-31, a day past what a timestamp holds.
    if text.starts_with("9999-12-3") {
        return Some(jiff::Timestamp::MAX);
    }
    let (whole, rest) = text.split_once('.').unwrap_or((text, ""));
    let zone = rest.trim_start_matches(|letter: char| letter.is_ascii_digit());
    let fraction = &rest[..rest.len() - zone.len()];
    // `24:00:00` is the end of a day.
    let is_day_end = whole.contains("T24:00:00") && fraction.bytes().all(|digit| digit == b'0');
    let (whole, hours) =
        if is_day_end { (whole.replace("T24", "T00"), 24) } else { (whole.to_owned(), 0) };
    // A fraction may have any number of digits, and a timestamp holds nine.
    let text =
        if fraction.is_empty() { whole + zone } else { format!("{whole}.{fraction:.9}{zone}") };
    let time = text.parse::<jiff::Timestamp>().or_else(|_| format!("{text}Z").parse()).ok()?;
    time.checked_add(jiff::SignedDuration::from_hours(hours)).ok()
}

pub(super) fn required_time(element: Element<'_>, name: &str) -> Result<SystemTime, Error> {
    time(element, name)?.ok_or_else(|| error!(Malformed, "{} has no {name}", element.name()))
}

/// Checks the element's name and that it is of version 2.0.
pub(super) fn expect(element: Element<'_>, namespace: &str, name: &str) -> Result<(), Error> {
    if !element.is(namespace, name) {
        refuse!(Malformed, "expected a SAML 2.0 {name}, found {}", Quoted(element.name()));
    }
    if element.attribute("Version") != Some("2.0") {
        refuse!(Malformed, "the Version of the {name} is not 2.0");
    }
    Ok(())
}

pub(super) fn check_issuer(issuer: Element<'_>, expected: &str) -> Result<(), Error> {
    let (text, of) = (issuer.text(), issuer.parent().map_or("message", Element::name));
    if text.trim() != expected {
        refuse!(
            WrongIssuer,
            "the {of}'s Issuer is {}, and the IdP's entity id (`issuer`) is {expected:?}",
            Quoted(text.trim())
        );
    }
    Ok(())
}

/// A signed message must say where it is going (Bindings 3.4.5.2 and 3.5.5.2).
pub(super) fn check_destination(
    message: Element<'_>,
    signed: bool,
    expected: &str,
    setting: &str,
) -> Result<(), Error> {
    match message.attribute("Destination") {
        Some(found) if !same_url(found, expected) => {
            refuse!(
                WrongRecipient,
                "the Destination is {}, and ours is {expected:?} (see `{setting}`)",
                Quoted(found)
            )
        }
        None if signed => {
            refuse!(WrongRecipient, "the signed {} has no Destination", message.name())
        }
        _ => Ok(()),
    }
}

/// Whether two URLs are the same, allowing for an explicit default port and capitals in the host.
pub(super) fn same_url(found: &str, expected: &str) -> bool {
    found == expected || web_url(found).is_some_and(|found| Some(found) == web_url(expected))
}

/// Checks that the status is `Success` (Core 3.2.2). The error quotes the IdP's codes and message.
pub(super) fn check_status(response: Element<'_>) -> Result<(), Error> {
    let status = response.one(PROTOCOL, "Status")?;
    let code = status.one(PROTOCOL, "StatusCode")?;
    if code.attribute("Value") == Some(SUCCESS) {
        return Ok(());
    }
    let codes: Vec<&str> =
        code.subtree().filter_map(|code| code.attribute("Value")).take(3).collect();
    let message =
        status.optional(PROTOCOL, "StatusMessage")?.map(Element::text).unwrap_or_default();
    let reason = format!(
        "the IdP reports the status {}: {}",
        Quoted(&codes.join(" / ")),
        Quoted(message.trim())
    );
    if message.trim() == AUTHENTICATION_EXPIRED {
        refuse!(UnknownRequest, "{reason}");
    }
    match codes
        .iter()
        .any(|code| code.ends_with(":RequestDenied") || code.ends_with(":AuthnFailed"))
    {
        true => refuse!(AccessDenied, "{reason}"),
        false => refuse!(IdpRefused, "{reason}"),
    }
}
