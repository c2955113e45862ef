//! Records in the store which stamp a connection's sessions have.
//!
//! An instance that has never loaded a connection can then tell that its issuer or organization has
//! changed, and which sessions to end. A mark's lifetime cannot be extended, so there is one mark
//! for each period of `session_lifetime`. A live session was made in this period or the last.

use std::time::SystemTime;

use crate::base::clock::unix;
use crate::base::error::Error;
use crate::session::sessions::Sessions;
use crate::store::Key;

/// Call this when a session has been made.
pub(super) async fn record(
    sessions: &Sessions,
    id: &str,
    stamp: &str,
    now: SystemTime,
) -> Result<(), Error> {
    let (store, [key, _]) = (&sessions.store, keys(sessions, id, now));
    if store.read(&key).await?.as_deref() != Some(stamp.as_bytes()) {
        store.overwrite(&key, stamp.as_bytes(), sessions.lifetime.saturating_mul(2)).await?;
    }
    Ok(())
}

pub(super) async fn recorded(
    sessions: &Sessions,
    id: &str,
    now: SystemTime,
) -> Result<Vec<String>, Error> {
    let mut stamps = Vec::new();
    for key in keys(sessions, id, now) {
        stamps.extend(
            sessions.store.read(&key).await?.and_then(|stamp| String::from_utf8(stamp).ok()),
        );
    }
    Ok(stamps)
}

/// The keys for this period and the last.
fn keys(sessions: &Sessions, id: &str, now: SystemTime) -> [Key; 2] {
    let period = unix(now) / sessions.lifetime.as_secs().max(1);
    [period, period.saturating_sub(1)]
        .map(|period| sessions.store.key(&["stamp of", id, &period.to_string()]))
}
