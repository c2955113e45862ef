//! Reads the reply to a ticket validation (CAS Protocol 2.5.2 and appendix A).
//!
//! Elements are found by their local names, because servers differ in the namespace. Nothing is
//! lost by that: the reply comes straight from the configured server, and is not signed.

use std::borrow::Cow;
use std::collections::HashSet;

use http::Response;
use serde_json::{Map, Value};

use crate::base::charset;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;
use crate::user::mapping;
use crate::xml::{Document, Element};

/// Elements of the protocol itself, and those that hold a ticket, which must not become a claim.
const NO_ATTRIBUTES: [&str; 3] = ["proxyGrantingTicket", "proxies", "checkAliveTicket"];

/// The user and their attributes.
pub(super) fn read(
    reply: &Response<Vec<u8>>,
    ticket: &str,
    max_depth: usize,
) -> Result<(String, Map<String, Value>), Error> {
    let unreadable = |problem: &str| {
        error!(
            IdpBadReply,
            "the validation reply ({}): {problem}; see `version` and `validate_url`",
            reply.status()
        )
    };
    if reply.status() == 429 {
        refuse!(IdpUnavailable, "the CAS server limits our calls ({})", reply.status());
    }
    let in_reply = |error: Error| unreadable(error.detail());
    let text = charset::decode_reply(reply)
        .map_err(|problem| error!(IdpBadReply, "the validation reply: {problem}"))?;
    let text = with_prefix_declared(&text);
    let document = Document::parse(&text, max_depth).map_err(in_reply)?;
    let root = document.root().map_err(in_reply)?;
    if root.name() != "serviceResponse" {
        return Err(unreadable("it is no serviceResponse"));
    }
    // Some servers copy the ticket into a failure unescaped, which lets it inject a success. So a
    // failure anywhere in the reply counts, whatever stands beside it.
    if let Some(failure) = root.subtree().find(|found| found.name() == "authenticationFailure") {
        return Err(refusal(failure, ticket));
    }
    // Some servers send a failure with a 4xx status, so the status is judged only now.
    if !reply.status().is_success() {
        return Err(unreadable("it reports no failure, but its HTTP status is an error"));
    }
    let success = only_child(root, "authenticationSuccess").map_err(in_reply)?;
    check_no_proxy(root)?;
    let user = only_child(success, "user").map_err(in_reply)?;
    Ok((user.text().trim().to_owned(), attributes(success)))
}

/// The one child with this local name.
pub(super) fn only_child<'a>(parent: Element<'a>, name: &str) -> Result<Element<'a>, Error> {
    let mut found = parent.children().filter(|child| child.name() == name);
    match (found.next(), found.next()) {
        (Some(child), None) => Ok(child),
        (None, _) => refuse!(Malformed, "{} has no {name}", parent.name()),
        (Some(_), Some(_)) => refuse!(Malformed, "{} has more than one {name}", parent.name()),
    }
}

/// Another application can get a proxy ticket for us without the user, so none may sign anyone in.
/// A server lists such applications in `proxies` (section 2.6.2).
fn check_no_proxy(root: Element<'_>) -> Result<(), Error> {
    let lists_proxy = |element: &Element<'_>| {
        element.name() == "proxies"
            && (element.children().next().is_some() || !element.text().trim().is_empty())
    };
    match root.subtree().find(lists_proxy) {
        Some(proxies) => refuse!(
            WrongTokenType,
            "this is a proxy ticket, which {} got on the user's behalf; `validate_url` should not \
             be a proxyValidate address",
            Quoted(proxies.text().trim())
        ),
        None => Ok(()),
    }
}

/// The error for an `authenticationFailure`, by its code (section 2.5.3).
fn refusal(failure: Element<'_>, ticket: &str) -> Error {
    let code = failure.attribute("code").unwrap_or_default();
    let text = failure.text().trim().replace(ticket, "[ticket]");
    let reason = format!("{}: {}", Quoted(code), Quoted(&text));
    let advice = match code.to_ascii_uppercase().as_str() {
        "INTERNAL_ERROR" => {
            return error!(IdpUnavailable, "the CAS server reports a fault of its own, {reason}");
        }
        "INVALID_TICKET" => "; it may be used or expired",
        "INVALID_TICKET_SPEC" => "; it is a proxy ticket, or does not satisfy `renew`",
        "INVALID_SERVICE" | "UNAUTHORIZED_SERVICE" => {
            "; allow our callback URL as a service, with any query, or see `exact_service`"
        }
        _ => "",
    };
    error!(IdpRefused, "the CAS server refuses the ticket with {reason}{advice}")
}

fn attributes(success: Element<'_>) -> Map<String, Value> {
    let (mut claims, mut seen) = (Map::new(), HashSet::new());
    let (lists, beside): (Vec<_>, Vec<_>) =
        success.children().partition(|child| child.name() == "attributes");
    let beside = beside.into_iter().filter(|child| child.name() != "user");
    for element in lists.into_iter().flat_map(Element::children).chain(beside) {
        let (name, value) = match (element.name(), element.raw_attribute("name")) {
            ("attribute", Some(name)) => {
                (name, element.raw_attribute("value").map_or_else(|| element.text(), Into::into))
            }
            (name, _) => (name, element.text()),
        };
        // Some servers send each value twice, as an element and as an XML attribute. The attribute
        // loses its line breaks, so duplicates are compared without regard to white space.
        let compared = value.split_whitespace().collect::<Vec<_>>().join(" ");
        if !NO_ATTRIBUTES.contains(&name) && seen.insert((name, compared)) {
            mapping::append(&mut claims, name.to_owned(), [value.into_owned()]);
        }
    }
    claims
}

/// Declares the root element's prefix, if the server has forgotten to.
fn with_prefix_declared(text: &str) -> Cow<'_, str> {
    let repair = || {
        let (before, after) = text.split_once(":serviceResponse")?;
        let (_, prefix) = before.rsplit_once('<')?;
        (!text.contains(&format!("xmlns:{prefix}")))
            .then(|| format!("{before}:serviceResponse xmlns:{prefix}='urn:undeclared'{after}"))
    };
    repair().map_or(text.into(), Into::into)
}
