//! Runs the engine without the GIL, and stops it on Ctrl-C.
//!
//! Python runs signal handlers only on its main thread, and only when asked. So that thread hands
//! its work to a deputy, and keeps asking.

use std::cell::Cell;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use fuselane::Canceller;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use crate::errors::{InternalError, OperationalError};

const SIGNAL_INTERVAL: Duration = Duration::from_millis(10);
/// A small statement is done, and the next one has come, sooner than a sleeping thread would wake.
const SPIN: Duration = Duration::from_micros(200);

type Job = Box<dyn FnOnce() + Send>;

struct Deputy {
    jobs: Sender<Job>,
    /// A forked child inherits the channel, but not the thread.
    process: u32,
}

thread_local! {
    /// Empty while the deputy works, since a signal handler may start another statement.
    static IDLE: Cell<Option<Deputy>> = const { Cell::new(None) };
}

/// If a signal handler raises, the work is cancelled and awaited, and the exception goes on.
pub fn interruptibly<T: Send + 'static>(
    py: Python<'_>,
    canceller: &Canceller,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    if !is_main_thread(py)? {
        return Ok(py.detach(work));
    }
    let deputy = Deputy::take()?;
    let (reply, inbox) = channel();
    // If the deputy is gone, the job is dropped and the inbox says so.
    let _ = deputy.jobs.send(Box::new(move || drop(reply.send(work()))));
    let outcome = py.detach(move || wait(&inbox, canceller));
    IDLE.set(Some(deputy));
    outcome
}

fn wait<T>(inbox: &Receiver<T>, canceller: &Canceller) -> PyResult<T> {
    if let Some(result) = spin(inbox) {
        return Ok(result);
    }
    let mut raised = None;
    loop {
        match inbox.recv_timeout(SIGNAL_INTERVAL) {
            Ok(result) => return raised.map_or(Ok(result), Err),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(InternalError::new_err("the statement's thread has ended"));
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        raised = raised.or_else(|| Python::attach(|py| py.check_signals()).err());
        // Again in each round, because a statement that is still being parsed would miss it.
        if raised.is_some() {
            canceller.cancel();
        }
    }
}

fn spin<T>(inbox: &Receiver<T>) -> Option<T> {
    let start = Instant::now();
    while start.elapsed() < SPIN {
        match inbox.try_recv() {
            Ok(message) => return Some(message),
            Err(_) => std::thread::yield_now(),
        }
    }
    None
}

impl Deputy {
    fn take() -> PyResult<Self> {
        let process = std::process::id();
        match IDLE.take() {
            Some(deputy) if deputy.process == process => return Ok(deputy),
            // Its channel may have been locked at the fork.
            inherited => std::mem::forget(inherited),
        }
        let (jobs, inbox) = channel::<Job>();
        let serve = move || {
            while let Some(job) = spin(&inbox).or_else(|| inbox.recv().ok()) {
                job();
            }
        };
        match std::thread::Builder::new().name("fuselane".into()).spawn(serve) {
            Ok(_) => Ok(Self { jobs, process }),
            Err(error) => Err(OperationalError::new_err(format!("cannot start a thread: {error}"))),
        }
    }
}

fn is_main_thread(py: Python<'_>) -> PyResult<bool> {
    static MAIN: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    static IDENT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let main = MAIN.import(py, "threading", "main_thread")?.call0()?;
    main.getattr(pyo3::intern!(py, "ident"))?
        .eq(IDENT.import(py, "threading", "get_ident")?.call0()?)
}
