//! Ends sessions, at the user's wish or the IdP's.

use std::time::Duration;

use futures_util::future::join_all;
use http::StatusCode;
use serde_json::json;

use super::sso::Flow;
use crate::base::audit::AUDIT;
use crate::base::clock::{after, unix};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::provider::{Action, Logout, LogoutNotice, Message, Reply};
use crate::registry::RegisteredProvider;
use crate::session::app_session::{self, Event};
use crate::session::loop_counter::LoopCounter;
use crate::user::User;
use crate::web::failure::report;
use crate::web::pages::Content;
use crate::web::request::Request;
use crate::web::response::{self, Response, ResponseExt, checked_url, redirect};

/// No provider has this id.
const PLACE: &str = "/logout";
const ANSWER_WITHIN: Duration = Duration::from_secs(600);

impl Flow {
    /// `GET /sso/logout` changes nothing. With a ticket, it goes on with a script's logout.
    pub(super) async fn logout_page(
        &self,
        request: &Request,
        params: &Message,
    ) -> Result<Response, Error> {
        if let Some(ticket) = params.get("sso_ticket")?
            && let Some(action) = self.parking.take(PLACE, ticket).await?
        {
            return self.renderer.reply(request, Reply { action });
        }
        let user = self.users.of_request(request, self.clock.now()).await?;
        // Also for a session that has timed out, because the IdP's may not have.
        let content = match self.sessions.key_of(request) {
            Some(_) => Content::ConfirmLogout {
                action: self.site.logout_url(),
                name: user.map(|user| user.name().unwrap_or(user.subject()).to_owned()),
                cancel_url: self.site.default_page.clone(),
            },
            None => Content::SignedOut { login_url: self.login_url(None, None, None) },
        };
        Ok(self.renderer.page(request, StatusCode::OK, content))
    }

    /// `POST /sso/logout`.
    pub(super) async fn logout(&self, request: &Request) -> Result<Response, Error> {
        request.check_same_origin(&self.site.origin)?;
        let now = self.clock.now();
        // A session that cannot be read can still be ended.
        let (key, user) = (
            self.sessions.key_of(request),
            self.users.of_request(request, now).await.ok().flatten(),
        );
        let mut reply = None;
        if let Some(key) = key {
            self.sessions.end(&key).await?;
            let (provider, subject) =
                (user.as_ref().map(User::provider), user.as_ref().map(User::subject));
            tracing::info!(target: AUDIT, event = "logout", provider, subject, "signed out");
            reply = self.logout_at_idp(user.as_ref()).await.unwrap_or_else(|error| {
                tracing::warn!(
                    provider,
                    detail = error.detail(),
                    "signed out here, but not at the IdP"
                );
                None
            });
        }
        app_session::update(&self.sessions, request, Event::Logout).await?;

        // Not the default page: if that is guarded, the IdP would sign the user straight back in.
        let own_page = self.site.logout_page.clone().unwrap_or_else(|| self.site.logout_url());
        let response = match reply {
            reply if request.wants_page() => {
                self.renderer.reply(request, reply.unwrap_or(Reply::redirect(own_page)))?
            }
            // A script must navigate to the IdP, but not see the address, which may hold a token.
            Some(Reply { action }) if user.is_some() => {
                let ticket = self.parking.park(PLACE, &action).await;
                let ticket = ticket.inspect_err(|error| {
                    tracing::warn!(detail = error.detail(), "signed out here, but not at the IdP")
                });
                let location = ticket.map_or(own_page, |ticket| {
                    format!("{}?sso_ticket={ticket}", self.site.logout_url())
                });
                response::json(StatusCode::OK, &json!({ "location": location }))
            }
            // Without a session there is no token in it, and anyone can ask, so nothing is stored.
            Some(Reply { action: Action::Redirect(url) }) => {
                response::json(StatusCode::OK, &json!({ "location": checked_url(&url)? }))
            }
            _ => response::json(StatusCode::OK, &json!({ "location": own_page })),
        };
        Ok(response.with_cookies([self.cookies.clear_session(), LoopCounter::clear(&self.cookies)]))
    }

    async fn logout_at_idp(&self, user: Option<&User>) -> Result<Option<Reply>, Error> {
        let entry = match user {
            Some(user) => self.registry.find(user.provider()).await?,
            None => self.registry.only().cloned(),
        };
        let Some(entry) = entry.filter(|entry| entry.idp_logout) else { return Ok(None) };
        // The id is its own sealed deadline: the answer may come by cross-site POST, without cookies.
        let deadline = unix(after(self.clock.now(), ANSWER_WITHIN));
        let id =
            format!("id-{}", self.sessions.sealer.seal_text(&answer_purpose(&entry), &deadline)?);
        let logout = Logout {
            session: user.map(|user| self.sessions.unseal(user)),
            id,
            return_to: self.site.after_idp_logout().to_owned(),
        };
        entry.protocol.logout(&entry.cx, &logout).await
    }

    /// A logout message from the IdP. Success is reported only once the sessions are gone.
    pub(super) async fn logout_message(
        &self,
        request: &Request,
        entry: &RegisteredProvider,
        message: &Message,
    ) -> Result<Response, Error> {
        let notice = entry.protocol.logout_message(&entry.cx, message).await?;
        if let Some(id) = &notice.answers {
            let open =
                |sealed| self.sessions.sealer.open_text::<u64>(&answer_purpose(entry), sealed);
            if id
                .strip_prefix("id-")
                .and_then(open)
                .is_none_or(|deadline| deadline < unix(self.clock.now()))
            {
                refuse!(UnknownRequest, "the logout response answers no recent request of ours");
            }
            return Ok(redirect(request, self.site.after_idp_logout()));
        }
        let reply = match (self.apply_logout(entry, &notice).await, notice.failure_reply) {
            (Ok(()), _) => notice.reply,
            (Err(error), Some(reply)) if error.code() == ErrorCode::StoreUnavailable => {
                report(request, Some(entry.cx.id()), &error);
                Some(reply)
            }
            (Err(error), _) => return Err(error),
        };
        reply.map_or_else(
            || Ok(response::empty(StatusCode::OK)),
            |reply| self.renderer.reply(request, reply),
        )
    }

    async fn apply_logout(
        &self,
        entry: &RegisteredProvider,
        notice: &LogoutNotice,
    ) -> Result<(), Error> {
        let storage = &self.sessions.store;
        let mark = notice.message_id.as_ref().map(|message| {
            Ok::<_, Error>((
                storage.key(&["logout", &message.id]),
                entry.cx.replay_record_ttl(message)?,
            ))
        });
        let mark = mark.transpose()?;
        if let Some((key, _)) = &mark
            && storage.read(key).await?.is_some()
        {
            refuse!(Replayed, "the message has been used before");
        }
        self.end_handles(entry, notice).await?;
        if let Some(issued_at) = notice.issued_at {
            self.note_logouts(entry, notice, issued_at).await;
            // Again, for a login that looked for the marks before they were there.
            self.end_handles(entry, notice).await?;
        }
        // Marked last and with no regard to failure, so that nothing stands between an IdP and a logout.
        if let Some((key, ttl)) = &mark {
            storage.claim(key, &[], *ttl).await.ok();
        }
        tracing::info!(target: AUDIT, event = "idp_logout", provider = entry.cx.id(), "the IdP ended sessions");
        Ok(())
    }

    async fn end_handles(
        &self,
        entry: &RegisteredProvider,
        notice: &LogoutNotice,
    ) -> Result<(), Error> {
        for handle in &notice.handles {
            self.sessions.end_by_handle(entry.cx.id(), handle).await?;
        }
        Ok(())
    }

    /// A failure, as in a full store, does not fail the logout.
    async fn note_logouts(
        &self,
        entry: &RegisteredProvider,
        notice: &LogoutNotice,
        issued_at: u64,
    ) {
        let (storage, provider) = (&self.history, entry.cx.id());
        let notes = notice.handles.iter().map(|handle| storage.record(provider, handle, issued_at));
        if let Some(error) = join_all(notes).await.into_iter().find_map(Result::err) {
            tracing::warn!(
                provider,
                detail = error.detail(),
                "the sessions have ended, but a login still on its way will not be stopped"
            );
        }
    }
}

fn answer_purpose(entry: &RegisteredProvider) -> Vec<u8> {
    format!("logout request {}", entry.cx.id()).into_bytes()
}
