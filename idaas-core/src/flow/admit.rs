//! From a verified identity to a session.

use super::sso::Flow;
use crate::base::audit::AUDIT;
use crate::base::error::Error;
use crate::base::urls::form;
use crate::login::pending::{PendingLogin, PendingLogins};
use crate::provider::Verified;
use crate::registry::RegisteredProvider;
use crate::session::app_session::{self, Event};
use crate::session::loop_counter::LoopCounter;
use crate::user::Identity;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, redirect};

impl Flow {
    /// Runs the hook, makes the session and ends the browser's previous one. Returns the cookies to set.
    pub(super) async fn admit(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        mut verified: Verified,
    ) -> Result<[String; 2], Error> {
        verified.identity = self.run_hook(entry, verified.identity).await?;
        let now = self.clock.now();
        let crate::session::sessions::NewSession { key, user, cookie } =
            self.sessions.create(&verified, now).await?;
        // Only now: a logout leaves its mark and then ends sessions, so one of the two catches this one.
        if let Err(error) = self.history.check_not_logged_out(&verified).await {
            self.sessions.end(&key).await?;
            return Err(error.about(Some(user.subject())));
        }
        if let Some(previous) = self.sessions.key_of(request) {
            self.sessions.end(&previous).await?;
        }
        app_session::update(&self.sessions, request, Event::Login(&user)).await?;
        tracing::info!(target: AUDIT, event = "login", provider = user.provider(), subject = user.subject(), "signed in");
        Ok([cookie, LoopCounter::read(&self.cookies, request, now).increment(&self.cookies, now)])
    }

    /// Sends a user who has just signed in to their page, and removes the pending login. Without
    /// one, nothing shows that cookies set here reach `base_url`, so the way leads past a check.
    pub(super) fn land(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        page: &str,
        logins: &PendingLogins<'_>,
        pending: Option<&PendingLogin>,
    ) -> Response {
        match pending.or_else(|| logins.of(entry.cx.id()).find(|login| login.return_to == page)) {
            Some(login) => redirect(request, page).with_cookies([logins.remove(login)]),
            None => redirect(
                request,
                &format!("{}/callback?{}", entry.cx.root_url, form(&[("sso_landing", page)])),
            ),
        }
    }

    pub(super) async fn run_hook(
        &self,
        entry: &RegisteredProvider,
        mut identity: Identity,
    ) -> Result<Identity, Error> {
        identity.provider.clone_from(&entry.cx.id);
        let Some(hook) = &self.on_login else { return Ok(identity) };
        let subject = identity.subject.clone();
        let identity = hook(identity).await.map_err(|error| error.about(Some(&subject)))?;
        Ok(Identity { provider: entry.cx.id.clone(), ..identity })
    }
}
