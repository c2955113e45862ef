//! The keys that we trust, and the algorithms that they may sign with.

use aws_lc_rs::digest;
use aws_lc_rs::signature::{self as sig, ParsedPublicKey, RsaParameters, RsaPublicKeyComponents};

use super::algorithms::{Hash, SIGNATURE_METHODS, Scheme, signature_method};
#[cfg(feature = "samael")]
use super::cross_check::XmlsecKey;
use super::document::Element;
use crate::base::error::{Error, Quoted, refuse};
use crate::keys::{Curve, Material, PublicKey};

/// The configured keys. Nothing in a message adds to them or picks among them.
pub(crate) struct TrustedKeys {
    keys: Vec<TrustedKey>,
    policy: SignaturePolicy,
    /// Where the operator configured them, for error messages.
    configured_in: &'static str,
}

/// The settings that say how signatures are checked.
#[derive(Clone, Copy)]
pub(crate) struct SignaturePolicy {
    pub(crate) legacy_crypto: bool,
    #[cfg(feature = "samael")]
    pub(crate) cross_check: bool,
}

pub(crate) struct TrustedKey {
    public: PublicKey,
    /// One for each signature method that fits the key's type.
    verifiers: Vec<(Scheme, Hash, ParsedPublicKey)>,
    /// Present if `cross_check` is on.
    #[cfg(feature = "samael")]
    xmlsec: Option<XmlsecKey>,
}

impl TrustedKeys {
    pub(crate) fn new(
        keys: Vec<PublicKey>,
        policy: SignaturePolicy,
        configured_in: &'static str,
    ) -> Self {
        Self {
            keys: keys.into_iter().map(|key| TrustedKey::new(key, policy)).collect(),
            policy,
            configured_in,
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &PublicKey> {
        self.keys.iter().map(|key| &key.public)
    }

    /// Checks a signature over `data`, made by the signature method with this URI. Returns the key
    /// that made it.
    pub(crate) fn verify(
        &self,
        uri: &str,
        data: &[u8],
        signature: &[u8],
    ) -> Result<&TrustedKey, Error> {
        let Some((scheme, hash)) = signature_method(uri) else {
            refuse!(AlgorithmNotAllowed, "the signature method {} is not allowed", Quoted(uri))
        };
        self.check_hash(hash)?;
        let Some(key) = self.keys.iter().find(|key| key.has_signed(scheme, hash, data, signature))
        else {
            refuse!(
                BadSignature,
                "none of the {} trusted keys made the signature; compare {} with the IdP's signing certificate",
                self.keys.len(),
                self.configured_in
            );
        };
        match key.public.rsa_bits() {
            Some(bits @ ..2047) if !self.policy.legacy_crypto => refuse!(
                AlgorithmNotAllowed,
                "the IdP signs with an RSA key of {bits} bits, which needs `legacy_crypto = true`"
            ),
            _ => Ok(key),
        }
    }

    /// The digest algorithm with this URI, if it is allowed.
    pub(super) fn digest(&self, uri: &str) -> Result<&'static digest::Algorithm, Error> {
        let Some(hash) = Hash::from_digest_uri(uri) else {
            refuse!(AlgorithmNotAllowed, "the digest {} is not allowed", Quoted(uri))
        };
        self.check_hash(hash)?;
        Ok(hash.algorithm())
    }

    fn check_hash(&self, hash: Hash) -> Result<(), Error> {
        if hash == Hash::Sha1 && !self.policy.legacy_crypto {
            refuse!(
                AlgorithmNotAllowed,
                "the signature uses SHA-1; switch the IdP to SHA-256, or set `legacy_crypto = true`"
            );
        }
        Ok(())
    }
}

impl TrustedKey {
    fn new(public: PublicKey, policy: SignaturePolicy) -> Self {
        let verifiers = SIGNATURE_METHODS
            .into_iter()
            .filter_map(|(_, scheme, hash)| Some((scheme, hash, verifier(&public, scheme, hash)?)))
            .collect();
        Self {
            #[cfg(feature = "samael")]
            xmlsec: policy.cross_check.then(|| XmlsecKey::new(&public)),
            public,
            verifiers,
        }
    }

    /// If `cross_check` is on, has libxmlsec1 confirm that this key signed the element.
    pub(super) fn cross_check(
        &self,
        element: Element<'_>,
        signature: Element<'_>,
    ) -> Result<(), Error> {
        #[cfg(feature = "samael")]
        if let Some(key) = &self.xmlsec {
            return key.verify(element, signature);
        }
        Ok(())
    }

    fn has_signed(&self, scheme: Scheme, hash: Hash, data: &[u8], signature: &[u8]) -> bool {
        let fitting =
            self.verifiers.iter().find(|(one, other, _)| (*one, *other) == (scheme, hash));
        fitting.is_some_and(|(_, _, verifier)| match scheme {
            Scheme::Rsa | Scheme::RsaPss => verifier.verify_sig(data, signature).is_ok(),
            Scheme::Ecdsa => {
                ecdsa_der(signature).is_some_and(|der| verifier.verify_sig(data, &der).is_ok())
            }
        })
    }
}

/// The key as `aws-lc-rs` needs it for this signature method, if it is of the right type.
fn verifier(key: &PublicKey, scheme: Scheme, hash: Hash) -> Option<ParsedPublicKey> {
    match (&key.material, scheme) {
        (Material::Rsa { modulus, exponent }, Scheme::Rsa | Scheme::RsaPss) => {
            let parameters: &'static RsaParameters = match (scheme, hash) {
                (Scheme::RsaPss, Hash::Sha256) => &sig::RSA_PSS_2048_8192_SHA256,
                (Scheme::RsaPss, Hash::Sha384) => &sig::RSA_PSS_2048_8192_SHA384,
                (Scheme::RsaPss, _) => &sig::RSA_PSS_2048_8192_SHA512,
                (_, Hash::Sha1) => &sig::RSA_PKCS1_1024_8192_SHA1_FOR_LEGACY_USE_ONLY,
                (_, Hash::Sha256) => &sig::RSA_PKCS1_1024_8192_SHA256_FOR_LEGACY_USE_ONLY,
                (_, Hash::Sha384) => &sig::RSA_PKCS1_2048_8192_SHA384,
                (_, Hash::Sha512) => &sig::RSA_PKCS1_1024_8192_SHA512_FOR_LEGACY_USE_ONLY,
            };
            RsaPublicKeyComponents { n: modulus, e: exponent }.to_parsed_public_key(parameters).ok()
        }
        (Material::Ec(curve, point), Scheme::Ecdsa) => {
            let algorithm = match (curve, hash) {
                (_, Hash::Sha1) => return None,
                (Curve::P256, Hash::Sha256) => &sig::ECDSA_P256_SHA256_ASN1,
                (Curve::P256, Hash::Sha384) => &sig::ECDSA_P256_SHA384_ASN1,
                (Curve::P256, Hash::Sha512) => &sig::ECDSA_P256_SHA512_ASN1,
                (Curve::P384, Hash::Sha256) => &sig::ECDSA_P384_SHA256_ASN1,
                (Curve::P384, Hash::Sha384) => &sig::ECDSA_P384_SHA384_ASN1,
                (Curve::P384, Hash::Sha512) => &sig::ECDSA_P384_SHA512_ASN1,
                (Curve::P521, Hash::Sha256) => &sig::ECDSA_P521_SHA256_ASN1,
                (Curve::P521, Hash::Sha384) => &sig::ECDSA_P521_SHA384_ASN1,
                (Curve::P521, Hash::Sha512) => &sig::ECDSA_P521_SHA512_ASN1,
            };
            ParsedPublicKey::new(algorithm, point).ok()
        }
        _ => None,
    }
}

/// Converts an ECDSA signature to DER. XML signatures hold `r` and `s` concatenated, which
/// `aws-lc-rs` accepts only if curve and hash have the same size. A signature in a redirect's query
/// may be DER already, as Java and OpenSSL write it.
fn ecdsa_der(signature: &[u8]) -> Option<Vec<u8>> {
    use der::asn1::UintRef;
    use der::{Decode, Encode};
    if <[UintRef<'_>; 2]>::from_der(signature).is_ok() {
        return Some(signature.to_vec());
    }
    let (r, s) = signature.split_at(signature.len() / 2);
    [UintRef::new(r).ok()?, UintRef::new(s).ok()?].to_der().ok()
}
