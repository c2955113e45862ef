//! Our own keys, which sign requests and receive encrypted assertions.
//!
//! They are OpenSSL's: aws-lc-rs takes neither 1024-bit private keys nor OAEP with two different
//! hashes, and IdPs use both.

use aws_lc_rs::digest;
use openssl::hash::MessageDigest;
use openssl::pkey::{Id, PKey, Private};
use openssl::sign::Signer;
use openssl::x509::X509;
use uppsala::XmlWriter;

use super::canonical::{Canonicalization, EXCLUSIVE, Scope};
use super::schema::{ASSERTION, DSIG};
use super::signature::ENVELOPED;
use super::trust::{RSA_SHA256, SHA256};
use super::write::Xml;
use crate::base::crypto::base64;
use crate::base::error::{ConfigError, Error, error};
use crate::keys::pem;
use crate::xml::{self, Element};

pub(super) struct SpKey {
    pub(super) private: PKey<Private>,
    /// DER.
    pub(super) certificate: Option<Vec<u8>>,
}

impl SpKey {
    /// The keys in order, each with the certificate that matches it.
    pub(super) fn load(
        key_files: &[Vec<u8>],
        certificate_files: &[Vec<u8>],
        legacy: bool,
    ) -> Result<Vec<Self>, ConfigError> {
        let read = |bytes: &Vec<u8>| {
            Self::read(bytes, legacy).map_err(|problem| ConfigError::new("sp_key_file", problem))
        };
        let mut keys = key_files.iter().map(read).collect::<Result<Vec<_>, _>>()?;
        for bytes in certificate_files {
            let blocks =
                pem::blocks(bytes).map_err(|problem| ConfigError::new("sp_cert_file", problem))?;
            if !keys.iter_mut().any(|key| key.adopt_certificate(&blocks)) {
                return Err(ConfigError::new(
                    "sp_cert_file",
                    "it holds no certificate for a key in `sp_key_file`",
                ));
            }
        }
        Ok(keys)
    }

    fn read(bytes: &[u8], legacy: bool) -> Result<Self, String> {
        let blocks = pem::blocks(bytes)?;
        let private = blocks.iter().find_map(|block| PKey::private_key_from_der(&block.der).ok());
        let private = private.ok_or("it holds no private key; `idaas keygen` makes one")?;
        match (private.id(), private.bits()) {
            (Id::RSA, 2047..) => {}
            (Id::RSA, 1024..) if legacy => {}
            (Id::RSA, bits) => {
                return Err(format!(
                    "the key has {bits} bits; use 2048 or more, or from 1024 set `legacy_crypto = true`"
                ));
            }
            _ => return Err("the key must be RSA".to_owned()),
        }
        let mut key = Self { private, certificate: None };
        key.adopt_certificate(&blocks);
        Ok(key)
    }

    fn adopt_certificate(&mut self, blocks: &[pem::Block]) -> bool {
        let is_ours = |der: &[u8]| {
            X509::from_der(der)
                .and_then(|found| found.public_key())
                .is_ok_and(|key| key.public_eq(&self.private))
        };
        let found = blocks.iter().find(|block| is_ours(&block.der));
        found.map(|block| self.certificate = Some(block.der.clone())).is_some()
    }

    /// RSA-SHA256, in base64.
    pub(super) fn sign(&self, data: &[u8]) -> Result<String, Error> {
        let signature = Signer::new(MessageDigest::sha256(), &self.private)
            .and_then(|mut signer| signer.sign_oneshot_to_vec(data));
        signature
            .map(|bytes| base64(&bytes))
            .map_err(|cause| error!(Internal, "signing failed: {cause}"))
    }

    /// Signs the root element of a message of ours, after its `Issuer`.
    pub(super) fn sign_xml(&self, message: &str) -> Result<String, Error> {
        let document = xml::parse(message, 16)?;
        let root = Element::root(&document)?;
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
        let issuer = document.node_range(root.one(ASSERTION, "Issuer")?.id);
        let parts = issuer.and_then(|issuer| document.input_text().split_at_checked(issuer.end));
        parts
            .map(|(before, after)| [before, signature.as_str(), after].concat())
            .ok_or_else(|| error!(Internal, "no place for the signature"))
    }

    pub(super) fn write_key_info(&self, xml: &mut XmlWriter) {
        let Some(certificate) = &self.certificate else { return };
        xml.nest("ds:KeyInfo", &[("xmlns:ds", DSIG)], |info| {
            info.nest("ds:X509Data", &[], |data| {
                data.leaf("ds:X509Certificate", &[], &base64(certificate))
            });
        });
    }
}

/// Signs the root element with a key and its certificate, for the development IdP.
#[cfg(feature = "__devkit")]
pub fn sign_xml(key_and_certificate: &str, message: &str) -> Result<String, Error> {
    SpKey::read(key_and_certificate.as_bytes(), false)
        .map_err(|problem| error!(Internal, "{problem}"))?
        .sign_xml(message)
}
