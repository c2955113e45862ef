//! The id of a logout request that we send to an IdP.
//!
//! The IdP's answer names this id, and may come by a cross-site POST, which has no cookies. So the
//! id is its own expiry time, sealed. Nobody else can make one, and checking it needs no cookie and
//! no store.

use std::time::Duration;

use crate::base::clock::{after, unix};
use crate::base::error::{Error, refuse};
use crate::provider::Context;
use crate::session::seal::Sealer;

/// Makes the id a valid XML ID.
const PREFIX: &str = "id-";
const ANSWER_WITHIN: Duration = Duration::from_secs(600);

pub(super) fn new(sealer: &Sealer, cx: &Context) -> Result<String, Error> {
    let deadline = unix(after(cx.now(), ANSWER_WITHIN));
    Ok(format!("{PREFIX}{}", sealer.seal_text(&purpose(cx), &deadline)?))
}

/// Refuses an id that we did not make for this provider, or that has expired.
pub(super) fn check(sealer: &Sealer, cx: &Context, id: &str) -> Result<(), Error> {
    let deadline = id.strip_prefix(PREFIX).and_then(|id| sealer.open_text::<u64>(&purpose(cx), id));
    if deadline.is_none_or(|deadline| deadline < unix(cx.now())) {
        refuse!(UnknownRequest, "the logout response answers no recent request of ours");
    }
    Ok(())
}

fn purpose(cx: &Context) -> Vec<u8> {
    format!("logout request {}", cx.id()).into_bytes()
}
