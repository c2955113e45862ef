//! Keeps long computations off the threads that serve requests.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::error::{Error, error};

/// Runs at most one job for every two cores, so that a flood of logins leaves the other cores to
/// signed-in users.
#[derive(Clone)]
pub(crate) struct Workers {
    permits: Arc<Semaphore>,
}

impl Workers {
    pub(crate) fn new() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self::at_most(cores.div_ceil(2))
    }

    /// With another limit, for jobs that wait more than they compute.
    pub(crate) fn at_most(jobs: usize) -> Self {
        Self { permits: Arc::new(Semaphore::new(jobs)) }
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Error> {
        let permit = self.permits.clone().acquire_owned().await;
        // The job owns the permit, because it keeps running when its client hangs up.
        blocking(move || {
            let _permit = permit;
            work()
        })
        .await
    }
}

pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    tokio::task::spawn_blocking(work)
        .await
        .map_err(|_| error!(Internal, "a background job did not finish"))
}
