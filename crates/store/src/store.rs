//! The interface to a place that holds archives: a folder, a bucket or a web server.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar_base::sys::Status;
use lzar_base::{Events, Result};

use crate::output::Output;
use crate::read_at::ReadAt;

/// The objects at one location. Each is named relative to the location, and the empty name is the location itself.
///
/// A store knows nothing of what its objects hold, so it never reports damage. Its errors mean that a request has
/// failed, and that trying again may succeed. Reading an object that is not there gives an error that
/// [is gone](lzar_base::Error::is_gone).
pub trait Store: Send + Sync {
    /// Its path, if it lies on this machine. Otherwise each read costs a request.
    fn local_path(&self) -> Option<&Path>;

    fn is_remote(&self) -> bool {
        self.local_path().is_none()
    }

    /// How many requests are worth making at once.
    fn lanes(&self) -> usize;

    /// The series at the location, if it is a folder. A folder that does not exist holds nothing.
    fn parts(&self) -> Result<FolderListing>;

    /// The objects that lie directly in `folder`, such as `states/`, in no particular order. A folder that does not
    /// exist holds nothing, and unfinished writes are left out. `None` if the store cannot list, as a web server.
    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>>;

    /// The files that writes under way, or killed ones, have in `folder`. A bucket shows none.
    fn unfinished(&self, _folder: &str) -> Result<Vec<Object>> {
        Ok(Vec::new())
    }

    fn exists(&self, name: &str) -> Result<bool>;

    /// An object's first `len` bytes, and its length. If the store cannot read ranges, all the bytes and no length.
    fn front(&self, name: &str, len: u64) -> Result<(Box<dyn Read + Send>, Option<u64>)>;

    /// The bytes of an object that has been found to have this length. Unless its name is empty, it must never change.
    fn ranges(&self, name: &str, len: u64) -> Arc<dyn ReadAt>;

    /// Fails if the store can only be read.
    fn require_writable(&self) -> Result<()> {
        Ok(())
    }

    /// An output that appears whole, as this object, on its commit. Missing folders are made, as by [`Self::put`].
    fn create(&self, name: &str, creation: &Creation) -> Result<Box<dyn Output>>;

    /// Stores a whole object atomically and durably, in place of any that has its name, whatever `creation` says of
    /// that. Missing folders are made: the location, but none above it, and those below it with the location's mode.
    fn put(&self, name: &str, bytes: Vec<u8>, creation: &Creation) -> Result<()>;

    /// Succeeds if the object is not there.
    fn remove(&self, name: &str) -> Result<()>;
}

/// An entry of a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Object {
    /// Relative to the folder that was listed.
    pub name: String,
    pub len: u64,
    /// When it was written, in milliseconds from 1970 by the store's clock. 0 if that is not known.
    pub stored_at: i64,
}

/// What a series' folder holds.
#[derive(Default)]
pub struct FolderListing {
    /// The number and the length of each part, in order.
    pub parts: Vec<(u32, u64)>,
    /// Whether a local folder also holds files of the user's.
    pub has_others: bool,
}

/// How to make an object.
#[derive(Clone)]
pub struct Creation {
    /// Without this, the commit fails with `Exists` if the name is taken.
    pub replaces: bool,
    pub access: Access,
    pub events: Events,
}

/// Who may read a new file at the most.
#[derive(Clone)]
pub enum Access {
    /// Those whom the umask lets.
    Usual,
    Private,
    /// Those who may read this file.
    Like(PathBuf),
}

impl Access {
    /// The most that a new folder for such files allows.
    pub fn folder_mode(&self) -> u32 {
        let readers = match self {
            Self::Usual => 0o066,
            Self::Private => 0,
            Self::Like(model) => Status::of_path(model).map_or(0o066, |model| model.mode & 0o066),
        };
        0o700 | readers | (readers & 0o044) >> 2
    }
}
