//! A public key, whatever form it came in.

use std::time::SystemTime;

use crate::base::clock::{between, show};

/// A key that verifies signatures.
#[derive(Clone, Debug)]
pub(crate) struct PublicKey {
    pub(crate) material: Material,
    /// The JWK's `kid`.
    pub(crate) id: Option<String>,
    /// The JWK's `alg`.
    pub(crate) algorithm: Option<String>,
    /// When the certificate expires. Only its key is trusted, so this just causes a warning.
    pub(crate) not_after: Option<SystemTime>,
    /// The certificate's SHA-256, by which IdP consoles show it.
    pub(crate) fingerprint: Option<[u8; 32]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Material {
    /// Big-endian, without leading zeros.
    Rsa {
        modulus: Vec<u8>,
        exponent: Vec<u8>,
    },
    /// An uncompressed point.
    Ec(Curve, Vec<u8>),
    Ed25519(Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Curve {
    P256,
    P384,
    P521,
}

/// Checks of signatures up to this [cost](PublicKey::cost) in all are quicker than handing them to a
/// worker thread.
pub(crate) const INLINE_COST: usize = 20;
const MAX_EXPONENT_BYTES: usize = 8;

pub(super) const PRIVATE: &str =
    "this is a private key; give the identity provider's public key or certificate";

/// A warning if a certificate that ends at this time has expired, or will within 30 days.
pub(crate) fn expiry_warning(not_after: SystemTime, now: SystemTime) -> Option<String> {
    let (days, end) = (between(now, not_after).as_secs() / 86_400, show(not_after));
    match not_after < now {
        true => Some(format!(
            "a certificate of the IdP expired at {end}; its key stays trusted, but the IdP may \
             replace it at any time"
        )),
        false => (days < 30).then(|| {
            format!(
                "a certificate of the IdP expires in {days} days, at {end}; make sure that the \
                 settings have the next one before the IdP uses it"
            )
        }),
    }
}

impl PublicKey {
    pub(super) fn new(material: Material) -> Result<Self, String> {
        let fits = match &material {
            Material::Rsa { modulus, exponent } => {
                // A longer exponent has no use but to make each check of a signature slow.
                (1..=1024).contains(&modulus.len())
                    && (1..=MAX_EXPONENT_BYTES).contains(&exponent.len())
            }
            Material::Ec(curve, point) => point.len() == 1 + 2 * curve.bytes() && point[0] == 4,
            Material::Ed25519(point) => point.len() == 32,
        };
        match fits {
            true => {
                Ok(Self { material, id: None, algorithm: None, not_after: None, fingerprint: None })
            }
            false => Err("the key has the wrong length for its type".to_owned()),
        }
    }

    pub(crate) fn rsa(modulus: &[u8], exponent: &[u8]) -> Result<Self, String> {
        Self::new(Material::rsa(modulus, exponent))
    }

    /// About how long this key takes to check a signature, where an RSA key of 2,048 bits takes 1.
    pub(crate) fn cost(&self) -> usize {
        match &self.material {
            Material::Rsa { modulus, .. } => modulus.len().div_ceil(256).pow(2),
            Material::Ec(Curve::P256, _) | Material::Ed25519(_) => 3,
            Material::Ec(Curve::P384, _) => 12,
            Material::Ec(Curve::P521, _) => 20,
        }
    }

    /// The size of an RSA key.
    pub(crate) fn rsa_bits(&self) -> Option<usize> {
        let Material::Rsa { modulus, .. } = &self.material else { return None };
        Some(modulus.len() * 8 - modulus.first()?.leading_zeros() as usize)
    }
}

impl Material {
    pub(super) fn rsa(modulus: &[u8], exponent: &[u8]) -> Self {
        // Java writes a sign byte, also into JWKs.
        let unsigned =
            |number: &[u8]| number.iter().copied().skip_while(|&byte| byte == 0).collect();
        Self::Rsa { modulus: unsigned(modulus), exponent: unsigned(exponent) }
    }
}

impl Curve {
    pub(super) fn bytes(self) -> usize {
        match self {
            Self::P256 => 32,
            Self::P384 => 48,
            Self::P521 => 66,
        }
    }
}
