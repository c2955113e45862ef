//! The methods with which an application lists and ends sessions.

use super::Sso;
use crate::base::audit::AUDIT;
use crate::base::error::Error;
use crate::base::hang_up::finish_even_if_dropped;
use crate::base::log::one_line;
use crate::login::LoginHooks;
use crate::session::endings::Ended;
use crate::session::info::SessionInfo;
use crate::session::listing::by_browser;
use crate::session::scoped_store::Patience;
use crate::store::Key;
use crate::user::User;

/// Listing and ending sessions. Each method acts on every instance that shares the store. One that
/// ends sessions finishes even if its future is dropped; it goes on after a step has failed, and its
/// error then says what is left. After an error, call it again.
impl Sso {
    /// The user's sessions, newest first, for a "your devices" page. [`SessionInfo`] has an example.
    pub async fn sessions(&self, user: &User) -> Result<Vec<SessionInfo>, Error> {
        self.parts.users.provider_of(user).await?;
        self.list(user.provider(), user.subject(), user.data.session_key).await
    }

    /// Anyone's sessions, for an administrator. None of them is marked as current.
    pub async fn sessions_of(
        &self,
        provider: &str,
        subject: &str,
    ) -> Result<Vec<SessionInfo>, Error> {
        self.check_provider(provider).await?;
        self.list(provider, subject, None).await
    }

    /// Ends the user's session with this [id](SessionInfo::id), and returns whether they had one.
    /// The id may come straight from a form, because another user's id ends nothing.
    pub async fn end_session(&self, user: &User, id: &str) -> Result<bool, Error> {
        self.parts.users.provider_of(user).await?;
        self.end_one(user.provider(), user.subject(), user.data.session_key, id).await
    }

    /// Ends one session from [`sessions_of`](Self::sessions_of), and returns whether there was one.
    pub async fn end_session_of(
        &self,
        provider: &str,
        subject: &str,
        id: &str,
    ) -> Result<bool, Error> {
        self.check_provider(provider).await?;
        self.end_one(provider, subject, None, id).await
    }

    /// Ends all of the user's sessions except the one that this `User` came with.
    pub async fn end_other_sessions(&self, user: &User) -> Result<(), Error> {
        let (parts, user) = (self.parts.clone(), user.clone());
        finish_even_if_dropped(async move {
            parts.users.provider_of(&user).await?;
            let ended = parts.sessions.end_others(&user, parts.clock.now()).await?;
            conclude(user.provider(), Some(user.subject()), ended)
        })
        .await
    }

    /// Ends all of one user's sessions, and refuses their logins that are under way. To keep them
    /// out, first refuse them at the IdP or in the login hook.
    ///
    /// Inside the login hook, it only ends existing sessions. Do not call it from a spawned task that
    /// the hook awaits, because the hook's own login would fail.
    ///
    /// Bearer tokens have no session and stay valid; refuse those in the login hook.
    pub async fn end_sessions(&self, provider: &str, subject: &str) -> Result<(), Error> {
        let (sso, provider, subject) = (self.clone(), provider.to_owned(), subject.to_owned());
        // A hook may end the user's earlier sessions, and that must not refuse its own login.
        let stops_logins = !LoginHooks::is_running();
        finish_even_if_dropped(async move {
            sso.check_provider(&provider).await?;
            let (sessions, now) = (&sso.parts.sessions, sso.parts.clock.now());
            let tag = sessions.store.keys.subject_tag(&provider, &subject);
            let ended = match stops_logins {
                true => sessions.end_with_logins(&[tag], now).await,
                false => sessions.end_by_tags(&[tag], Patience::Short).await,
            };
            conclude(&provider, Some(&subject), ended)
        })
        .await
    }

    /// Ends the sessions of all users of a provider or connection, and refuses its logins that are
    /// under way. With very many sessions, it may take up to four minutes.
    pub async fn end_provider_sessions(&self, provider: &str) -> Result<(), Error> {
        let (sso, provider) = (self.clone(), provider.to_owned());
        finish_even_if_dropped(async move {
            sso.check_provider(&provider).await?;
            let parts = &sso.parts;
            let is_connection = parts.registry.find_fixed(&provider).is_none();
            let ended = parts.sessions.end_provider(&provider, is_connection, parts.clock.now());
            conclude(&provider, None, ended.await)
        })
        .await
    }

    /// Refuses an id that no provider can have. A connection is not looked up, so that its sessions
    /// can be ended while its source is down.
    async fn check_provider(&self, id: &str) -> Result<(), Error> {
        match self.parts.registry.connections_for(id) {
            Some(_) => Ok(()),
            None => self.parts.registry.named(Some(id)).await.map(drop),
        }
    }

    async fn list(
        &self,
        provider: &str,
        subject: &str,
        current: Option<Key>,
    ) -> Result<Vec<SessionInfo>, Error> {
        let parts = &self.parts;
        let mut sessions = Vec::new();
        // A connection's id may have belonged to another customer, who had the same subjects.
        for session in parts.sessions.list(provider, subject, current, parts.clock.now()).await? {
            if parts.users.if_ours(Some(session.user.clone())).await?.is_some() {
                sessions.push(session);
            }
        }
        Ok(by_browser(sessions).iter().map(|browser| browser.info(current)).collect())
    }

    async fn end_one(
        &self,
        provider: &str,
        subject: &str,
        current: Option<Key>,
        id: &str,
    ) -> Result<bool, Error> {
        let parts = self.parts.clone();
        let [provider, subject, id] = [provider, subject, id].map(str::to_owned);
        finish_even_if_dropped(async move {
            let sessions = parts.sessions.list(&provider, &subject, current, parts.clock.now());
            let found = by_browser(sessions.await?).into_iter().find(|one| one.has_id(&id));
            let Some(browser) = found else { return Ok(false) };
            let ended = parts.sessions.end_browsers(&[browser]).await;
            conclude(&provider, Some(&subject), ended).map(|()| true)
        })
        .await
    }
}

/// Writes the audit log's line, also if only some of the sessions have ended.
fn conclude(provider: &str, subject: Option<&str>, ended: Ended) -> Result<(), Error> {
    if ended.is_worth_logging() {
        tracing::info!(
            target: AUDIT,
            event = "sessions_ended",
            provider,
            subject = subject.map(one_line).as_deref(),
            sessions = ended.count,
            "the application ended {}",
            if subject.is_some() { "a user's sessions" } else { "a provider's sessions" }
        );
    }
    ended.outcome
}
