//! Runs the steps that write to the store: one request at a time for each message, and with a
//! rollback if the browser will not get the result.

use std::pin::{Pin, pin};

use super::answers::Answers;
use super::refusal::Refusal;
use super::visit::Visit;
use crate::provider::Verified;
use crate::web::response::Response;

/// Does `work`, after any other request with the same `name` for its message. The work is pinned
/// by the caller, so that each async layer here does not hold another copy of a large future.
pub(super) async fn in_turn(
    answers: &Answers,
    visit: &Visit<'_>,
    name: &str,
    work: Pin<&mut impl Future<Output = Result<Response, Refusal>>>,
) -> Result<Response, Refusal> {
    if !visit.may_come_twice() {
        return all_or_nothing(visit, work).await;
    }
    // The inner call rolls back before a reload gets its turn. The outer one is for a client
    // that hangs up while the lock is taken or released.
    let (cx, caller) = (&visit.provider.cx, &visit.request.caller);
    let turn = answers.in_turn(cx, caller, name, all_or_nothing(visit, work));
    all_or_nothing(visit, pin!(turn)).await
}

/// Does work that writes to the store. If its response will not reach the browser, the writes are
/// taken back.
pub(super) async fn all_or_nothing(
    visit: &Visit<'_>,
    work: Pin<&mut impl Future<Output = Result<Response, Refusal>>>,
) -> Result<Response, Refusal> {
    visit.request.caller.must_finish();
    let outcome = work.await;
    visit.rollback.run_if_needed(outcome.as_ref().err().map(|refusal| &refusal.error)).await;
    outcome
}

/// Requests that bring the same self-contained message take turns under this name.
pub(super) fn turn_name(verified: &Verified) -> String {
    verified.message_id.as_ref().map(|message| message.id.clone()).unwrap_or_default()
}
