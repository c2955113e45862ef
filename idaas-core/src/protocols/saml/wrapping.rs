//! A second defence against signature wrapping, in which an attacker adds a forged assertion to a
//! message that holds a genuine one. The first is that only a [`Signed`](crate::xml::Signed) is read.

use super::schema::{ASSERTION, PROTOCOL};
use crate::base::error::{Error, refuse};
use crate::base::log::Quoted;
use crate::xml::{DSIG, Element};

pub(super) fn is_assertion(element: Element<'_>) -> bool {
    element.is(ASSERTION, "Assertion") || element.is(ASSERTION, "EncryptedAssertion")
}

/// Refuses the shapes that such an attack needs: a second assertion or response, a signature that
/// would go unchecked, or an ID used twice. `inner` is the assertion that will be read, or `root`
/// for a message that has none.
///
/// The `Advice` of that assertion may hold other assertions with their signatures (Core 2.6). It is
/// covered by the assertion's own signature, and nothing in it is ever read.
pub(super) fn check_arrangement<'a>(root: Element<'a>, inner: Element<'a>) -> Result<(), Error> {
    let mut ids = Vec::new();
    let is_advice = |element: Element<'a>| {
        element.is(ASSERTION, "Advice")
            && element.parent() == Some(inner)
            && inner.is(ASSERTION, "Assertion")
    };
    let is_advised = |element: Element<'a>| element.and_ancestors().any(is_advice);
    for element in root.subtree() {
        if is_assertion(element) && element != inner && !is_advised(element)
            || element.is(PROTOCOL, "Response") && element != root
        {
            refuse!(Malformed, "the message has more than one assertion or Response");
        }
        let may_be_signed = |holder: Element<'a>| {
            holder == root
                || is_advised(holder)
                || holder == inner && inner.is(ASSERTION, "Assertion")
        };
        if element.is(DSIG, "Signature") && !element.parent().is_some_and(may_be_signed) {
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
