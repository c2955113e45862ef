//! Access tokens for calling APIs.
//!
//! A refresh token may work only once, so one refresh runs at a time for each session, under a lock
//! in the store. Other callers wait for its result to show in the session.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use super::sso::{Flow, Sso};
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::provider::{ProviderData, SignedIn, Tokens};
use crate::store::Key;
use crate::user::User;

const POLL: Duration = Duration::from_millis(25);
/// After a failure, so that those who waited do not each send the same refresh token again.
const PAUSE: Duration = Duration::from_secs(5);

impl Sso {
    /// The user's access token, refreshed first if it has expired. It needs `keep_tokens`.
    ///
    /// If the error's code is [`LoginRequired`](ErrorCode::LoginRequired), send the user to
    /// [`login_url`](Self::login_url).
    pub async fn access_token(&self, user: &User) -> Result<String, Error> {
        let flow = self.0.clone();
        let Some(key) = user.data.session_key else {
            refuse!(Misconfigured, "a bearer token's user has no session, and so no tokens")
        };
        if !flow.provider_of(user)?.keep_tokens {
            refuse!(
                Misconfigured,
                "the provider `{}` keeps no tokens; see `keep_tokens`",
                user.provider()
            );
        }
        let (_, mut tokens) = flow.tokens(&key).await?;
        if tokens.has_expired(flow.clock.now()) {
            // Its own task: a request that is dropped halfway must not lose the lock or the new token.
            let task = tokio::spawn(async move { flow.refresh_once(&key, &tokens).await });
            tokens =
                task.await.map_err(|_| error!(Internal, "the token refresh did not finish"))??;
        }
        Ok(tokens.access.expose().to_owned())
    }
}

impl Flow {
    async fn tokens(&self, key: &Key) -> Result<(SignedIn, Tokens), Error> {
        let user = self
            .sessions
            .load(key, self.clock.now())
            .await?
            .ok_or_else(|| error!(LoginRequired, "the session has ended"))?;
        let session = self.sessions.open(&user);
        match session.provider_data.tokens.clone() {
            Some(tokens) => Ok((session, tokens)),
            None => refuse!(
                LoginRequired,
                "the session has no tokens: `keep_tokens` was off at login, or the IdP has revoked them"
            ),
        }
    }

    async fn refresh_once(&self, key: &Key, seen: &Tokens) -> Result<Tokens, Error> {
        let storage = &self.sessions.storage;
        let lock = storage.key(&["refresh", &key.to_string()]);
        // Long enough for the IdP, and for every store call that is made under the lock.
        let hold = self.refresh_timeout() + 10 * self.limits.store_timeout;
        let deadline = Instant::now() + hold + POLL;
        while !storage.claim(&lock, &[], hold).await? {
            sleep(POLL).await;
            let (_, current) = self.tokens(key).await?;
            if current.differs_from(seen) {
                return Ok(current);
            }
            if Instant::now() > deadline {
                refuse!(
                    IdpUnavailable,
                    "another request's token refresh did not succeed within {hold:?}"
                );
            }
        }
        let outcome = self.refresh(key, seen).await;
        storage.take(&lock).await.ok();
        outcome
    }

    async fn refresh(&self, key: &Key, seen: &Tokens) -> Result<Tokens, Error> {
        let (session, current) = self.tokens(key).await?;
        if current.differs_from(seen) {
            return Ok(current);
        }
        let (storage, entry) = (&self.sessions.storage, self.provider_of(&session.user)?);
        let failed = storage.key(&["refresh failed", &key.to_string()]);
        if storage.read(&failed).await?.is_some() {
            refuse!(
                IdpUnavailable,
                "a token refresh for this session failed within the last {PAUSE:?}"
            );
        }
        let outcome =
            timeout(self.refresh_timeout(), entry.provider.refresh(&entry.cx, &session)).await;
        let outcome = outcome.unwrap_or_else(|_| {
            refuse!(IdpUnavailable, "the token refresh took too long (`limits.outbound_timeout`)")
        });
        let outcome = outcome.map(|new| Tokens { refresh: new.refresh.or(current.refresh), ..new });
        if outcome.as_ref().is_err_and(|error| error.code() != ErrorCode::LoginRequired) {
            storage.claim(&failed, &[], PAUSE).await.ok();
            return outcome;
        }
        // Refused tokens are dropped, so that nobody tries them again. New ones exist nowhere else.
        let kept = ProviderData { tokens: outcome.clone().ok(), ..session.provider_data };
        for _ in 0..2 {
            if self.sessions.reseal(&session.user, key, &kept).await.is_ok() {
                return outcome;
            }
            sleep(self.limits.store_timeout / 2).await;
        }
        self.sessions.reseal(&session.user, key, &kept).await.and(outcome)
    }

    /// For discovery and the token call.
    fn refresh_timeout(&self) -> Duration {
        2 * self.limits.outbound_timeout
    }
}
