//! The application's handle.

mod readiness;
mod sessions;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub use self::readiness::Readiness;
use crate::base::error::{ConfigError, Error, refuse};
use crate::base::hang_up::finish_even_if_dropped;
use crate::config::{Parts, SsoBuilder};
use crate::login::LoginLink;
use crate::registry::{Connection, ConnectionReport, no_connections};
use crate::session::refresh::Refresh;
use crate::session::tokens::SessionTokens;
use crate::user::{Application, User};

/// One application's single sign-on: its providers, settings and sessions. Clones share them.
///
/// ```no_run
/// let sso = idaas_core::Sso::from_file("idaas.toml")?;
/// let link = format!(r#"<a href="{}">Sign in</a>"#, sso.login_url("/mail"));
/// # Ok::<(), idaas_core::ConfigError>(())
/// ```
///
/// Build it once and hand clones to the adapter. If each worker thread built its own, each would
/// have its own sessions.
#[derive(Clone)]
pub struct Sso {
    pub(crate) parts: Arc<Parts>,
}

impl Sso {
    /// Begins the settings in Rust. `base_url` is the address at which browsers reach the
    /// application. It may have a path.
    pub fn builder(base_url: impl Into<String>) -> SsoBuilder {
        SsoBuilder::new(base_url.into())
    }

    /// Builds from a TOML file. To add a hook or a store, use [`SsoBuilder::from_file`].
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        SsoBuilder::from_file(path)?.build()
    }

    /// `base_url`, normalized and without a trailing slash.
    pub fn base_url(&self) -> &str {
        &self.parts.site.base_url
    }

    /// The URL for a "sign in" link that leads back to `return_to`.
    pub fn login_url(&self, return_to: &str) -> String {
        self.parts.urls.login_url(None, Some(return_to))
    }

    /// Builds a login URL with more than a return address: a provider, a hint, or state of your own.
    pub fn login_link(&self) -> LoginLink<'_> {
        LoginLink::new(&self.parts.urls)
    }

    /// The URL to which a "sign out" form posts.
    pub fn logout_url(&self) -> String {
        self.parts.site.logout_url()
    }

    /// Call this after you have added, changed, disabled or removed a [`Connection`]. Logins see the
    /// change at once, on every instance that shares the store, and the sessions of a disabled or
    /// removed connection end. Without this call, that takes up to `refresh`.
    ///
    /// After an error, call it again. Once it has begun, it finishes even if its future is dropped.
    pub async fn reload_connection(&self, id: &str) -> Result<(), Error> {
        let (connections, id) = (self.parts.registry.require_connections()?.clone(), id.to_owned());
        finish_even_if_dropped(async move { connections.reload(&id).await }).await
    }

    /// Checks a connection's settings, fetches its IdP's metadata or keys, and says what to enter at
    /// that IdP. The connection need not be saved or enabled.
    ///
    /// ```
    /// # async fn show(sso: idaas_core::Sso) -> Result<(), idaas_core::Error> {
    /// let connection = idaas_core::Connection::new("acme", "acme").with("protocol", "saml");
    /// let report = sso.check_connection(&connection).await?;
    /// report.for_idp().for_each(|(label, value)| println!("{label}: {value}"));
    /// report.findings().iter().for_each(|finding| println!("{finding}"));
    /// # Ok(()) }
    /// ```
    ///
    /// What is wrong with the connection is in the report. An `Err` is a fault on your side, such as
    /// a source that is down, and is not for the customer to see.
    pub async fn check_connection(
        &self,
        connection: &Connection,
    ) -> Result<ConnectionReport, Error> {
        self.parts.registry.require_connections()?.check(connection).await
    }

    /// A link that tries a saved connection, enabled or not. The browser that opens it signs in at
    /// the IdP, and then sees the mapped user or the exact failure, with a link to `back_to`. No
    /// session is made and the login hook does not run.
    /// [`Connections::tested`](crate::Connections::tested) gets the outcome.
    ///
    /// The link works once, within `login_timeout`. Make it only for someone who may administer this
    /// connection, and redirect them to it.
    pub fn test_login_url(&self, connection: &Connection, back_to: &str) -> Result<String, Error> {
        self.parts.test_login.as_ref().ok_or_else(no_connections)?.link(connection, back_to)
    }

    /// The user's access token, refreshed first if it has expired. It needs `keep_tokens`.
    ///
    /// If the error's code is [`LoginRequired`](crate::ErrorCode::LoginRequired), send the user to
    /// [`login_url`](Self::login_url).
    pub async fn access_token(&self, user: &User) -> Result<String, Error> {
        self.tokens_of(user).await?.access_token().await
    }

    /// The id_token of an OpenID Connect user. It needs `keep_tokens`, and its errors are those of
    /// [`access_token`](Self::access_token).
    ///
    /// It is replaced only if the IdP sends a new one when the access token is refreshed, so it may
    /// have expired.
    pub async fn id_token(&self, user: &User) -> Result<String, Error> {
        self.tokens_of(user).await?.id_token().await
    }

    /// The applications that the user may open, in the IdP's order.
    ///
    /// If the error's code is [`LoginRequired`](crate::ErrorCode::LoginRequired), send the user to
    /// [`login_url`](Self::login_url).
    pub async fn applications(&self, user: &User) -> Result<Vec<Application>, Error> {
        self.parts.portal.applications(user).await
    }

    /// The link that opens one of the user's [`applications`](Self::applications). It is a route of
    /// this application and holds no token.
    pub fn launch_url(&self, user: &User, application: &Application) -> String {
        self.parts.portal.launch_url(user, application)
    }

    /// Reads from the store, and has each fixed provider fetch its keys or metadata unless they are
    /// cached. It is cheap enough for a probe that comes every few seconds.
    ///
    /// ```
    /// async fn probe(sso: &idaas_core::Sso) -> http::StatusCode {
    ///     match sso.readiness().await.is_ready() {
    ///         true => http::StatusCode::OK,
    ///         false => http::StatusCode::SERVICE_UNAVAILABLE,
    ///     }
    /// }
    /// ```
    ///
    /// A provider that takes over 0.8 seconds is reported as unavailable, and its fetch goes on.
    /// For customers' connections, use [`check_connection`](Self::check_connection).
    pub async fn readiness(&self) -> Readiness {
        Readiness::check(&self.parts).await
    }

    async fn tokens_of(&self, user: &User) -> Result<SessionTokens, Error> {
        let Some(key) = user.data.session_key else {
            refuse!(Misconfigured, "a bearer token's user has no session, and so no tokens")
        };
        let provider = self.parts.users.provider_of(user).await?;
        if !provider.keep_tokens {
            refuse!(
                Misconfigured,
                "the provider `{}` keeps no tokens; OpenID Connect and OAuth 2 providers do so with `keep_tokens`",
                provider.id()
            );
        }
        let refresh =
            Refresh { sessions: self.parts.sessions.clone(), cx: provider.cx.clone(), key };
        Ok(SessionTokens { refresh, protocol: provider.protocol.clone() })
    }
}

// This one method of the builder is here so that `config` does not have to import `Sso`.
impl SsoBuilder {
    /// Checks every setting and reads the files that they name. It calls no IdP and no store, and
    /// needs no async runtime.
    pub fn build(self) -> Result<Sso, ConfigError> {
        Ok(Sso { parts: Arc::new(Parts::new(self)?) })
    }
}

impl fmt::Debug for Sso {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sso")
            .field("base_url", &self.base_url())
            .field("providers", &self.parts.registry.fixed_ids())
            .finish_non_exhaustive()
    }
}
