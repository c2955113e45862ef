//! From a `Response` to its one signed assertion (Profiles 4.1.4).

use super::Exchange;
use super::binding::Inbound;
use super::schema::{self, ASSERTION, PROTOCOL};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, Quoted, error, refuse};
use crate::provider::{STATE_PREFIX, Verified};
use crate::xml::{DSIG, Document, Element, Encrypted, Signed};

impl Exchange<'_> {
    pub(super) fn response(&self, inbound: &Inbound, xml: &str) -> Result<Verified, Error> {
        let (cx, trust) = (self.cx, &self.idp.keys);
        inbound.verify_query(trust)?;
        let document = Document::parse(xml, cx.limits.xml_depth)?;
        let response = document.root()?;
        schema::expect(response, PROTOCOL, "Response")?;
        schema::check_status(response)?;
        let carrier = only_assertion(response)?;
        response
            .optional(ASSERTION, "Issuer")?
            .iter()
            .try_for_each(|issuer| schema::check_issuer(*issuer, &self.idp.entity_id))?;
        let outer = Signed::verify(response, trust)?;
        if outer.is_none() && self.sp.require_signed_response {
            refuse!(Unsigned, "the Response is not signed, and `require_signed_response` is on");
        }

        let mut verified = if carrier.is(ASSERTION, "Assertion") {
            let signed = Signed::verify(carrier, trust)?.or_else(|| outer?.covers(carrier));
            self.assertion(signed.ok_or_else(unsigned)?)?
        } else {
            self.encrypted_assertion(carrier, outer)?
        };
        schema::check_destination(response, outer.is_some(), cx.callback_url(), "callback_url")?;

        let relay_state = inbound.relay_state.as_deref().filter(|state| !state.is_empty());
        verified.state = match (verified.state.take(), response.attribute("InResponseTo")) {
            (Some(inner), Some(outer)) if inner != outer => {
                refuse!(
                    Malformed,
                    "the InResponseTo of the Response, {}, is not that of its assertion",
                    Quoted(outer)
                )
            }
            // Anyone could have written it onto an unsolicited assertion.
            (None, Some(_)) if outer.is_none() && !cx.idp_initiated => {
                refuse!(
                    Unsolicited,
                    "only the unsigned Response has an InResponseTo; have the IdP sign it, or set `idp_initiated = true`"
                )
            }
            (None, None) => relay_state
                .filter(|state| cx.idp_initiated && state.starts_with(STATE_PREFIX))
                .map(str::to_owned),
            (inner, outer) => inner.or(outer.map(str::to_owned)),
        };
        verified.return_to = relay_state.map(str::to_owned);
        Ok(verified)
    }

    fn encrypted_assertion(
        &self,
        carrier: Element<'_>,
        outer: Option<Signed<'_>>,
    ) -> Result<Verified, Error> {
        // The outer error is one from before a signature held, the inner one from after.
        let opened = Encrypted::read(carrier, self.decryptor())?.open(|assertion| {
            schema::expect(assertion, ASSERTION, "Assertion")?;
            check_arrangement(assertion, assertion)?;
            let signed = Signed::verify(assertion, &self.idp.keys)?
                .or(outer.map(|outer| outer.decrypted(assertion)));
            Ok(self.assertion(signed.ok_or_else(unsigned)?))
        });
        // Telling those failures apart would let a sender decrypt CBC piece by piece.
        opened.map_err(|error| {
            if outer.is_some() {
                error
            } else {
                Error::new(ErrorCode::DecryptionFailed, error.detail())
            }
        })?
    }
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

fn is_assertion(element: Element<'_>) -> bool {
    element.is(ASSERTION, "Assertion") || element.is(ASSERTION, "EncryptedAssertion")
}

/// Refuses what signature wrapping needs: a second assertion or response, a signature that would go
/// unchecked, or an ID used twice. `inner` is the assertion to be read, or the root again.
pub(super) fn check_arrangement<'a>(root: Element<'a>, inner: Element<'a>) -> Result<(), Error> {
    let mut ids = Vec::new();
    for element in root.subtree() {
        if is_assertion(element) && element != inner
            || element.is(PROTOCOL, "Response") && element != root
        {
            refuse!(Malformed, "the message has more than one assertion or Response");
        }
        let is_checked = |holder: Element<'a>| {
            holder == root || holder == inner && inner.is(ASSERTION, "Assertion")
        };
        if element.is(DSIG, "Signature") && !element.parent().is_some_and(is_checked) {
            refuse!(Malformed, "the message has a Signature in a place where none belongs");
        }
        ids.extend(element.attribute("ID"));
    }
    ids.sort_unstable();
    match ids.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => refuse!(Malformed, "two elements have the ID {}", Quoted(pair[0])),
        None => Ok(()),
    }
}
