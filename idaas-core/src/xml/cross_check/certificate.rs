//! Wraps a key in a certificate. That is the only form that `samael` takes, and the settings may
//! have given a bare key.

use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, BigNumContext};
use openssl::ec::{EcGroup, EcKey, EcPoint};
use openssl::error::ErrorStack;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Public};
use openssl::rsa::Rsa;
use openssl::x509::X509;

use crate::keys::{Curve, Material, PublicKey};

/// The DER of a certificate for this key. libxmlsec1 takes the key out again and checks nothing
/// else, so a throwaway key signs it.
pub(super) fn for_key(key: &PublicKey) -> Result<Vec<u8>, ErrorStack> {
    let signer = EcKey::generate(&*EcGroup::from_curve_name(Nid::X9_62_PRIME256V1)?)?;
    let (mut certificate, time) = (X509::builder()?, Asn1Time::from_unix(0)?);
    certificate.set_pubkey(&*openssl_key(key)?)?;
    certificate.set_not_before(&time)?;
    certificate.set_not_after(&time)?;
    certificate.sign(&*PKey::from_ec_key(signer)?, MessageDigest::sha256())?;
    certificate.build().to_der()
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
