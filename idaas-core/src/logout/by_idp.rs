//! A logout message from the IdP, at `/sso/{id}/slo`.

use std::sync::Arc;

use futures_util::future::join_all;
use http::StatusCode;

use super::history::LogoutHistory;
use super::{partial, request_id};
use crate::base::audit::AUDIT;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::provider::{Context, LogoutNotice, Message, OwnSession};
use crate::registry::{RegisteredProvider, quota};
use crate::session::related::HeldSession;
use crate::session::sessions::Sessions;
use crate::web::failure::report;
use crate::web::render::Renderer;
use crate::web::request::Request;
use crate::web::response::{self, Response, redirect};
use crate::web::site::Site;

pub(crate) struct IdpLogout {
    pub(crate) site: Arc<Site>,
    pub(crate) renderer: Arc<Renderer>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) history: LogoutHistory,
}

impl IdpLogout {
    /// Has the provider verify the message, and acts on it. The IdP is told of success only once
    /// the sessions are gone.
    pub(crate) async fn handle(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        message: &Message,
    ) -> Result<Response, Error> {
        let notice = provider.protocol.logout_message(&provider.cx, message).await?;
        if let Some(id) = &notice.answers {
            return Ok(self.after_answer(request, provider, id, notice.problem));
        }
        request.caller.must_finish();
        let outcome = match &notice.problem {
            Some(problem) => Err(problem.clone()),
            None => self.apply_once(request, provider, &notice).await,
        };
        let reply = match (outcome, notice.failure_reply) {
            (Ok(()), _) => notice.reply,
            (Err(error), Some(reply)) => {
                report(request, Some(provider.id()), &error);
                Some(reply)
            }
            (Err(error), None) => return Err(error),
        };
        match reply {
            // An IdP may sign the user out of all applications at once, each in a hidden frame.
            Some(reply) => self.renderer.reply_in_frame(request, reply, &notice.framed_by),
            None => Ok(response::empty(StatusCode::OK)),
        }
    }

    /// Where the user goes when the IdP has answered our logout request. Our session ended before
    /// that request, so even a bad answer is no reason for an error page.
    fn after_answer(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        id: &str,
        problem: Option<Error>,
    ) -> Response {
        match problem.or_else(|| request_id::check(&self.sessions.sealer, &provider.cx, id).err()) {
            None => redirect(request, self.site.after_idp_logout()),
            Some(error) => {
                report(request, Some(provider.id()), &error);
                redirect(request, &partial::page_url(&self.site, provider.id()))
            }
        }
    }

    /// Applies the notice, unless it is a replay.
    async fn apply_once(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        notice: &LogoutNotice,
    ) -> Result<(), Error> {
        let cx = &provider.cx;
        let Some(message) = &notice.message_id else {
            return self.apply(request, cx, notice, notice.issued_at).await;
        };
        let store = &self.sessions.store;
        let (key, ttl) = (store.keys.logout_message(&message.id), cx.replay_record_ttl(message)?);
        if store.read(&key).await?.is_some() {
            refuse!(Replayed, "the message has been used before");
        }
        // A connection that is over its quota still signs users out, but leaves no records.
        let bytes = || notice.handles.len() * quota::HANDLE_BYTES;
        let charge = quota::charge(&self.sessions, provider, bytes).await;
        if charge.is_err_and(|error| error.code() == ErrorCode::StoreFull) {
            return self.apply(request, cx, notice, None).await;
        }
        self.apply(request, cx, notice, notice.issued_at).await?;
        // The replay record is written last, so that the IdP can repeat a logout that failed. If it
        // cannot be written, as in a full store, the logout has still succeeded.
        store.claim(&key, &[], ttl).await.ok();
        Ok(())
    }

    /// With `issued_at`, the logout is recorded in the history.
    async fn apply(
        &self,
        request: &Request,
        cx: &Context,
        notice: &LogoutNotice,
        issued_at: Option<u64>,
    ) -> Result<(), Error> {
        let mut sessions = self.end_sessions(cx, notice).await?;
        if let Some(rule) = &notice.own_session {
            if self.end_own_session(request, cx, rule).await? {
                sessions = sessions.map(|count| count + 1);
            } else if notice.handles.is_empty() && request.is_post() {
                refuse!(MissingParameter, "the logout has neither a `logout_token` nor a `sid`");
            } else if notice.handles.is_empty() {
                // This is no failure, because the user may have signed out here already.
                cx.warnings.warn("front channel", || {
                    "a front-channel logout has no `sid`, and did not come from the IdP's page with \
                     a session's cookie; have the IdP send its session id"
                        .to_owned()
                });
            }
        }
        if let Some(issued_at) = issued_at {
            self.record_in_history(cx, notice, issued_at).await;
            // A login may have made its session, and checked the history, between those two steps.
            let late = self.end_sessions(cx, notice).await?;
            sessions = sessions.zip(late).map(|(first, late)| first + late);
        }
        let summary = match sessions {
            Some(0) => "the IdP's logout matches no session",
            Some(_) => "the IdP ended sessions",
            None => "the IdP ended any sessions that match; this store does not count them",
        };
        tracing::info!(target: AUDIT, event = "idp_logout", provider = cx.id(), sessions, "{summary}");
        Ok(())
    }

    /// Returns how many have ended, if the store can tell.
    async fn end_sessions(
        &self,
        cx: &Context,
        notice: &LogoutNotice,
    ) -> Result<Option<u64>, Error> {
        let mut counts = Vec::new();
        for handle in &notice.handles {
            counts.push(
                self.sessions
                    .end_by_tag(&self.sessions.store.keys.handle_tag(cx.id(), handle))
                    .await?,
            );
        }
        Ok(counts.into_iter().sum())
    }

    /// Returns whether the browser had a session that the rule lets the message end.
    async fn end_own_session(
        &self,
        request: &Request,
        cx: &Context,
        rule: &OwnSession,
    ) -> Result<bool, Error> {
        let is_from_idp = request.referring_origin().as_ref() == Some(&rule.sender);
        if !is_from_idp {
            return Ok(false);
        }
        let keys = &self.sessions.store.keys;
        let handle_tag = rule.handle.as_ref().map(|handle| keys.handle_tag(cx.id(), handle));
        for key in self.sessions.keys_of(request) {
            let user = self.sessions.load(&key, cx.now()).await?.filter(|user| {
                user.provider() == cx.id()
                    && handle_tag.is_none_or(|tag| user.data.tags.contains(&tag))
            });
            if user.is_some() {
                self.sessions.end_with_related(request, &HeldSession { key, user }).await?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// A failure here, as in a full store, is logged and does not fail the logout.
    async fn record_in_history(&self, cx: &Context, notice: &LogoutNotice, issued_at: u64) {
        let writes =
            notice.handles.iter().map(|handle| self.history.record(cx.id(), handle, issued_at));
        if let Some(error) = join_all(writes).await.into_iter().find_map(Result::err) {
            tracing::warn!(
                provider = cx.id(),
                detail = error.detail(),
                "the sessions have ended, but a login still on its way will not be stopped"
            );
        }
    }
}
