//! From a verified login to a session, and on to the user's page.

use std::sync::Arc;

use http::header::{HeaderValue, USER_AGENT};

use super::cap::SessionCap;
use super::hook::LoginHooks;
use super::overtaken::EndingsBefore;
use super::pending::PendingLogins;
use super::rollback::{Rollback, Write};
use crate::base::audit::AUDIT;
use crate::base::error::Error;
use crate::base::log::one_line;
use crate::base::metrics;
use crate::base::urls::{as_parameter, form, longest_form};
use crate::logout::LogoutHistory;
use crate::provider::Verified;
use crate::registry::{RegisteredProvider, UserLookup};
use crate::session::app_session::{self, Event};
use crate::session::creation::{LoginFacts, NewSession};
use crate::session::loop_counter::LoopCounter;
use crate::session::sessions::Sessions;
use crate::user::Device;
use crate::web::proxies::Proxies;
use crate::web::request::Request;
use crate::web::response::{MAX_LOCATION_BYTES, Response, redirect};
use crate::web::sender::Sender;

/// The callback's parameter for the check that the session cookie came back.
pub(super) const COOKIE_CHECK_PARAM: &str = "sso_landing";

pub(crate) struct Admission {
    pub(crate) hooks: Arc<LoginHooks>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) users: UserLookup,
    pub(crate) history: LogoutHistory,
    pub(crate) proxies: Arc<Proxies>,
    pub(crate) cap: SessionCap,
}

impl Admission {
    /// Runs the hooks, and makes a session that takes the place of the browser's previous one.
    /// Returns the `Set-Cookie` values that the response needs.
    pub(super) async fn admit(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        mut verified: Verified,
        app_state: Option<&str>,
        rollback: &Rollback<'_>,
    ) -> Result<Vec<String>, Error> {
        let sessions = &*self.sessions;
        let aliases = match provider.events {
            Some(_) => sessions.alias_tags(provider.id(), &verified.identity),
            None => Vec::new(),
        };
        let tags = [
            sessions.store.keys.subject_tag(provider.id(), verified.identity.subject()),
            sessions.store.keys.provider_tag(provider.id(), provider.customer.is_some()),
        ];
        let endings = EndingsBefore::read(sessions, [&tags, &aliases[..]].concat()).await?;
        let context = self.hooks.context(request, app_state);
        let hooks = self.hooks.run(provider, verified.identity, &context);
        verified.identity = request.caller.unless_hung_up(hooks).await?;
        let now = provider.cx.now();
        let held = sessions.held_by(request, now).await;
        let facts = LoginFacts {
            links: sessions.links(request, &verified.identity, &held),
            device: self.device(request),
            aliases,
            recheck: provider.next_recheck(),
            earliest_start_ms: self
                .cap
                .earliest_start_ms(sessions, &verified.identity, now)
                .await?,
        };
        let NewSession { key, user, cookie } = sessions.create(&verified, facts, now).await?;
        rollback.note(Write::Created { key, user: user.clone() });
        // The history is checked only after the session exists. A logout that runs at the same time
        // writes the history and then ends sessions, so one of the two always notices the other.
        // The same goes for `end_sessions`, and for a connection that is being removed.
        let still_welcome = async {
            self.history.check_not_logged_out(&verified).await?;
            let subject_tag = sessions.store.keys.subject_tag(user.provider(), user.subject());
            endings.check(sessions, subject_tag, &verified).await?;
            self.users.confirm_login(request, &user).await
        };
        if let Err(error) = still_welcome.await {
            sessions.end(&key).await?;
            return Err(error.about(Some(user.subject())));
        }
        for previous in &held {
            request.caller.check_still_there()?;
            let former_end = sessions.supersede(request, previous, &verified.identity, now);
            if let Some(ends_at) = former_end.await? {
                rollback.note(Write::Shortened { key: previous.key, ends_at });
            }
        }
        request.caller.check_still_there()?;
        app_session::update(sessions, request, Event::Login(&user)).await?;
        // This comes last, because it cannot be rolled back.
        self.cap.enforce(sessions, &user, now).await?;
        tracing::info!(
            target: AUDIT,
            event = "login",
            provider = user.provider(),
            subject = &*one_line(user.subject()),
            "signed in"
        );
        metrics::count_login(&provider.cx.fetcher.label);
        provider.record_expiries();
        let counter = LoopCounter { cookies: &sessions.cookies, request, now };
        Ok([cookie].into_iter().chain(counter.count_success()).collect())
    }

    fn device(&self, request: &Request) -> Device {
        let user_agent = request.headers.get(USER_AGENT).map(HeaderValue::as_bytes);
        Device::new(self.proxies.client(request), user_agent.unwrap_or_default())
    }
}

/// Redirects a user who has just signed in to `page`.
///
/// A browser key proves that this browser returns our cookies. Without one, the redirect goes by
/// way of the callback, which shows an error if the session cookie does not come back. Otherwise a
/// browser that blocks cookies would be sent to the IdP again and again.
pub(super) fn redirect_to_page(
    request: &Request,
    provider: &RegisteredProvider,
    page: &str,
    pending: &PendingLogins<'_>,
) -> Response {
    // A redirect that is too long becomes an HTML page. Only a browser follows that, so any other
    // client gets a shortened address.
    let fits = |form: &str| form.len() <= MAX_LOCATION_BYTES || request.sender() == Sender::Person;
    let page = longest_form(page, fits).unwrap_or(page);
    if pending.has_begun_any() {
        return redirect(request, page);
    }
    let query = form(&[(COOKIE_CHECK_PARAM, as_parameter(page).unwrap_or_default())]);
    redirect(request, &format!("{}/callback?{query}", provider.cx.root_url))
}
