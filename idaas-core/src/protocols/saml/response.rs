//! From a `Response` to its one signed assertion (Profiles 4.1.4).

use super::assertion;
use super::binding::Inbound;
use super::exchange::Exchange;
use super::schema::{self, ASSERTION, PROTOCOL};
use super::wrapping::{check_arrangement, is_assertion};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;
use crate::provider::{STATE_PREFIX, Verified};
use crate::xml::{Document, Element, Encrypted, Signed};

pub(super) fn read(
    exchange: &Exchange<'_>,
    inbound: &Inbound,
    xml: &str,
) -> Result<Verified, Error> {
    inbound.verify_query(&exchange.idp.keys)?;
    let document = Document::parse(xml, exchange.cx.limits.xml_depth)?;
    let response = document.root()?;
    verify(exchange, inbound, response)
        .map_err(|error| error.with_state(response.attribute("InResponseTo")))
}

fn verify(
    exchange: &Exchange<'_>,
    inbound: &Inbound,
    response: Element<'_>,
) -> Result<Verified, Error> {
    let (cx, keys) = (exchange.cx, &exchange.idp.keys);
    schema::expect(response, PROTOCOL, "Response")?;
    schema::check_status(response)?;
    let carrier = only_assertion(response)?;
    response
        .optional(ASSERTION, "Issuer")?
        .iter()
        .try_for_each(|issuer| schema::check_issuer(*issuer, &exchange.idp.entity_id))?;
    let outer = Signed::verify(response, keys)?;
    if outer.is_none() && exchange.sp.require_signed_response {
        refuse!(Unsigned, "the Response is not signed, and `require_signed_response` is on");
    }

    let relay_state = inbound.relay_state.as_deref().filter(|state| !state.is_empty());
    let expected = response.attribute("InResponseTo").or(relay_state);
    let mut verified = if carrier.is(ASSERTION, "Assertion") {
        let signed = Signed::verify(carrier, keys)?.or_else(|| outer?.covers(carrier));
        assertion::read(exchange, signed.ok_or_else(unsigned)?, expected)?
    } else {
        encrypted_assertion(exchange, carrier, outer, expected)?
    };
    schema::check_destination(response, outer.is_some(), cx.callback_url(), "callback_url")?;

    verified.state = answered_request(exchange, &verified, response, outer.is_some(), relay_state)?;
    verified.return_to = relay_state.map(str::to_owned);
    Ok(verified)
}

/// The id of the login request that the response answers. The assertion and the `Response` may
/// each name it in `InResponseTo`.
fn answered_request(
    exchange: &Exchange<'_>,
    assertion: &Verified,
    response: Element<'_>,
    response_is_signed: bool,
    relay_state: Option<&str>,
) -> Result<Option<String>, Error> {
    let idp_initiated = exchange.cx.idp_initiated;
    let id = match (assertion.state.as_deref(), response.attribute("InResponseTo")) {
        (Some(inner), Some(outer)) if inner != outer => refuse!(
            Malformed,
            "the InResponseTo of the Response, {}, is not that of its assertion",
            Quoted(outer)
        ),
        // Anyone could have put an unsolicited assertion into a Response of their own.
        (None, Some(_)) if !response_is_signed && !idp_initiated => refuse!(
            Unsolicited,
            "only the unsigned Response has an InResponseTo; have the IdP sign it, or set `idp_initiated = true`"
        ),
        (None, None) => {
            relay_state.filter(|state| idp_initiated && state.starts_with(STATE_PREFIX))
        }
        (inner, outer) => inner.or(outer),
    };
    Ok(id.map(str::to_owned))
}

fn encrypted_assertion(
    exchange: &Exchange<'_>,
    carrier: Element<'_>,
    outer: Option<Signed<'_>>,
    expected_request: Option<&str>,
) -> Result<Verified, Error> {
    // With shared keys, the assertion may have been encrypted for another customer.
    let outer = outer.filter(|_| !exchange.sp.shares_keys);
    // `open` returns two nested results: the outer one for decrypting and verifying, and the
    // inner one for what the verified assertion says.
    let opened = Encrypted::read(carrier, exchange.decryptor())?.open(|assertion| {
        schema::expect(assertion, ASSERTION, "Assertion")?;
        check_arrangement(assertion, assertion)?;
        let signed = Signed::verify(assertion, &exchange.idp.keys)?
            .or(outer.map(|outer| outer.decrypted(assertion)));
        Ok(assertion::read(exchange, signed.ok_or_else(unsigned)?, expected_request))
    });
    // If the ciphertext is not signed, all of the outer failures must look alike. Otherwise an
    // attacker could alter it, watch the errors, and so decrypt AES-CBC piece by piece. The
    // cross-check is no such failure: it runs only after the signature has been found valid.
    opened.map_err(|error| {
        if outer.is_some() || error.code() == ErrorCode::CrossCheckFailed {
            error
        } else if exchange.sp.shares_keys {
            // A test login shows the detail to the customer, so that must be alike too.
            error!(
                DecryptionFailed,
                "the assertion does not decrypt to one with a valid signature of its own; at the \
                 IdP, encrypt for the certificate in our metadata, and sign the assertion itself"
            )
        } else {
            Error::new(ErrorCode::DecryptionFailed, error.detail())
        }
    })?
}

fn unsigned() -> Error {
    error!(
        Unsigned,
        "neither the Response nor the assertion is signed; switch signing on at the IdP"
    )
}

fn only_assertion(response: Element<'_>) -> Result<Element<'_>, Error> {
    let carrier = response.children().find(|child| is_assertion(*child));
    let carrier = carrier.ok_or_else(|| error!(Malformed, "the Response has no assertion"))?;
    check_arrangement(response, carrier)?;
    Ok(carrier)
}
