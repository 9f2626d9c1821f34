//! What every command shares: the global options, messages, and the exit code.

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::num::{NonZeroU16, NonZeroU32};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;

use lzar::{Error, ErrorKind, Registry, Result};

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Global {
    /// Threads to use [default: one per core]
    #[arg(long, global = true, value_name = "N")]
    pub threads: Option<NonZeroU16>,
    /// Load a codec from a shared library or a WebAssembly module
    #[arg(long, global = true, value_name = "FILE")]
    pub plugin: Vec<PathBuf>,
    /// Allow WebAssembly codecs N times their usual work and memory
    #[arg(long, global = true, value_name = "N", default_value = "1")]
    pub wasm_fuel: NonZeroU32,
    /// Do not run decoders that an archive carries
    #[arg(long, global = true)]
    pub no_embedded: bool,
    /// Read with system calls instead of memory maps
    #[arg(long, global = true)]
    pub no_mmap: bool,
    /// Keep blocks and codecs within this much memory
    #[arg(long, global = true, value_name = "SIZE", value_parser = lzar::parse_size)]
    pub memory_limit: Option<u64>,
    /// Print errors only
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    pub quiet: bool,
    /// Name each entry
    #[arg(short, long, global = true)]
    pub verbose: bool,
}

/// The ways a command can end, each outranking those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Done,
    NotDone,
    Unreadable,
    Damaged,
    Usage,
}

impl Status {
    pub fn of(error: &Error) -> Self {
        match error.kind() {
            ErrorKind::Invalid => Self::Usage,
            ErrorKind::Damaged | ErrorKind::Unsafe | ErrorKind::NotAnArchive => Self::Damaged,
            ErrorKind::MissingCodec | ErrorKind::Unsupported | ErrorKind::Limit => Self::Unreadable,
            _ => Self::NotDone,
        }
    }

    fn code(self) -> u8 {
        match self {
            Self::Done => 0,
            Self::NotDone => 1,
            Self::Usage => 2,
            Self::Damaged => 3,
            Self::Unreadable => 4,
        }
    }
}

pub struct Session {
    pub global: Global,
    status: Mutex<Status>,
}

impl Session {
    pub fn new(global: Global) -> Self {
        Self { global, status: Mutex::new(Status::Done) }
    }

    /// The built-in codecs and the user's plugins.
    pub fn registry(&self) -> Result<Registry> {
        let mut registry = Registry::new();
        registry.set_wasm_fuel(self.global.wasm_fuel);
        // Named plugins come first, so that one of them wins over an installed build of its codec.
        self.global.plugin.iter().try_for_each(|path| registry.load_plugin(path))?;
        registry.load_installed_plugins(|error| self.note(format_args!("{error}; going on without it")));
        Ok(registry)
    }

    /// Standard output, for data. Flush it, so that a failed write is seen.
    pub fn out(&self) -> BufWriter<StdoutLock<'static>> {
        BufWriter::with_capacity(64 << 10, io::stdout().lock())
    }

    /// Says something that leaves the exit code alone.
    pub fn note(&self, message: impl Display) {
        if !self.global.quiet {
            self.say(message);
        }
    }

    /// Reports a failure that does not stop the command.
    pub fn fail(&self, error: &Error) {
        self.say(error);
        self.raise(Status::of(error));
    }

    pub fn raise(&self, status: Status) {
        let mut worst = self.status.lock().expect("no panic while the status is held");
        *worst = status.max(*worst);
    }

    fn say(&self, message: impl Display) {
        // There is nowhere left to report a failure of standard error.
        let _ = writeln!(io::stderr(), "lzar: {message}");
    }

    pub fn finish(&self, result: Result<()>) -> ExitCode {
        match result {
            // Whoever closed the pipe has all that they wanted.
            Err(error) if error.io_kind() == Some(io::ErrorKind::BrokenPipe) => {}
            Err(error) => self.fail(&error),
            Ok(()) => {}
        }
        self.status.lock().expect("no panic while the status is held").code().into()
    }
}
