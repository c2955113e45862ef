//! A second opinion on a signature, from libxmlsec1 by way of the `samael` crate.
//!
//! It is asked only after our own verifier has accepted the signature, and can only refuse.
//!
//! libxmlsec1 gets the signed element's own text, so its parser, canonicalizer and cryptography all
//! work independently of ours. The element is cut out of its document first (see [`isolate`]), which
//! has two purposes. The C code never sees the unsigned message around it. And `samael` checks the
//! first signature in a document and looks its element up by ID, so both must be the ones we mean.

use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, BigNumContext};
use openssl::ec::{EcGroup, EcKey, EcPoint};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{HasPublic, Id, PKey, Private, Public};
use openssl::rsa::Rsa;
use openssl::x509::X509;
// `samael::crypto::Crypto` must not be used. Without samael's feature `xmlsec` it names a back end
// that reports success for everything, whereas `XmlSec` then fails to compile.
use samael::crypto::{CertificateDer, CryptoError, CryptoProvider, XmlSec};

use super::algorithms::DSIG;
use super::document::Element;
use super::writer::in_namespaces_of;
use crate::base::error::{Error, error, refuse};
use crate::keys::{Curve, Material, PublicKey};

/// A trusted key in the one form that `samael` takes: inside a certificate.
pub(super) struct XmlsecKey {
    certificate: Result<CertificateDer, ErrorStack>,
}

/// Starts the C libraries, which load files and must not be started by two threads at once. Call it
/// while the settings are checked. It also makes sure that an unsigned document is refused.
pub(crate) fn start() -> Result<(), String> {
    static STARTED: std::sync::OnceLock<Result<(), String>> = std::sync::OnceLock::new();
    let probe = || {
        let certificate = throwaway_key().and_then(|key| certificate_for(&key));
        let certificate = certificate.map_err(|cause| format!("OpenSSL failed: {cause}"))?;
        match XmlSec::verify_signed_xml("<unsigned/>", &certificate, Some("ID")) {
            Ok(()) => Err("samael accepts an unsigned document, so it checks nothing".to_owned()),
            Err(_) => Ok(()),
        }
    };
    STARTED.get_or_init(probe).clone()
}

impl XmlsecKey {
    pub(super) fn new(key: &PublicKey) -> Self {
        Self { certificate: openssl_key(key).and_then(|key| certificate_for(&key)) }
    }

    /// Has libxmlsec1 verify `signature`, which is a child of `element`, with this key.
    pub(super) fn verify(&self, element: Element<'_>, signature: Element<'_>) -> Result<(), Error> {
        let certificate = self.certificate.as_ref().map_err(|cause| {
            error!(
                CrossCheckFailed,
                "`cross_check` cannot pass the IdP's key to libxmlsec1: {cause}"
            )
        })?;
        check_reference(element, signature)?;
        let Err(cause) =
            XmlSec::verify_signed_xml(isolate(element, signature)?, certificate, Some("ID"))
        else {
            return Ok(());
        };
        let verdict = match cause {
            CryptoError::InvalidSignature => "finds it invalid".to_owned(),
            cause => {
                let cause = std::error::Error::source(&cause).unwrap_or(&cause);
                format!("cannot verify it, perhaps because it lacks the algorithm ({cause})")
            }
        };
        refuse!(
            CrossCheckFailed,
            "our verifier accepts the signature of the {}, but libxmlsec1 {verdict}; `cross_check` needs both to agree",
            element.name()
        )
    }
}

/// Makes sure that libxmlsec1 will resolve the signature's reference to this very element. `samael`
/// does not say which element it has verified.
fn check_reference(element: Element<'_>, signature: Element<'_>) -> Result<(), Error> {
    let uri = signature.one(DSIG, "SignedInfo")?.one(DSIG, "Reference")?.raw_attribute("URI");
    let mut xml_attributes =
        element.subtree().chain(element.and_ancestors()).flat_map(xml_attributes);
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_.:+/=".contains(letter);
    let problem = match (uri, element.raw_attribute("ID")) {
        (Some(""), _) if element.parent().is_none() => return Ok(()),
        (Some(uri), Some(id)) if uri.strip_prefix('#') == Some(id) => {
            if !id.chars().all(is_plain) {
                // libxmlsec1 pastes the ID into an XPointer expression without escaping it.
                "its ID holds spaces or punctuation that an XML ID may not have"
            } else if xml_attributes.any(|(name, value)| name == "id" && value.trim() == id) {
                // Among `ID` attributes the first one wins, and that is the element's. But libxml2
                // registers `xml:id` attributes earlier, while it parses.
                "an `xml:id` repeats its ID"
            } else {
                return Ok(());
            }
        }
        _ => "its signature refers to another element",
    };
    refuse!(
        CrossCheckFailed,
        "`cross_check` cannot pass the {} to libxmlsec1, because {problem}",
        element.name()
    )
}

/// The element as a document of its own. No change made here affects a valid signature:
///
/// - The signature moves to the start of the element, so that it comes before any signature in a
///   descendant. An enveloped signature does not cover its own position.
/// - `KeyInfo` is left out. It is not signed, and anyone could fill it.
/// - What is inherited from the ancestors is repeated on a wrapper element.
fn isolate(element: Element<'_>, signature: Element<'_>) -> Result<String, Error> {
    let text = &*element.document.text;
    let (whole, content, old_place) =
        (element.range()?, element.content_start()?, signature.range()?);
    let mut moved = String::new();
    let mut copied = old_place.start;
    for key_info in signature.all(DSIG, "KeyInfo") {
        let range = key_info.range()?;
        moved.push_str(slice(text, copied, range.start)?);
        copied = range.end;
    }
    moved.push_str(slice(text, copied, old_place.end)?);

    let isolated = [
        slice(text, whole.start, content)?,
        &moved,
        slice(text, content, old_place.start)?,
        // The comment keeps the text on both sides from joining, as in a CR and an LF.
        "<!---->",
        slice(text, old_place.end, whole.end)?,
    ]
    .concat();
    Ok(match element.parent() {
        Some(parent) => in_namespaces_of(parent, &inherited_attributes(parent), &isolated),
        // An empty reference also covers the processing instructions around the root.
        None => {
            let prolog = without_declaration(slice(text, 0, whole.start)?);
            [prolog, &isolated, slice(text, whole.end, text.len())?].concat()
        }
    })
}

fn slice(text: &str, start: usize, end: usize) -> Result<&str, Error> {
    text.get(start..end).ok_or_else(|| error!(Internal, "the parser gave overlapping positions"))
}

/// The XML declaration may name an encoding, but the text has already been decoded to UTF-8.
fn without_declaration(prolog: &str) -> &str {
    let declaration =
        prolog.strip_prefix("<?xml").filter(|rest| rest.starts_with(char::is_whitespace));
    declaration.and_then(|rest| rest.split_once("?>")).map_or(prolog, |(_, rest)| rest)
}

/// `xml:lang` and the like, which inclusive canonicalization takes from the nearest ancestor.
fn inherited_attributes(parent: Element<'_>) -> Vec<(String, &str)> {
    let mut inherited: Vec<(String, &str)> = Vec::new();
    for (name, value) in parent.and_ancestors().flat_map(xml_attributes) {
        let name = format!("xml:{name}");
        if inherited.iter().all(|(nearer, _)| *nearer != name) {
            inherited.push((name, value));
        }
    }
    inherited
}

/// The local name and the value of each attribute with the prefix `xml`.
fn xml_attributes(element: Element<'_>) -> impl Iterator<Item = (&str, &str)> {
    let attributes = element.data.attributes.iter();
    attributes
        .filter(|attribute| attribute.name.prefix.as_deref() == Some("xml"))
        .map(|attribute| (&*attribute.name.local_name, &*attribute.value))
}

fn openssl_key(key: &PublicKey) -> Result<PKey<Public>, ErrorStack> {
    match &key.material {
        Material::Rsa { modulus, exponent } => {
            let (modulus, exponent) = (BigNum::from_slice(modulus)?, BigNum::from_slice(exponent)?);
            PKey::from_rsa(Rsa::from_public_components(modulus, exponent)?)
        }
        Material::Ec(curve, point) => {
            let group = EcGroup::from_curve_name(match curve {
                Curve::P256 => Nid::X9_62_PRIME256V1,
                Curve::P384 => Nid::SECP384R1,
                Curve::P521 => Nid::SECP521R1,
            })?;
            let point = EcPoint::from_bytes(&group, point, &mut *BigNumContext::new()?)?;
            PKey::from_ec_key(EcKey::from_public_key(&group, &point)?)
        }
        Material::Ed25519(point) => PKey::public_key_from_raw_bytes(point, Id::ED25519),
    }
}

/// Wraps a key in a certificate, because the settings may have given a bare key. libxmlsec1 takes
/// the key out again and checks nothing else, so any key may sign the certificate.
fn certificate_for(key: &PKey<impl HasPublic>) -> Result<CertificateDer, ErrorStack> {
    let (mut certificate, time) = (X509::builder()?, Asn1Time::from_unix(0)?);
    certificate.set_pubkey(key)?;
    certificate.set_not_before(&time)?;
    certificate.set_not_after(&time)?;
    certificate.sign(&*throwaway_key()?, MessageDigest::sha256())?;
    Ok(certificate.build().to_der()?.into())
}

fn throwaway_key() -> Result<PKey<Private>, ErrorStack> {
    PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?)
}

/// Our own verifier stops forgeries first, so no test through the public API can bring one this
/// far. These tests show that the second check would stop them by itself.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::xml::document::Document;
    use crate::xml::private_key::PrivateKey;

    fn key_pair() -> (PrivateKey, XmlsecKey) {
        let rsa = Rsa::generate(2048).unwrap();
        let public = PublicKey::rsa(&rsa.n().to_vec(), &rsa.e().to_vec()).unwrap();
        (
            PrivateKey::read(&rsa.private_key_to_pem().unwrap(), false).unwrap(),
            XmlsecKey::new(&public),
        )
    }

    /// Signs the root, with the signature after its last child.
    fn sign(key: &PrivateKey, xml: &str) -> String {
        let document = Document::parse(xml, 16).unwrap();
        key.sign_root(document.root().unwrap().children().last().unwrap()).unwrap()
    }

    /// Checks the first element with this name.
    fn check(key: &XmlsecKey, xml: &str, name: &str) -> Result<(), String> {
        start().unwrap();
        let document = Document::parse(xml, 16).unwrap();
        let element =
            document.root().unwrap().subtree().find(|found| found.name() == name).unwrap();
        key.verify(element, element.one(DSIG, "Signature").unwrap())
            .map_err(|error| error.to_string())
    }

    const ALICE: &str = r#"<inner ID="a"><user>alice</user></inner>"#;

    #[test]
    fn changed_content_and_another_key_are_refused() {
        let ((private, public), (_, other)) = (key_pair(), key_pair());
        let signed = sign(&private, ALICE);
        check(&public, &signed, "inner").unwrap();
        for (key, xml) in [(&public, signed.replace("alice", "admin")), (&other, signed)] {
            assert!(check(key, &xml, "inner").unwrap_err().contains("finds it invalid"));
        }
    }

    #[test]
    fn a_valid_signature_elsewhere_in_the_document_does_not_count() {
        let (private, public) = key_pair();
        let around =
            |inner: &str| sign(&private, &format!(r#"<outer ID="b">{inner}<to>us</to></outer>"#));
        let forged_outer = around(&sign(&private, ALICE)).replace(">us<", ">them<");
        check(&public, &forged_outer, "inner").unwrap();
        assert!(check(&public, &forged_outer, "outer").unwrap_err().contains("finds it invalid"));

        let forged_inner = around(&sign(&private, ALICE).replace("alice", "admin"));
        check(&public, &forged_inner, "outer").unwrap();
        assert!(check(&public, &forged_inner, "inner").unwrap_err().contains("finds it invalid"));
    }

    #[test]
    fn a_signature_moved_to_a_forged_element_is_refused() {
        let (private, public) = key_pair();
        for (id, original, cause) in [
            ("a", ALICE.to_owned(), "finds it invalid"),
            ("a", ALICE.replace(" ID", r#" xml:id="a" ID"#), "`xml:id` repeats"),
            ("b", ALICE.to_owned(), "refers to another element"),
            (" a", ALICE.to_owned(), "refers to another element"),
        ] {
            let signed = sign(&private, &original);
            let signature =
                &signed[signed.find("<ds:Signature").unwrap()..signed.rfind("</inner>").unwrap()];
            let forged =
                format!(r#"<inner ID="{id}"><user>admin</user>{signature}{original}</inner>"#);
            assert!(check(&public, &forged, "inner").unwrap_err().contains(cause));
        }
    }

    #[test]
    fn what_surrounds_the_element_and_its_key_info_stay_away_from_the_c_parser() {
        let key_info = "<ds:KeyInfo>unsigned</ds:KeyInfo></ds:Signature>";
        let inner = sign(&key_pair().0, ALICE).replace("</ds:Signature>", key_info);
        let xml = format!(r#"<outer note="unsigned"><unsigned/>{inner}unsigned</outer>"#);
        let document = Document::parse(&xml, 16).unwrap();
        let element = document.root().unwrap().children().last().unwrap();
        let isolated = isolate(element, element.one(DSIG, "Signature").unwrap()).unwrap();
        assert!(isolated.contains("alice") && !isolated.contains("unsigned"), "{isolated}");
    }
}
