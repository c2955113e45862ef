//! Plain OAuth 2, where a user info call says who the user is.

use async_trait::async_trait;
use serde_json::{Map, Value};
use url::Url;

use super::client::{self, Client};
use super::credentials::{SecretMethod, TokenEndpoint};
use super::settings::oauth_settings;
use super::token_reply::no_access_token;
use super::user_info;
use crate::base::error::{ConfigError, Error, error, refuse};
use crate::base::settings::SettingsTable;
use crate::base::urls::{self, with_params};
use crate::base::{json, settings};
use crate::protocols::json_api;
use crate::protocols::settings::idaas_api_version;
use crate::provider::{
    CallbackKind, Context, IntoProvider, Login, Logout, Message, Options, Provider, Reply, Setup,
    SignedIn, Tokens, Verified,
};
use crate::user::claim_names::{ClaimNames, IDAAS_USER_INFO, JSON_CLAIMS};
use crate::user::mapping::ClaimMapping;

oauth_settings! {
    /// OAuth 2 with a user info call: `protocol = "oauth2"`. Where the IdP speaks OpenID Connect,
    /// prefer [`Oidc`](crate::Oidc).
    ///
    /// ```
    /// use idaas_core::{OAuth2, Sso};
    ///
    /// let oauth = OAuth2::new("client id")
    ///     .client_secret("client secret")
    ///     .login_url("https://idp.example.com/oauth/authorize")
    ///     .token_url("https://idp.example.com/oauth/token")
    ///     .user_info_url("https://idp.example.com/api/user");
    /// let sso = Sso::builder("https://app.example.com").provider("corp", oauth).build()?;
    /// # Ok::<(), idaas_core::ConfigError>(())
    /// ```
    pub struct OAuth2 {
        preset: Option<String>,
        idp_url: Option<String>,
        /// With the IDaaS preset, the version in its API's paths. Default: `v1.2`.
        api_version(impl Into<String>): Option<String>,
        /// The authorization endpoint.
        login_url(impl Into<String>): Option<String>,
        /// The token endpoint.
        token_url(impl Into<String>): Option<String>,
        /// The address that describes an access token's user in JSON.
        user_info_url(impl Into<String>): Option<String>,
        /// The dotted path of the user inside that reply. Default: the whole reply, or `data` with
        /// the IDaaS preset.
        user_info_path(impl Into<String>): Option<String>,
        /// Whether that call takes the token as `access_token` in the query rather than in a
        /// header. Default: only with the IDaaS preset.
        token_in_query(bool): Option<bool>,

        /// The IdP's logout address.
        logout_url(impl Into<String>): Option<String>,
        /// The logout parameter with the address to come back to. Default: `redirect_url`.
        logout_return_param(impl Into<String>): Option<String>,
    }
}

impl OAuth2 {
    /// Go on with [`login_url`](Self::login_url), [`token_url`](Self::token_url) and
    /// [`user_info_url`](Self::user_info_url).
    pub fn new(client_id: impl Into<String>) -> Self {
        Self { client_id: Some(client_id.into()), ..Self::unset() }
    }

    /// Settings for Alibaba Cloud IDaaS (EIAM 1.0): its URLs, and user info nested under `data`. In
    /// TOML, this is `preset = "idaas"` with `idp_url`.
    pub fn idaas(idp_url: impl Into<String>, client_id: impl Into<String>) -> Self {
        Self {
            preset: Some("idaas".to_owned()),
            idp_url: Some(idp_url.into()),
            ..Self::new(client_id)
        }
    }

    /// Fills in the preset's values where nothing is set. Returns the default claim names and
    /// scopes.
    fn apply_preset(&mut self) -> Result<(ClaimNames, &'static [&'static str]), ConfigError> {
        match self.preset.as_deref().map(str::trim) {
            Some("idaas") => {}
            Some(_) => return Err(ConfigError::new("preset", "must be \"idaas\"")),
            None if self.idp_url.is_some() || self.api_version.is_some() => {
                return Err(ConfigError::new(
                    "preset",
                    "is required with `idp_url` or `api_version`",
                ));
            }
            None => return Ok((ClaimNames { subject: &["sub", "id"], ..JSON_CLAIMS }, &[])),
        }
        let (idp, version) = (
            urls::idp_setting("idp_url", self.idp_url.as_ref())?,
            idaas_api_version(self.api_version.as_ref())?,
        );
        self.login_url.get_or_insert(urls::below(&idp, "oauth/authorize").into());
        self.token_url.get_or_insert(urls::below(&idp, "oauth/token").into());
        self.user_info_url
            .get_or_insert(urls::below(&idp, &format!("api/bff/{version}/oauth2/userinfo")).into());
        self.user_info_path.get_or_insert("data".to_owned());
        self.token_in_query.get_or_insert(true);
        self.pkce.get_or_insert(false);
        Ok((IDAAS_USER_INFO, &["read"]))
    }
}

impl IntoProvider for OAuth2 {
    fn into_provider(mut self, setup: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        let (usual, scopes) = self.apply_preset()?;
        let (client, is_idaas) = (self.client(setup, scopes)?, self.preset.is_some());
        let login_url = settings::required("login_url", self.login_url.as_ref())?;
        let token_url = urls::idp_setting("token_url", self.token_url.as_ref())?;
        let user_info_url = urls::idp_setting("user_info_url", self.user_info_url.as_ref())?;
        let mut options = self.common_options().keep_tokens(client.keep_tokens);
        options.issuer = Some(format!("{token_url} {user_info_url}"));
        Ok(Box::new(OAuth2Provider {
            login_url: urls::setting("login_url", &login_url)?,
            token: TokenEndpoint {
                url: token_url,
                name: settings::required("token_url", self.token_url.as_ref())?,
                secret_method: if is_idaas { SecretMethod::Post } else { SecretMethod::Basic },
                wants_pss: false,
            },
            is_idaas,
            user_info_url,
            user_info_path: settings::text("user_info_path", self.user_info_path.as_ref())?,
            token_in_query: self.token_in_query.unwrap_or(false),
            logout_url: urls::optional_setting("logout_url", self.logout_url.as_deref())?,
            logout_return_param: settings::text(
                "logout_return_param",
                self.logout_return_param.as_ref(),
            )?
            .unwrap_or("redirect_url".to_owned()),
            mapping: self.mapping(&setup.id, setup.fetcher.budget.clone())?,
            options,
            usual,
            client,
        }))
    }
}

struct OAuth2Provider {
    client: Client,
    login_url: Url,
    token: TokenEndpoint,
    is_idaas: bool,
    user_info_url: Url,
    user_info_path: Option<String>,
    token_in_query: bool,
    logout_url: Option<Url>,
    logout_return_param: String,
    usual: ClaimNames,
    mapping: ClaimMapping,
    options: Options,
}

#[async_trait]
impl Provider for OAuth2Provider {
    fn options(&self) -> Options {
        self.options.clone()
    }

    async fn start(&self, cx: &Context, login: &Login) -> Result<Reply, Error> {
        if login.max_age().is_some() {
            refuse!(
                Misconfigured,
                "`Require::recent` cannot be met by plain OAuth 2, which does not say when the user authenticated"
            );
        }
        Ok(self.client.authorize(cx, &self.login_url, login, None, &[]))
    }

    fn classify(&self, _: &Context, message: &Message) -> Result<CallbackKind, Error> {
        client::classify(message)
    }

    async fn finish(
        &self,
        cx: &Context,
        message: &Message,
        login: Option<&Login>,
    ) -> Result<Verified, Error> {
        let login = client::pending(login)?;
        let token_reply = self.client.redeem(cx, &self.token, message, login).await?;
        let access_token =
            token_reply.access_token().ok_or_else(|| no_access_token("the user info call"))?;
        let claims = self.user_info(cx, access_token).await?;
        self.client.verified(
            cx,
            login,
            self.mapping.identity(self.usual, None, claims)?,
            token_reply,
        )
    }

    async fn logout(&self, _: &Context, logout: &Logout) -> Result<Option<Reply>, Error> {
        Ok(logout.redirect(self.logout_url.as_ref(), &self.logout_return_param))
    }

    async fn refresh(&self, cx: &Context, session: &SignedIn) -> Result<Tokens, Error> {
        let reply = self.client.refresh(cx, &self.token, session).await?;
        reply.tokens.ok_or_else(|| no_access_token("a refresh"))
    }
}

impl OAuth2Provider {
    async fn user_info(
        &self,
        cx: &Context,
        access_token: &str,
    ) -> Result<Map<String, Value>, Error> {
        let url = &self.user_info_url;
        let call = match self.token_in_query {
            true => json_api::get(&with_params(url, &[("access_token", access_token)]), None),
            false => json_api::get(url, Some(access_token)),
        };
        let reply = user_info::read(&cx.fetcher, &cx.fetcher.send(call).await?).await?;
        if reply.failed() || self.is_idaas && reply.failed_at_idaas() {
            return Err(user_info::refusal(
                &reply,
                access_token,
                "see `scopes` and `token_in_query`",
            ));
        }
        let claims = match &self.user_info_path {
            None => reply.body,
            Some(path) => json::lookup(&reply.body, path)
                .and_then(Value::as_object)
                .cloned()
                .ok_or_else(|| {
                    error!(
                        IdpBadReply,
                        "the user info has no object at `{path}` (`user_info_path`)"
                    )
                })?,
        };
        Ok(user_info::without_tokens(claims, access_token))
    }
}
