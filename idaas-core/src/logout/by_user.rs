//! A logout that the user begins here, at `/sso/logout`.

use std::sync::Arc;

use futures_util::future::join_all;
use http::StatusCode;

use super::{partial, request_id};
use crate::base::audit::AUDIT;
use crate::base::clock::Clock;
use crate::base::error::{Error, refuse};
use crate::base::log::one_line;
use crate::provider::{Action, Logout, Message, Reply};
use crate::registry::{RegisteredProvider, Registry, UserLookup};
use crate::session::app_session::{self, Event};
use crate::session::loop_counter::LoopCounter;
use crate::session::parking::Parking;
use crate::session::related::HeldSession;
use crate::session::sessions::Sessions;
use crate::user::User;
use crate::web::failure::{json_failure, report};
use crate::web::pages::Content;
use crate::web::render::Renderer;
use crate::web::request::Request;
use crate::web::response::{Response, ResponseExt, checked_url, json_location, redirect};
use crate::web::site::Site;

/// The scope under which logout redirects are parked. The scope of a login begins with its
/// provider's id, which cannot contain `/`, so the two never collide.
const PARKING_SCOPE: &str = "/logout";

pub(crate) struct UserLogout {
    pub(crate) site: Arc<Site>,
    pub(crate) renderer: Arc<Renderer>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) users: UserLookup,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) parking: Parking,
    pub(crate) clock: Arc<dyn Clock>,
    /// Where "sign in again" leads.
    pub(crate) login_url: String,
}

impl UserLogout {
    /// `GET /sso/logout` signs nobody out. It asks whether to, or says that the user is signed out.
    /// With a ticket from [`location_for_script`](Self::location_for_script), it goes on to the IdP.
    pub(crate) async fn get(&self, request: &Request, params: &Message) -> Result<Response, Error> {
        let ticket = params.get("sso_ticket")?;
        if let Some(ticket) = ticket
            && !request.is_background()
            && let Some(parked) =
                self.parking.take(PARKING_SCOPE, ticket, &self.registry.budget_for(None)).await?
        {
            return self.renderer.reply(request, Reply::of(parked.value));
        }
        let user = self.users.of_request_if_available(request, self.clock.now()).await?;
        let remains_at = params.get(partial::PARAM)?;
        // The question is also asked if our session has timed out, because the IdP's may not have.
        let content = match self.sessions.has_cookie(request) {
            true => Content::ConfirmLogout {
                action: self.site.logout_url(),
                name: user.map(|user| user.name().unwrap_or(user.subject()).to_owned()),
                cancel_url: self.site.default_page.clone(),
            },
            false => Content::SignedOut {
                login_url: self.login_url.clone(),
                // A ticket that has expired may never have reached the IdP.
                idp_session_may_remain: remains_at.or(ticket).is_some(),
                idp_logout_url: self.link_after_timeout(remains_at).await,
                session_may_remain: false,
            },
        };
        Ok(self.renderer.page(request, StatusCode::OK, content))
    }

    /// `POST /sso/logout` ends the session, and sends the browser to the IdP or the signed-out page.
    pub(crate) async fn post(&self, request: &Request) -> Result<Response, Error> {
        self.site.check_sender(request)?;
        if self.sessions.has_cookie(request) {
            request.caller.must_finish();
        } else if self.site.trusted_sender(request).is_some() {
            // The browser may have withheld the cookie. Our own page gets it, and asks again if so.
            return Ok(go_to(request, &self.site.logout_url()));
        }
        let held = self.sessions.held_by(request, self.clock.now()).await;
        let user = held.iter().find_map(|held| held.user.clone());
        let user = self.users.if_ours(user).await.ok().flatten();
        let provider = self.provider_to_leave(&held, user.as_ref()).await;
        let response = match self.end_sessions(request, &held, user.as_ref()).await {
            Ok(()) => self.go_on(request, provider.as_deref(), user.as_ref()).await,
            Err(error) => self.after_store_failure(request, provider.as_deref(), &error).await,
        };
        let (response, cookies) =
            (self.renderer.after_form(request, response), &self.sessions.cookies);
        // The browser keys stay, because another tab may be in the middle of a login.
        let counter = LoopCounter { cookies, request, now: self.clock.now() };
        // A request without the cookie may be a forged one, and must not remove it.
        let session = if held.is_empty() { Vec::new() } else { cookies.clear_session() };
        Ok(response.with_cookies(counter.clear()).with_cookies(session))
    }

    /// Ends the browser's sessions, and empties the application's own. It tries all of them even if
    /// one fails, because the cookie is removed in any case and the user cannot try again.
    async fn end_sessions(
        &self,
        request: &Request,
        held: &[HeldSession],
        user: Option<&User>,
    ) -> Result<(), Error> {
        let ours = held.iter().map(|session| self.sessions.end_with_related(request, session));
        let ours: Result<(), Error> = join_all(ours).await.into_iter().collect();
        if ours.is_ok() && !held.is_empty() {
            let (provider, subject) = (user.map(User::provider), user.map(User::subject));
            let (subject, sessions) = (subject.map(one_line), u8::from(user.is_some()));
            let subject = subject.as_deref();
            tracing::info!(target: AUDIT, event = "logout", provider, subject, sessions, "signed out");
        }
        let outcome = ours.and(app_session::update(&self.sessions, request, Event::Logout).await);
        outcome.map_err(|error| error.about(user.map(User::subject)))
    }

    /// The provider at which to sign out next.
    async fn provider_to_leave(
        &self,
        held: &[HeldSession],
        user: Option<&User>,
    ) -> Option<Arc<RegisteredProvider>> {
        let provider = match user {
            Some(user) => self.registry.find(user.provider()).await.ok().flatten(),
            None => self.registry.only().filter(|_| !held.is_empty()).cloned(),
        };
        provider.filter(|provider| provider.idp_logout)
    }

    async fn go_on(
        &self,
        request: &Request,
        provider: Option<&RegisteredProvider>,
        user: Option<&User>,
    ) -> Response {
        match provider {
            // The session had timed out, so we no longer know which provider it belonged to.
            None if user.is_none() && self.may_be_signed_in_at_idp(request) => {
                go_to(request, &partial::page_url(&self.site, ""))
            }
            None => go_to(request, &self.signed_out_url()),
            Some(provider) => {
                self.go_to_idp(request, provider, user).await.unwrap_or_else(|error| {
                    tracing::warn!(
                        provider = provider.id(),
                        detail = error.detail(),
                        "signed out here, but not at the IdP"
                    );
                    go_to(request, &partial::page_url(&self.site, provider.id()))
                })
            }
        }
    }

    /// A 503 that says what has not ended. A redirect to the IdP would hide that, so it is a link.
    async fn after_store_failure(
        &self,
        request: &Request,
        provider: Option<&RegisteredProvider>,
        error: &Error,
    ) -> Response {
        let advice = "the browser is signed out, but its session may last until it times out";
        let (id, error) = (provider.map(RegisteredProvider::id), error.clone().with_advice(advice));
        if !request.wants_page() {
            return json_failure(request, id, &error, &self.login_url);
        }
        report(request, id, &error);
        let content = Content::SignedOut {
            login_url: self.login_url.clone(),
            idp_session_may_remain: true,
            idp_logout_url: match provider {
                Some(provider) => self.link_to_idp(provider).await,
                None => None,
            },
            session_may_remain: true,
        };
        self.renderer.page(request, error.code().status(), content).with_code(error.code())
    }

    fn may_be_signed_in_at_idp(&self, request: &Request) -> bool {
        let needs_session = |provider: &Arc<RegisteredProvider>| {
            provider.idp_logout && provider.logout_needs_session
        };
        self.sessions.has_cookie(request)
            && (self.registry.connections.is_some() || self.registry.fixed().any(needs_session))
    }

    async fn go_to_idp(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        user: Option<&User>,
    ) -> Result<Response, Error> {
        let Some(reply) = self.ask_provider(provider, user).await? else {
            return Ok(go_to(request, &self.signed_out_url()));
        };
        if user.is_none() && provider.logout_needs_session {
            return Ok(go_to(request, &partial::page_url(&self.site, provider.id())));
        }
        match request.wants_page() {
            true => self.renderer.reply(request, reply),
            false => Ok(go_to(request, &self.location_for_script(reply.action, user).await?)),
        }
    }

    async fn ask_provider(
        &self,
        provider: &RegisteredProvider,
        user: Option<&User>,
    ) -> Result<Option<Reply>, Error> {
        let logout = Logout {
            session: user.map(|user| self.sessions.unseal(user)),
            id: request_id::new(&self.sessions.sealer, &provider.cx)?,
            return_to: self.site.after_idp_logout().to_owned(),
        };
        provider.protocol.logout(&provider.cx, &logout).await
    }

    /// The IdP's logout link, for a user whose session had timed out and who was not sent there.
    async fn link_after_timeout(&self, id: Option<&str>) -> Option<String> {
        // Anyone can put an id into the address, and our page must not link to a stranger's site.
        let provider = self.registry.find_fixed(id?)?;
        if !provider.idp_logout || !provider.logout_needs_session {
            return None;
        }
        self.link_to_idp(provider).await
    }

    async fn link_to_idp(&self, provider: &RegisteredProvider) -> Option<String> {
        match self.ask_provider(provider, None).await.ok()??.action {
            Action::Redirect(url) => checked_url(&url).ok(),
            _ => None,
        }
    }

    /// The address to which a script that has signed the user out should navigate.
    async fn location_for_script(
        &self,
        to_idp: Action,
        user: Option<&User>,
    ) -> Result<String, Error> {
        match (to_idp, user) {
            // The IdP's address may hold a token, which a script must not see. So it is parked.
            (action, Some(_)) => {
                let ticket = self.parking.park(PARKING_SCOPE, &action).await?;
                Ok(format!("{}?sso_ticket={ticket}", self.site.logout_url()))
            }
            // Without a session the address holds no token. Anyone can ask, so nothing is stored.
            (Action::Redirect(url), None) => checked_url(&url),
            (_, None) => refuse!(LoginRequired, "a script cannot post a logout without a session"),
        }
    }

    /// Where a logout ends if it does not go to the IdP. The default page would not do: if that is
    /// guarded, the IdP would sign the user straight back in.
    fn signed_out_url(&self) -> String {
        self.site.logout_page.clone().unwrap_or_else(|| self.site.logout_url())
    }
}

/// Sends a person to this address, or tells it to a script.
fn go_to(request: &Request, url: &str) -> Response {
    match request.wants_page() {
        true => redirect(request, url),
        false => json_location(request, url),
    }
}
