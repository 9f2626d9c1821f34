//! The real file system: scan a tree, read sources, restore entries safely.

mod add;
mod archive_file;
mod diff;
mod dirs;
mod inspect;
mod load;
mod owners;
mod restore;
mod source;
mod sys;
mod walk;

pub use diff::{Change, Difference};
pub use owners::Numbers;
pub use restore::{Existing, ExtractOptions};
pub use walk::ScanOptions;

use std::collections::HashSet;
use std::io::ErrorKind::{NotADirectory, NotFound};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::Error;
use crate::format::path::lineage;

fn bytes(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// Whether `path` is one of `tops` or lies below one. The empty path is above all others.
fn lies_in(path: &[u8], tops: &HashSet<Box<[u8]>>) -> bool {
    lineage(path).chain([&[][..]]).any(|above| tops.contains(above))
}

impl From<rustix::io::Errno> for Failure {
    fn from(errno: rustix::io::Errno) -> Self {
        Self(std::io::Error::from(errno).into())
    }
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        Self(error.into())
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

/// An error that does not yet name its file. It keeps `rustix` out of the public type's conversions.
pub struct Failure(Error);

impl Failure {
    fn new(message: &str) -> Self {
        Self(Error::new(crate::ErrorKind::Io, message))
    }

    /// Whether the file is not there, as opposed to there and unreadable.
    fn is_gone(&self) -> bool {
        matches!(self.0.io_kind(), Some(NotFound | NotADirectory))
    }

    fn at(self, path: &[u8]) -> Error {
        self.0.at(path)
    }
}

type Attempt<T = ()> = Result<T, Failure>;
