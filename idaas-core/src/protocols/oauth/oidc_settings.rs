//! The settings of OpenID Connect.

use std::time::Duration;

use jsonwebtoken::AlgorithmFamily;

use super::discovery::{Issuer, Overrides};
use super::oidc_bearer::BearerRules;
use super::oidc_calls::OidcProvider;
use super::oidc_logout::LogoutRequest;
use super::oidc_tokens::TokenVerifier;
use super::settings::oauth_settings;
use crate::base::cached::Cached;
use crate::base::error::ConfigError;
use crate::base::settings::SettingsTable;
use crate::base::settings::{self, OneOrMany, TomlDuration};
use crate::base::urls;
use crate::jose::{self, RemoteKeys};
use crate::provider::{IntoProvider, Provider, RecheckTimes, Setup};

/// Standard claims of id_tokens, which therefore cannot mark an access token.
const ID_TOKEN_CLAIMS: &str = "iss sub aud exp iat nonce auth_time acr amr sid at_hash c_hash name \
    given_name family_name preferred_username email email_verified groups";

oauth_settings! {
    /// OpenID Connect with the code flow and PKCE: `protocol = "oidc"`. Discovery happens on first use.
    ///
    /// ```
    /// use idaas_core::{Oidc, Sso};
    ///
    /// let oidc = Oidc::new("https://idp.example.com", "client id").client_secret("client secret");
    /// let sso = Sso::builder("https://app.example.com").provider("corp", oidc).build()?;
    /// # Ok::<(), idaas_core::ConfigError>(())
    /// ```
    pub struct Oidc {
        issuer: Option<String>,
        /// The discovery document's address, if it is not under the issuer.
        discovery_url(impl Into<String>): Option<String>,
        /// The token endpoint, if the discovered one cannot be reached from here.
        token_url(impl Into<String>): Option<String>,
        /// The address of the IdP's keys, in place of the discovered one.
        jwks_url(impl Into<String>): Option<String>,
        /// The user info endpoint, in place of the discovered one.
        user_info_url(impl Into<String>): Option<String>,
        /// The IdP's logout address, in place of the discovered one.
        logout_url(impl Into<String>): Option<String>,
        /// The Microsoft Entra tenant ids that may sign in. Its shared issuers need this.
        tenants(impl IntoIterator<Item: Into<String>>): Option<OneOrMany<String>>,
        /// The signature algorithms to allow. Default: the public-key ones that discovery lists.
        algorithms(impl IntoIterator<Item: Into<String>>): Option<OneOrMany<String>>,
        /// Other audiences that an id_token may name besides this client. `*` allows any, if the
        /// token's `azp` claim says that it was issued to this client. Default: none.
        trusted_audiences(impl IntoIterator<Item: Into<String>>): Option<OneOrMany<String>>,
        /// The `acr` values to ask for. The id_token must have one of them. Default: none.
        authn_contexts(impl IntoIterator<Item: Into<String>>): Option<OneOrMany<String>>,
        /// Whether to add the claims of the user info endpoint. Default: yes, if there is one and it
        /// takes the access token.
        user_info(bool): Option<bool>,
        /// How often to ask the IdP again about a signed-in user, with their refresh token. New groups
        /// and claims go through the login hook, and a refusal ends the session. Default: never.
        recheck(Duration): Option<TomlDuration>,
        /// How long a session outlasts rechecks that fail because the IdP or the hook is down.
        /// Default: 1 hour.
        recheck_outage(Duration): Option<TomlDuration>,
        /// The `aud` of access tokens for this application's API. With it, routes under
        /// [`Require::bearer`](crate::Require::bearer) take them.
        bearer_audience(impl Into<String>): Option<String>,
        /// The `iss` of those access tokens, if it is not `issuer`, as at ADFS and for Entra's
        /// version 1 tokens.
        bearer_issuer(impl Into<String>): Option<String>,
        /// A claim that this IdP puts in access tokens and never in id_tokens, such as authentik's
        /// `uid`. Set it if the two look alike otherwise.
        bearer_claim(impl Into<String>): Option<String>,
        /// Whether the browser posts the logout request to the IdP. A redirect leaves out an
        /// id_token that is too long for a URL, and Okta needs it. Default: no.
        logout_by_post(bool): Option<bool>,
        /// The logout parameter with the address to come back to. Default:
        /// `post_logout_redirect_uri`. Amazon Cognito wants `logout_uri`.
        logout_return_param(impl Into<String>): Option<String>,
    }
}

impl Oidc {
    /// `issuer` must be exactly as the IdP spells it, with or without a trailing slash.
    pub fn new(issuer: impl Into<String>, client_id: impl Into<String>) -> Self {
        Self { issuer: Some(issuer.into()), client_id: Some(client_id.into()), ..Self::unset() }
    }

    fn issuer(&self) -> Result<Issuer, ConfigError> {
        let (name, url) = (
            settings::required("issuer", self.issuer.as_ref())?,
            urls::idp_setting("issuer", self.issuer.as_ref())?,
        );
        if name.contains("/.well-known/") {
            return Err(ConfigError::new(
                "issuer",
                "is the discovery address; leave out /.well-known/openid-configuration",
            ));
        }
        let tenants = settings::texts("tenants", self.tenants.as_ref())?;
        let is_entra = url.host_str().is_some_and(|host| host.contains("microsoftonline."));
        if is_entra
            && tenants.is_empty()
            && ["/common/", "/organizations/"].iter().any(|shared| name.contains(shared))
        {
            return Err(ConfigError::new(
                "tenants",
                "is required with this issuer, or anyone with a Microsoft account could sign in",
            ));
        }
        let discovery_url =
            urls::optional_idp_setting("discovery_url", self.discovery_url.as_deref())?;
        let discovery_url =
            discovery_url.unwrap_or_else(|| urls::below(&url, ".well-known/openid-configuration"));
        Ok(Issuer {
            name,
            discovery_url,
            tenants: tenants.iter().map(|tenant| tenant.to_ascii_lowercase()).collect(),
        })
    }

    fn overrides(&self) -> Result<Overrides, ConfigError> {
        let algorithms = jose::algorithms(self.algorithms.as_ref())?;
        if algorithms.iter().flatten().any(|algorithm| algorithm.family() == AlgorithmFamily::Hmac)
        {
            return Err(ConfigError::new(
                "algorithms",
                "takes public-key algorithms only; switch the client to RS256 at the IdP",
            ));
        }
        Ok(Overrides {
            token: urls::optional_idp_setting("token_url", self.token_url.as_deref())?,
            jwks: urls::optional_idp_setting("jwks_url", self.jwks_url.as_deref())?,
            user_info: urls::optional_idp_setting("user_info_url", self.user_info_url.as_deref())?,
            needs_user_info: self.user_info == Some(true),
            logout: urls::optional_setting("logout_url", self.logout_url.as_deref())?,
            algorithms,
        })
    }

    fn recheck_times(&self) -> Result<Option<RecheckTimes>, ConfigError> {
        match (self.recheck, self.recheck_outage) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(ConfigError::new("recheck_outage", "needs `recheck`")),
            (Some(every), _) if every.duration < Duration::from_secs(1) => Err(ConfigError::new(
                "recheck",
                "must be at least a second; for never, leave it out",
            )),
            (every, outage) => Ok(Some(RecheckTimes {
                every: settings::duration("recheck", every, 0)?,
                max_outage: match outage {
                    Some(TomlDuration { duration: Duration::ZERO }) => Duration::ZERO,
                    outage => settings::duration("recheck_outage", outage, 3600)?,
                },
            })),
        }
    }

    fn bearer_rules(&self) -> Result<Option<BearerRules>, ConfigError> {
        let issuer = settings::text("bearer_issuer", self.bearer_issuer.as_ref())?;
        let claim = settings::text("bearer_claim", self.bearer_claim.as_ref())?;
        if claim
            .as_deref()
            .is_some_and(|claim| ID_TOKEN_CLAIMS.split(' ').any(|name| name == claim))
        {
            return Err(ConfigError::new("bearer_claim", "names a claim that id_tokens have too"));
        }
        match settings::text("bearer_audience", self.bearer_audience.as_ref())? {
            Some(audience) => Ok(Some(BearerRules { audience, issuer, claim })),
            None if claim.is_some() => {
                Err(ConfigError::new("bearer_claim", "needs `bearer_audience`"))
            }
            None => Ok(None),
        }
    }
}

impl IntoProvider for Oidc {
    fn into_provider(self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        let mut client = self.client(setup, &["openid", "email", "profile"])?;
        if !client.scopes.iter().any(|scope| scope == "openid") {
            client.scopes.insert(0, "openid".to_owned());
        }
        let verifier = TokenVerifier {
            issuer: self.issuer()?,
            client_id: client.id.clone(),
            keys: RemoteKeys::new(),
            trusted_audiences: settings::texts(
                "trusted_audiences",
                self.trusted_audiences.as_ref(),
            )?
            .into_iter()
            .collect(),
            authn_contexts: settings::texts("authn_contexts", self.authn_contexts.as_ref())?,
        };
        let return_param =
            settings::text("logout_return_param", self.logout_return_param.as_ref())?;
        let mut options = self.common_options().keep_tokens(client.keep_tokens);
        options.recheck = self.recheck_times()?;
        options.logout_needs_session = Some(true);
        // With Entra's shared issuers, the tenants say whose users these are.
        let mut tenants = verifier.issuer.tenants.clone();
        tenants.sort();
        options.issuer = Some(format!("{} {}", verifier.issuer.name, tenants.join(" ")));
        options.max_state_length = self.max_state_length.or(Some(512));
        Ok(Box::new(OidcProvider {
            discovery: Cached::new(),
            user_info: self.user_info,
            wants_offline_access: options.recheck.is_some() && self.scopes.is_none(),
            overrides: self.overrides()?,
            logout: LogoutRequest {
                return_param: return_param.unwrap_or("post_logout_redirect_uri".to_owned()),
                by_post: self.logout_by_post.unwrap_or(false),
            },
            bearer: self.bearer_rules()?,
            mapping: self.mapping(&setup.id, setup.fetcher.budget.clone())?,
            options,
            verifier,
            client,
        }))
    }
}
