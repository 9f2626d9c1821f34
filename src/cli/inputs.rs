//! What `create` and `add` take in.

use std::fs::File;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use lzar::{Error, ErrorKind, Result, ScanOptions, Writer};

use crate::lists;
use crate::scanning::Scanning;
use crate::session::Session;
use crate::show::named;
use crate::source::{is_dash, stdin};

#[derive(clap::Args)]
#[command(next_help_heading = "What to take")]
pub struct Inputs {
    /// Files and directories; a leading / or ../ is not stored
    #[arg(value_name = "PATH", required_unless_present_any = ["files_from", "from_tar"])]
    #[arg(help_heading = None::<&str>)]
    pub paths: Vec<PathBuf>,
    /// Start the paths from this directory
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".", hide_default_value = true)]
    directory: PathBuf,
    /// Read more paths, a line each; - is standard input
    #[arg(long, value_name = "FILE")]
    files_from: Option<PathBuf>,
    /// The paths of --files-from end in NUL, as `find -print0` writes them
    #[arg(long, requires = "files_from")]
    null: bool,
    /// Take the members of a tar, plain or in gzip, xz or zstd; - is standard input
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["paths", "directory", "files_from", "one_file_system", "dereference"])]
    from_tar: Option<PathBuf>,
    #[command(flatten)]
    scanning: Scanning,
}

/// The inputs, with their lists read and their patterns checked.
pub struct Gathered {
    paths: Vec<PathBuf>,
    tar: Option<File>,
    scan: ScanOptions,
}

impl Inputs {
    /// Fails if none of the paths exists, unless that is to be recorded: nothing would come of it but
    /// an empty archive, perhaps in the place of a full one.
    pub fn gather(&self, sync: bool, session: &Session) -> Result<Gathered> {
        if sync && self.from_tar.is_some() {
            return Err(Error::new(ErrorKind::Invalid, "--sync needs paths on disk, not --from-tar"));
        }
        let files = self.scanning.exclude_from.iter().chain(&self.files_from).chain(&self.from_tar);
        lists::one_standard_input(files)?;
        let mut paths = self.paths.clone();
        if let Some(list) = &self.files_from {
            paths.extend(lists::paths(list, self.null, &self.directory, session)?);
        }
        let scan = self.scanning.options(&self.directory, session)?;
        let scan = scan.sync(sync).measure(session.shows_progress());
        self.directory.metadata().map_err(|error| named(&self.directory, &error.into()))?;
        let missing = |path: &Path| {
            self.directory
                .join(path)
                .symlink_metadata()
                .err()
                .filter(|error| error.kind() == std::io::ErrorKind::NotFound)
        };
        let absent: Option<Vec<_>> =
            paths.iter().map(|path| Some(named(path, &missing(path)?.into()))).collect();
        if let Some(absent) = absent.filter(|absent| !absent.is_empty() && !sync) {
            absent.iter().for_each(|error| session.fail(error));
            return Err(Error::new(ErrorKind::Io, "nothing was written"));
        }
        Ok(Gathered { paths, tar: self.from_tar.as_deref().map(open_tar).transpose()?, scan })
    }
}

fn open_tar(path: &Path) -> Result<File> {
    let file = if is_dash(path) {
        stdin()?
    } else {
        File::open(path).map_err(|error| named(path, &error.into()))?
    };
    if file.is_terminal() {
        return Err(Error::new(
            ErrorKind::Invalid,
            "a tar is not read from a terminal; name a file, or use a pipe",
        ));
    }
    Ok(file)
}

impl Gathered {
    pub fn add_to(self, writer: &mut Writer<'_>) -> Result<()> {
        match self.tar {
            Some(tar) => writer.add_tar(tar, &self.scan),
            None => writer.add_paths(&self.paths, &self.scan),
        }
    }
}
