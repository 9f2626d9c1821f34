//! A folder or a file on this machine, as a store.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::UNIX_EPOCH;

use lzar_base::sys::{self, OpenDir, Status, bytes};
use lzar_base::{Error, Result, is_temporary_name, lock};

use crate::new_file::NewFile;
use crate::output::Output;
use crate::read_at::ReadAt;
use crate::series::part_number;
use crate::store::{Access, Creation, FolderListing, Object, Store};

/// Held while folders are made, so that no thread stores a file in a folder whose own name is not durable yet.
static MAKING: Mutex<()> = Mutex::new(());

pub struct Folder(PathBuf);

/// A local object: its path and its length. It is opened for each read, since a folder may have more objects
/// than a process has descriptors.
struct Unopened(PathBuf, u64);

impl ReadAt for Unopened {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        File::open(&self.0)?.read_at(buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.1)
    }
}

impl Folder {
    /// The files in `folder` that are `unfinished`, or the others.
    fn files(&self, folder: &str, unfinished: bool) -> Result<Vec<Object>> {
        let mut objects = Vec::new();
        for entry in if_present(self.path(folder).read_dir())?.into_iter().flatten() {
            let entry = entry?;
            let Some(name) =
                entry.file_name().into_string().ok().filter(|it| is_temporary_name(it) == unfinished)
            else {
                continue;
            };
            let found = if_present(entry.path().metadata());
            let found = found.map_err(|error| Error::from(error).context(format_args!("{folder}{name}")))?;
            if let Some(file) = found.filter(|it| it.is_file()) {
                let age = file.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
                let stored_at = age.map_or(0, |age| age.as_millis() as i64);
                objects.push(Object { name, len: file.len(), stored_at });
            }
        }
        Ok(objects)
    }

    pub fn new(path: &Path) -> Result<Self> {
        Ok(Self(std::path::absolute(path)?))
    }

    fn path(&self, name: &str) -> PathBuf {
        if name.is_empty() { self.0.clone() } else { self.0.join(name) }
    }

    /// Makes the folders that the object `name` lies in, from the location down.
    fn make_parents(&self, name: &str, access: &Access) -> io::Result<()> {
        if name.is_empty() {
            return Ok(());
        }
        let _alone = lock(&MAKING);
        if make_folder(&self.0, access.folder_mode())? {
            sys::sync_name(&self.0)?;
        }
        let location = Status::of_path(&self.0)?;
        for folder in name.match_indices('/').map(|(end, _)| self.path(&name[..end])) {
            if make_folder(&folder, location.mode & 0o777)? {
                // Not every system opens a folder as a file, and not every file system has modes.
                if let Ok(made) = File::open(&folder) {
                    sys::take_over_owner(&made, &location);
                    let _ = sys::set_mode(&made, location.mode);
                }
                sys::sync_name(&folder)?;
            }
        }
        Ok(())
    }
}

/// False if it is there already.
fn make_folder(path: &Path, mode: u32) -> io::Result<bool> {
    let (false, Some(parent), Some(name)) = (path.is_dir(), path.parent(), path.file_name()) else {
        return Ok(false);
    };
    match OpenDir::at(parent)?.dir().make_dir(bytes(name.as_ref()), mode) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        made => made.map(|()| true),
    }
}

/// `None` if the file or folder is not there.
fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

impl Store for Folder {
    fn local_path(&self) -> Option<&Path> {
        Some(&self.0)
    }

    fn lanes(&self) -> usize {
        4
    }

    fn parts(&self) -> Result<FolderListing> {
        let mut listing = FolderListing::default();
        for entry in self.0.try_exists()?.then(|| self.0.read_dir()).transpose()?.into_iter().flatten() {
            let name = entry?.file_name().to_string_lossy().into_owned();
            let len = || self.path(&name).metadata().map_err(|it| Error::from(it).context(&name));
            match part_number(&name) {
                Some(number) => listing.parts.push((number, len()?.len())),
                None => listing.has_others |= !name.starts_with('.') && name != "lost+found",
            }
        }
        listing.parts.sort_unstable();
        Ok(listing)
    }

    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>> {
        self.files(folder, false).map(Some)
    }

    fn unfinished(&self, folder: &str) -> Result<Vec<Object>> {
        self.files(folder, true)
    }

    fn exists(&self, name: &str) -> Result<bool> {
        Ok(!self.path(name).symlink_metadata().is_err_and(|error| error.kind() == io::ErrorKind::NotFound))
    }

    fn front(&self, name: &str, len: u64) -> Result<(Box<dyn Read + Send>, Option<u64>)> {
        let file = File::open(self.path(name))?;
        let size = file.size()?;
        Ok((Box::new(file.take(len)), Some(size)))
    }

    fn ranges(&self, name: &str, len: u64) -> Arc<dyn ReadAt> {
        Arc::new(Unopened(self.path(name), len))
    }

    fn create(&self, name: &str, creation: &Creation) -> Result<Box<dyn Output>> {
        self.make_parents(name, &creation.access)?;
        Ok(Box::new(NewFile::start(self.path(name), creation)?))
    }

    fn put(&self, name: &str, content: Vec<u8>, creation: &Creation) -> Result<()> {
        let start = || {
            let mut file = self.create(name, &Creation { replaces: true, ..creation.clone() })?;
            Ok::<_, Error>(file.write_all(&content).map(|()| file)?)
        };
        start().map_err(|error| error.at(bytes(&self.path(name))))?.commit()
    }

    fn remove(&self, name: &str) -> Result<()> {
        Ok(if_present(std::fs::remove_file(self.path(name))).map(drop)?)
    }
}
