//! Lets callers that need the same slow result at the same time share one load of it.
//!
//! One caller at a time has the *turn* to load, and the others wait. They then share its outcome,
//! also if that is a failure, so an outage costs a crowd one timeout and not one each. If the caller
//! with the turn is dropped or loads nothing, the turn passes to the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use tokio::sync::{Mutex, OwnedMutexGuard};

pub(crate) struct SharedLoad<T> {
    /// The latest outcome, with the number of its load. Whoever locks this has the turn.
    latest: Arc<Mutex<Option<(u64, T)>>>,
    numbers: Arc<Numbers>,
}

/// Which loads a caller is willing to share.
#[derive(Clone, Copy)]
pub(crate) enum Share {
    /// Any that ends after the caller came, including one that was already running.
    Running,
    /// Only one that begins after the caller came, and so sees what the caller has just changed.
    Next,
}

pub(crate) enum Joined<T> {
    /// The outcome of another caller's load.
    Shared(T),
    Turn(Turn<T>),
}

/// The right to load. It can be moved into a task.
pub(crate) struct Turn<T> {
    latest: OwnedMutexGuard<Option<(u64, T)>>,
    numbers: Arc<Numbers>,
}

/// Loads are numbered from one. These are the last to have begun and the last to have finished.
#[derive(Default)]
struct Numbers {
    begun: AtomicU64,
    finished: AtomicU64,
}

impl<T> Default for SharedLoad<T> {
    fn default() -> Self {
        Self { latest: Arc::default(), numbers: Arc::default() }
    }
}

impl<T: Clone> SharedLoad<T> {
    /// The outcome of a load that is running, or else of `load`.
    pub(crate) async fn share_or(&self, load: impl Future<Output = T>) -> T {
        match self.join(Share::Running).await {
            Joined::Shared(outcome) => outcome,
            Joined::Turn(turn) => turn.load(load).await,
        }
    }

    /// Waits for another caller's outcome, or for the turn.
    pub(crate) async fn join(&self, share: Share) -> Joined<T> {
        let too_old = match share {
            Share::Running => self.numbers.finished.load(SeqCst),
            Share::Next => self.numbers.begun.load(SeqCst),
        };
        let latest = self.latest.clone().lock_owned().await;
        match &*latest {
            Some((number, outcome)) if *number > too_old => Joined::Shared(outcome.clone()),
            _ => Joined::Turn(Turn { latest, numbers: self.numbers.clone() }),
        }
    }

    /// The turn, unless another caller has it.
    pub(crate) fn try_turn(&self) -> Option<Turn<T>> {
        let latest = self.latest.clone().try_lock_owned().ok()?;
        Some(Turn { latest, numbers: self.numbers.clone() })
    }
}

impl<T: Clone> Turn<T> {
    /// Runs the load, and leaves its outcome for the callers that are waiting.
    pub(crate) async fn load(mut self, load: impl Future<Output = T>) -> T {
        let number = self.numbers.begun.fetch_add(1, SeqCst) + 1;
        let outcome = load.await;
        *self.latest = Some((number, outcome.clone()));
        self.numbers.finished.store(number, SeqCst);
        outcome
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use futures_util::FutureExt;
    use tokio::sync::oneshot;

    use super::*;

    #[test]
    fn a_waiter_shares_a_running_load_only_if_it_is_willing_to() {
        let (shared, (finish, finished)) = (SharedLoad::default(), oneshot::channel());
        let mut first = shared.share_or(finished).boxed();
        let [mut willing, mut strict] =
            [Share::Running, Share::Next].map(|it| shared.join(it).boxed());
        assert!((&mut first).now_or_never().is_none() && shared.try_turn().is_none());
        assert!((&mut willing).now_or_never().is_none() && (&mut strict).now_or_never().is_none());
        finish.send(1).unwrap();
        assert_eq!(first.now_or_never(), Some(Ok(1)));
        assert!(matches!(willing.now_or_never(), Some(Joined::Shared(Ok(1)))));
        assert!(matches!(strict.now_or_never(), Some(Joined::Turn(_))));
        assert_eq!(shared.share_or(ready(Ok(2))).now_or_never(), Some(Ok(2)), "it is no cache");
    }

    #[test]
    fn the_turn_passes_on_if_its_caller_is_dropped() {
        let shared = SharedLoad::default();
        let (mut first, mut second) =
            (shared.share_or(pending()).boxed(), shared.share_or(ready(2)).boxed());
        assert!((&mut first).now_or_never().is_none() && (&mut second).now_or_never().is_none());
        drop(first);
        assert_eq!(second.now_or_never(), Some(2));
    }
}
