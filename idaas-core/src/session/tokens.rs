//! Hands out the tokens that a session keeps, and refreshes them.
//!
//! A refresh token may work only once. So for each session only one refresh runs at a time, under
//! a lock in the store, and other callers wait until its result shows in the session.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::refresh::{POLL_EVERY, Refresh};
use super::sessions::Sessions;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::provider::{Context, ID_TOKEN, Provider, SignedIn, Tokens};
use crate::store::Key;
use crate::user::NextRecheck;

/// No refresh is tried for this long after one has failed. Otherwise each of the waiting callers
/// would send the same refresh token again.
const PAUSE: Duration = Duration::from_secs(5);

/// The tokens of one session.
#[derive(Clone)]
pub(crate) struct SessionTokens {
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) key: Key,
    pub(crate) protocol: Arc<dyn Provider>,
    pub(crate) cx: Context,
}

impl SessionTokens {
    /// The access token, refreshed first if it has expired.
    pub(crate) async fn access_token(self) -> Result<String, Error> {
        let (_, mut tokens) = self.load().await?;
        if tokens.has_expired(self.cx.now()) {
            tokens = self.refresh_in_task(tokens).await?;
        }
        Ok(tokens.access.expose().to_owned())
    }

    /// The newest id_token, after a refresh if the access token has expired.
    pub(crate) async fn id_token(self) -> Result<String, Error> {
        let (mut session, tokens) = self.load().await?;
        if tokens.has_expired(self.cx.now()) {
            self.clone().refresh_in_task(tokens).await?;
            (session, _) = self.load().await?;
        }
        let missing =
            || error!(Misconfigured, "the session has no id_token; that needs OpenID Connect");
        session.kept(ID_TOKEN).map(str::to_owned).ok_or_else(missing)
    }

    /// A task of its own finishes even if the request is dropped halfway, which would otherwise
    /// leave the lock taken or lose the new token.
    async fn refresh_in_task(self, expired: Tokens) -> Result<Tokens, Error> {
        let task = tokio::spawn(async move { self.refresh_under_lock(&expired).await });
        task.await.map_err(|_| error!(Internal, "the token refresh did not finish"))?
    }

    async fn load(&self) -> Result<(SignedIn, Tokens), Error> {
        let user = self.sessions.load(&self.key, self.cx.now()).await?;
        let user = user.ok_or_else(|| error!(LoginRequired, "the session has ended"))?;
        let session = self.sessions.unseal(&user);
        match session.provider_data.tokens.clone() {
            Some(tokens) => Ok((session, tokens)),
            None => refuse!(
                LoginRequired,
                "the session has no tokens: `keep_tokens` was off at login, or a refresh was refused"
            ),
        }
    }

    /// Refreshes, or waits for the caller that is already doing so.
    async fn refresh_under_lock(&self, expired: &Tokens) -> Result<Tokens, Error> {
        // Long enough for the IdP, and for every store call that is made under the lock.
        let hold = self.refresh_timeout() + 10 * self.cx.limits.store_timeout;
        let deadline = Instant::now() + hold + POLL_EVERY;
        while !self.steps().try_lock(hold).await? {
            sleep(POLL_EVERY).await;
            let (_, current) = self.load().await?;
            if current.differs_from(expired) {
                return Ok(current);
            }
            if Instant::now() > deadline {
                refuse!(
                    IdpUnavailable,
                    "another request's token refresh did not succeed within {hold:?}"
                );
            }
        }
        let outcome = self.refresh(expired).await;
        self.steps().unlock().await;
        outcome
    }

    async fn refresh(&self, expired: &Tokens) -> Result<Tokens, Error> {
        let (session, current) = self.load().await?;
        if current.differs_from(expired) {
            return Ok(current);
        }
        let store = &self.sessions.store;
        let failed = store.keys.refresh_failed(&self.key);
        if store.read(&failed).await?.is_some() {
            refuse!(
                IdpUnavailable,
                "a token refresh for this session failed within the last {PAUSE:?}"
            );
        }
        let outcome =
            timeout(self.refresh_timeout(), self.protocol.refresh(&self.cx, &session)).await;
        let outcome = outcome.unwrap_or_else(|_| {
            refuse!(IdpUnavailable, "the token refresh took too long (`limits.outbound_timeout`)")
        });
        match outcome {
            Ok(new) => self.save(session, Some(new.clone())).await.map(|()| new),
            // The IdP has refused the tokens. They are removed, so that nobody tries them again.
            Err(error) if error.code() == ErrorCode::LoginRequired => {
                self.save(session, None).await.and(Err(error))
            }
            Err(error) => {
                store.claim(&failed, &[], PAUSE).await.ok();
                Err(error)
            }
        }
    }

    async fn save(&self, session: SignedIn, tokens: Option<Tokens>) -> Result<(), Error> {
        let steps = self.steps();
        let Some(mut current) = steps.reload(&session.user.data).await else { return Ok(()) };
        // With `recheck`, the IdP's refusal ends the session at its next request.
        if tokens.is_none() && current.recheck.is_some() {
            current.recheck = Some(NextRecheck::at(self.cx.now()));
        }
        let mut kept = session.provider_data;
        match tokens {
            Some(tokens) => kept.set_tokens(tokens),
            None => kept.tokens = None,
        }
        steps.save(&steps.seal(current, &kept)?).await
    }

    fn steps(&self) -> Refresh<'_> {
        Refresh { sessions: &self.sessions, cx: &self.cx, key: self.key }
    }

    /// A refresh may take three calls to the IdP: discovery, its keys and the token call.
    fn refresh_timeout(&self) -> Duration {
        3 * self.cx.limits.outbound_timeout
    }
}
