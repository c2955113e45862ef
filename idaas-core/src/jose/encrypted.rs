//! Decrypts a JWE in compact form (RFC 7516). It takes only `dir` with `A256GCM`, which means that a
//! shared AES key encrypts the content directly.

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::token::part;
use crate::base::crypto::from_base64url;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;

pub(crate) struct ContentKey {
    key: LessSafeKey,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    enc: String,
    crit: Option<IgnoredAny>,
    zip: Option<IgnoredAny>,
}

impl ContentKey {
    pub(crate) fn from_hex(digits: &str) -> Option<Self> {
        let key = UnboundKey::new(&AES_256_GCM, &hex::decode(digits).ok()?).ok()?;
        Some(Self { key: LessSafeKey::new(key) })
    }

    /// The content, or `None` if it was not encrypted with this key or has been changed.
    pub(crate) fn decrypt(&self, jwe: &str) -> Result<Option<Vec<u8>>, Error> {
        let malformed = || error!(Malformed, "the encrypted content is not a JWE in compact form");
        let parts: Vec<&str> = jwe.splitn(6, '.').collect();
        let [protected, wrapped_key, nonce, content, tag] = parts[..] else {
            return Err(malformed());
        };
        let header: Header = part(protected).ok_or_else(malformed)?;
        if header.alg != "dir" || header.enc != "A256GCM" {
            refuse!(
                AlgorithmNotAllowed,
                "the content is encrypted with {} and {}, not with `dir` and `A256GCM`",
                Quoted(&header.alg),
                Quoted(&header.enc)
            );
        }
        if header.crit.is_some() || header.zip.is_some() || !wrapped_key.is_empty() {
            refuse!(Malformed, "the encrypted content has `crit`, `zip` or a key of its own");
        }
        let decode = |part: &str| from_base64url(part.trim_end_matches('=')).ok_or_else(malformed);
        let nonce = Nonce::try_assume_unique_for_key(&decode(nonce)?).map_err(|_| malformed())?;
        let mut sealed = [decode(content)?, decode(tag)?].concat();
        let opened = self.key.open_in_place(nonce, Aad::from(protected), &mut sealed);
        Ok(opened.ok().map(|content| content.to_vec()))
    }
}
