//! Seals values: encrypts and authenticates what is handed to browsers and stores.
//!
//! A sealed value is the byte 1, a random 12-byte nonce, and its JSON or bytes under
//! AES-256-GCM-SIV. A *purpose* is the associated data, so a value sealed for one use does not open
//! for another. The key is derived from the secret and `base_url` with HKDF-SHA256.
//!
//! GCM-SIV stays safe if a nonce repeats. That matters because anonymous visitors can make us draw
//! any number of them.

use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hkdf::{HKDF_SHA256, Salt};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::base::crypto::{base64url, from_base64url, random, random_token, sha256};
use crate::base::error::{ConfigError, Error, error};
use crate::base::secret::Secret;

const FORMAT: u8 = 1;
const MIN_SECRET_CHARS: usize = 32;

pub(crate) struct Sealer {
    newest: LessSafeKey,
    older: Vec<LessSafeKey>,
    /// For hashes that outsiders must not be able to work out. It changes with the newest secret.
    pub(crate) salt: [u8; 32],
}

impl Sealer {
    /// The first secret encrypts. All of them decrypt, so that secrets can be rotated. Without any,
    /// a random one is used, which lasts as long as the process.
    pub(crate) fn new(secrets: &[Secret], base_url: &str) -> Result<Self, ConfigError> {
        let derive = |secret: &str| {
            let secret = secret.trim();
            if secret.chars().count() < MIN_SECRET_CHARS {
                let problem =
                    "must have at least 32 characters; `openssl rand -base64 32` makes one";
                return Err(ConfigError::new("secret", problem));
            }
            let material = Salt::new(HKDF_SHA256, b"idaas seal 1").extract(secret.as_bytes());
            let info = [base_url.as_bytes()];
            let key = material
                .expand(&info, &AES_256_GCM_SIV)
                .map_err(|cause| ConfigError::new("secret", cause))?;
            Ok(LessSafeKey::new(UnboundKey::from(key)))
        };
        let first = match secrets.first() {
            Some(secret) => secret.expose().to_owned(),
            None => random_token().map_err(|cause| ConfigError::new("secret", cause))?,
        };
        let newest = derive(&first)?;
        let salt = sha256([&b"idaas salt 1"[..], first.trim().as_bytes()]);
        let older = secrets
            .iter()
            .skip(1)
            .map(|secret| derive(secret.expose()))
            .collect::<Result<_, _>>()?;
        Ok(Self { newest, older, salt })
    }

    pub(crate) fn seal(&self, purpose: &[u8], value: &impl Serialize) -> Result<Vec<u8>, Error> {
        let json = serde_json::to_vec(value)
            .map_err(|cause| error!(Internal, "cannot serialize: {cause}"))?;
        self.seal_bytes(purpose, json)
    }

    pub(crate) fn open<T: DeserializeOwned>(&self, purpose: &[u8], sealed: &[u8]) -> Option<T> {
        serde_json::from_slice(&self.open_bytes(purpose, sealed)?).ok()
    }

    pub(crate) fn seal_bytes(&self, purpose: &[u8], mut data: Vec<u8>) -> Result<Vec<u8>, Error> {
        let nonce = random::<NONCE_LEN>()?;
        self.newest
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(purpose),
                &mut data,
            )
            .map_err(|_| error!(Internal, "encryption failed"))?;
        Ok([&[FORMAT], &nonce[..], &data].concat())
    }

    pub(crate) fn open_bytes(&self, purpose: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
        let (nonce, data) = sealed.strip_prefix(&[FORMAT])?.split_first_chunk::<NONCE_LEN>()?;
        std::iter::once(&self.newest).chain(&self.older).find_map(|key| {
            let mut data = data.to_vec();
            let plain = key
                .open_in_place(Nonce::assume_unique_for_key(*nonce), Aad::from(purpose), &mut data)
                .ok()?;
            Some(plain.to_vec())
        })
    }

    pub(crate) fn seal_text(
        &self,
        purpose: &[u8],
        value: &impl Serialize,
    ) -> Result<String, Error> {
        Ok(base64url(&self.seal(purpose, value)?))
    }

    pub(crate) fn open_text<T: DeserializeOwned>(&self, purpose: &[u8], sealed: &str) -> Option<T> {
        self.open(purpose, &from_base64url(sealed)?)
    }
}

/// The length in base64url of this many bytes once they are sealed.
pub(crate) fn sealed_text_len(bytes: usize) -> usize {
    ((1 + NONCE_LEN + bytes + AES_256_GCM_SIV.tag_len()) * 4).div_ceil(3)
}
