//! Runs work on another thread, while Python's thread handles signals, progress and warnings.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use lzar::{Error, ErrorKind, Event, Options, Result};
use lzar_base::lock;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

/// How often signals and progress are looked at.
const TICK: Duration = Duration::from_millis(50);
/// How long work gets to clean up once it has been told to stop. It may be blocked on its input.
const GRACE: Duration = Duration::from_secs(5);
/// The most failures that an exception lists.
const FAILURES: usize = 1000;

/// What some work tells the thread that waits for it.
#[derive(Default)]
pub struct Task {
    pub stop: Arc<AtomicBool>,
    done: AtomicU64,
    total: AtomicU64,
    warnings: Mutex<Vec<String>>,
    failures: Mutex<Vec<String>>,
    /// The exception of a Python file that the work has used.
    pub raised: Mutex<Option<PyErr>>,
    progress: Option<Py<PyAny>>,
}

/// The exception for an error. `failures` are all that its operation has had.
pub fn exception(py: Python<'_>, error: &Error, failures: Vec<String>) -> PyErr {
    let (kind, reason) = (format!("{:?}", error.kind()), error.io_kind().map(|it| format!("{it:?}")));
    let facts = (kind, reason, error.to_string(), error.advice().map(|it| format!("{it:?}")), failures);
    let made = py.import("lzar._errors").and_then(|errors| errors.call_method1("of", facts));
    made.map_or_else(|failure| failure, PyErr::from_value)
}

impl Task {
    pub fn new(progress: Option<Py<PyAny>>) -> Arc<Self> {
        Arc::new(Self { progress, ..Self::default() })
    }

    pub fn wants_progress(&self) -> bool {
        self.progress.is_some()
    }

    /// The same options, with their events coming here.
    pub fn watching(self: &Arc<Self>, options: &Options) -> Options {
        let task = self.clone();
        options.clone().stop_when(self.stop.clone()).on_event(move |event| match event {
            Event::Progress(bytes) => _ = task.done.fetch_add(bytes, Relaxed),
            Event::Total(bytes) => task.total.store(bytes, Relaxed),
            Event::Warning(text) => lock(&task.warnings).push(text.into()),
            Event::Failed(error) => {
                let mut failures = lock(&task.failures);
                let has_room = failures.len() < FAILURES;
                failures.extend(has_room.then(|| error.to_string()));
            }
            _ => {}
        })
    }

    fn attend(&self, py: Python<'_>) -> PyResult<()> {
        py.check_signals()?;
        let warnings = std::mem::take(&mut *lock(&self.warnings));
        for warning in warnings {
            py.import("lzar._errors")?.call_method1("warn", (warning,))?;
        }
        let (done, total) = (self.done.load(Relaxed), self.total.load(Relaxed));
        let report = |progress: &Py<PyAny>| progress.call1(py, (done, (total > 0).then(|| total.max(done))));
        self.progress.iter().try_for_each(|progress| report(progress).map(drop))
    }

    /// Waits for work to end. If Python raises meanwhile, work that `cleans_up` is stopped, and other work is left to itself.
    pub fn wait<T: Send>(
        &self,
        py: Python<'_>,
        outcome: Receiver<Result<T>>,
        cleans_up: bool,
    ) -> PyResult<T> {
        let outcome = Mutex::new(outcome);
        let receive = |patience| py.detach(|| lock(&outcome).recv_timeout(patience));
        loop {
            let received = receive(TICK);
            if let Err(raised) = self.attend(py) {
                if cleans_up
                    && !self.stop.swap(true, Relaxed)
                    && matches!(received, Err(RecvTimeoutError::Timeout))
                {
                    let started = Instant::now();
                    while matches!(receive(TICK), Err(RecvTimeoutError::Timeout)) && started.elapsed() < GRACE
                    {
                    }
                }
                return Err(raised);
            }
            match received {
                Ok(Ok(value)) => return Ok(value),
                Ok(Err(error)) => {
                    let raised = lock(&self.raised).take();
                    let failures = std::mem::take(&mut *lock(&self.failures));
                    return Err(raised.unwrap_or_else(|| exception(py, &error, failures)));
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(PyRuntimeError::new_err("a thread of lzar has panicked"));
                }
            }
        }
    }

    /// Starts `work`, and [waits](Self::wait) for it.
    pub fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        cleans_up: bool,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, outcome) = channel();
        spawn(py, move || _ = sender.send(work()))?;
        self.wait(py, outcome, cleans_up)
    }
}

pub fn spawn(py: Python<'_>, work: impl FnOnce() + Send + 'static) -> PyResult<()> {
    let refused = |error| Error::new(ErrorKind::Limit, format!("cannot start a thread: {error}"));
    let started = std::thread::Builder::new().stack_size(8 << 20).spawn(work);
    started.map(drop).map_err(|error| exception(py, &refused(error), Vec::new()))
}
