//! The calls to IDaaS.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use url::Url;

use super::{launch, refusal};
use crate::base::clock::{Clock, after, from_unix, unix};
use crate::base::error::{Error, error, refuse};
use crate::base::fetch::Fetcher;
use crate::base::json;
use crate::base::secret::Secret;
use crate::base::urls::{self, with_params};
use crate::protocols::json_api::{self, Call, JsonReply};
use crate::user::claim_names::IDAAS_USER_INFO;
use crate::user::mapping::ClaimMapping;
use crate::user::{Application, Identity};

/// How long a main token lasts at most, and is taken to last if the reply does not say.
const TOKEN_LIFETIME: u64 = 12 * 3600;

/// A client for the back-channel API of Alibaba Cloud IDaaS. Clones share their connections.
///
/// It does not limit password attempts. If you use it without an `Sso`, that is your job.
///
/// ```no_run
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let client = idaas_core::Password::new("https://idp.example.com", "key", "secret").client()?;
/// let login = client.log_in("username", "password").await?;
/// for application in client.applications(&login).await? {
///     let url = client.signed_launch_url(&login, application.id(), None).await?;
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct IdaasClient {
    pub(super) api: Arc<Api>,
}

pub(super) struct Api {
    pub(super) idp_url: Url,
    pub(super) key: String,
    pub(super) secret: Secret,
    pub(super) version: String,
    pub(super) legacy: bool,
    pub(super) credentials_in_query: bool,
    pub(super) mapping: ClaimMapping,
    pub(super) fetcher: Fetcher,
    pub(super) clock: Arc<dyn Clock>,
}

/// A user's login at IDaaS. It holds their *main token*: the access token with which IDaaS opens
/// all of their applications.
#[derive(Clone, Debug)]
pub struct IdaasLogin {
    pub(super) stored: StoredLogin,
}

/// The session keeps this, so its JSON is part of the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct StoredLogin {
    token: Secret,
    expires_at: u64,
    username: String,
    /// The application list as JSON, for the older API, which sends it only at login. Its start
    /// URLs may hold the token.
    applications: Option<Secret>,
}

impl IdaasClient {
    /// Checks a password. The error's code tells wrong credentials, a password that must be changed,
    /// too many attempts and an IdP at fault apart.
    pub async fn log_in(&self, username: &str, password: &str) -> Result<IdaasLogin, Error> {
        let api = &*self.api;
        // A directory behind the IdP may take an empty password as an anonymous login.
        if username.is_empty() || password.is_empty() {
            refuse!(WrongCredentials, "the username or the password is empty");
        }
        let reply =
            JsonReply::fetch(&api.fetcher, "the login call", api.login_call(username, password))
                .await?;
        refusal::check_login(&reply, &[password, api.secret.expose(), username])?;
        let (token, lifetime) =
            if api.legacy { ("accessToken", "expiresIn") } else { ("access_token", "expires_in") };
        let token = reply.text(token).ok_or_else(|| {
            error!(IdpBadReply, "the login reply has no `{token}`; see `legacy_api`")
        })?;
        let lifetime = reply
            .body
            .get(lifetime)
            .and_then(json::integer)
            .and_then(|seconds| u64::try_from(seconds).ok());
        let lifetime =
            Duration::from_secs(lifetime.filter(|&seconds| seconds > 0).unwrap_or(TOKEN_LIFETIME));
        let applications = api
            .legacy
            .then(|| reply.body.get("applicationAuths").unwrap_or(&Value::Null).to_string().into());
        let stored = StoredLogin {
            token: token.into(),
            expires_at: unix(after(api.clock.now(), lifetime)),
            username: username.to_owned(),
            applications,
        };
        Ok(IdaasLogin { stored })
    }

    /// The user. The subject is `username`, as in a JWT from IDaaS. The older API has no such call,
    /// so there it is the name as it was typed.
    pub async fn user_info(&self, login: &IdaasLogin) -> Result<Identity, Error> {
        let api = &*self.api;
        let mut claims =
            Map::from_iter([("username".to_owned(), login.stored.username.as_str().into())]);
        if !api.legacy {
            let url = with_params(
                &api.bff_url("oauth2/userinfo"),
                &[("access_token", login.main_token())],
            );
            claims = api.data(login, "the user info call", json_api::get(&url, None)).await?;
            claims.retain(|_, value| !login.is_quoted_in(&value.to_string()));
        }
        api.mapping.identity(IDAAS_USER_INFO, None, claims)
    }

    /// The user's enabled, visible applications, in the IdP's order. If the main token has expired,
    /// the error's code is [`LoginRequired`](crate::ErrorCode::LoginRequired).
    pub async fn applications(&self, login: &IdaasLogin) -> Result<Vec<Application>, Error> {
        Ok(self.api.list(login).await?.into_iter().map(|(application, _)| application).collect())
    }

    /// The signed URL that opens an application on the user's list, at `redirect_url` if given.
    /// It holds the main token and is good for five minutes: redirect to it, and do not log it.
    pub async fn signed_launch_url(
        &self,
        login: &IdaasLogin,
        application_id: &str,
        redirect_url: Option<&str>,
    ) -> Result<String, Error> {
        let start_url = Application::start_url(self.api.list(login).await?, application_id)?;
        Ok(launch::signed_url(
            &start_url,
            login.main_token(),
            redirect_url,
            self.api.secret.expose(),
            self.api.clock.now(),
        )
        .into())
    }
}

impl IdaasLogin {
    /// The main token.
    pub fn main_token(&self) -> &str {
        self.stored.token.expose()
    }

    /// When the main token expires.
    pub fn expires_at(&self) -> SystemTime {
        from_unix(self.stored.expires_at)
    }

    fn is_quoted_in(&self, text: &str) -> bool {
        text.contains(self.main_token()) || text.contains(&urls::escape(self.main_token()))
    }
}

impl Api {
    fn login_call(&self, username: &str, password: &str) -> Call {
        let (key, secret) = (self.key.as_str(), self.secret.expose());
        if self.legacy {
            let body = json!({ "clientId": key, "clientSecret": secret, "username": username, "password": password });
            return json_api::post_json(&urls::below(&self.idp_url, "public/enduser/login"), &body);
        }
        let url = urls::below(&self.idp_url, "oauth/token");
        let params = [
            ("grant_type", "password"),
            ("client_id", key),
            ("client_secret", secret),
            ("username", username),
            ("password", password),
        ];
        match self.credentials_in_query {
            true => json_api::post_form(&with_params(&url, &params), None, &[]),
            false => json_api::post_form(&url, None, &params),
        }
    }

    /// The application list. It is fetched each time, so that a withdrawn application or a revoked
    /// token is noticed.
    async fn list(&self, login: &IdaasLogin) -> Result<Vec<(Application, Option<Url>)>, Error> {
        if self.clock.now() >= login.expires_at() {
            refuse!(LoginRequired, "the main token has expired");
        }
        let list = match &login.stored.applications {
            Some(json) => serde_json::from_str(json.expose()).ok(),
            None => {
                let call = json_api::get(
                    &self.bff_url("enduser/portal/sso/app_list"),
                    Some(login.main_token()),
                );
                self.data(login, "the application list", call)
                    .await?
                    .remove("authorizationApplications")
            }
        };
        let usable = |(application, url): &(Application, Option<Url>)| {
            url.is_some() && !login.is_quoted_in(&format!("{application:?}"))
        };
        Ok(Application::list(&list.unwrap_or_default(), Some(&self.idp_url))
            .filter(usable)
            .collect())
    }

    /// Makes a call, and returns the `data` object of its reply.
    async fn data(
        &self,
        login: &IdaasLogin,
        what: &str,
        call: Call,
    ) -> Result<Map<String, Value>, Error> {
        let mut reply = JsonReply::fetch(&self.fetcher, what, call).await?;
        refusal::check_call(&reply, what, login.main_token())?;
        match reply.body.remove("data") {
            Some(Value::Object(data)) => Ok(data),
            _ => refuse!(IdpBadReply, "{what} answered without `data`; see `api_version`"),
        }
    }

    fn bff_url(&self, path: &str) -> Url {
        urls::below(&self.idp_url, &format!("api/bff/{}/{path}", self.version))
    }
}

impl fmt::Debug for IdaasClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IdaasClient")
            .field("idp_url", &self.api.idp_url.as_str())
            .finish_non_exhaustive()
    }
}
