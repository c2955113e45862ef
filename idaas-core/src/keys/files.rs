//! Reads the content of a key file, whichever format it has.

use super::jwk::parse_jwks;
use super::public_key::{PRIVATE, PublicKey};
use super::{asn1, pem};
use crate::base::error::ConfigError;
use crate::base::text;

/// Every key in a JWK, a JWK set, PEM blocks, bare base64 or DER.
pub(crate) fn parse(bytes: &[u8]) -> Result<Vec<PublicKey>, String> {
    if let Ok(text) = text::decode(bytes)
        && text.trim_start().starts_with(['{', '['])
    {
        return parse_jwks(text.trim());
    }
    let read = |block: &pem::Block| match block.label.contains("PRIVATE") {
        true => Err(PRIVATE.to_owned()),
        false => asn1::public_key(&block.der),
    };
    pem::blocks(bytes)?.iter().map(read).collect()
}

/// The DER of each certificate in the file of the setting `key`.
pub(crate) fn ca_certificates(key: &str, bytes: &[u8]) -> Result<Vec<Vec<u8>>, ConfigError> {
    let blocks = pem::blocks(bytes).map_err(|problem| ConfigError::new(key, problem))?;
    match blocks.iter().all(|block| asn1::is_certificate(&block.der)) {
        true => Ok(blocks.into_iter().map(|block| block.der).collect()),
        false => Err(ConfigError::new(key, "must hold CA certificates and nothing else")),
    }
}
