//! Our own key, which signs what we send and decrypts what is encrypted for us.
//!
//! This uses OpenSSL, because `aws-lc-rs` takes neither 1024-bit private keys nor OAEP with two
//! different hashes, and IdPs use both.

use std::time::SystemTime;

use aws_lc_rs::digest;
use openssl::hash::MessageDigest;
use openssl::pkey::{Id, PKey, Private};
use openssl::sign::Signer;
use openssl::x509::X509;
use uppsala::XmlWriter;

use super::algorithms::{DSIG, ENVELOPED, EXCLUSIVE, RSA_SHA256, SHA256};
use super::canonical::{Canonicalization, Scope};
use super::document::Element;
use super::writer::WriteElements;
use crate::base::crypto::base64;
use crate::base::error::{Error, error};
use crate::keys::{self, pem};

/// An RSA key, perhaps with its certificate.
pub(crate) struct PrivateKey {
    pub(super) private: PKey<Private>,
    /// DER.
    certificate: Option<Vec<u8>>,
    /// When that certificate expires.
    pub(crate) not_after: Option<SystemTime>,
    /// About how long one use of the key takes, where a key of 2,048 bits takes 1.
    pub(crate) cost: usize,
}

impl PrivateKey {
    /// Reads a key file, which may hold the key's certificate too.
    pub(crate) fn read(bytes: &[u8], legacy: bool) -> Result<Self, String> {
        let blocks = pem::blocks(bytes)?;
        let private = blocks.iter().find_map(|block| PKey::private_key_from_der(&block.der).ok());
        let private = private.ok_or("it holds no private key; `idaas keygen` makes one")?;
        match (private.id(), private.bits()) {
            (Id::RSA, 2047..) => {}
            (Id::RSA, 1024..) if legacy => {}
            (Id::RSA, bits @ 1024..) => {
                return Err(format!(
                    "the key has {bits} bits; use 2048 or more, or set `legacy_crypto = true`"
                ));
            }
            (Id::RSA, bits) => return Err(format!("the key has {bits} bits; use 2048 or more")),
            _ => return Err("the key must be RSA".to_owned()),
        }
        let mut key = Self { cost: cost(&private), private, certificate: None, not_after: None };
        key.adopt_certificate(&blocks);
        Ok(key)
    }

    pub(crate) fn has_certificate(&self) -> bool {
        self.certificate.is_some()
    }

    /// Takes the certificate for this key from the blocks. Returns whether there was one.
    pub(crate) fn adopt_certificate(&mut self, blocks: &[pem::Block]) -> bool {
        let is_ours = |der: &[u8]| {
            X509::from_der(der)
                .and_then(|found| found.public_key())
                .is_ok_and(|key| key.public_eq(&self.private))
        };
        let Some(found) = blocks.iter().find(|block| is_ours(&block.der)) else { return false };
        self.not_after = keys::certificate(&found.der).ok().and_then(|key| key.not_after);
        self.certificate = Some(found.der.clone());
        true
    }

    /// RSA-SHA256, in base64.
    pub(crate) fn sign(&self, data: &[u8]) -> Result<String, Error> {
        let signature = Signer::new(MessageDigest::sha256(), &self.private)
            .and_then(|mut signer| signer.sign_oneshot_to_vec(data));
        signature
            .map(|bytes| base64(&bytes))
            .map_err(|cause| error!(Internal, "signing failed: {cause}"))
    }

    /// Signs the root element, and returns the document with the signature placed after the
    /// root's child `after`.
    pub(crate) fn sign_root(&self, after: Element<'_>) -> Result<String, Error> {
        let root = after.document.root()?;
        let mut digest = digest::Context::new(&digest::SHA256);
        Canonicalization::EXCLUSIVE.write(Scope::of(root), |bytes| digest.update(bytes))?;
        let digest = base64(digest.finish().as_ref());
        let uri = format!("#{}", root.required("ID")?);

        // Written in canonical form, so these bytes are the ones to sign.
        let mut info = XmlWriter::new();
        info.nest("ds:SignedInfo", &[("xmlns:ds", DSIG)], |info| {
            info.leaf("ds:CanonicalizationMethod", &[("Algorithm", EXCLUSIVE)], "");
            info.leaf("ds:SignatureMethod", &[("Algorithm", RSA_SHA256)], "");
            info.nest("ds:Reference", &[("URI", &uri)], |reference| {
                reference.nest("ds:Transforms", &[], |transforms| {
                    transforms.leaf("ds:Transform", &[("Algorithm", ENVELOPED)], "");
                    transforms.leaf("ds:Transform", &[("Algorithm", EXCLUSIVE)], "");
                });
                reference.leaf("ds:DigestMethod", &[("Algorithm", SHA256)], "");
                reference.leaf("ds:DigestValue", &[], &digest);
            });
        });
        let value = self.sign(info.as_str().as_bytes())?;
        let mut signature = XmlWriter::new();
        signature.nest("ds:Signature", &[("xmlns:ds", DSIG)], |signature| {
            signature.raw(info.as_str());
            signature.leaf("ds:SignatureValue", &[], &value);
            self.write_key_info(signature);
        });
        let (head, tail) = root.document.text.split_at(after.range()?.end);
        Ok([head, signature.as_str(), tail].concat())
    }

    pub(crate) fn write_key_info(&self, xml: &mut XmlWriter) {
        let Some(certificate) = &self.certificate else { return };
        xml.nest("ds:KeyInfo", &[("xmlns:ds", DSIG)], |info| {
            info.nest("ds:X509Data", &[], |data| {
                data.leaf("ds:X509Certificate", &[], &base64(certificate))
            });
        });
    }
}

/// It goes by the key's longest number, because nothing makes the others fit the modulus.
fn cost(key: &PKey<Private>) -> usize {
    let Ok(rsa) = key.rsa() else { return 1 };
    let whole = [rsa.n(), rsa.e(), rsa.d()].map(|number| number.num_bits());
    let halves = [rsa.p(), rsa.q(), rsa.dmp1(), rsa.dmq1()].into_iter().flatten();
    let bits = halves.map(|half| half.num_bits().saturating_mul(2)).chain(whole).max();
    let kilobits = usize::try_from(bits.unwrap_or_default() / 1024).unwrap_or_default();
    (kilobits.saturating_pow(3) / 8).max(1)
}
