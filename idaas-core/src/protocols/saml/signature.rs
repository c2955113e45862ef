//! Enveloped XML signatures, in the profile of SAML Core 5.4 and nothing beyond it.
//!
//! A signature is checked against the element that holds it. No ID is ever looked up, so there is
//! no way to have one element verified and another one read.

use aws_lc_rs::digest;

use super::canonical::{Canonicalization, Scope};
use super::schema::DSIG;
use super::trust::Trust;
use crate::base::error::{Error, Quoted, refuse};
use crate::xml::Element;

pub(super) const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";

/// For the parts that are canonicalized before anything is known about the sender.
const MAX_PARTS: usize = 64;

/// Proof that a trusted key signed this element. Identity is read from nothing else.
#[derive(Clone, Copy)]
pub(super) struct Signed<'a>(Element<'a>);

impl<'a> Signed<'a> {
    /// `None` if the element has no signature. One that is there must hold.
    pub(super) fn verify(element: Element<'a>, trust: &Trust) -> Result<Option<Self>, Error> {
        let Some(signature) = element.optional(DSIG, "Signature")? else { return Ok(None) };
        let known = |part: Element<'_>| {
            ["SignedInfo", "SignatureValue", "KeyInfo"].iter().any(|name| part.is(DSIG, name))
        };
        let info = signature.one(DSIG, "SignedInfo")?;
        let parts: usize =
            info.subtree().take(MAX_PARTS + 1).map(|part| 1 + part.data.attributes.len()).sum();
        if !signature.children().all(known) || parts > MAX_PARTS {
            refuse!(Malformed, "the Signature holds more than a SAML signature may");
        }
        let reference = info.one(DSIG, "Reference")?;
        let scope = referenced(reference, element, signature)?;
        let transform = transforms(reference)?;
        let algorithm =
            trust.digest(reference.one(DSIG, "DigestMethod")?.required("Algorithm")?)?;

        // First, because it costs little whatever the size of the document.
        let mut signed_info = Vec::with_capacity(1024);
        let canonicalization = Canonicalization::read(info.one(DSIG, "CanonicalizationMethod")?)?;
        canonicalization.write(Scope { comments: true, ..Scope::of(info) }, |bytes| {
            signed_info.extend_from_slice(bytes)
        })?;
        let method = info.one(DSIG, "SignatureMethod")?.required("Algorithm")?;
        trust.verify(method, &signed_info, &signature.one(DSIG, "SignatureValue")?.base64()?)?;

        let mut digest = digest::Context::new(algorithm);
        transform.write(scope, |bytes| digest.update(bytes))?;
        if digest.finish().as_ref() != reference.one(DSIG, "DigestValue")?.base64()? {
            refuse!(
                BadSignature,
                "the {} was changed after it was signed; a captured message must not be reformatted",
                element.name()
            );
        }
        Ok(Some(Self(element)))
    }

    pub(super) fn element(self) -> Element<'a> {
        self.0
    }

    /// The signature covers each child but itself.
    pub(super) fn covers(self, child: Element<'a>) -> Option<Self> {
        let is_child =
            std::ptr::eq(child.document, self.0.document) && child.parent()?.id == self.0.id;
        (is_child && !child.is(DSIG, "Signature")).then_some(Self(child))
    }

    /// It also covers what an encrypted child decrypts to.
    pub(super) fn decrypted<'b>(self, plaintext: Element<'b>) -> Signed<'b> {
        Signed(plaintext)
    }
}

/// The element without comments and without the signature, if that is what the reference names.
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
        uri => refuse!(
            BadSignature,
            "the signature refers to {}, not to the {} that holds it",
            Quoted(uri.unwrap_or_default()),
            element.name()
        ),
    };
    Ok(Scope { without: Some(signature), whole_document, ..Scope::of(element) })
}

/// The enveloped transform, then at most one canonicalization (Core 5.4.4).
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
        _ => refuse!(
            AlgorithmNotAllowed,
            "only the enveloped transform and one canonicalization are allowed"
        ),
    }
}
