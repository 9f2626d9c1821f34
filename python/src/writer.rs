//! A new state. It lives on a thread of its own, so a child of `fork` neither finishes nor removes it.

use std::path::PathBuf;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex};

use lzar::{Entry, EntryKind, Error, Location, Result, ScanOptions, Summary, WriteOptions};
use lzar_base::{folders, lock};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::files::Callback;
use crate::settings::Settings;
use crate::task::{Task, spawn};

/// The fields of `lzar.Summary`.
pub type Counts = (u64, u64, u64, u64, u64);

pub fn counts(summary: Summary) -> Counts {
    (summary.entries, summary.content_bytes, summary.archive_bytes, summary.unchanged, summary.removed)
}

/// `None` once it has ended.
type Open = Option<lzar::Writer<'static>>;
type Job = Box<dyn FnOnce(&mut Open) + Send>;

#[derive(FromPyObject)]
pub enum Output {
    Name(PathBuf),
    Function(Py<PyAny>),
}

#[derive(FromPyObject)]
pub enum Data {
    Bytes(PyBackedBytes),
    Function(Py<PyAny>),
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Packing {
    level: Option<u8>,
    codec: Option<String>,
    seekable: Option<bool>,
    recovery: Option<u8>,
    label: Option<String>,
    job: Option<String>,
}

impl Packing {
    fn options(&self, settings: &lzar::Options) -> Result<WriteOptions> {
        let chain = self.codec.as_ref().map(|spec| settings.0.registry.chain(spec)).transpose()?;
        let write = self.level.into_iter().fold(WriteOptions::new(), WriteOptions::level);
        let write = chain.into_iter().fold(write, WriteOptions::codec);
        let write = self.seekable.into_iter().fold(write, WriteOptions::seekable);
        let write = self.recovery.into_iter().fold(write, WriteOptions::recovery);
        let write = self.label.as_deref().into_iter().fold(write, WriteOptions::label);
        Ok(self.job.as_deref().into_iter().fold(write, WriteOptions::job))
    }
}

#[pyclass(frozen, module = "lzar._lzar")]
pub struct Writer {
    jobs: Mutex<Sender<Job>>,
    task: Arc<Task>,
}

fn ended() -> Error {
    Error::invalid("the writer has been closed, or has failed")
}

impl Writer {
    fn submit<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&mut Open) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (sender, outcome) = channel();
        let _ = lock(&self.jobs).send(Box::new(move |open| _ = sender.send(job(open))));
        self.task.wait(py, outcome, true)
    }

    /// After an error, the state is taken back at once, since it would lack something.
    fn add(
        &self,
        py: Python<'_>,
        add: impl FnOnce(&mut lzar::Writer<'static>) -> Result<()> + Send + 'static,
    ) -> PyResult<()> {
        self.submit(py, |open| add(open.as_mut().ok_or_else(ended)?).inspect_err(|_| *open = None))
    }
}

#[pymethods]
impl Writer {
    #[new]
    fn new(
        py: Python<'_>,
        settings: &Settings,
        output: Output,
        mode: String,
        packing: Packing,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Self> {
        let ((jobs, queue), task) = (channel::<Job>(), Task::new(progress));
        spawn(py, move || {
            let mut open = None;
            queue.into_iter().for_each(|job| job(&mut open));
        })?;
        let ([existing, new], own) =
            ([&settings.existing, &settings.new].map(|it| task.watching(it)), task.clone());
        let start = move || {
            let write = packing.options(&new)?;
            match (output, &*mode) {
                (Output::Function(function), _) => {
                    lzar::Writer::new(Callback(function.into(), own), &write, &new)
                }
                (Output::Name(name), "a") => lzar::Writer::append(name, &write, &existing),
                (Output::Name(name), "backup") => {
                    let options = if Location::new(&name).exists(&new)? { &existing } else { &new };
                    lzar::Writer::backup(name, &write, options)
                }
                (Output::Name(name), mode) => lzar::Writer::create(name, mode == "w", &write, &new),
            }
        };
        let writer = Self { jobs: jobs.into(), task };
        writer.submit(py, |open| start().map(|started| *open = Some(started))).map(|()| writer)
    }

    fn add_paths(
        &self,
        py: Python<'_>,
        paths: Vec<PathBuf>,
        base: PathBuf,
        exclude: Vec<Vec<u8>>,
        dereference: bool,
    ) -> PyResult<()> {
        let scan = ScanOptions::new().base(base).dereference(dereference).measure(self.task.wants_progress());
        let scan = folders::cache_dir().iter().fold(scan, ScanOptions::cache_dir);
        self.add(py, move |writer| {
            writer.add_paths(&paths, &exclude.iter().try_fold(scan, ScanOptions::exclude)?)
        })
    }

    /// Without `data`, the entry is a directory.
    fn add_entry(
        &self,
        py: Python<'_>,
        path: &[u8],
        data: Option<Data>,
        mode: u32,
        time: (i64, u32),
        owner: (u32, u32),
    ) -> PyResult<()> {
        let entry = Entry::new(path, if data.is_some() { EntryKind::File } else { EntryKind::Directory });
        let entry =
            entry.with_mode(mode).with_modified(time.0, time.1).with_owner(owner.0, owner.1, b"", b"");
        let task = self.task.clone();
        self.add(py, move |writer| match data {
            None => writer.add(entry, std::io::empty()),
            Some(Data::Bytes(bytes)) => writer.add(entry, &bytes[..]),
            Some(Data::Function(function)) => {
                writer.add_stream(
                    entry,
                    Callback(function.into(), task.clone()),
                    &ScanOptions::new().allow_empty(true),
                )?;
                // A backup would go on without the file.
                if lock(&task.raised).is_some() { Err(ended()) } else { Ok(()) }
            }
        })
    }

    fn finish(&self, py: Python<'_>) -> PyResult<Counts> {
        self.submit(py, |open| open.take().ok_or_else(ended)?.finish().map(counts))
    }

    /// Takes the state back, unless it is finished. It does not wait for work that is blocked.
    fn abort(&self, py: Python<'_>) {
        self.task.stop.store(true, std::sync::atomic::Ordering::Relaxed);
        let (sender, outcome) = channel();
        let take_back = move |open: &mut Open| {
            *open = None;
            let _ = sender.send(());
        };
        let _ = lock(&self.jobs).send(Box::new(take_back));
        let _ = py.detach(move || outcome.recv_timeout(std::time::Duration::from_secs(5)));
    }
}
