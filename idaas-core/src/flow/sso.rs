//! The application's handle.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use super::builder::SsoBuilder;
use crate::base::audit::AUDIT;
use crate::base::clock::Clock;
use crate::base::error::{ConfigError, Error, refuse};
use crate::base::limits::CheckedLimits;

use crate::session::sessions::Sessions;
use crate::user::{Application, User};
use crate::web::render::Renderer;
use crate::web::routes::Routes;
use crate::web::site::Site;

/// One application's single sign-on: its providers, settings and sessions. Clones share them.
///
/// Build it once, outside any per-worker closure, and hand clones to the adapter.
#[derive(Clone)]
pub struct Sso(pub(crate) Arc<Flow>);

pub(crate) struct Flow {
    pub(super) site: Arc<Site>,
    pub(super) routes: Arc<Routes>,
    pub(super) registry: Arc<crate::registry::Registry>,
    pub(super) users: crate::registry::UserLookup,

    pub(crate) sessions: Arc<Sessions>,

    pub(super) user_logout: crate::logout::UserLogout,
    pub(super) idp_logout: Arc<crate::logout::IdpLogout>,
    pub(super) portal: crate::portal::Portal,
    pub(super) clock: Arc<dyn Clock>,
    pub(super) limits: CheckedLimits,

    pub(crate) gatekeeper: crate::guard::Gatekeeper,
    pub(super) urls: Arc<crate::login::LoginUrls>,
    pub(super) login_start: Arc<crate::login::LoginStart>,
    pub(super) password_login: crate::login::PasswordLogin,
    pub(super) callback: crate::login::Callback,
    pub(super) renderer: Arc<Renderer>,
}

impl Sso {
    /// `base_url` is the address at which browsers reach the application. It may have a path.
    pub fn builder(base_url: impl Into<String>) -> SsoBuilder {
        SsoBuilder::new(base_url.into())
    }

    /// Builds from a TOML file. To add a hook or a store, use [`SsoBuilder::from_file`].
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, ConfigError> {
        SsoBuilder::from_file(path)?.build()
    }

    /// `base_url`, normalized and without a trailing slash.
    pub fn base_url(&self) -> &str {
        &self.0.site.base_url
    }

    /// The URL for a "sign in" link that leads back to `return_to`.
    pub fn login_url(&self, return_to: &str) -> String {
        self.0.urls.login_url(None, Some(return_to), None)
    }

    /// The URL to which a "sign out" form posts.
    pub fn logout_url(&self) -> String {
        self.0.site.logout_url()
    }

    /// The applications that the user may open, in the IdP's order. If the error's code is
    /// [`LoginRequired`](crate::ErrorCode::LoginRequired), send the user to
    /// [`login_url`](Self::login_url).
    pub async fn applications(&self, user: &User) -> Result<Vec<Application>, Error> {
        self.0.portal.applications(user).await
    }

    /// The link that opens one of them. It is a route of this application and holds no token.
    pub fn launch_url(&self, user: &User, application: &Application) -> String {
        self.0.portal.launch_url(user, application)
    }

    /// The user's access token, refreshed first if it has expired. It needs `keep_tokens`.
    ///
    /// If the error's code is [`LoginRequired`](crate::ErrorCode::LoginRequired), send the user to
    /// [`login_url`](Self::login_url).
    pub async fn access_token(&self, user: &User) -> Result<String, Error> {
        let Some(key) = user.data.session_key else {
            refuse!(Misconfigured, "a bearer token's user has no session, and so no tokens")
        };
        let entry = self.0.users.provider_of(user).await?;
        if !entry.keep_tokens {
            refuse!(
                Misconfigured,
                "the provider `{}` keeps no tokens; see `keep_tokens`",
                user.provider()
            );
        }
        let (sessions, provider, cx) =
            (self.0.sessions.clone(), entry.protocol.clone(), entry.cx.clone());
        crate::session::tokens::SessionTokens { sessions, key, provider, cx }.access_token().await
    }

    /// Ends all of one user's sessions, on every instance that shares the store. Bearer tokens have
    /// no session and stay valid; refuse those in the login hook.
    pub async fn end_sessions(&self, provider: &str, subject: &str) -> Result<(), Error> {
        self.0.registry.named(Some(provider)).await?;
        self.0.sessions.end_by_subject(provider, subject).await?;
        tracing::info!(target: AUDIT, event = "sessions_ended", provider, subject, "the application ended a user's sessions");
        Ok(())
    }
}

impl fmt::Debug for Sso {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sso")
            .field("base_url", &self.base_url())
            .field("providers", &self.0.registry.fixed_ids())
            .finish_non_exhaustive()
    }
}
