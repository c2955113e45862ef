//! The settings that OpenID Connect and plain OAuth 2 share.

/// Declares a protocol's settings, adding those of the OAuth client.
macro_rules! oauth_settings {
    ($(#[$meta:meta])* pub struct $name:ident { $($fields:tt)* }) => {
        $crate::protocols::settings::protocol_settings! {
            $(#[$meta])*
            pub struct $name {
                $($fields)*
                client_id: Option<String>,
                /// The client secret. Without one, or a key, this is a public client.
                client_secret(impl Into<String>): Option<$crate::base::secret::Secret>,
                /// How we prove who we are: `client_secret_basic`, `client_secret_post`,
                /// `private_key_jwt` or `none`. Default: `private_key_jwt` with a key. With a secret
                /// it is basic, unless the IdP is known to take only post.
                client_auth(impl Into<String>): Option<String>,
                /// A private key of ours in PEM, which takes the place of a secret
                /// (`private_key_jwt`): RSA, P-256, P-384 or Ed25519.
                client_key_file(impl Into<std::path::PathBuf>): Option<std::path::PathBuf>,
                /// That key's certificate, unless it is in the same file. Microsoft Entra and ADFS
                /// find the key by it.
                client_cert_file(impl Into<std::path::PathBuf>): Option<std::path::PathBuf>,
                /// That key and its certificate as PEM text, in place of the files.
                client_key(impl Into<String>): Option<$crate::base::secret::Secret>,
                /// The id that the IdP has given that key, sent as `kid`. Default: none is sent.
                client_key_id(impl Into<String>): Option<String>,
                /// The audience of the token that we sign with that key. Some IdPs want their issuer
                /// here. Default: the token endpoint.
                client_assertion_audience(impl Into<String>): Option<String>,
                /// Whether to use PKCE. Only a client with a secret or a key can do without.
                /// Default: yes, except with the IDaaS preset.
                pkce(bool): Option<bool>,
                /// The scopes to ask for. Default: `openid email profile` for OIDC, `read` with the
                /// IDaaS preset, and otherwise none.
                scopes(impl IntoIterator<Item: Into<String>>): Option<$crate::base::settings::OneOrMany<String>>,
                /// Further parameters of the login request, such as `response_mode` or `login_hint`.
                login_params(impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>): std::collections::BTreeMap<String, String>,
                /// Whether to keep the tokens sealed in the session, for
                /// [`Sso::access_token`](crate::Sso::access_token). Default: no.
                keep_tokens(bool): Option<bool>,
            }
        }

        impl $name {
            fn client(&self, setup: &$crate::provider::Setup, default_scopes: &[&str]) -> Result<super::client::Client, $crate::base::error::ConfigError> {
                use $crate::base::settings::{required, text};
                if self.login_params.contains_key("hd") && !self.require_claims.names("hd") {
                    tracing::warn!(provider = setup.id, "`hd` in `login_params` is only a hint, and any Google account can sign in; to admit one domain, add `hd` to `require_claims`");
                }
                let secret = text("client_secret", self.client_secret.as_ref())?.map(Into::into);
                let credentials = super::credentials::Credentials::new(self.client_auth.as_deref(), secret, self.read_client_key(setup)?)?;
                let pkce = self.pkce.unwrap_or(true);
                if !pkce && matches!(credentials, super::credentials::Credentials::None) {
                    let problem = "is required when `pkce = false`, unless there is a `client_key_file`";
                    return Err($crate::base::error::ConfigError::new("client_secret", problem));
                }
                let scopes = self.scopes.as_ref().map_or(default_scopes.join(" "), |scopes| scopes.join(" "));
                Ok(super::client::Client {
                    id: required("client_id", self.client_id.as_ref())?,
                    credentials,
                    scopes: scopes.split_whitespace().map(str::to_owned).collect(),
                    login_params: super::client::login_params(&self.login_params)?,
                    keep_tokens: self.keep_tokens.unwrap_or(false),
                    pkce,
                })
            }

            fn read_client_key(&self, setup: &$crate::provider::Setup) -> Result<Option<super::client_key::ClientKey>, $crate::base::error::ConfigError> {
                use $crate::base::settings::text;
                let key_id = text("client_key_id", self.client_key_id.as_ref())?;
                let audience = text("client_assertion_audience", self.client_assertion_audience.as_ref())?;
                let certificate = self.client_cert_file.as_deref();
                let key = match (&self.client_key, &self.client_key_file) {
                    (Some(_), Some(_)) => return Err($crate::base::error::ConfigError::new("client_key", "cannot be combined with `client_key_file`")),
                    (Some(text), None) => Some(("client_key", text.expose().as_bytes().to_vec())),
                    (None, Some(path)) => Some(("client_key_file", setup.read_file("client_key_file", path)?)),
                    (None, None) => None,
                };
                match key {
                    Some((setting, key)) => super::client_key::ClientKey::read(setup, setting, &key, certificate, key_id, audience).map(Some),
                    None if certificate.is_none() && key_id.is_none() && audience.is_none() => Ok(None),
                    None => {
                        let problem = "is required with `client_cert_file`, `client_key_id` or `client_assertion_audience`";
                        Err($crate::base::error::ConfigError::new("client_key_file", problem))
                    }
                }
            }
        }
    };
}

pub(super) use oauth_settings;
