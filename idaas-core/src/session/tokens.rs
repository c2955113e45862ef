//! Hands out the tokens that a session keeps, and refreshes them.
//!
//! A refresh token may work only once. So for each session only one refresh runs at a time, under
//! a lock in the store, and other callers wait until its result shows in the session.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::lock::HeldLock;
use super::refresh::Refresh;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::movable::movable;
use crate::provider::{ID_TOKEN, Provider, SignedIn, Tokens};
use crate::user::{NextRecheck, UserData};

/// No refresh is tried for this long after one has failed. Otherwise each of the waiting callers
/// would send the same refresh token again.
const PAUSE: Duration = Duration::from_secs(5);

/// The tokens of one session.
#[derive(Clone)]
pub(crate) struct SessionTokens {
    pub(crate) refresh: Refresh,
    pub(crate) protocol: Arc<dyn Provider>,
}

impl SessionTokens {
    /// The access token, refreshed first if it has expired.
    pub(crate) async fn access_token(self) -> Result<String, Error> {
        let (_, mut tokens) = self.load().await?;
        if tokens.has_expired(self.refresh.cx.now()) {
            tokens = self.refresh_in_task(tokens).await?;
        }
        Ok(tokens.access.expose().to_owned())
    }

    /// The newest id_token, after a refresh if the access token has expired.
    pub(crate) async fn id_token(self) -> Result<String, Error> {
        let (mut session, tokens) = self.load().await?;
        if tokens.has_expired(self.refresh.cx.now()) {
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
        let task = tokio::spawn(movable(async move { self.refresh_or_wait(&expired).await }));
        task.await.map_err(|_| error!(Internal, "the token refresh did not finish"))?
    }

    async fn load(&self) -> Result<(SignedIn, Tokens), Error> {
        let Refresh { sessions, cx, key } = &self.refresh;
        let user = sessions.load(key, cx.now()).await?;
        let user = user.ok_or_else(|| error!(LoginRequired, "the session has ended"))?;
        let session = sessions.unseal(&user);
        match session.provider_data.tokens.clone() {
            Some(tokens) => Ok((session, tokens)),
            None => refuse!(
                LoginRequired,
                "the session has no tokens: `keep_tokens` was off at login, or a refresh was refused"
            ),
        }
    }

    /// Refreshes, or waits for the caller that is already doing so.
    async fn refresh_or_wait(&self, expired: &Tokens) -> Result<Tokens, Error> {
        let lock = self.refresh.lock();
        let deadline = Instant::now() + lock.hold;
        loop {
            let held = lock.try_take(self.refresh.cx.now()).await?;
            if held.is_none() && !lock.wait_until_free(deadline).await? {
                refuse!(
                    IdpUnavailable,
                    "another request's token refresh did not succeed within {:?}",
                    lock.hold
                );
            }
            match (self.load().await, held) {
                (Ok((session, current)), Some(held)) if !current.differs_from(expired) => {
                    return self.refresh_locked(session, held).await;
                }
                (Ok((_, current)), None) if !current.differs_from(expired) => {}
                (loaded, held) => {
                    if let Some(held) = held {
                        held.release().await;
                    }
                    return loaded.map(|(_, current)| current);
                }
            }
        }
    }

    async fn refresh_locked(&self, session: SignedIn, lock: HeldLock) -> Result<Tokens, Error> {
        match self.ask(&session).await {
            Ok(new) => self.save(session, Ok(new), lock).await,
            Err(error) if error.code() == ErrorCode::LoginRequired => {
                self.save(session, Err(error), lock).await
            }
            Err(error) => {
                lock.release().await;
                Err(error)
            }
        }
    }

    async fn ask(&self, session: &SignedIn) -> Result<Tokens, Error> {
        let Refresh { sessions, cx, key } = &self.refresh;
        let failed = sessions.store.keys.refresh_failed(key);
        if sessions.store.read(&failed).await?.is_some() {
            refuse!(
                IdpUnavailable,
                "a token refresh for this session failed within the last {PAUSE:?}"
            );
        }
        let call = async {
            let _slot = cx.budget().calls.refresh_slot(cx.limits.outbound_timeout).await?;
            // Each call to the IdP has its own timeout, but a custom provider may wait for more.
            timeout(self.refresh.longest(), self.protocol.refresh(cx, session))
                .await
                .unwrap_or_else(|_| {
                    refuse!(
                        IdpUnavailable,
                        "the token refresh took too long (`limits.outbound_timeout`)"
                    )
                })
        };
        let outcome = call.await;
        if outcome.as_ref().is_err_and(|error| error.code() != ErrorCode::LoginRequired) {
            sessions.store.claim(&failed, &[], PAUSE).await.ok();
        }
        outcome
    }

    /// Saves the new tokens. If the IdP has refused the old ones, or the new ones do not fit in the
    /// connection's quota, the session loses its tokens, so that nobody tries the old ones again.
    async fn save(
        &self,
        session: SignedIn,
        mut outcome: Result<Tokens, Error>,
        lock: HeldLock,
    ) -> Result<Tokens, Error> {
        let Refresh { sessions, cx, .. } = &self.refresh;
        let Some(before) = self.refresh.reload(&session.user.data).await else {
            lock.release().await;
            return outcome;
        };
        let (mut data, mut kept) = (UserData::clone(&before.data), session.provider_data);
        if let Ok(tokens) = &outcome {
            let mut renewed = kept.clone();
            renewed.set_tokens(tokens.clone());
            let updated = self.refresh.seal(data.clone(), &renewed)?;
            match sessions.quota.charge_change(&before, updated).await {
                Ok(charged) => return self.refresh.save(charged, lock).await.and(outcome),
                Err(error) => outcome = Err(error),
            }
        }
        kept.tokens = None;
        // With `recheck`, the session then ends at its next request.
        data.recheck = data.recheck.map(|_| NextRecheck::at(cx.now()));
        let charged =
            sessions.quota.charge_change(&before, self.refresh.seal(data, &kept)?).await?;
        self.refresh.save(charged, lock).await.and(outcome)
    }
}
