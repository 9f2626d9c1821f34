//! The archive that a command reads: a file, a URL, a repository, or standard input.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use lzar::{Error, Input, Opened, Options, Result, Selection, Stream};

use crate::args::keys::OpenArgs;
use crate::session::Session;
use crate::streams::open_data;
use crate::sys;

#[derive(clap::Args)]
pub struct ArchiveArgs {
    /// The archive: a file, a URL, a repository, or - for standard input
    pub archive: PathBuf,
    /// Read an earlier state: a number, 1 being the first, a label, latest~N, or a date
    #[arg(long, value_name = "STATE")]
    pub at: Option<String>,
    /// Choose among the states of this job alone (see `lzar log`)
    #[arg(long, value_name = "NAME")]
    pub job: Option<String>,
    #[command(flatten)]
    pub opening: OpenArgs,
}

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// True for `-` and `/dev/stdout`. The latter may lead to a file that the shell opened, which must not be replaced.
pub fn is_stdout(path: &Path) -> bool {
    is_dash(path) || path == Path::new("/dev/stdout")
}

pub fn open(path: &Path, options: &Options) -> Result<Opened> {
    if is_dash(path) {
        Ok(Opened::Stream(Stream::new(open_data(path, "an archive")?, options)))
    } else {
        Opened::new(path, options)
    }
}

impl ArchiveArgs {
    pub fn open(&self, session: &Session) -> Result<Opened> {
        self.open_with(session.options()?.keys(self.opening.keys(session)?))
    }

    pub fn open_with(&self, options: Options) -> Result<Opened> {
        open(&self.archive, &self.choose_state(options))
    }

    fn choose_state(&self, options: Options) -> Options {
        let options = self.job.as_deref().into_iter().fold(options, Options::job);
        self.at.as_deref().into_iter().fold(options, Options::at)
    }
}

/// An archive of ours, a zip, a 7z or a tar.
#[derive(clap::Args)]
pub struct AnyArchiveArgs {
    #[command(flatten)]
    pub source: ArchiveArgs,
    /// The code page of a zip's names where it names none, such as cp437 or shift_jis [default: detected]
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
}

impl AnyArchiveArgs {
    pub fn open_with(&self, options: Options) -> Result<Input> {
        let options =
            self.encoding.as_deref().into_iter().fold(self.source.choose_state(options), Options::encoding);
        match &self.source.archive {
            path if is_dash(path) => Input::from_pipe(open_data(path, "an archive")?, &options),
            path => Input::open(path, &options),
        }
    }

    /// Opens the input. If `swapped` is an error (the arguments seem to be in the wrong order), returns that error,
    /// unless the input opens as a zip, a 7z or a tar.
    pub fn open(&self, swapped: Result<()>, session: &Session) -> Result<Input> {
        match self.open_with(session.options()?.keys(self.source.opening.keys(session)?)) {
            Ok(Input::Foreign(foreign)) => Ok(Input::Foreign(foreign)),
            other => swapped.and(other),
        }
    }
}

pub fn selection(names: &[OsString]) -> Result<Selection> {
    if names.iter().any(|name| name.is_empty()) {
        return Err(Error::invalid("a path is empty"));
    }
    Ok(names.iter().map(|name| sys::entry_name(name)).fold(Selection::new(), Selection::include))
}
