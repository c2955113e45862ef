//! Keys made at run time, and tokens signed by OpenSSL, which the product does not use for them.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use openssl::asn1::Asn1Time;
use openssl::bn::{BigNum, BigNumContext};
use openssl::ec::{EcGroup, EcKey, PointConversionForm};
use openssl::ecdsa::EcdsaSig;
use openssl::hash::MessageDigest;
use openssl::nid::Nid;
use openssl::pkey::{Id, PKey, Private};
use openssl::rsa::{Padding, Rsa};
use openssl::sign::{RsaPssSaltlen, Signer};
use openssl::x509::extension::{BasicConstraints, SubjectAlternativeName};
use openssl::x509::{X509, X509Name};
use serde_json::{Value, json};

pub type Key = PKey<Private>;

pub static RSA: LazyLock<Key> = LazyLock::new(|| rsa(2048));
pub static OTHER_RSA: LazyLock<Key> = LazyLock::new(|| rsa(2048));
pub static WEAK_RSA: LazyLock<Key> = LazyLock::new(|| rsa(1024));
pub static P256: LazyLock<Key> = LazyLock::new(|| ec(Nid::X9_62_PRIME256V1));
pub static P384: LazyLock<Key> = LazyLock::new(|| ec(Nid::SECP384R1));
pub static ED25519: LazyLock<Key> = LazyLock::new(|| PKey::generate_ed25519().unwrap());

pub fn rsa(bits: u32) -> Key {
    PKey::from_rsa(Rsa::generate(bits).unwrap()).unwrap()
}

pub fn ec(curve: Nid) -> Key {
    PKey::from_ec_key(EcKey::generate(&EcGroup::from_curve_name(curve).unwrap()).unwrap()).unwrap()
}

pub fn hmac(secret: &str) -> Key {
    PKey::hmac(secret.as_bytes()).unwrap()
}

pub fn unique() -> String {
    format!("_{:032x}", fastrand::u128(..))
}

pub fn b64(bytes: impl AsRef<[u8]>) -> String {
    STANDARD.encode(bytes)
}

pub fn unb64(text: &str) -> Vec<u8> {
    STANDARD.decode(text).or_else(|_| URL_SAFE_NO_PAD.decode(text)).unwrap()
}

pub fn b64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub fn public_pem(key: &Key) -> String {
    String::from_utf8(key.public_key_to_pem().unwrap()).unwrap()
}

pub fn private_pem(key: &Key) -> String {
    String::from_utf8(key.private_key_to_pem_pkcs8().unwrap()).unwrap()
}

/// As awkward as real ones get: version 1, a negative serial, and long expired.
pub fn certificate(key: &Key) -> X509 {
    let mut name = X509Name::builder().unwrap();
    name.append_entry_by_text("CN", "test").unwrap();
    let (name, mut builder) = (name.build(), X509::builder().unwrap());
    builder
        .set_serial_number(&BigNum::from_dec_str("-77").unwrap().to_asn1_integer().unwrap())
        .unwrap();
    builder.set_subject_name(&name).unwrap();
    builder.set_issuer_name(&name).unwrap();
    builder.set_not_before(&Asn1Time::from_unix(1_000_000_000).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::from_unix(1_100_000_000).unwrap()).unwrap();
    builder.set_pubkey(key).unwrap();
    builder.sign(key, MessageDigest::sha256()).unwrap();
    builder.build()
}

/// A current certificate for 127.0.0.1, issued by a CA with this key. With its own key, the CA's.
pub fn issued(key: &Key, issuer: &Key) -> X509 {
    let is_ca = key.public_eq(issuer);
    let name = |text| {
        let mut name = X509Name::builder().unwrap();
        name.append_entry_by_text("CN", text).unwrap();
        name.build()
    };
    let mut builder = X509::builder().unwrap();
    builder.set_version(2).unwrap();
    builder.set_subject_name(&name(if is_ca { "ca" } else { "leaf" })).unwrap();
    builder.set_issuer_name(&name("ca")).unwrap();
    builder.set_not_before(&Asn1Time::from_unix(1_700_000_000).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::days_from_now(1).unwrap()).unwrap();
    builder.set_pubkey(key).unwrap();
    let extension = match is_ca {
        true => BasicConstraints::new().ca().build(),
        false => {
            SubjectAlternativeName::new().ip("127.0.0.1").build(&builder.x509v3_context(None, None))
        }
    };
    builder.append_extension(extension.unwrap()).unwrap();
    builder.sign(issuer, MessageDigest::sha256()).unwrap();
    builder.build()
}

/// A current, self-signed certificate for a web server with these host names.
pub fn self_signed(key: &Key, hosts: &[&str]) -> X509 {
    let mut name = X509Name::builder().unwrap();
    name.append_entry_by_text("CN", hosts[0]).unwrap();
    let (name, mut builder) = (name.build(), X509::builder().unwrap());
    builder.set_version(2).unwrap();
    // Firefox refuses a second certificate with the same issuer and serial number.
    let serial = BigNum::from_u32(fastrand::u32(1..)).unwrap();
    builder.set_serial_number(&serial.to_asn1_integer().unwrap()).unwrap();
    builder.set_subject_name(&name).unwrap();
    builder.set_issuer_name(&name).unwrap();
    builder.set_not_before(&Asn1Time::from_unix(1_700_000_000).unwrap()).unwrap();
    builder.set_not_after(&Asn1Time::days_from_now(1).unwrap()).unwrap();
    builder.set_pubkey(key).unwrap();
    let mut names = SubjectAlternativeName::new();
    for host in hosts {
        names.dns(host);
    }
    builder.append_extension(names.build(&builder.x509v3_context(None, None)).unwrap()).unwrap();
    builder.sign(key, MessageDigest::sha256()).unwrap();
    builder.build()
}

pub fn certificate_pem(key: &Key) -> String {
    String::from_utf8(certificate(key).to_pem().unwrap()).unwrap()
}

pub fn jwk(key: &Key, id: &str) -> Value {
    if let Ok(rsa) = key.rsa() {
        return json!({"kty": "RSA", "kid": id, "n": b64url(rsa.n().to_vec()), "e": b64url(rsa.e().to_vec())});
    }
    let Ok(ec) = key.ec_key() else {
        return json!({"kty": "OKP", "kid": id, "crv": "Ed25519", "x": b64url(key.raw_public_key().unwrap())});
    };
    let point = ec
        .public_key()
        .to_bytes(ec.group(), PointConversionForm::UNCOMPRESSED, &mut BigNumContext::new().unwrap())
        .unwrap();
    let (x, y) = point[1..].split_at(point.len() / 2);
    json!({"kty": "EC", "kid": id, "crv": format!("P-{}", key.bits()), "x": b64url(x), "y": b64url(y)})
}

/// ECDSA comes out as `r || s`, as JOSE and XML signatures want it.
pub fn sign(key: &Key, digest: MessageDigest, pss: bool, data: &[u8]) -> Vec<u8> {
    let mut signer = if key.id() == Id::ED25519 {
        Signer::new_without_digest(key)
    } else {
        Signer::new(digest, key)
    }
    .unwrap();
    if pss {
        signer.set_rsa_padding(Padding::PKCS1_PSS).unwrap();
        signer.set_rsa_pss_saltlen(RsaPssSaltlen::DIGEST_LENGTH).unwrap();
    }
    let signature = signer.sign_oneshot_to_vec(data).unwrap();
    if key.id() != Id::EC {
        return signature;
    }
    let (pair, width) = (EcdsaSig::from_der(&signature).unwrap(), key.bits().div_ceil(8) as i32);
    [pair.r().to_vec_padded(width).unwrap(), pair.s().to_vec_padded(width).unwrap()].concat()
}

pub fn jwt(key: &Key, header: Value, claims: &Value) -> String {
    let algorithm = header["alg"].as_str().unwrap();
    let digest = MessageDigest::from_name(&format!("sha{}", &algorithm[2..]))
        .unwrap_or(MessageDigest::sha256());
    let signed = format!("{}.{}", b64url(header.to_string()), b64url(claims.to_string()));
    format!(
        "{signed}.{}",
        b64url(sign(key, digest, algorithm.starts_with("PS"), signed.as_bytes()))
    )
}
