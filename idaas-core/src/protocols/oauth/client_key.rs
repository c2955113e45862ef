//! `private_key_jwt`: we prove who we are with a signed token, the *client assertion*, in place of
//! a secret (RFC 7523, section 2.2, and OpenID Connect Core, section 9).

use std::path::Path;
use std::sync::Arc;

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};
use serde_json::{Map, Value, json};

use crate::base::clock::unix;
use crate::base::crypto::{base64url, random_token, sha256};
use crate::base::error::{ConfigError, Error};
use crate::jose::SigningKey;
use crate::keys::{self, pem};
use crate::provider::{Context, Setup};

pub(super) const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// In seconds. Auth0 refuses more than five minutes.
const LIFETIME: u64 = 120;

pub(super) struct ClientKey {
    key: Arc<SigningKey>,
    /// Says which of the client's registered keys this is.
    header: Map<String, Value>,
    /// The setting `client_assertion_audience`.
    audience: Option<String>,
}

impl ClientKey {
    /// `key` is what the setting `key_setting` gives. The certificate is optional, and may be in it.
    pub(super) fn read(
        setup: &Setup,
        key_setting: &str,
        key: &[u8],
        cert_file: Option<&Path>,
        key_id: Option<String>,
        audience: Option<String>,
    ) -> Result<Self, ConfigError> {
        let blocks = |setting: &str, bytes: &[u8]| {
            pem::blocks(bytes).map_err(|problem| ConfigError::new(setting, problem))
        };
        let key_blocks = blocks(key_setting, key)?;
        let key = SigningKey::find(&key_blocks)
            .map_err(|problem| ConfigError::new(key_setting, problem))?;
        let candidates = match cert_file {
            Some(path) => blocks("client_cert_file", &setup.read_file("client_cert_file", path)?)?,
            None => key_blocks,
        };
        let certificate = candidates
            .iter()
            .map(|block| &block.der[..])
            .find(|der| keys::certificate(der).is_ok_and(|public| key.belongs_to(&public)));
        if cert_file.is_some() && certificate.is_none() {
            let problem = "it holds no certificate for the key in `client_key_file`";
            return Err(ConfigError::new("client_cert_file", problem));
        }

        // No `kid` is made up, because Okta and Keycloak refuse one that they did not assign.
        let mut header = Map::from_iter([("typ".to_owned(), "JWT".into())]);
        header.extend(key_id.map(|id| ("kid".to_owned(), id.into())));
        if let Some(der) = certificate {
            // Microsoft finds the certificate by its hash. ADFS knows only the SHA-1 one.
            let sha1 = digest(&SHA1_FOR_LEGACY_USE_ONLY, der);
            header.insert("x5t".to_owned(), base64url(sha1.as_ref()).into());
            header.insert("x5t#S256".to_owned(), base64url(&sha256([der])).into());
        }
        Ok(Self { key: Arc::new(key), header, audience })
    }

    /// A new assertion for one call. Any visitor can cause one, so it is signed on a worker thread.
    pub(super) async fn assertion(
        &self,
        cx: &Context,
        client_id: &str,
        token_url: &str,
        use_pss: bool,
    ) -> Result<String, Error> {
        let now = unix(cx.now());
        let claims = json!({
            "iss": client_id,
            "sub": client_id,
            "aud": self.audience.as_deref().unwrap_or(token_url),
            "jti": random_token()?,
            "iat": now,
            "nbf": now,
            "exp": now + LIFETIME,
        });
        let (key, header) = (self.key.clone(), self.header.clone());
        cx.budget().turns.run(move || key.sign(header, &claims, use_pss)).await?
    }
}
