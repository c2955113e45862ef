//! Runs the application's code where its failure must not stop ours.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;

use super::error::{BoxError, Error, error};
use super::fetch::causes;
use super::movable::on_async_thread;

/// Turns a hook that panics, or that takes longer than `limit`, into an error. `name` says which
/// hook it is, and `setting` where the limit comes from.
pub(crate) async fn run_contained<T>(
    name: &str,
    (limit, setting): (Duration, &str),
    hook: impl Future<Output = T>,
) -> Result<T, Error> {
    // Nothing of ours is changed while a hook runs, so a panic leaves nothing half done.
    match tokio::time::timeout(limit, on_async_thread(AssertUnwindSafe(hook).catch_unwind())).await
    {
        Ok(Ok(outcome)) => Ok(outcome),
        Ok(Err(_)) => Err(error!(Internal, "{name} has panicked")),
        Err(_) => Err(error!(Internal, "{name} took over {limit:?} (`{setting}`)")),
    }
}

/// An [`Error`] that the application has returned keeps its code. Any other error is a fault.
pub(crate) fn hook_error(name: &str, cause: BoxError) -> Error {
    match cause.downcast::<Error>() {
        Ok(error) => *error,
        Err(cause) => error!(Internal, "{name} has failed: {}", causes(&*cause)),
    }
}
