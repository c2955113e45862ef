//! From a verified login to a session, and on to the user's page.

use std::sync::Arc;

use super::hook::LoginHook;
use super::pending::{PendingLogin, PendingLogins};
use crate::base::audit::AUDIT;
use crate::base::error::Error;
use crate::base::urls::form;
use crate::logout::LogoutHistory;
use crate::provider::Verified;
use crate::registry::RegisteredProvider;
use crate::session::app_session::{self, Event};
use crate::session::browser_keys::BrowserKeys;
use crate::session::loop_counter::LoopCounter;
use crate::session::sessions::{NewSession, Sessions};
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, redirect};

/// The callback's parameter for the check that the session cookie came back.
pub(super) const COOKIE_CHECK_PARAM: &str = "sso_landing";

pub(crate) struct Admission {
    pub(crate) hook: LoginHook,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) history: LogoutHistory,
    pub(crate) browser_keys: Arc<BrowserKeys>,
}

impl Admission {
    /// Runs the hook, and makes a session that takes the place of the browser's previous one.
    /// Returns the `Set-Cookie` values that the response needs.
    pub(super) async fn admit(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        mut verified: Verified,
    ) -> Result<[String; 2], Error> {
        verified.identity = self.hook.run(provider, verified.identity).await?;
        let now = provider.cx.now();
        let held = self.sessions.held_by(request, now).await;
        let links =
            self.sessions.links(&verified.identity, &self.browser_keys.read(request), &held);
        let NewSession { key, user, cookie } = self.sessions.create(&verified, links, now).await?;
        // The history is checked only after the session exists. A logout that runs at the same time
        // writes the history and then ends sessions, so one of the two always notices the other.
        if let Err(error) = self.history.check_not_logged_out(&verified).await {
            self.sessions.end(&key).await?;
            return Err(error.about(Some(user.subject())));
        }
        for previous in &held {
            self.sessions.supersede(previous, &verified.identity, now).await?;
        }
        app_session::update(&self.sessions, request, Event::Login(&user)).await?;
        tracing::info!(
            target: AUDIT,
            event = "login",
            provider = user.provider(),
            subject = user.subject(),
            "signed in"
        );
        let cookies = &self.sessions.cookies;
        Ok([cookie, LoopCounter::read(cookies, request, now).increment(cookies, now)])
    }
}

/// Redirects a user who has just signed in to `page`, and clears the cookie of the pending login
/// `answered`. If that is `None`, a pending login with the same provider and page is used instead.
///
/// A pending login proves that this browser returns our cookies. Without one, the redirect goes by
/// way of the callback, which shows an error if the session cookie does not come back. Otherwise a
/// browser that blocks cookies would be sent to the IdP again and again.
pub(super) fn redirect_to_page(
    request: &Request,
    provider: &RegisteredProvider,
    page: &str,
    pending: &PendingLogins<'_>,
    answered: Option<&PendingLogin>,
) -> Response {
    match answered.or_else(|| pending.of(provider.id()).find(|login| login.return_to == page)) {
        Some(login) => redirect(request, page).with_cookies([pending.remove(login)]),
        None => {
            let query = form(&[(COOKIE_CHECK_PARAM, page)]);
            redirect(request, &format!("{}/callback?{query}", provider.cx.root_url))
        }
    }
}
