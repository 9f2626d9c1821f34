//! The options that every operation shares.

use std::fmt;
use std::fs::File;
use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use lzar_base::codec::Registry;
use lzar_base::sys::{self, CgroupMemory};
use lzar_base::{Error, Events, Handler, Location, Result};
use lzar_crypto::Keys;
use lzar_store::{Folder, Output, Pace, Paced, ReadAt, Readers, Store};

use crate::repository::{Holding, Objects};

/// Gives the store that a URL names. The duration is how long its server may be silent.
pub type Connect = Arc<dyn Fn(&Location, Duration, &Events, &Pace) -> Result<Arc<dyn Store>> + Send + Sync>;

/// What `lzar::Options` holds.
#[derive(Clone)]
pub struct Options {
    pub registry: Registry,
    pub threads: usize,
    pub memory_limit: Option<u64>,
    pub mmap: bool,
    pub embedded: bool,
    pub state: Option<String>,
    pub job: Option<String>,
    pub encoding: Option<String>,
    pub dry_run: bool,
    pub keys: Arc<Keys>,
    pub timeout: Duration,
    pub pace: Pace,
    /// The folder for the copies of remote repositories' metadata.
    pub cache: Option<PathBuf>,
    pub connect: Option<Connect>,
    pub sink_file: Option<Arc<File>>,
    pub handler: Option<Handler>,
    pub stop: Arc<AtomicBool>,
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options").field("registry", &self.registry).finish_non_exhaustive()
    }
}

impl Options {
    pub fn new(registry: Registry) -> Self {
        Self {
            registry,
            threads: 0,
            memory_limit: None,
            mmap: true,
            embedded: true,
            state: None,
            job: None,
            encoding: None,
            dry_run: false,
            keys: Arc::default(),
            timeout: Duration::from_secs(30),
            pace: Pace::default(),
            cache: None,
            connect: None,
            sink_file: None,
            handler: None,
            stop: Arc::default(),
        }
    }

    /// The threads to start: no more than the process has file descriptors for.
    pub fn thread_count(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        let most = (sys::descriptor_limit().saturating_sub(20) / 8).clamp(1, 256) as usize;
        NonZero::new(self.threads).map_or_else(cores, NonZero::get).min(most)
    }

    /// The most memory that any one thing may take: the limit given, or else `DEFAULT_CEILING`. It is lowered to what
    /// the system and the cgroup would grant.
    pub fn memory_ceiling(&self) -> u64 {
        self.memory_limit
            .unwrap_or(DEFAULT_CEILING)
            .min(sys::memory_limit() / 2)
            .min(CgroupMemory::get().ceiling)
    }

    /// The store that `location` names.
    pub fn store(&self, location: &Location) -> Result<Arc<dyn Store>> {
        if !location.is_remote() {
            location.require_readable_spelling()?;
            return Ok(Arc::new(Folder::new(location.path())?));
        }
        let absent = || Error::unsupported("this build of lzar has no `remote` feature, which URLs need");
        self.connect.as_ref().ok_or_else(absent)?(location, self.timeout, &self.events(), &self.pace)
    }

    /// Whether a file, an object, a repository or a series lies at `location`.
    pub fn has_something_at(&self, location: &Location) -> Result<bool> {
        let look = || match location.is_series() {
            true => Ok(!matches!(Objects::new(location, self)?.look()?, Holding::Nothing)),
            false => self.store(location)?.exists(""),
        };
        look().map_err(|error| error.about(location.label()))
    }

    /// Some bytes of `store`, read at the pace that was asked for.
    pub fn paced(&self, bytes: Arc<dyn ReadAt>, store: &dyn Store) -> Arc<dyn ReadAt> {
        if self.pace.is_limited() && !store.is_remote() {
            Arc::new(Paced(bytes, self.pace.clone()))
        } else {
            bytes
        }
    }

    /// A local output, written at the pace that was asked for.
    pub fn paced_output(&self, out: Box<dyn Output>) -> Box<dyn Output> {
        if self.pace.is_limited() { Box::new(Paced(out, self.pace.clone())) } else { out }
    }

    /// Who may read what is written to a sink.
    pub fn sink_readers(&self) -> Readers {
        let file = self.sink_file.as_ref().filter(|_| !self.dry_run);
        file.and_then(|file| Readers::of_sink(file, self.events())).unwrap_or_default()
    }

    /// The same options, without an event handler.
    pub fn quiet(&self) -> Self {
        Self { handler: None, ..self.clone() }
    }

    pub fn with_keys(&self, keys: Keys) -> Self {
        Self { keys: keys.into(), ..self.clone() }
    }

    /// The same options, with no state chosen.
    pub fn at_latest(&self) -> Self {
        Self { state: None, job: None, ..self.clone() }
    }

    /// Whether another state than the last may be chosen.
    pub fn choose_a_state(&self) -> bool {
        self.state.is_some() || self.job.is_some()
    }

    /// Whether the memory ceiling is at least 2 GiB.
    pub fn has_ample_memory(&self) -> bool {
        self.memory_ceiling() >= 2 << 30
    }

    pub fn events(&self) -> Events {
        Events::new(self.handler.clone(), self.stop.clone())
    }
}

/// Enough for the largest block under any built-in codec.
const DEFAULT_CEILING: u64 = 12 << 30;

/// The folder for the copies of repositories' metadata, in a cache directory.
pub fn repositories_in(cache: &std::path::Path) -> PathBuf {
    cache.join("repositories")
}
