//! Records in the store which stamps a connection's sessions have.
//!
//! An instance that has never loaded a connection can then tell that its issuer or organization has
//! changed, and which sessions to end. A mark's lifetime cannot be extended, so there is one mark
//! for each period of `session_lifetime`. A live session was made in this period or the last.

use std::time::SystemTime;

use crate::base::clock::unix;
use crate::base::error::Error;
use crate::session::sessions::Sessions;
use crate::store::Key;

/// A mark holds one stamp on each line, oldest first. Beyond this many, the oldest is forgotten, so
/// that a customer cannot make the mark grow by changing their issuer again and again.
const MAX_STAMPS: usize = 16;

/// Call this when a session has been made.
pub(super) async fn record(
    sessions: &Sessions,
    id: &str,
    stamp: &str,
    now: SystemTime,
) -> Result<(), Error> {
    let [key, _] = keys(sessions, id, now);
    let mut stamps = read(sessions, &key).await?;
    if stamps.iter().any(|known| known == stamp) {
        return Ok(());
    }
    stamps.push(stamp.to_owned());
    stamps.drain(..stamps.len().saturating_sub(MAX_STAMPS));
    let ttl = sessions.lifetime.saturating_mul(2);
    sessions.store.put(&key, stamps.join("\n").as_bytes(), ttl).await
}

pub(super) async fn recorded(
    sessions: &Sessions,
    id: &str,
    now: SystemTime,
) -> Result<Vec<String>, Error> {
    let mut stamps = Vec::new();
    for key in keys(sessions, id, now) {
        stamps.extend(read(sessions, &key).await?);
    }
    Ok(stamps)
}

async fn read(sessions: &Sessions, key: &Key) -> Result<Vec<String>, Error> {
    let mark = sessions.store.read(key).await?.unwrap_or_default();
    Ok(String::from_utf8_lossy(&mark).lines().map(str::to_owned).collect())
}

/// The keys for this period and the last.
fn keys(sessions: &Sessions, id: &str, now: SystemTime) -> [Key; 2] {
    let period = unix(now) / sessions.lifetime.as_secs().max(1);
    [period, period.saturating_sub(1)].map(|period| sessions.store.keys.stamps(id, period))
}
