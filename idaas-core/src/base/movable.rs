//! Lets async code do its heavy steps on a worker thread, without copying what they borrow.
//!
//! A request's work runs under [`movable`]. Before a heavy step, such as parsing a large reply, it
//! awaits [`step_aside`]. Its whole future is then handed to a worker, in the provider's turn, and
//! polled there once. So the code runs on the worker up to the next `await` that has to wait, and
//! continues from there on the async thread. A request without a heavy step never leaves that thread.
//!
//! The application's own async code, such as a hook or a store, may rely on its thread. It is
//! therefore called through [`on_async_thread`].

use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use parking_lot::Mutex;
use tracing::Span;

use super::error::Error;
use super::hold::Hold;
use super::offload::Turns;

tokio::task_local! {
    static STATE: Arc<Mutex<State>>;
}

/// What the work under one [`movable`] and the loop that polls it tell each other.
#[derive(Default)]
struct State {
    /// The provider's access to the workers, from the first heavy step on.
    turns: Option<Turns>,
    wants_worker: bool,
    is_on_worker: bool,
    /// The memory that the work is using.
    hold: Option<Hold>,
}

/// Runs `work`, and moves it to a worker whenever it asks for that.
pub(crate) fn movable<F>(work: F) -> impl Future<Output = F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    // The work is large, so it is boxed at once and not copied along with the result.
    let state = Arc::new(Mutex::new(State::default()));
    poll_where_wanted(Box::pin(STATE.scope(state.clone(), work)), state)
}

async fn poll_where_wanted<F>(mut work: Pin<Box<F>>, state: Arc<Mutex<State>>) -> F::Output
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    loop {
        let done_or_turns = poll_fn(|cx| match work.as_mut().poll(cx) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => {
                state.lock().take_request().map_or(Poll::Pending, |it| Poll::Ready(Err(it)))
            }
        });
        let turns = match done_or_turns.await {
            Ok(output) => return output,
            Err(turns) => turns,
        };
        let (state, span) = (state.clone(), Span::current());
        let poll_on_worker = move || {
            state.lock().is_on_worker = true;
            // No waker is needed, because the loop polls the work again as soon as it is back.
            let poll =
                || span.in_scope(|| work.as_mut().poll(&mut Context::from_waker(Waker::noop())));
            let progress = catch_unwind(AssertUnwindSafe(poll));
            state.lock().is_on_worker = false;
            (work, progress)
        };
        work = match turns.run(poll_on_worker).await {
            Ok((_, Ok(Poll::Ready(output)))) => return output,
            Ok((work, Ok(Poll::Pending))) => work,
            Ok((_, Err(panic))) => resume_unwind(panic),
            // The runtime is shutting down, and is about to drop this task.
            Err(_) => return std::future::pending().await,
        };
    }
}

/// Moves the caller to a worker thread, once it is this provider's turn, until its next `await` that
/// has to wait. It does nothing unless the caller runs under [`movable`].
pub(crate) async fn step_aside(turns: &Turns) {
    STATE.try_with(|state| state.lock().turns = Some(turns.clone())).ok();
    step_aside_again().await;
}

/// Continues on a worker if an earlier step of this request did. Call it before work that grows with
/// what that step has read, such as encoding a session.
pub(crate) async fn step_aside_again() {
    let ask = |state: &Arc<Mutex<State>>| {
        let mut state = state.lock();
        state.wants_worker = state.turns.is_some() && !state.is_on_worker;
        state.wants_worker
    };
    // It yields only once. Among many joined futures, the worker may not get to poll this one, and
    // then it is better to continue here than never.
    let mut must_yield = STATE.try_with(ask).unwrap_or(false);
    poll_fn(|cx| yield_if(std::mem::take(&mut must_yield), cx)).await;
}

/// Runs `future`, but never polls it on a worker.
pub(crate) async fn on_async_thread<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    poll_fn(|cx| {
        let is_on_worker = STATE.try_with(|state| state.lock().is_on_worker);
        std::task::ready!(yield_if(is_on_worker.unwrap_or(false), cx));
        future.as_mut().poll(cx)
    })
    .await
}

/// Continues on the async thread.
pub(crate) async fn step_back() {
    on_async_thread(async {}).await;
}

/// Grows the hold that the work under [`movable`] has until it ends. `new` makes it at first use.
pub(super) fn grow_hold(bytes: usize, new: impl FnOnce() -> Hold) -> Result<(), Error> {
    let grow = |state: &Arc<Mutex<State>>| state.lock().hold.get_or_insert_with(new).grow_to(bytes);
    STATE.try_with(grow).unwrap_or(Ok(()))
}

impl State {
    /// The provider's access to the workers, if the work has asked for a worker since the last call.
    fn take_request(&mut self) -> Option<Turns> {
        std::mem::take(&mut self.wants_worker).then(|| self.turns.clone())?
    }
}

/// The wake-up is for combinators such as `join_all`, which poll only the futures that were woken.
fn yield_if(must_yield: bool, cx: &Context<'_>) -> Poll<()> {
    if must_yield {
        cx.waker().wake_by_ref();
        return Poll::Pending;
    }
    Poll::Ready(())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::FutureExt;
    use futures_util::future::join_all;

    use super::*;
    use crate::base::offload::Workers;

    fn run<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
        runtime.unwrap().block_on(movable(work))
    }

    #[test]
    fn only_the_step_after_a_request_runs_on_a_worker() {
        let (turns, home) = (Turns::new(&Workers::at_most(1)), std::thread::current().id());
        let is_away = move || std::thread::current().id() != home;
        let places = run(async move {
            step_aside_again().await;
            let mut places = vec![is_away()];
            step_aside(&turns).await;
            places.push(is_away());
            places.push(on_async_thread(async { is_away() }).await);
            step_aside_again().await;
            places.push(is_away());
            // A timer that is first polled on the worker must still wake the work.
            tokio::time::sleep(Duration::from_millis(100)).await;
            places.push(is_away());
            places
        });
        assert_eq!(places, [false, true, false, true, false]);
    }

    #[test]
    fn many_joined_futures_can_move_back_and_forth() {
        let turns = Turns::new(&Workers::at_most(1));
        let one = async move |number: usize| {
            step_aside(&turns).await;
            on_async_thread(async { number }).await
        };
        let numbers = run(async move { join_all((0..100).map(|number| one(number))).await });
        assert_eq!(numbers, Vec::from_iter(0..100));
    }

    #[test]
    fn a_panic_on_the_worker_reaches_the_caller() {
        let turns = Turns::new(&Workers::at_most(1));
        let work = movable(async move {
            step_aside(&turns).await;
            panic!("on purpose");
        });
        assert!(run(AssertUnwindSafe(work).catch_unwind()).is_err());
    }
}
