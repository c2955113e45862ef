//! The keys that we trust, and the algorithms that they may sign with.

use aws_lc_rs::digest;

use super::algorithms::{Hash, SIGNATURE_METHODS, Scheme, signature_method};
#[cfg(feature = "samael")]
use super::cross_check::XmlsecKey;
use super::document::Element;
use super::verifier::Verifier;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;
use crate::keys::PublicKey;

/// Each key that is tried hashes the signed text again. This bounds the sum for one signature.
const MAX_HASHED_BYTES: usize = 16 << 20;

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
    verifiers: Vec<Verifier>,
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

    /// The [cost](PublicKey::cost) of a bad signature, for which every key is tried.
    pub(crate) fn cost(&self) -> usize {
        self.iter().map(PublicKey::cost).sum()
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
            refuse!(
                AlgorithmNotAllowed,
                "the signature method {} is not allowed; switch the IdP to RSA-SHA256",
                Quoted(uri)
            )
        };
        self.check_hash(hash, "signature method")?;
        if data.len() > MAX_HASHED_BYTES / self.keys.len().max(1) {
            refuse!(
                TooLarge,
                "the signed text has {} bytes, too many to try {} keys on",
                data.len(),
                self.keys.len()
            );
        }
        let has_signed = |key: &&TrustedKey| {
            key.verifier(scheme, hash).is_some_and(|verifier| verifier.accepts(data, signature))
        };
        let key = self.keys.iter().find(has_signed).ok_or_else(|| self.no_signer(scheme, hash))?;
        match key.public.rsa_bits() {
            Some(bits @ ..1024) => refuse!(
                AlgorithmNotAllowed,
                "the IdP signs with an RSA key of {bits} bits, which is never accepted; give it a key of 2048 bits or more"
            ),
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
            refuse!(
                AlgorithmNotAllowed,
                "the digest {} is not allowed; switch the IdP to SHA-256",
                Quoted(uri)
            )
        };
        self.check_hash(hash, "digest")?;
        Ok(hash.algorithm())
    }

    fn no_signer(&self, scheme: Scheme, hash: Hash) -> Error {
        let (count, configured_in) = (self.keys.len(), self.configured_in);
        if self.keys.iter().all(|key| key.verifier(scheme, hash).is_none()) {
            let kind = if scheme == Scheme::Ecdsa { "EC" } else { "RSA" };
            return error!(
                BadSignature,
                "the signature needs an {kind} key, and none of the {count} trusted keys is a valid one; compare {configured_in} with the IdP's signing certificate"
            );
        }
        error!(
            BadSignature,
            "none of the {count} trusted keys made the signature, or what it signs was changed; compare {configured_in} with the IdP's signing certificate"
        )
    }

    fn check_hash(&self, hash: Hash, used_in: &str) -> Result<(), Error> {
        if hash == Hash::Sha1 && !self.policy.legacy_crypto {
            refuse!(
                AlgorithmNotAllowed,
                "the {used_in} uses SHA-1; switch the IdP to SHA-256, or set `legacy_crypto = true`"
            );
        }
        Ok(())
    }
}

impl TrustedKey {
    fn new(public: PublicKey, policy: SignaturePolicy) -> Self {
        let verifiers = SIGNATURE_METHODS
            .into_iter()
            .filter_map(|(_, scheme, hash)| Verifier::new(&public, scheme, hash))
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

    fn verifier(&self, scheme: Scheme, hash: Hash) -> Option<&Verifier> {
        self.verifiers.iter().find(|verifier| (verifier.scheme, verifier.hash) == (scheme, hash))
    }
}
