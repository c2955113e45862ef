//! A logout message from the IdP, at `/sso/{id}/slo`.

use std::sync::Arc;

use futures_util::future::join_all;
use http::StatusCode;

use super::history::LogoutHistory;
use super::{partial, request_id};
use crate::base::audit::AUDIT;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::log;
use crate::provider::{Context, LogoutNotice, Message, OwnSession};
use crate::registry::RegisteredProvider;
use crate::session::endings::Ended;
use crate::session::quota::MARK_BYTES;
use crate::session::related::HeldSession;
use crate::session::scoped_store::Patience;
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

    /// Applies the notice, unless it is a replay. Its sessions end before anything is written.
    async fn apply_once(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        notice: &LogoutNotice,
    ) -> Result<(), Error> {
        let (cx, store) = (&provider.cx, &self.sessions.store);
        let mut record = None;
        if let Some(message) = &notice.message_id {
            let (key, ttl) =
                (store.keys.logout_message(&message.id), cx.replay_record_ttl(message)?);
            if store.read(&key).await?.is_some() {
                refuse!(Replayed, "the message has been used before");
            }
            record = Some((key, ttl));
        }
        let mut ended = self.end_sessions(cx, notice).await;
        if let Some(rule) = &notice.own_session {
            ended = ended.and(self.apply_to_own_session(request, cx, notice, rule).await);
        }
        // A connection that is over its quota still signs users out, but leaves no records.
        let may_write = record.is_none() || self.fits_in_quota(provider, notice).await;
        if let Some(issued_at) = notice.issued_at.filter(|_| may_write) {
            self.record_in_history(cx, notice, issued_at).await;
            // A login may have made its session, and checked the history, between those two steps.
            ended = ended.and(self.end_sessions(cx, notice).await);
        }
        audit(cx, &ended);
        ended.outcome?;
        // The replay record is written last, so that the IdP can repeat a logout that failed. If it
        // cannot be written, as in a full store, the logout has still succeeded.
        if let Some((key, ttl)) = record.filter(|_| may_write) {
            store.claim(&key, &[], ttl).await.ok();
        }
        Ok(())
    }

    /// Charges the replay record and the history. If the count fails, they may be written.
    async fn fits_in_quota(&self, provider: &RegisteredProvider, notice: &LogoutNotice) -> bool {
        let bytes = || (1 + notice.handles.len()) * MARK_BYTES;
        let charge = self.sessions.quota.charge(provider.connection_id(), bytes).await;
        !charge.is_err_and(|error| error.code() == ErrorCode::StoreFull)
    }

    async fn end_sessions(&self, cx: &Context, notice: &LogoutNotice) -> Ended {
        let keys = &self.sessions.store.keys;
        let tags: Vec<_> =
            notice.handles.iter().map(|handle| keys.handle_tag(cx.id(), handle)).collect();
        self.sessions.end_by_tags(&tags, Patience::Short).await
    }

    async fn apply_to_own_session(
        &self,
        request: &Request,
        cx: &Context,
        notice: &LogoutNotice,
        rule: &OwnSession,
    ) -> Ended {
        match self.end_own_session(request, cx, rule).await {
            Ok(true) => Ended::counted(1),
            Ok(false) if !notice.handles.is_empty() => Ended::none(),
            Ok(false) if request.is_post() => Ended::failed(error!(
                MissingParameter,
                "the logout has neither a `logout_token` nor a `sid`"
            )),
            // This is no failure, because the user may have signed out here already.
            Ok(false) => {
                cx.warnings.warn("front channel", || {
                    "a front-channel logout has no `sid`, and did not come from the IdP's page with \
                     a session's cookie; have the IdP send its session id"
                        .to_owned()
                });
                Ended::none()
            }
            Err(error) => Ended::failed(error),
        }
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
            let risk = "the sessions have ended, but a login still on its way will not be stopped";
            log::warn(cx.id(), &format!("{risk}: {}", error.detail()));
        }
    }
}

fn audit(cx: &Context, ended: &Ended) {
    let (provider, sessions) = (cx.id(), ended.count);
    let summary = match sessions {
        _ if !ended.is_worth_logging() => return,
        Some(0) => "the IdP's logout matches no session",
        Some(_) => "the IdP ended sessions",
        None => "the IdP ended any sessions that match; this store does not count them",
    };
    tracing::info!(target: AUDIT, event = "idp_logout", provider, sessions, "{summary}");
}
