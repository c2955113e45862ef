//! Verifies enveloped XML signatures. The [module above](super) describes the accepted profile.
//!
//! A signature is checked against the element that holds it. No ID is ever looked up, so there is
//! no way to have one element verified and another one read.

use aws_lc_rs::digest;

use super::algorithms::{DSIG, ENVELOPED};
use super::canonical::{Canonicalization, Scope};
use super::document::Element;
use super::trusted_keys::TrustedKeys;
use crate::base::error::{Error, refuse};
use crate::base::log::Quoted;

/// The most elements and attributes in `SignedInfo`. It is canonicalized before anything is known
/// about the sender, so that work must be small.
const MAX_SIGNED_INFO_NODES: usize = 64;

/// An element that a trusted key has signed.
#[derive(Clone, Copy)]
pub(crate) struct Signed<'a> {
    element: Element<'a>,
}

impl<'a> Signed<'a> {
    /// Verifies the element's signature. Returns `None` if it has none, and an error if it has one
    /// that is not valid.
    pub(crate) fn verify(element: Element<'a>, keys: &TrustedKeys) -> Result<Option<Self>, Error> {
        let Some(signature) = element.optional(DSIG, "Signature")? else { return Ok(None) };
        let info = signed_info(signature)?;
        let reference = info.one(DSIG, "Reference")?;
        let scope = referenced(reference, element, signature)?;
        let transform = transforms(reference)?;
        let algorithm = keys.digest(reference.one(DSIG, "DigestMethod")?.required("Algorithm")?)?;

        // The signature comes before the digest, because its cost does not grow with the document.
        let mut canonical_info = Vec::new();
        let canonicalization = Canonicalization::read(info.one(DSIG, "CanonicalizationMethod")?)?;
        canonicalization.write(Scope { comments: true, ..Scope::of(info) }, |bytes| {
            canonical_info.extend_from_slice(bytes)
        })?;
        let method = info.one(DSIG, "SignatureMethod")?.required("Algorithm")?;
        let value = signature.one(DSIG, "SignatureValue")?.base64()?;
        let signer = keys.verify(method, &canonical_info, &value)?;

        let mut digest = digest::Context::new(algorithm);
        transform.write(scope, |bytes| digest.update(bytes))?;
        if digest.finish().as_ref() != reference.one(DSIG, "DigestValue")?.base64()? {
            refuse!(
                BadSignature,
                "the {} was changed after it was signed; a captured message must not be reformatted",
                element.name()
            );
        }
        signer.cross_check(element, signature)?;
        Ok(Some(Self { element }))
    }

    pub(crate) fn element(self) -> Element<'a> {
        self.element
    }

    /// A child of a signed element is signed too, unless it is the signature itself.
    pub(crate) fn covers(self, child: Element<'a>) -> Option<Self> {
        let is_covered = child.parent() == Some(self.element) && !child.is(DSIG, "Signature");
        is_covered.then_some(Self { element: child })
    }

    /// The plaintext of an encrypted child is signed too, because the signature covers the
    /// ciphertext. The caller must make sure that `plaintext` came from such a child.
    pub(crate) fn decrypted<'b>(self, plaintext: Element<'b>) -> Signed<'b> {
        Signed { element: plaintext }
    }
}

/// The `SignedInfo` of a signature that has no unknown parts and is of an ordinary size.
fn signed_info(signature: Element<'_>) -> Result<Element<'_>, Error> {
    let is_known = |part: Element<'_>| {
        ["SignedInfo", "SignatureValue", "KeyInfo"].iter().any(|name| part.is(DSIG, name))
    };
    if let Some(part) = signature.children().find(|&part| !is_known(part)) {
        refuse!(
            Malformed,
            "the Signature holds {}; only SignedInfo, SignatureValue and KeyInfo of XML Signature are allowed",
            Quoted(part.name())
        );
    }
    let info = signature.one(DSIG, "SignedInfo")?;
    let elements = info.subtree().take(MAX_SIGNED_INFO_NODES + 1);
    let nodes: usize = elements.map(|element| 1 + element.data.attributes.len()).sum();
    if nodes > MAX_SIGNED_INFO_NODES {
        refuse!(
            Malformed,
            "the SignedInfo holds more than {MAX_SIGNED_INFO_NODES} elements and attributes"
        );
    }
    Ok(info)
}

/// Checks that the reference names this element, and returns the nodes that its digest covers.
fn referenced<'a>(
    reference: Element<'_>,
    element: Element<'a>,
    signature: Element<'a>,
) -> Result<Scope<'a>, Error> {
    let whole_document = match reference.raw_attribute("URI") {
        Some("") if element.parent().is_none() => true,
        Some(uri)
            if uri.strip_prefix('#').is_some_and(|id| Some(id) == element.attribute("ID")) =>
        {
            false
        }
        None => refuse!(
            BadSignature,
            "the signature's Reference has no URI; it must name the {} that holds it",
            element.name()
        ),
        Some("") => refuse!(
            BadSignature,
            "the signature refers to the whole document, not to the {} that holds it",
            element.name()
        ),
        Some(uri) if element.attribute("ID").is_none() => refuse!(
            BadSignature,
            "the signature refers to {}, and the {} that holds it has no ID",
            Quoted(uri),
            element.name()
        ),
        Some(uri) => refuse!(
            BadSignature,
            "the signature refers to {}, not to the {} that holds it",
            Quoted(uri),
            element.name()
        ),
    };
    Ok(Scope { without: Some(signature), whole_document, ..Scope::of(element) })
}

/// Checks that the transforms are the enveloped one and then at most one canonicalization.
fn transforms(reference: Element<'_>) -> Result<Canonicalization<'_>, Error> {
    let mut transforms =
        reference.optional(DSIG, "Transforms")?.into_iter().flat_map(Element::children);
    match (
        transforms.next().and_then(|first| first.attribute("Algorithm")),
        transforms.next(),
        transforms.next(),
    ) {
        (Some(ENVELOPED), Some(second), None) => Canonicalization::read(second),
        (Some(ENVELOPED), None, _) => Ok(Canonicalization::INCLUSIVE),
        (Some(ENVELOPED), ..) => refuse!(
            AlgorithmNotAllowed,
            "the signature has more than two transforms; only the enveloped transform and one canonicalization are allowed"
        ),
        (Some(first), ..) => refuse!(
            AlgorithmNotAllowed,
            "the signature's first transform is {}; it must be the enveloped transform",
            Quoted(first)
        ),
        (None, ..) => refuse!(AlgorithmNotAllowed, "the signature lacks the enveloped transform"),
    }
}
