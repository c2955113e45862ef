//! The settings of the JWT protocol.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use super::provider::JwtProvider;
use crate::base::error::ConfigError;
use crate::base::secret::Secret;
use crate::base::settings::SettingsTable;
use crate::base::settings::{self, OneOrMany, TomlDuration};
use crate::base::urls;
use crate::jose::{self, KeySet, KeySource};
use crate::keys;
use crate::protocols::settings::{protocol_settings, public_keys};
use crate::provider::{IntoProvider, Provider, Setup};

protocol_settings! {
    /// Sign-in with a JWT at the callback, as Alibaba Cloud IDaaS and similar products send it:
    /// `protocol = "jwt"`.
    ///
    /// It needs keys: [`key_file`](Self::key_file), [`key`](Self::key) and
    /// [`shared_secret`](Self::shared_secret) in any number, or a [`jwks_url`](Self::jwks_url).
    ///
    /// ```no_run
    /// use idaas_core::{Jwt, Sso};
    ///
    /// let jwt = Jwt::new("https://idp.example.com/enduser/sp/sso/APP?enterpriseId=ACME")
    ///     .key_file("idaas.pem");
    /// let sso = Sso::builder("https://app.example.com").provider("corp", jwt).build()?;
    /// # Ok::<(), idaas_core::ConfigError>(())
    /// ```
    pub struct Jwt {
        login_url: Option<String>,
        /// Adds a file of public keys: a JWK or JWK set, PEM, a certificate, bare base64 or DER.
        key_file(impl Into<PathBuf>): OneOrMany<PathBuf>,
        /// Adds public keys as text, in the forms of [`key_file`](Self::key_file).
        key(impl Into<String>): OneOrMany<Secret>,
        /// Where to fetch the keys. It needs [`audience`](Self::audience), because such keys sign
        /// other applications' tokens too.
        jwks_url(impl Into<String>): Option<String>,
        /// Adds an HMAC secret of 32 or more bytes. Without one, HS256 is refused.
        shared_secret(impl Into<String>): OneOrMany<Secret>,
        /// The algorithms to allow. Default: for each key its JWK's `alg`, or else RS256, ES256,
        /// ES384, EdDSA or HS256 by its type.
        algorithms(impl IntoIterator<Item: Into<String>>): Option<OneOrMany<String>>,
        /// The exact `iss` that a token must have.
        issuer(impl Into<String>): Option<String>,
        /// The `aud` that a token must have. For IDaaS, it is the application id.
        audience(impl Into<String>): Option<String>,
        /// How long after `iat` a token is good. With it, `exp` may be absent.
        max_token_age(Duration): Option<TomlDuration>,
        /// The callback parameter with the token. Default: `id_token`.
        token_param(impl Into<String>): Option<String>,
        /// The parameter that the IdP sends back unchanged. With `idp_initiated` it usually carries
        /// the return address, and otherwise the login's state. Default: `target_url`, and
        /// `redirect_url` is read too.
        return_param(impl Into<String>): Option<String>,
        /// The login parameter that picks one of several registered callbacks: `service` or
        /// `redirect_uri`. Default: none is sent.
        callback_param(impl Into<String>): Option<String>,
        /// The IdP's logout address. For IDaaS, `{idp}/public/sp/slo/{appId}`.
        logout_url(impl Into<String>): Option<String>,
        /// The logout parameter with the address to come back to. Default: `redirect_url`.
        logout_return_param(impl Into<String>): Option<String>,
        /// The login address that makes the IdP ask for the password again, for
        /// [`Require::recent`](crate::Require::recent). Default: pass through `logout_url` first.
        reauth_url(impl Into<String>): Option<String>,
        /// For an IdP that sends no `auth_time`, such as IDaaS: whether to assume that the user
        /// entered their password again after being sent to do so. Someone at a signed-in browser
        /// can skip that step by editing the address. Default: no.
        assume_reauth(bool): Option<bool>,
    }
}

impl Jwt {
    /// `login_url` is the IdP's login address for this application: the "SP SSO URL" of IDaaS.
    pub fn new(login_url: impl Into<String>) -> Self {
        Self { login_url: Some(login_url.into()), ..Self::unset() }
    }

    /// Also adds the expiry of each pinned certificate to `certificate_ends`.
    fn keys(
        &self,
        setup: &Setup,
        certificate_ends: &mut Vec<SystemTime>,
    ) -> Result<KeySource, ConfigError> {
        let allowed = jose::algorithms(self.algorithms.as_ref())?;
        let mut set = KeySet::new("`key_file`, `key` or `shared_secret`");
        for (setting, key) in public_keys(setup, "key_file", &self.key_file, &self.key)? {
            certificate_ends.extend(key.not_after);
            set.add_public(&key, allowed.as_deref())
                .map_err(|problem| ConfigError::new(setting, problem))?;
        }
        for secret in self.shared_secret.iter() {
            let secret = secret.expose().trim();
            let added = match keys::parse(secret.as_bytes()) {
                Ok(_) => Err("this is a public key, with which anyone could sign; put it in `key`"
                    .to_owned()),
                Err(_) => set.add_secret(secret, allowed.as_deref()),
            };
            added.map_err(|problem| ConfigError::new("shared_secret", problem))?;
        }
        match (urls::optional_idp_setting("jwks_url", self.jwks_url.as_deref())?, set.len()) {
            (None, 0) => Err(ConfigError::new(
                "key_file",
                "is required, unless there is `key`, `jwks_url` or `shared_secret`",
            )),
            (None, _) => Ok(KeySource::Pinned(set)),
            (Some(_), 1..) => Err(ConfigError::new(
                "jwks_url",
                "cannot be combined with `key`, `key_file` or `shared_secret`",
            )),
            (Some(_), _) if self.audience.is_none() => Err(ConfigError::new(
                "audience",
                "is required with `jwks_url`, whose keys sign other applications' tokens too",
            )),
            (Some(url), _) => Ok(KeySource::remote(url, allowed)),
        }
    }
}

impl IntoProvider for Jwt {
    fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        let name = |key: &str, value: &Option<String>| settings::text(key, value.as_ref());
        let mut options = self.common_options();
        options.idp_initiated.get_or_insert(true);
        options.issuer =
            self.issuer.as_ref().or(self.login_url.as_ref()).map(|text| text.trim().to_owned());
        options.reauth_advice =
            Some("for an IdP that sends no `auth_time`, see `assume_reauth`".to_owned());
        let mut certificate_ends = Vec::new();
        Ok(Box::new(JwtProvider {
            login_url: urls::setting(
                "login_url",
                &settings::required("login_url", self.login_url.as_ref())?,
            )?,
            logout_url: urls::optional_setting("logout_url", self.logout_url.as_deref())?,
            reauth_url: urls::optional_setting("reauth_url", self.reauth_url.as_deref())?,
            assume_reauth: self.assume_reauth.unwrap_or(false),
            keys: self.keys(setup, &mut certificate_ends)?,
            certificate_ends,
            issuer: name("issuer", &self.issuer)?,
            audience: name("audience", &self.audience)?,
            max_token_age: self
                .max_token_age
                .map(|age| settings::duration("max_token_age", Some(age), 0))
                .transpose()?,
            token_param: name("token_param", &self.token_param)?.unwrap_or("id_token".to_owned()),
            return_param: name("return_param", &self.return_param)?
                .unwrap_or("target_url".to_owned()),
            callback_param: name("callback_param", &self.callback_param)?,
            logout_return_param: name("logout_return_param", &self.logout_return_param)?
                .unwrap_or("redirect_url".to_owned()),
            mapping: self.mapping(&setup.id, setup.fetcher.budget.clone())?,
            options,
        }))
    }
}
