//! A logout message from the IdP, at `/sso/{id}/slo`.

use std::sync::Arc;

use futures_util::future::join_all;
use http::StatusCode;

use super::history::LogoutHistory;
use super::request_id;
use crate::base::audit::AUDIT;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, refuse};
use crate::provider::{Context, LogoutNotice, Message};
use crate::registry::RegisteredProvider;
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
            request_id::check(&self.sessions.sealer, &provider.cx, id)?;
            return Ok(redirect(request, self.site.after_idp_logout()));
        }
        let reply = match (self.apply_once(&provider.cx, &notice).await, notice.failure_reply) {
            (Ok(()), _) => notice.reply,
            (Err(error), Some(reply)) if error.code() == ErrorCode::StoreUnavailable => {
                report(request, Some(provider.id()), &error);
                Some(reply)
            }
            (Err(error), _) => return Err(error),
        };
        match reply {
            Some(reply) => self.renderer.reply(request, reply),
            None => Ok(response::empty(StatusCode::OK)),
        }
    }

    /// Applies the notice, unless it is a replay.
    async fn apply_once(&self, cx: &Context, notice: &LogoutNotice) -> Result<(), Error> {
        let Some(message) = &notice.message_id else { return self.apply(cx, notice).await };
        let store = &self.sessions.store;
        let (key, ttl) = (store.key(&["logout", &message.id]), cx.replay_record_ttl(message)?);
        if store.read(&key).await?.is_some() {
            refuse!(Replayed, "the message has been used before");
        }
        self.apply(cx, notice).await?;
        // The replay record is written last, so that the IdP can repeat a logout that failed. If it
        // cannot be written, as in a full store, the logout has still succeeded.
        store.claim(&key, &[], ttl).await.ok();
        Ok(())
    }

    async fn apply(&self, cx: &Context, notice: &LogoutNotice) -> Result<(), Error> {
        self.end_sessions(cx, notice).await?;
        if let Some(issued_at) = notice.issued_at {
            self.record_in_history(cx, notice, issued_at).await;
            // A login may have made its session, and checked the history, between those two steps.
            self.end_sessions(cx, notice).await?;
        }
        tracing::info!(target: AUDIT, event = "idp_logout", provider = cx.id(), "the IdP ended sessions");
        Ok(())
    }

    async fn end_sessions(&self, cx: &Context, notice: &LogoutNotice) -> Result<(), Error> {
        for handle in &notice.handles {
            self.sessions.end_by_handle(cx.id(), handle).await?;
        }
        Ok(())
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
