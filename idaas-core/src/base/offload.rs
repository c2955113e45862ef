//! Keeps long computations off the threads that serve requests.

use std::sync::Arc;

use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;

use super::error::{Error, error};

/// Runs a limited number of jobs at a time on Tokio's blocking threads, in the order of their arrival.
#[derive(Clone)]
pub(crate) struct Workers {
    permits: Arc<Semaphore>,
    count: usize,
}

/// One provider's access to the workers that all providers share.
///
/// A provider has at most one job for each worker in their queue, and its further jobs wait in a
/// queue of its own. So providers take turns, however many jobs one of them has.
#[derive(Clone)]
pub(crate) struct Turns {
    own: Arc<Semaphore>,
    workers: Workers,
}

impl Workers {
    /// One worker for every two cores, so that a flood of jobs leaves the other cores to the async
    /// threads.
    pub(crate) fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self::at_most(cores.div_ceil(2))
    }

    /// With another limit, for jobs that wait more than they compute.
    pub(crate) fn at_most(count: usize) -> Self {
        Self { permits: Arc::new(Semaphore::new(count)), count }
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let permit = self.permits.clone().acquire_owned().await;
        // The job owns the permit, because it keeps running when its client hangs up. It returns the
        // permit so that its thread is idle by the time the next job starts. Otherwise Tokio would
        // start more threads, and the allocator keeps freed memory for each.
        blocking(move || (work(), permit)).await.map(|(output, _)| output)
    }
}

impl Turns {
    pub(crate) fn new(workers: &Workers) -> Self {
        Self { own: Arc::new(Semaphore::new(workers.count)), workers: workers.clone() }
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let permit = self.own.clone().acquire_owned().await;
        let job = move || {
            let _permit = permit;
            work()
        };
        self.workers.run(job).await
    }
}

pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    spawn_blocking(work).await.map_err(|_| error!(Internal, "a background job did not finish"))
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use parking_lot::Mutex;

    use super::*;

    #[test]
    fn a_provider_with_many_jobs_does_not_get_ahead_of_another() {
        let (workers, order) = (Workers::at_most(1), Arc::new(Mutex::new(Vec::new())));
        let (busy, other) = (Turns::new(&workers), Turns::new(&workers));
        // No job can finish until all of them have been queued.
        let gate = order.lock();
        let jobs = std::iter::repeat_n((&busy, "busy"), 20).chain([(&other, "other")]);
        let jobs = jobs.map(|(turns, name)| {
            let order = order.clone();
            turns.run(move || order.lock().push(name))
        });
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        runtime.block_on(futures_util::future::join(join_all(jobs), async { drop(gate) }));
        assert_eq!(order.lock()[..3], ["busy", "other", "busy"]);
    }
}
