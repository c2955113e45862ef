//! The namespaces of XML Signature and XML Encryption, and the algorithms that we know by URI.

use aws_lc_rs::digest;

pub(crate) const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
pub(crate) const XENC: &str = "http://www.w3.org/2001/04/xmlenc#";
pub(crate) const XENC11: &str = "http://www.w3.org/2009/xmlenc11#";

pub(crate) const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
pub(super) const SHA256: &str = "http://www.w3.org/2001/04/xmlenc#sha256";
pub(super) const ENVELOPED: &str = "http://www.w3.org/2000/09/xmldsig#enveloped-signature";
pub(super) const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Hash {
    Sha1,
    Sha256,
    Sha384,
    Sha512,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scheme {
    Rsa,
    RsaPss,
    Ecdsa,
}

/// The signature methods of RFC 9231 that we accept, by their URIs after `http://www.w3.org/`.
/// HMAC is left out, because it would let a public key serve as the secret.
pub(super) const SIGNATURE_METHODS: [(&str, Scheme, Hash); 10] = [
    ("2000/09/xmldsig#rsa-sha1", Scheme::Rsa, Hash::Sha1),
    ("2001/04/xmldsig-more#rsa-sha256", Scheme::Rsa, Hash::Sha256),
    ("2001/04/xmldsig-more#rsa-sha384", Scheme::Rsa, Hash::Sha384),
    ("2001/04/xmldsig-more#rsa-sha512", Scheme::Rsa, Hash::Sha512),
    ("2007/05/xmldsig-more#sha256-rsa-MGF1", Scheme::RsaPss, Hash::Sha256),
    ("2007/05/xmldsig-more#sha384-rsa-MGF1", Scheme::RsaPss, Hash::Sha384),
    ("2007/05/xmldsig-more#sha512-rsa-MGF1", Scheme::RsaPss, Hash::Sha512),
    ("2001/04/xmldsig-more#ecdsa-sha256", Scheme::Ecdsa, Hash::Sha256),
    ("2001/04/xmldsig-more#ecdsa-sha384", Scheme::Ecdsa, Hash::Sha384),
    ("2001/04/xmldsig-more#ecdsa-sha512", Scheme::Ecdsa, Hash::Sha512),
];

pub(super) fn signature_method(uri: &str) -> Option<(Scheme, Hash)> {
    let name = uri.strip_prefix("http://www.w3.org/")?;
    SIGNATURE_METHODS
        .into_iter()
        .find_map(|(known, scheme, hash)| (known == name).then_some((scheme, hash)))
}

impl Hash {
    pub(super) fn from_digest_uri(uri: &str) -> Option<Self> {
        Some(match uri {
            "http://www.w3.org/2000/09/xmldsig#sha1" => Self::Sha1,
            SHA256 => Self::Sha256,
            "http://www.w3.org/2001/04/xmldsig-more#sha384"
            | "http://www.w3.org/2001/04/xmlenc#sha384" => Self::Sha384,
            "http://www.w3.org/2001/04/xmlenc#sha512" => Self::Sha512,
            _ => return None,
        })
    }

    pub(super) fn algorithm(self) -> &'static digest::Algorithm {
        match self {
            Self::Sha1 => &digest::SHA1_FOR_LEGACY_USE_ONLY,
            Self::Sha256 => &digest::SHA256,
            Self::Sha384 => &digest::SHA384,
            Self::Sha512 => &digest::SHA512,
        }
    }
}
