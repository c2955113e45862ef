//! Encodes and decodes sessions for the stores that keep them as text.
//!
//! A user in thousands of groups has a session that takes milliseconds to decode, at each of their
//! requests. That work goes to a worker thread, so that it holds up no other user's request.

use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;

use super::error::StoreError;
use super::session::Session;
use crate::base::offload::{Turns, Workers};

/// A session up to this size is quicker to handle than to hand to a worker.
const INLINE_BYTES: usize = 128 * 1024;

/// A store has no access to budgets, so providers take turns here by a hash of their id. Two of
/// them seldom share a lane.
const LANE_COUNT: usize = 256;
static LANES: LazyLock<(RandomState, [Turns; LANE_COUNT])> = LazyLock::new(|| {
    let workers = Workers::new();
    (RandomState::new(), std::array::from_fn(|_| Turns::new(&workers)))
});

pub(super) async fn encode(session: &Session) -> Result<String, StoreError> {
    if session.data.bytes() <= INLINE_BYTES {
        return session.encode();
    }
    let (lane, session) = (lane_of(&session.data.provider), session.clone());
    on_worker(lane, move || session.encode()).await
}

pub(super) async fn decode(text: String) -> Result<Session, StoreError> {
    if text.len() <= INLINE_BYTES {
        return Session::decode(&text);
    }
    // The provider's id comes before any text that an IdP has chosen.
    let provider = text.split_once(r#""provider":""#).and_then(|(_, rest)| rest.split('"').next());
    let lane = lane_of(provider.unwrap_or_default());
    // The box keeps the future of a signed-in request small.
    Box::pin(on_worker(lane, move || Session::decode(&text))).await
}

fn lane_of(provider: &str) -> &'static Turns {
    let (hasher, lanes) = &*LANES;
    &lanes[hasher.hash_one(provider) as usize % LANE_COUNT]
}

async fn on_worker<T: Send + 'static>(
    lane: &Turns,
    work: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
) -> Result<T, StoreError> {
    lane.run(work).await.map_err(|error| StoreError { error })?
}
