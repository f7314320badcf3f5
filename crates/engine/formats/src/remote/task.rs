//! Requests that run while the statement's threads work.

use std::sync::{Arc, Condvar, Mutex, OnceLock};
use std::time::Duration;

use fuselane_resources::parallel::checkpoint;
use fuselane_resources::{blocking, lock};
use fuselane_types::process::PerProcess;
use fuselane_types::{Error, ErrorKind, Result};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;

/// For the whole process. Further requests wait in their order.
const MAX_REQUESTS: usize = 64;
/// They only move bytes, and undo TLS.
const MAX_THREADS: usize = 4;
const CANCELLATION_POLL: Duration = Duration::from_millis(20);

struct Network {
    runtime: std::io::Result<Runtime>,
    requests: Semaphore,
}

static NETWORK: PerProcess<Network> = PerProcess::new();

/// Dropping it stops the request.
pub struct Task<T> {
    shared: Arc<Shared<T>>,
    handle: Option<AbortHandle>,
}

struct Shared<T> {
    outcome: OnceLock<Result<T>>,
    waiters: (Mutex<()>, Condvar),
}

impl<T> Shared<T> {
    fn finish(&self, outcome: Result<T>) {
        let _waiters = lock(&self.waiters.0);
        self.outcome.get_or_init(|| outcome);
        self.waiters.1.notify_all();
    }
}

impl<T: Send + Sync + 'static> Task<T> {
    pub fn start(work: impl Future<Output = Result<T>> + Send + 'static) -> Self {
        let network = NETWORK.get_or_init(|| {
            let threads = fuselane_resources::cores().min(MAX_THREADS);
            let runtime = Builder::new_multi_thread().worker_threads(threads).enable_all().build();
            Network { runtime, requests: Semaphore::new(MAX_REQUESTS) }
        });
        let mut task = Self::unfinished();
        let shared = task.shared.clone();
        match &network.runtime {
            Ok(runtime) => {
                let spawned = runtime.spawn(async move {
                    let _turn = network.requests.acquire().await;
                    shared.finish(work.await);
                });
                task.handle = Some(spawned.abort_handle());
            }
            Err(error) => shared.finish(Err(Error::new(ErrorKind::Io, error.to_string()))),
        }
        task
    }

    pub fn done(value: T) -> Self {
        let task = Self::unfinished();
        task.shared.finish(Ok(value));
        task
    }

    fn unfinished() -> Self {
        let shared = Shared { outcome: OnceLock::new(), waiters: Default::default() };
        Self { shared: Arc::new(shared), handle: None }
    }

    /// Fails once the statement is cancelled.
    pub fn wait(&self) -> Result<&T> {
        let Shared { outcome, waiters } = &*self.shared;
        loop {
            let has_ended = self.handle.as_ref().is_none_or(AbortHandle::is_finished);
            match outcome.get() {
                Some(outcome) => return outcome.as_ref().map_err(Error::clone),
                None if has_ended => {
                    return Err(Error::internal("a request ended without an outcome"));
                }
                None => checkpoint()?,
            }
            let is_running = |_: &mut ()| outcome.get().is_none();
            blocking(|| {
                drop(waiters.1.wait_timeout_while(lock(&waiters.0), CANCELLATION_POLL, is_running))
            });
        }
    }
}

impl<T> Drop for Task<T> {
    fn drop(&mut self) {
        if let Some(handle) = &self.handle {
            handle.abort();
        }
    }
}
