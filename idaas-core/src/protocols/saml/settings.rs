//! The settings of the SAML protocol.

use std::path::PathBuf;
use std::sync::Arc;

use super::binding::Binding;
use super::idp::{Address, Endpoint, Idp};
use super::metadata::MetadataReader;
use super::provider::SamlProvider;
use super::source::{IdpSource, MetadataLocation};
use super::sp::Sp;
use super::sp_keys::{SpKeys, read_sp_keys};
use crate::base::cached::Cached;
use crate::base::error::ConfigError;
use crate::base::log;
use crate::base::secret::Secret;
use crate::base::settings::SettingsTable;
use crate::base::settings::{self, OneOrMany};
use crate::base::urls;

use crate::protocols::settings::{protocol_settings, public_keys};
use crate::provider::{IntoProvider, Options, Provider, Setup};
use crate::xml::{SignaturePolicy, TrustedKeys};

protocol_settings! {
    /// A SAML 2.0 service provider: `protocol = "saml"`.
    ///
    /// Describe the IdP by [`metadata_url`](Self::metadata_url), by
    /// [`metadata_file`](Self::metadata_file), by [`metadata`](Self::metadata), or by
    /// [`issuer`](Self::issuer), [`login_url`](Self::login_url) and [`key_file`](Self::key_file).
    /// With none of them, only our own metadata is served, which is what an IdP's administrator
    /// asks for first.
    ///
    /// ```
    /// use idaas_core::{Saml, Sso};
    ///
    /// let saml = Saml::new().metadata_url("https://idp.example.com/saml/metadata");
    /// let sso = Sso::builder("https://app.example.com").provider("corp", saml).build()?;
    /// # Ok::<(), idaas_core::ConfigError>(())
    /// ```
    pub struct Saml {
        /// Where to fetch the IdP's metadata.
        metadata_url(impl Into<String>): Option<String>,
        /// A file with the IdP's metadata. It is read again at least hourly.
        metadata_file(impl Into<PathBuf>): Option<PathBuf>,
        /// The IdP's metadata as text.
        metadata(impl Into<String>): Option<String>,
        /// Adds a certificate or key, one of which must have signed the metadata.
        metadata_key_file(impl Into<PathBuf>): OneOrMany<PathBuf>,
        /// Adds such a certificate or key as text.
        metadata_key(impl Into<String>): OneOrMany<Secret>,
        /// Whether the metadata must say when it expires (`validUntil`). With `metadata_key_file`,
        /// that stops an old signed copy from being served for ever. Default: no.
        require_valid_until(bool): Option<bool>,
        /// The IdP's entity id. With metadata, it picks the IdP from an aggregate.
        issuer(impl Into<String>): Option<String>,
        /// The IdP's single sign-on address, without metadata.
        login_url(impl Into<String>): Option<String>,
        /// The IdP's single logout address, without metadata.
        logout_url(impl Into<String>): Option<String>,
        /// Adds a file with the IdP's signing certificates or public keys, without metadata.
        key_file(impl Into<PathBuf>): OneOrMany<PathBuf>,
        /// Adds such certificates or keys as text.
        key(impl Into<String>): OneOrMany<Secret>,
        /// Our entity id. Default: the URL of `/sso/{id}/metadata`.
        entity_id(impl Into<String>): Option<String>,
        /// Adds a private RSA key of ours. The first key signs. All of them decrypt, and their
        /// certificates are published in our metadata, so that you can rotate.
        sp_key_file(impl Into<PathBuf>): OneOrMany<PathBuf>,
        /// Adds the certificate of one of those keys, for our metadata.
        sp_cert_file(impl Into<PathBuf>): OneOrMany<PathBuf>,
        /// Adds a private key of ours and its certificate as PEM text, in place of those files.
        sp_key(impl Into<String>): OneOrMany<Secret>,
        /// Whether to sign login requests. Default: yes, if there is a key. With a key, logout
        /// messages are always signed.
        sign_requests(bool): Option<bool>,
        /// Whether the whole response must be signed, and not only its assertion. Then only what
        /// the IdP sent is ever decrypted, which rules out timing attacks on the cipher. Default:
        /// no.
        require_signed_response(bool): Option<bool>,
        /// Whether to decrypt AES-CBC. Switch it off if the IdP uses AES-GCM, which rules out the
        /// known attacks on XML Encryption. Default: yes.
        allow_cbc(bool): Option<bool>,
        /// How we send messages where the IdP takes both: `redirect` (the default) or `post`.
        binding(impl Into<String>): Option<String>,
        /// The NameID format to ask for, as a URN. Default: the IdP chooses.
        name_id_format(impl Into<String>): Option<String>,
        /// The authentication context classes to ask for. The login must use one of them. Default:
        /// none.
        authn_contexts(impl IntoIterator<Item: Into<String>>): Option<OneOrMany<String>>,
        /// Whether to accept SHA-1, and RSA keys of 1024 bits on either side. Both can be broken.
        /// Default: no.
        legacy_crypto(bool): Option<bool>,
        /// Whether libxmlsec1 must also accept each XML signature that our own verifier has
        /// accepted. It needs the Cargo feature `samael`. Default: no.
        cross_check(bool): Option<bool>,
    }
}

impl Saml {
    /// The default settings, with no IdP yet.
    pub fn new() -> Self {
        Self::unset()
    }

    /// Makes the provider. It uses the `lent` keys unless it has its own.
    pub(crate) fn build(
        self,
        setup: &Setup,
        lent: &SpKeys,
    ) -> Result<Box<dyn Provider>, ConfigError> {
        let cross_check = self.start_cross_check()?;
        let sp = self.sp(setup, lent)?;
        let source = self.source(setup, &sp)?;
        let issuer = match &source {
            IdpSource::Settings(idp) => Some(&idp.entity_id),
            _ => self.issuer.as_ref().or(self.metadata_url.as_ref()),
        };
        let issuer = issuer.map(|issuer| issuer.trim().to_owned());
        Ok(Box::new(SamlProvider {
            sp: Arc::new(sp),
            source,
            cross_check,

            options: Options { logout_needs_session: Some(true), issuer, ..self.common_options() },
        }))
    }

    fn sp(&self, setup: &Setup, lent: &SpKeys) -> Result<Sp, ConfigError> {
        let (files, certificates) = (&self.sp_key_file, &self.sp_cert_file);
        let keys = read_sp_keys(setup, &self.sp_key, files, certificates, self.is_legacy())?;
        let shares_keys = keys.is_empty() && !lent.is_empty();
        let keys = if shares_keys { lent.clone() } else { keys };
        if self.sign_requests == Some(true) && keys.is_empty() {
            return Err(ConfigError::new(
                "sign_requests",
                "needs `sp_key_file`; `idaas keygen` makes one",
            ));
        }
        let binding =
            match self.binding.as_deref().map(|name| name.trim().to_ascii_lowercase()).as_deref() {
                None | Some("redirect") => Binding::Redirect,
                Some("post") => Binding::Post,
                Some(_) => {
                    return Err(ConfigError::new("binding", "must be \"redirect\" or \"post\""));
                }
            };
        Ok(Sp {
            entity_id: settings::text("entity_id", self.entity_id.as_ref())?,
            sign_requests: self.sign_requests.unwrap_or(true),
            name_id_format: settings::text("name_id_format", self.name_id_format.as_ref())?,
            authn_contexts: settings::texts("authn_contexts", self.authn_contexts.as_ref())?,
            mapping: self.mapping(&setup.id, setup.fetcher.budget.clone())?,
            require_signed_response: self.require_signed_response.unwrap_or(false),
            allow_cbc: self.allow_cbc.unwrap_or(true),
            binding,
            keys,
            shares_keys,
        })
    }

    fn source(&self, setup: &Setup, sp: &Sp) -> Result<IdpSource, ConfigError> {
        let Some(setting) = self.metadata_setting()? else {
            if self.manual_setting().is_none() && self.issuer.is_none() {
                return Ok(IdpSource::Missing);
            }
            let idp = self.idp(setup, sp.binding)?;
            warn_of_missing_key(setup, sp, Some(&idp));
            return Ok(IdpSource::Settings(Arc::new(idp)));
        };
        let (reader, now) = (Arc::new(self.metadata_reader(setup, sp)?), setup.clock.now());
        let read = |bytes: &[u8]| {
            let outcome = reader.read(bytes, None, now);
            let (idp, lifetime) =
                outcome.map_err(|error| ConfigError::new(setting, error.detail()))?;
            if let Some(reason) = &idp.withdrawn {
                return Err(ConfigError::new(setting, reason));
            }
            warn_of_missing_key(setup, sp, Some(&idp));
            Ok((idp, lifetime))
        };
        if let Some(text) = &self.metadata {
            // The text is UTF-8 by now. The byte-order mark says so, whatever the XML declares.
            let text = text.trim_start_matches(|c: char| c == '\u{FEFF}' || c.is_whitespace());
            let (idp, _) = read(format!("\u{FEFF}{text}").as_bytes())?;
            return Ok(IdpSource::Settings(Arc::new(idp)));
        }
        let cache = Box::new(Cached::new());
        let location = match &self.metadata_file {
            Some(path) => {
                cache.fill(now, read(&setup.read_file(setting, path)?)?);
                MetadataLocation::File(setup.folder.join(path))
            }
            None => {
                let url = urls::setting(setting, self.metadata_url.as_deref().unwrap_or_default())?;
                warn_of_missing_key(setup, sp, None);
                MetadataLocation::Url(match reader.signers {
                    Some(_) => url,
                    None => urls::warn_if_plain_http(setting, url),
                })
            }
        };
        Ok(IdpSource::Metadata { location, reader, cache })
    }

    /// The one setting that gives the metadata, if any does. The other settings must fit it.
    fn metadata_setting(&self) -> Result<Option<&'static str>, ConfigError> {
        let mut given = those_set([
            ("metadata_url", self.metadata_url.is_some()),
            ("metadata_file", self.metadata_file.is_some()),
            ("metadata", self.metadata.is_some()),
        ]);
        let mut about_metadata = those_set([
            ("metadata_key_file", !self.metadata_key_file.is_empty()),
            ("metadata_key", !self.metadata_key.is_empty()),
            ("require_valid_until", self.require_valid_until == Some(true)),
        ]);
        match (given.next(), given.next(), self.manual_setting(), about_metadata.next()) {
            (Some(first), Some(second), ..) => {
                Err(ConfigError::new(first, format!("cannot be combined with `{second}`")))
            }
            (Some(_), _, Some(key), _) => Err(ConfigError::new(
                key,
                "cannot be combined with metadata, which has this already",
            )),
            (None, _, _, Some(key)) => {
                Err(ConfigError::new(key, "needs `metadata_url` or `metadata_file`"))
            }
            (setting, ..) => Ok(setting),
        }
    }

    /// The first of the settings that describe the IdP without metadata.
    fn manual_setting(&self) -> Option<&'static str> {
        those_set([
            ("login_url", self.login_url.is_some()),
            ("logout_url", self.logout_url.is_some()),
            ("key_file", !self.key_file.is_empty()),
            ("key", !self.key.is_empty()),
        ])
        .next()
    }

    fn metadata_reader(&self, setup: &Setup, sp: &Sp) -> Result<MetadataReader, ConfigError> {
        let (files, texts) = (&self.metadata_key_file, &self.metadata_key);
        let signers = public_keys(setup, "metadata_key_file", files, texts)?;
        let signers: Vec<_> = signers.into_iter().map(|(_, key)| key).collect();
        Ok(MetadataReader {
            provider: setup.id.clone(),
            issuer: settings::text("issuer", self.issuer.as_ref())?,
            signers: (!signers.is_empty())
                .then(|| TrustedKeys::new(signers, self.policy(), "`metadata_key_file`")),
            policy: self.policy(),
            require_valid_until: self.require_valid_until.unwrap_or(false),
            can_sign: sp.request_key().is_some(),
            max_depth: setup.limits.xml_depth,
            max_bytes: setup.limits.metadata_bytes,
            bounds: *setup.bounds(),
        })
    }

    fn idp(&self, setup: &Setup, binding: Binding) -> Result<Idp, ConfigError> {
        let keys = public_keys(setup, "key_file", &self.key_file, &self.key)?;
        if keys.is_empty() {
            return Err(ConfigError::new(
                "key_file",
                "is required without metadata: nothing is accepted unsigned",
            ));
        }
        let endpoint = |key: &str, text: &str| -> Result<Endpoint, ConfigError> {
            let location =
                Address { url: urls::setting(key, text)?, written: text.trim().to_owned() };
            Ok(Endpoint { binding, location, response_location: None })
        };
        let idp = Idp {
            entity_id: settings::required("issuer", self.issuer.as_ref())?,
            login: vec![endpoint(
                "login_url",
                &settings::required("login_url", self.login_url.as_ref())?,
            )?],
            logout: self
                .logout_url
                .iter()
                .map(|url| endpoint("logout_url", url))
                .collect::<Result<_, _>>()?,
            keys: TrustedKeys::new(
                keys.into_iter().map(|(_, key)| key).collect(),
                self.policy(),
                "`key_file` or `key`",
            ),
            valid_until: None,
            source_bytes: 0,
            withdrawn: None,
        };
        idp.warn_of_keys(&setup.id, setup.clock.now(), self.is_legacy());
        Ok(idp)
    }

    fn policy(&self) -> SignaturePolicy {
        SignaturePolicy {
            legacy_crypto: self.is_legacy(),
            #[cfg(feature = "samael")]
            cross_check: self.cross_check == Some(true),
        }
    }

    /// Returns whether `cross_check` is on, and refuses it if it cannot work.
    fn start_cross_check(&self) -> Result<bool, ConfigError> {
        if self.cross_check != Some(true) {
            return Ok(false);
        }
        #[cfg(feature = "samael")]
        let started = crate::xml::cross_check::start();
        #[cfg(not(feature = "samael"))]
        let started = Err("needs the Cargo feature `samael`");
        started.map(|()| true).map_err(|problem| ConfigError::new("cross_check", problem))
    }

    fn is_legacy(&self) -> bool {
        self.legacy_crypto.unwrap_or(false)
    }
}

/// The names of those settings that are set.
fn those_set<const N: usize>(
    settings: [(&'static str, bool); N],
) -> impl Iterator<Item = &'static str> {
    settings.into_iter().filter_map(|(name, is_set)| is_set.then_some(name))
}

fn warn_of_missing_key(setup: &Setup, sp: &Sp, idp: Option<&Idp>) {
    if let Some(warning) = sp.key_warning(idp) {
        log::warn(&setup.id, warning);
    }
}

impl Default for Saml {
    fn default() -> Self {
        Self::new()
    }
}

impl IntoProvider for Saml {
    fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        self.build(setup, &SpKeys::default())
    }
}
