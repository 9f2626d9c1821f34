//! One state of an archive, opened in this process.

use std::io::{Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock};

use lzar::{Archive, EntryReader, Error, ErrorKind, Existing, ExtractOptions, Options, Result, Selection};
use lzar_base::lock;
use lzar_core::read::{info, jobs};
use lzar_store::Source;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::contents::{Contents, Facts, facts};
use crate::files::{Callback, Ranges};
use crate::settings::Settings;
use crate::task::{Task, exception};
use crate::writer::{Counts, counts};

/// A local file up to this long is read on Python's own thread, which cannot be interrupted meanwhile.
const BRIEF: u64 = 16 << 20;

type Pin = [u8; 16];
/// The fields of `lzar.State`.
type StateFacts = (u32, Option<String>, Option<i64>, Option<String>);

#[derive(FromPyObject)]
pub enum Given {
    /// A function that reads ranges, the length, and whether each read costs a request.
    Ranges(Py<PyAny>, u64, bool),
    Name(PathBuf),
}

#[derive(Clone)]
enum Origin {
    Ranges(Arc<Py<PyAny>>, u64, bool),
    Name(PathBuf),
}

#[derive(Clone)]
struct Opening {
    origin: Origin,
    options: Options,
    /// The identity of the state to show, whichever number it has by now.
    pin: Option<Pin>,
}

fn pin_of(archive: &Archive) -> Result<Option<Pin>> {
    let last = archive.0.states()?.last();
    Ok(last.map_or(Ok(None), |state| state.identity(&archive.0.reader))?.map(|identity| identity.0))
}

impl Opening {
    fn open_as(&self, options: &Options, task: &Arc<Task>) -> Result<Archive> {
        let options = task.watching(options);
        match &self.origin {
            Origin::Name(name) => Archive::open(name, &options),
            Origin::Ranges(read, len, is_remote) => {
                let ranges = Ranges(Callback(read.clone(), task.clone()), *len);
                let source =
                    if *is_remote { Source::remote(Arc::new(ranges), *len) } else { Source::new(ranges)? };
                lzar_core::read::Archive::from_source(source, &options.0).map(Archive)
            }
        }
    }

    fn open(&self, task: &Arc<Task>) -> Result<Archive> {
        let archive = self.open_as(&self.options, task);
        let Some(pin) = self.pin else { return archive };
        match archive.and_then(|archive| Ok((pin_of(&archive)?, archive))) {
            Ok((shown, archive)) if shown == self.pin => return Ok(archive),
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        let archive = self.open_as(&Options(self.options.0.at_latest()), task)?;
        for state in archive.0.finished().iter().rev() {
            if state.identity(&archive.0.reader)?.is_some_and(|identity| identity.0 == pin) {
                return archive.at(&state.number.to_string());
            }
        }
        Err(Error::new(
            ErrorKind::NotFound,
            "the state that was opened is gone: the archive has been replaced or pruned",
        ))
    }
}

#[pyclass(frozen, module = "lzar._lzar")]
pub struct Reader {
    opening: Opening,
    archive: Archive,
    task: Arc<Task>,
    contents: OnceLock<Contents>,
    /// Whether its reads are calls of the system, and so end soon.
    is_local: bool,
}

/// Reads up to `len` bytes, and takes memory only as they come.
fn read_up_to(content: &mut EntryReader, len: u64, stop: impl Fn() -> bool) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while (bytes.len() as u64) < len && !stop() {
        let step = (len - bytes.len() as u64).min(BRIEF);
        bytes
            .try_reserve(step as usize)
            .map_err(|_| Error::new(ErrorKind::Limit, "the file does not fit in memory"))?;
        if content.take(step).read_to_end(&mut bytes)? == 0 {
            break;
        }
    }
    Ok(bytes)
}

impl Reader {
    fn contents(&self, py: Python<'_>) -> PyResult<&Contents> {
        if let Some(contents) = self.contents.get() {
            return Ok(contents);
        }
        let archive = self.archive.clone();
        let contents = self.task.run(py, false, move || Contents::of(&archive))?;
        Ok(self.contents.get_or_init(|| contents))
    }

    /// The content and the length of the regular file with exactly this path.
    fn file(&self, py: Python<'_>, path: &[u8]) -> PyResult<Option<(EntryReader, u64)>> {
        let file = self.contents(py)?.file(path).map_err(|error| exception(py, &error, Vec::new()))?;
        Ok(file.map(|file| (self.archive.read(file), file.size())))
    }

    /// Runs `read`, which reads about `len` bytes. It is told when nobody waits for it any longer.
    fn reading<'py>(
        &self,
        py: Python<'py>,
        len: u64,
        read: impl FnOnce(&dyn Fn() -> bool) -> Result<Vec<u8>> + Send + 'static,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let bytes = if self.is_local && len <= BRIEF {
            py.detach(|| read(&|| false)).map_err(|error| exception(py, &error, Vec::new()))?
        } else {
            let waiting = Arc::new(());
            let waiter = Arc::downgrade(&waiting);
            self.task.run(py, false, move || read(&|| waiter.strong_count() == 0))?
        };
        PyBytes::new_with(py, bytes.len(), |room| {
            room.copy_from_slice(&bytes);
            Ok(())
        })
    }

    /// Runs long work on an opening of its own, so that stopping it leaves this one as it is.
    fn apart<T: Send + 'static>(
        &self,
        py: Python<'_>,
        progress: Option<Py<PyAny>>,
        work: impl FnOnce(Archive) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let (opening, task) = (self.opening.clone(), Task::new(progress));
        let own = task.clone();
        task.run(py, true, move || work(opening.open(&own)?))
    }
}

#[pymethods]
impl Reader {
    #[new]
    fn new(
        py: Python<'_>,
        settings: &Settings,
        source: Given,
        at: Option<&str>,
        job: Option<&str>,
        pin: Option<Pin>,
    ) -> PyResult<Self> {
        let (origin, is_local) = match source {
            Given::Ranges(read, len, is_remote) => (Origin::Ranges(read.into(), len, is_remote), false),
            Given::Name(name) => (Origin::Name(name.clone()), !lzar::Location::new(name).is_remote()),
        };
        let options =
            job.into_iter().fold(at.into_iter().fold(settings.existing.clone(), Options::at), Options::job);
        let (mut opening, task) = (Opening { origin, options, pin }, Task::new(None));
        let own = task.clone();
        task.run(py, false, move || {
            let archive = opening.open(&own)?;
            opening.pin = match pin_of(&archive) {
                // It can still be verified.
                Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Unsupported) => None,
                pin => pin?,
            };
            let secrets = archive.0.reader.keyring.secrets();
            opening.options = opening.options.clone().keys(opening.options.0.keys.with_secrets(secrets));
            Ok(Self { opening, archive, task: own, contents: OnceLock::new(), is_local })
        })
    }

    fn pin<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyBytes>> {
        self.opening.pin.map(|pin| PyBytes::new(py, &pin))
    }

    /// All states, and the number of the one that is shown.
    fn states(&self, py: Python<'_>) -> PyResult<(Vec<StateFacts>, usize)> {
        let archive = self.archive.0.clone();
        self.task.run(py, false, move || {
            let infos = info::state_infos(&archive, &jobs::jobs(&archive)?)?.into_iter();
            Ok((infos.map(|it| (it.number, it.label, it.date, it.job)).collect(), archive.states()?.len()))
        })
    }

    fn count(&self, py: Python<'_>) -> PyResult<usize> {
        Ok(self.contents(py)?.entries.len())
    }

    fn entries(&self, py: Python<'_>, start: usize, count: usize) -> PyResult<Vec<Facts>> {
        Ok(self.contents(py)?.entries.iter().skip(start).take(count).map(facts).collect())
    }

    fn entry(&self, py: Python<'_>, path: &[u8]) -> PyResult<Option<Facts>> {
        Ok(self.contents(py)?.entry(path))
    }

    fn children(&self, py: Python<'_>, path: &[u8]) -> PyResult<Vec<Facts>> {
        Ok(self.contents(py)?.children(path))
    }

    /// `None` unless a regular file has exactly this path.
    fn read<'py>(&self, py: Python<'py>, path: &[u8]) -> PyResult<Option<Bound<'py, PyBytes>>> {
        let Some((mut content, len)) = self.file(py, path)? else {
            return Ok(None);
        };
        self.reading(py, len, move |stop| read_up_to(&mut content, len, stop)).map(Some)
    }

    fn open(own: Bound<'_, Self>, path: &[u8]) -> PyResult<Option<Content>> {
        let Some((content, size)) = own.get().file(own.py(), path)? else { return Ok(None) };
        Ok(Some(Content { reader: own.unbind(), content: Mutex::new(content).into(), size }))
    }

    fn extract(
        &self,
        py: Python<'_>,
        directory: PathBuf,
        members: Option<Vec<Vec<u8>>>,
        exclude: Vec<Vec<u8>>,
        existing: &str,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Counts> {
        let existing = match existing {
            "overwrite" => Some(Existing::Overwrite),
            "skip" => Some(Existing::Skip),
            "update" => Some(Existing::Update),
            _ => None,
        };
        self.apart(py, progress, move |archive| {
            lzar::Location::new(&directory).require_local()?;
            let chosen = members
                .map_or_else(Selection::new, |all| all.iter().fold(Selection::none(), Selection::include));
            let options = ExtractOptions::new().select(exclude.iter().try_fold(chosen, Selection::exclude)?);
            archive
                .extract(directory, &existing.into_iter().fold(options, ExtractOptions::existing))
                .map(counts)
        })
    }

    fn verify(
        &self,
        py: Python<'_>,
        sample: Option<f64>,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Option<bool>> {
        let report = self.apart(py, progress, move |archive| {
            sample.map_or_else(|| archive.verify(), |it| archive.verify_sample(it))
        })?;
        match report.problems.iter().find(|it| it.kind() == ErrorKind::Damaged).or(report.problems.first()) {
            Some(worst) => Err(exception(py, worst, report.problems.iter().map(Error::to_string).collect())),
            None => Ok(report.authenticated),
        }
    }
}

/// The content of one file.
#[pyclass(frozen, module = "lzar._lzar")]
pub struct Content {
    reader: Py<Reader>,
    content: Arc<Mutex<EntryReader>>,
    #[pyo3(get)]
    size: u64,
}

#[pymethods]
impl Content {
    fn read<'py>(&self, py: Python<'py>, offset: u64, len: u64) -> PyResult<Bound<'py, PyBytes>> {
        let (content, len) = (self.content.clone(), len.min(self.size.saturating_sub(offset)));
        self.reader.get().reading(py, len, move |stop| {
            let content = &mut *lock(&content);
            content.seek(SeekFrom::Start(offset))?;
            read_up_to(content, len, stop)
        })
    }
}
