//! Ends the sessions that were stored before format 5.
//!
//! Such an *older* session may lack its provider's tag, and a tower-sessions store does not list it.
//! So whoever ends all of a provider's sessions, or all of a user's but one, also leaves a mark with
//! the time. Each request with an older session looks for these two marks.

use std::time::{Duration, SystemTime};

use futures_util::future::try_join;

use super::scoped_store::ScopedStore;
use crate::base::clock::unix_millis;
use crate::base::error::Error;
use crate::store::{Key, Session};
use crate::user::UserData;

#[inline]
pub(super) fn is_older(session: &Session) -> bool {
    session.data.device.is_none()
}

/// Ends the provider's older sessions.
pub(super) async fn mark_provider(
    store: &ScopedStore,
    provider: &str,
    now: SystemTime,
    ttl: Duration,
) -> Result<(), Error> {
    store.put(&store.keys.older_of_provider(provider), &unix_millis(now).to_be_bytes(), ttl).await
}

/// Ends the user's older sessions, except for the one that they came with.
pub(super) async fn mark_user(
    store: &ScopedStore,
    user: &UserData,
    now: SystemTime,
    ttl: Duration,
) -> Result<(), Error> {
    let mut value = unix_millis(now).to_be_bytes().to_vec();
    value.extend(user.session_key.iter().flat_map(Key::as_bytes));
    store.put(&user_key(store, user), &value, ttl).await
}

/// Returns whether a mark has ended this older session, and removes it if so.
pub(super) async fn end_if_marked(store: &ScopedStore, session: &Session) -> Result<bool, Error> {
    let keys =
        [store.keys.older_of_provider(&session.data.provider), user_key(store, &session.data)];
    let (of_provider, of_user) = try_join(store.read(&keys[0]), store.read(&keys[1])).await?;
    let ends_it = |mark: Vec<u8>| {
        mark.split_first_chunk().is_some_and(|(time, spared)| {
            u64::from_be_bytes(*time) >= session.data.start_ms()
                && spared != session.key().as_bytes()
        })
    };
    let has_ended = of_provider.into_iter().chain(of_user).any(ends_it);
    if has_ended {
        store.delete(&session.key()).await?;
    }
    Ok(has_ended)
}

fn user_key(store: &ScopedStore, user: &UserData) -> Key {
    store.keys.older_of_user(&user.provider, &user.subject)
}
