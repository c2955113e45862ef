//! Checks a signed assertion and reads the user from it (Profiles 4.1.4.2 and 4.1.4.3).

use std::time::SystemTime;

use super::exchange::Exchange;
use super::idp_session::IdpSession;
use super::name_id::NameId;
use super::schema::{self, ASSERTION};
use super::user;
use crate::base::clock::unix;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;
use crate::provider::Verified;
use crate::user::Identity;
use crate::xml::{Element, Signed};

const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";

/// `expected_request` is the login request that the message around the assertion seems to answer.
/// It is not signed, and only picks among the assertion's valid confirmations.
pub(super) fn read(
    exchange: &Exchange<'_>,
    signed: Signed<'_>,
    expected_request: Option<&str>,
) -> Result<Verified, Error> {
    let assertion = signed.element();
    schema::expect(assertion, ASSERTION, "Assertion")?;
    schema::check_issuer(assertion.one(ASSERTION, "Issuer")?, &exchange.idp.entity_id)?;
    let subject = assertion
        .optional(ASSERTION, "Subject")?
        .ok_or_else(|| error!(MissingSubject, "the assertion has no Subject"))?;
    let conditions = check_conditions(exchange, assertion)?;
    let name = NameId::read(exchange.claim_decryptor(), subject)?;
    let identity = user::read(exchange, assertion, name.as_ref());
    let about =
        |error: Error| error.about(identity.as_ref().ok().map(|identity| identity.subject()));

    let (request_id, confirmed_until) =
        check_bearer_confirmations(exchange, subject, expected_request).map_err(about)?;
    let expires_at = schema::time(conditions, "NotOnOrAfter")?
        .map_or(confirmed_until, |end| end.min(confirmed_until));
    let issued_at = schema::required_time(assertion, "IssueInstant")?;
    let not_before = schema::time(conditions, "NotBefore")?.max(Some(issued_at));
    exchange.cx.check_lifetime(not_before, expires_at).map_err(about)?;
    let authenticated_at = authentication_time(exchange, assertion)?;

    let id = ["assertion", &exchange.idp.entity_id, assertion.required("ID")?].join("\n");
    let identity = Identity { authenticated_at: authenticated_at.map(unix), ..identity? };
    let mut verified = Verified::new(identity, id, expires_at);
    verified.state = request_id.map(str::to_owned);
    verified.issued_at = Some(unix(issued_at));
    let mut indexes = Vec::new();
    for statement in assertion.all(ASSERTION, "AuthnStatement") {
        let end = schema::time(statement, "SessionNotOnOrAfter")?.map(unix);
        verified.session_end = verified.session_end.into_iter().chain(end).min();
        indexes.extend(statement.attribute("SessionIndex").map(str::to_owned));
    }
    match name {
        Some(name) => IdpSession::new(name, indexes)?.attach(verified),
        None => Ok(verified),
    }
}

/// Every audience restriction must name us, and an unknown condition is not met (Core 2.5.1).
fn check_conditions<'a>(
    exchange: &Exchange<'_>,
    assertion: Element<'a>,
) -> Result<Element<'a>, Error> {
    let ours = exchange.sp.entity_id(exchange.cx);
    let restricted = |conditions: &Element<'_>| {
        conditions.all(ASSERTION, "AudienceRestriction").next().is_some()
    };
    let Some(conditions) = assertion.optional(ASSERTION, "Conditions")?.filter(restricted) else {
        refuse!(
            WrongAudience,
            "the assertion names no audience; at the IdP, set the Audience to our `entity_id`, {ours:?}"
        );
    };
    for condition in conditions.children() {
        if condition.is(ASSERTION, "AudienceRestriction") {
            let audiences = || condition.all(ASSERTION, "Audience").map(Element::text);
            if !audiences().any(|audience| audience.trim() == ours) {
                let found = audiences().collect::<Vec<_>>().join(", ");
                refuse!(
                    WrongAudience,
                    "the assertion's Audience is {}, and `entity_id` is {ours:?}",
                    Quoted(&found)
                );
            }
        } else if !condition.is(ASSERTION, "OneTimeUse")
            && !condition.is(ASSERTION, "ProxyRestriction")
        {
            refuse!(
                Malformed,
                "the assertion has a condition that we cannot check: {}",
                Quoted(condition.name())
            );
        }
    }
    Ok(conditions)
}

/// At least one bearer confirmation must be valid. Returns the request id that it names, and
/// the latest expiry among all of them, because the replay record must last that long.
fn check_bearer_confirmations<'a>(
    exchange: &Exchange<'_>,
    subject: Element<'a>,
    expected_request: Option<&str>,
) -> Result<(Option<&'a str>, SystemTime), Error> {
    let (mut requests, mut refusal, mut last_end) = (Vec::new(), None, SystemTime::UNIX_EPOCH);
    for confirmation in subject
        .all(ASSERTION, "SubjectConfirmation")
        .filter(|found| found.attribute("Method") == Some(BEARER))
    {
        let data = confirmation.optional(ASSERTION, "SubjectConfirmationData")?;
        // A confirmation whose time cannot be read is never valid, so it needs no record.
        let end = data.and_then(|data| schema::time(data, "NotOnOrAfter").ok().flatten());
        last_end = last_end.max(end.unwrap_or(last_end));
        match check_confirmation(exchange, data) {
            Ok(request) => requests.push(request),
            Err(error) => refusal = Some(error),
        }
    }
    let request_id = requests.iter().find(|request| **request == expected_request);
    let Some(&request_id) = request_id.or(requests.first()) else {
        return Err(refusal.unwrap_or_else(|| {
            error!(
                Malformed,
                "the assertion has no bearer SubjectConfirmation, and so no Recipient"
            )
        }));
    };
    Ok((request_id, last_end))
}

fn check_confirmation<'a>(
    exchange: &Exchange<'_>,
    data: Option<Element<'a>>,
) -> Result<Option<&'a str>, Error> {
    let ours = exchange.cx.callback_url();
    let Some((data, recipient)) = data.and_then(|data| Some((data, data.attribute("Recipient")?)))
    else {
        refuse!(
            WrongRecipient,
            "the bearer confirmation has no SubjectConfirmationData with a Recipient; it must be our `callback_url`, {ours:?}"
        );
    };
    if !schema::same_url(recipient, ours) {
        refuse!(
            WrongRecipient,
            "the Recipient is {}, and `callback_url` is {ours:?}",
            Quoted(recipient)
        );
    }
    let end = schema::time(data, "NotOnOrAfter")?
        .ok_or_else(|| error!(MissingExpiry, "the bearer confirmation has no NotOnOrAfter"))?;
    exchange.cx.check_lifetime(schema::time(data, "NotBefore")?, end)?;
    Ok(data.attribute("InResponseTo"))
}

/// The time of the latest authentication of a kind that we asked for. A login does not need it,
/// so one that is absent or cannot be read counts as unknown.
fn authentication_time(
    exchange: &Exchange<'_>,
    assertion: Element<'_>,
) -> Result<Option<SystemTime>, Error> {
    let (wanted, mut classes, mut latest) = (&exchange.sp.authn_contexts, Vec::new(), None);
    for statement in assertion.all(ASSERTION, "AuthnStatement") {
        let class = statement
            .all(ASSERTION, "AuthnContext")
            .flat_map(|context| context.all(ASSERTION, "AuthnContextClassRef"))
            .next();
        let class = class.map(Element::text).unwrap_or_default();
        if wanted.is_empty() || wanted.iter().any(|wanted| wanted == class.trim()) {
            latest = latest.max(Some(schema::time(statement, "AuthnInstant").ok().flatten()));
        }
        classes.push(class);
    }
    latest.ok_or_else(|| match classes.is_empty() {
        true => error!(Malformed, "the assertion has no AuthnStatement"),
        false => error!(
            WrongAuthnContext,
            "the user authenticated by {}, and `authn_contexts` is {wanted:?}",
            Quoted(&classes.join(", "))
        ),
    })
}
