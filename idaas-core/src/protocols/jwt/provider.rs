//! JWT as a [`Provider`].

use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use serde_json::Value;
use url::Url;

use super::app_list;
use crate::base::clock::unix;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::base::log::Quoted;
use crate::base::urls::{escape, with_params};
use crate::jose::{Claims, KeySource, Token};
use crate::keys::expiry_warning;
use crate::provider::{
    Context, Login, Logout, Message, Options, PageCarrier, Provider, Reply, STATE_PREFIX, SignedIn,
    Verified,
};
use crate::user::Application;
use crate::user::claim_names::JSON_CLAIMS;
use crate::user::mapping::ClaimMapping;

/// The longest escaped page that fits in the redirect to the IdP. The state is sent in place of a
/// longer one.
const MAX_PAGE_BYTES: usize = 2800;

pub(super) struct JwtProvider {
    pub(super) login_url: Url,
    pub(super) logout_url: Option<Url>,
    pub(super) reauth_url: Option<Url>,
    pub(super) assume_reauth: bool,
    pub(super) keys: KeySource,
    /// When each pinned certificate expires.
    pub(super) certificate_ends: Vec<SystemTime>,
    pub(super) issuer: Option<String>,
    pub(super) audience: Option<String>,
    pub(super) max_token_age: Option<Duration>,
    pub(super) token_param: String,
    pub(super) return_param: String,
    pub(super) callback_param: Option<String>,
    pub(super) logout_return_param: String,
    pub(super) mapping: ClaimMapping,
    pub(super) options: Options,
}

impl JwtProvider {
    async fn verify(&self, cx: &Context, token: &Token<'_>) -> Result<Claims, Error> {
        self.keys.verify(cx, token).await.map_err(|error| match error.code() {
            ErrorCode::AlgorithmNotAllowed | ErrorCode::BadSignature if token.uses_secret() => {
                error.with_advice(&format!(
                    "{} needs the IdP's `shared_secret`",
                    Quoted(token.algorithm())
                ))
            }
            _ => error,
        })
    }
}

#[async_trait]
impl Provider for JwtProvider {
    fn options(&self) -> Options {
        self.options.clone()
    }

    async fn start(&self, cx: &Context, login: &Login) -> Result<Reply, Error> {
        let forced = login.max_age().is_some();
        let needs_state = !cx.idp_initiated || forced || login.needs_state;
        let sends_page = !needs_state && escape(login.return_to()).len() <= MAX_PAGE_BYTES;
        let (carried, carrier) = match sends_page {
            true => (login.return_to(), PageCarrier::Reply),
            false => (login.state(), PageCarrier::State),
        };
        let mut params = vec![(self.return_param.as_str(), carried)];
        params.extend(self.callback_param.as_deref().map(|name| (name, cx.callback_url())));
        let login_url = with_params(&self.login_url, &params);
        let url = match (&self.reauth_url, &self.logout_url) {
            _ if !forced => login_url,
            (Some(reauth_url), _) => with_params(reauth_url, &params),
            // IDaaS has no parameter that forces a new authentication, but it asks for the password
            // after its own logout.
            (None, Some(logout_url)) => {
                with_params(logout_url, &[(&self.logout_return_param, login_url.as_str())])
            }
            (None, None) => refuse!(
                Misconfigured,
                "`Require::recent` needs `reauth_url` or `logout_url` to force a new authentication"
            ),
        };
        Ok(Reply::redirect(url).with_page_in(carrier))
    }

    async fn finish(
        &self,
        cx: &Context,
        message: &Message,
        _: Option<&Login>,
    ) -> Result<Verified, Error> {
        let token = Token::parse(cx, message.require(&self.token_param)?)?;
        let carried = match message.get(&self.return_param)?.filter(|value| !value.is_empty()) {
            None if self.return_param == "target_url" => message.get("redirect_url")?,
            carried => carried,
        };
        let state = carried.filter(|carried| carried.starts_with(STATE_PREFIX));
        let claims = self.verify(cx, &token).await?;
        claims.check_signs_in(&token)?;
        self.issuer.iter().try_for_each(|issuer| claims.check_issuer("issuer", issuer))?;
        self.audience
            .iter()
            .try_for_each(|audience| claims.check_audience("audience", audience))?;
        let subject = || self.mapping.subject(JSON_CLAIMS, None, claims.map());
        let expires_at = claims
            .check_lifetime(cx, self.max_token_age)
            .map_err(|error| match (error.code(), self.max_token_age) {
                (ErrorCode::MissingExpiry, None) => {
                    error.with_advice("for an IdP that sends only `iat`, set `max_token_age`")
                }
                _ => error,
            })
            .map_err(|error| error.about(subject().as_deref()).with_state(state))?;

        let id = claims.replay_id(&token);
        // The replay record lasts until `exp`, because another provider with the same key may allow
        // a greater `max_token_age`.
        let expires_at = claims.time("exp")?.unwrap_or(expires_at);
        let (authenticated_at, issued_at) = (claims.authenticated_at(), claims.time("iat")?);
        // An `auth_time` that cannot be read may still mean "long ago".
        let assumes_reauth =
            self.assume_reauth && claims.map().get("auth_time").is_none_or(Value::is_null);
        let mut identity = self.mapping.identity(JSON_CLAIMS, None, claims.into_map())?;
        identity.authenticated_at = authenticated_at;
        let list = app_list::hide_tokens(&mut identity.claims);
        let mut verified =
            list.into_iter().fold(Verified::new(identity, id, expires_at), |verified, list| {
                verified.with_kept(app_list::KEPT, list)
            });
        verified.state_is_unsigned = true;
        verified.issued_at = issued_at.map(unix);
        verified.assumed_authentication = issued_at.filter(|_| assumes_reauth).map(unix);
        Ok(match (state, carried) {
            (Some(state), _) => verified.with_state(state),
            (None, Some(address)) => verified.with_return_to(address),
            (None, None) => verified,
        })
    }

    async fn logout(&self, _: &Context, logout: &Logout) -> Result<Option<Reply>, Error> {
        Ok(logout.redirect(self.logout_url.as_ref(), &self.logout_return_param))
    }

    async fn applications(
        &self,
        _: &Context,
        session: &SignedIn,
    ) -> Result<Vec<Application>, Error> {
        Ok(app_list::of(session)
            .into_iter()
            .filter_map(|(application, url)| url.map(|_| application))
            .collect())
    }

    /// The browser has a session at the IdP, so the start URL is used as it came.
    async fn launch(&self, _: &Context, session: &SignedIn, id: &str) -> Result<Reply, Error> {
        Application::start_url(app_list::of(session), id).map(Reply::redirect)
    }

    async fn check(&self, cx: &Context) -> Result<Vec<(String, String)>, Error> {
        Ok(vec![("Trusted keys".to_owned(), self.keys.count(cx).await?.to_string())])
    }

    async fn load_documents(&self, cx: &Context) -> Result<(), Error> {
        self.keys.count(cx).await.map(drop)
    }

    fn expiries(&self) -> Vec<(&'static str, SystemTime)> {
        self.certificate_ends
            .iter()
            .max()
            .map(|end| ("idp_certificate", *end))
            .into_iter()
            .collect()
    }

    async fn warnings(&self, cx: &Context) -> Vec<String> {
        let KeySource::Pinned(_) = &self.keys else { return Vec::new() };
        let any_audience = self.audience.is_none().then(|| {
            "there is no `audience`, so every token that these keys sign is accepted; set it if the \
             IdP uses the same keys for other applications or customers"
                .to_owned()
        });
        let expiries =
            self.certificate_ends.iter().filter_map(|end| expiry_warning(*end, cx.now()));
        expiries.chain(any_audience).collect()
    }

    fn read_capture(&self, capture: &str) -> Result<Message, Error> {
        // Terminals and mail programs wrap long lines.
        let capture = capture.trim_matches(['"', '\'']);
        let capture: String =
            capture.strip_prefix("Bearer ").unwrap_or(capture).split_whitespace().collect();
        Ok(match capture.contains(&format!("{}=", self.token_param)) {
            true => Message::from_capture(&capture),
            false => Message::single(&self.token_param, capture),
        })
    }
}
