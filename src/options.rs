//! The options that every operation shares.

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use lzar_core::options::Options as Inner;

use crate::{Event, Keys, Registry};

/// Codecs, threads, memory and reporting, for reading and writing alike.
///
/// One file's failure never stops the rest. An [event handler](Self::on_event) hears of each failure. Once the rest
/// is done, the operation returns the first failure as its error, and [`Error::into_partial`](crate::Error::into_partial)
/// gives its result for all that did not fail.
#[derive(Clone, Debug)]
pub struct Options(#[doc(hidden)] pub Inner);

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// The built-in codecs, and a thread per core.
    pub fn new() -> Self {
        let inner = Inner::new(Registry::new().0);
        #[cfg(feature = "remote")]
        let inner = Inner { connect: Some(Arc::new(lzar_remote::connect)), ..inner };
        Self(inner)
    }

    /// The codecs to use.
    #[must_use]
    pub fn registry(self, registry: Registry) -> Self {
        Self(Inner { registry: registry.0, ..self.0 })
    }

    /// How many threads encode and decode; 0 is one per core. It never changes the bytes written.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self(Inner { threads, ..self.0 })
    }

    /// The most memory for blocks and codecs. A writer picks smaller blocks to fit; a reader refuses a block, or a
    /// list of entries, that does not fit.
    #[must_use]
    pub fn memory_limit(self, bytes: u64) -> Self {
        Self(Inner { memory_limit: Some(bytes), ..self.0 })
    }

    /// Whether to read large files through memory maps, as by default. The first map installs a SIGBUS handler, which
    /// passes on every signal that does not come from one of lzar's maps.
    #[must_use]
    pub fn mmap(self, mmap: bool) -> Self {
        Self(Inner { mmap, ..self.0 })
    }

    /// The open file that a sink leads to, such as a redirected standard output. If it is a regular file, an archive or
    /// a tar that is written to a sink makes it no more readable than what it holds.
    #[must_use]
    pub fn sink_file(self, file: Arc<File>) -> Self {
        Self(Inner { sink_file: Some(file), ..self.0 })
    }

    /// Whether a reader may run a decoder that an archive carries, in the sandbox, as by default.
    #[must_use]
    pub fn embedded_decoders(self, embedded: bool) -> Self {
        Self(Inner { embedded, ..self.0 })
    }

    /// The state that a reader shows. By default it is the last.
    ///
    /// `state` is a number, 1 being the first; a label; `latest` or `latest~N`; or a [date](lzar_base::text::parse_date),
    /// which names the state with the latest date that is not after it. A date without a time means the end of that day.
    #[must_use]
    pub fn at(self, state: &str) -> Self {
        Self(Inner { state: Some(state.to_owned()), ..self.0 })
    }

    /// The [job](crate::StateInfo::job) among whose states a reader chooses, and which [`log`](crate::Archive::log)
    /// and [`prune`](crate::Archive::prune) keep to.
    #[must_use]
    pub fn job(self, name: &str) -> Self {
        Self(Inner { job: Some(name.to_owned()), ..self.0 })
    }

    /// The code page, such as `cp437` or `shift_jis`, of the names in a zip that are not marked as
    /// Unicode. By default it is detected.
    #[must_use]
    pub fn encoding(self, name: &str) -> Self {
        Self(Inner { encoding: Some(name.to_owned()), ..self.0 })
    }

    /// Whether operations only tell what they would do, by their events and results. No file is then made,
    /// changed or deleted.
    #[must_use]
    pub fn dry_run(self, dry_run: bool) -> Self {
        Self(Inner { dry_run, ..self.0 })
    }

    /// The keys that open, seal, sign and authenticate archives.
    #[must_use]
    pub fn keys(self, keys: Keys) -> Self {
        Self(Inner { keys: keys.into(), ..self.0 })
    }

    /// How long a server may be silent, and for how long a failed request is tried again; 30 seconds by default.
    #[must_use]
    pub fn timeout(self, timeout: Duration) -> Self {
        Self(Inner { timeout: timeout.min(Duration::from_secs(u32::MAX.into())), ..self.0 })
    }

    /// The most bytes a second that go to and come from repositories, servers and the archive that is written. All
    /// operations with clones of these options share the limit. 0 is no limit.
    #[must_use]
    pub fn limit_rate(self, bytes: u64) -> Self {
        Self(Inner { pace: lzar_store::Pace::new(bytes), ..self.0 })
    }

    /// Where copies of remote repositories' states and metadata are kept, in a folder `repositories` that only this user
    /// can read. They are sealed as the repository is. Without them, or if they are damaged, more is fetched.
    #[must_use]
    pub fn cache_dir(self, directory: impl AsRef<std::path::Path>) -> Self {
        Self(Inner { cache: Some(lzar_core::options::repositories_in(directory.as_ref())), ..self.0 })
    }

    /// Receives progress, notes and failures.
    #[must_use]
    pub fn on_event(self, handler: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self(Inner { handler: Some(Arc::new(handler)), ..self.0 })
    }

    /// Once `flag` is set, operations clean up and end with an error of kind [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    #[must_use]
    pub fn stop_when(self, flag: Arc<AtomicBool>) -> Self {
        Self(Inner { stop: flag, ..self.0 })
    }
}
