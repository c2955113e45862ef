//! Our private keys, which sign what we send and decrypt what is encrypted for us.

use std::path::PathBuf;
use std::sync::Arc;

use crate::base::error::ConfigError;
use crate::base::secret::Secret;
use crate::keys::pem;
use crate::provider::Setup;
use crate::xml::PrivateKey;

/// The keys in the configured order, each with the certificate that matches it.
pub(crate) type SpKeys = Arc<[PrivateKey]>;

/// Reads the settings `sp_key`, `sp_key_file` and `sp_cert_file`.
pub(crate) fn read_sp_keys(
    setup: &Setup,
    texts: &[Secret],
    key_files: &[PathBuf],
    cert_files: &[PathBuf],
    legacy_crypto: bool,
) -> Result<SpKeys, ConfigError> {
    if !texts.is_empty() && !key_files.is_empty() {
        let problem = "cannot be combined with `sp_key_file`, because the order of keys matters";
        return Err(ConfigError::new("sp_key", problem));
    }
    let read = |setting: &str, bytes: &[u8]| {
        let invalid = |problem| ConfigError::new(setting, problem);
        let key = PrivateKey::read(bytes, legacy_crypto).map_err(invalid)?;
        let what = "the key is so long that one use of it, counted in ordinary decryptions,";
        setup.bounds().decryptions.check(what, key.cost).map_err(invalid).map(|()| key)
    };
    let mut keys = Vec::new();
    for text in texts {
        keys.push(read("sp_key", text.expose().as_bytes())?);
    }
    for path in key_files {
        keys.push(read("sp_key_file", &setup.read_file("sp_key_file", path)?)?);
    }
    for path in cert_files {
        let blocks = pem::blocks(&setup.read_file("sp_cert_file", path)?)
            .map_err(|problem| ConfigError::new("sp_cert_file", problem))?;
        if !keys.iter_mut().any(|key| key.adopt_certificate(&blocks)) {
            let problem = "it holds no certificate for a key in `sp_key_file`";
            return Err(ConfigError::new("sp_cert_file", problem));
        }
    }
    Ok(keys.into())
}
