//! Finds the public key in DER.
//!
//! A certificate is not validated here. Some IdPs publish version 1 certificates or negative serial
//! numbers, which strict parsers refuse.

use der::asn1::{BitStringRef, GeneralizedTime, ObjectIdentifier, UtcTime};
use der::{AnyRef, Decode, Reader, SliceReader, Tag, Tagged};

use super::public_key::{Curve, Material, PRIVATE, PublicKey};
use crate::base::clock::from_unix;
use crate::base::crypto::sha256;

const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const EC: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.2.1");
const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");
const P256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7");
const P384: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.34");
const P521: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.35");

const DAMAGED: &str = "it is not a public key or a certificate, or it is damaged";

/// Reads a certificate, a SubjectPublicKeyInfo or a PKCS#1 key.
pub(super) fn public_key(der: &[u8]) -> Result<PublicKey, String> {
    let fields = sequence(der).ok_or(DAMAGED)?;
    match fields.iter().map(Tagged::tag).collect::<Vec<_>>()[..] {
        _ if is_certificate(der) => certificate(der),
        [Tag::Sequence, Tag::BitString] => key_info(&fields),
        [Tag::Integer, Tag::Integer] => PublicKey::new(pkcs1(der).ok_or(DAMAGED)?),
        [Tag::Integer, _, _, ..] => Err(PRIVATE.to_owned()),
        _ => Err(DAMAGED.to_owned()),
    }
}

pub(super) fn is_certificate(der: &[u8]) -> bool {
    sequence(der).is_some_and(|fields| {
        fields.iter().map(Tagged::tag).eq([Tag::Sequence, Tag::Sequence, Tag::BitString])
    })
}

/// RFC 5280, section 4.1.
pub(crate) fn certificate(der: &[u8]) -> Result<PublicKey, String> {
    let walk = || {
        let signed = children(*sequence(der)?.first()?)?;
        let version = usize::from(signed.first()?.tag().is_context_specific());
        Some((children(*signed.get(version + 3)?)?, children(*signed.get(version + 5)?)?))
    };
    let (validity, info) = walk().ok_or("it is not a certificate, or it is damaged")?;
    let not_after = validity.get(1).and_then(|time| {
        let utc = time.decode_as::<UtcTime>().map(|time| time.to_unix_duration());
        utc.or_else(|_| time.decode_as::<GeneralizedTime>().map(|time| time.to_unix_duration()))
            .ok()
    });
    Ok(PublicKey {
        not_after: not_after.map(|end| from_unix(end.as_secs())),
        fingerprint: Some(sha256([der])),
        ..key_info(&info)?
    })
}

fn key_info(fields: &[AnyRef<'_>]) -> Result<PublicKey, String> {
    let [algorithm, key] = fields else { return Err(DAMAGED.to_owned()) };
    let key = key.decode_as::<BitStringRef<'_>>().map_err(|_| DAMAGED)?.raw_bytes();
    let algorithm = children(*algorithm).ok_or(DAMAGED)?;
    let oid = |index: usize| algorithm.get(index)?.decode_as::<ObjectIdentifier>().ok();
    PublicKey::new(match (oid(0), oid(1)) {
        (Some(RSA), _) => pkcs1(key).ok_or(DAMAGED)?,
        (Some(EC), Some(P256)) => Material::Ec(Curve::P256, key.to_vec()),
        (Some(EC), Some(P384)) => Material::Ec(Curve::P384, key.to_vec()),
        (Some(EC), Some(P521)) => Material::Ec(Curve::P521, key.to_vec()),
        (Some(ED25519), _) => Material::Ed25519(key.to_vec()),
        _ => return Err("the key is not RSA, P-256, P-384, P-521 or Ed25519".to_owned()),
    })
}

fn pkcs1(der: &[u8]) -> Option<Material> {
    let [modulus, exponent] = sequence(der)?[..] else { return None };
    Some(Material::rsa(modulus.value(), exponent.value()))
}

fn sequence(der: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    children(AnyRef::from_der(der).ok()?)
}

fn children(parent: AnyRef<'_>) -> Option<Vec<AnyRef<'_>>> {
    parent.tag().assert_eq(Tag::Sequence).ok()?;
    let mut reader = SliceReader::new(parent.value()).ok()?;
    let mut fields = Vec::new();
    while !reader.is_finished() {
        fields.push(reader.decode().ok()?);
    }
    Some(fields)
}
