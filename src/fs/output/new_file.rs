//! A file that gets its name once it is complete and on its medium.

use std::fs::{File, Permissions};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, CWD, Mode, OFlags, open, openat, renameat, unlinkat};
use rustix::io::Errno;

use super::lock;
use super::undo::Undo;
use crate::format::entry::EntryKind;
use crate::format::record::{Kind, MAGIC};
use crate::fs::failure::{Attempt, Failure};
use crate::fs::restore::temporary_name;
use crate::fs::sys::{self, Status, bytes};
use crate::options::Events;
use crate::write::OwnFile;
use crate::write::emit::{Output, Replaced};
use crate::{Archive, Error, ErrorKind, Options, Result};

/// Refuses to replace what is at `path`. `--force` is suggested only where it would replace an archive.
fn exists(path: &Path) -> Failure {
    let mut start = Vec::new();
    let is_file = Status::of_path(path).is_ok_and(|status| status.is_file());
    let _ = is_file.then(|| File::open(path)?.take(MAGIC.len() as u64).read_to_end(&mut start));
    let message = match &start[..] {
        [] => "it exists; use --force to replace it",
        start if start == MAGIC => {
            "it exists; use --force to replace it and all its states, or `lzar add` to add to it"
        }
        _ => {
            "it exists, and is not an lzar archive; the archive's name comes first, or after -o, and must be a new one"
        }
    };
    Error::new(ErrorKind::Exists, message).into()
}

/// An output for `path`, and the files that must not become part of it.
pub fn create(path: &Path, force: bool, options: &Options) -> Attempt<(Box<dyn Output>, Vec<OwnFile>)> {
    let status = |follow| match Status::at(CWD, bytes(path), follow) {
        Err(Errno::NOENT) => Ok(None),
        Err(Errno::LOOP | Errno::NOTDIR) if follow => Ok(None),
        status => status.map(Some),
    };
    let (old, is_taken, mut path) = (status(true)?, status(false)?.is_some(), path.to_owned());
    match &old {
        Some(old) if old.is_dir() => return Err(Error::new(ErrorKind::Exists, "it is a directory").into()),
        // Writing to a pipe or a terminal-like device replaces nothing; a disk is another matter.
        Some(old) if !old.is_file() && (force || old.kind != Some(EntryKind::BlockDevice)) => {
            let file = File::options().write(true).open(path)?;
            if io::IsTerminal::is_terminal(&file) {
                return Err(Error::invalid("an archive is not written to a terminal").into());
            }
            return Ok((Box::new(Device(file)), Vec::new()));
        }
        _ if !force && is_taken => return Err(exists(&path)),
        Some(_) => path = path.canonicalize()?,
        None if path.file_name().is_none() || bytes(&path).ends_with(b"/") => return Err(Errno::ISDIR.into()),
        None => {}
    }
    let events = options.events();
    let replaces = is_taken.then(|| OldFile::hold(&path, old.is_some(), &events)).transpose()?;
    let new = NewFile::start(path, replaces, &events)?;
    let mut own = vec![OwnFile { inode: Status::of(&new.file)?.inode, name: None }];
    if let Some(old) = old {
        // An archive that is written again stays as open to each user, as far as we may see to that.
        let _ = fchown(&new.file, Some(old.uid), Some(old.gid))
            .or_else(|_| fchown(&new.file, None, Some(old.gid)));
        if let Err(error) = new.file.set_permissions(Permissions::from_mode(old.mode)) {
            events.note(format_args!(
                "warning: the new file cannot have the old one's mode: {}",
                Error::from(error)
            ));
        }
        // Its other names outlast the replacement, as files of their own.
        let name = new.path.file_name().filter(|_| old.links > 1).map(|name| bytes(name.as_ref()).into());
        own.push(OwnFile { inode: old.inode, name });
    }
    Ok((Box::new(new), own))
}

/// A pipe, a disk or a tape.
struct Device(File);

impl Write for Device {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output for Device {
    fn commit(&mut self) -> Result<()> {
        sys::settle(&self.0).map_err(|error| Error::from(error).context("cannot write the archive"))
    }
}

/// The file that will be replaced, held against additions that would be lost with it.
struct OldFile {
    path: PathBuf,
    /// `None` if it cannot be opened or locked.
    locked: Option<(File, Status)>,
}

impl OldFile {
    /// `is_file` is false for a symlink that leads nowhere.
    fn hold(path: &Path, is_file: bool, events: &Events) -> Attempt<Self> {
        let lock = || -> Attempt<_> {
            let writable = File::options().read(true).write(true).open(path).map(|file| (file, true));
            let (file, is_writable) = writable.or_else(|_| File::open(path).map(|file| (file, false)))?;
            lock::hold(&file, path, is_writable).map(|status| (file, status))
        };
        let locked = match is_file.then(lock).transpose() {
            // The system has refused, and not another process.
            Err(failure) if failure.0.io_kind().is_some() => {
                let failure = failure.at(bytes(path));
                events.warn(format_args!("{failure}; an addition that is under way would be lost"));
                None
            }
            locked => locked?,
        };
        Ok(Self { path: path.to_owned(), locked })
    }
}

impl Replaced for OldFile {
    fn identity(&self) -> Option<((u64, u64), u64)> {
        self.locked.as_ref().map(|(_, status)| (status.inode, status.size))
    }

    fn holds_files(&self) -> bool {
        let Ok(archive) = Archive::open(&self.path, &Options::new()) else {
            return Status::of_path(&self.path).is_ok_and(|status| status.size > 0);
        };
        let mut catalogs = archive.layout.states.iter().flat_map(|state| state.of_kind(Kind::CATALOG));
        let has_only_directories = |place| {
            archive.reader.catalog(place).is_ok_and(|it| it.parts.iter().all(|part| part.entry.is_dir()))
        };
        !(archive.layout.damage.is_empty() && catalogs.all(has_only_directories))
    }
}

struct NewFile {
    file: File,
    dir: Arc<OwnedFd>,
    path: PathBuf,
    /// The name that it has before its own, and the means to remove that.
    temporary: Vec<u8>,
    undo: Undo,
    /// Whether it has the temporary name from the start, because the file system needs it to have one.
    is_named: bool,
    replaces: Option<OldFile>,
}

impl NewFile {
    fn start(path: PathBuf, replaces: Option<OldFile>, events: &Events) -> Attempt<Self> {
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let (dir, temporary) = (Arc::new(open(parent, sys::PASS, Mode::empty())?), temporary_name());
        let flags = OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let (file, is_named) = match sys::unnamed_file(dir.as_fd()) {
            Ok(file) => (file, false),
            Err(_) => (openat(&dir, &temporary, flags, Mode::from_raw_mode(0o666))?.into(), true),
        };
        let (within, name) = (dir.clone(), temporary.clone());
        let undo = Undo::new(events, move || _ = unlinkat(within, name, AtFlags::empty()));
        Ok(Self { file, dir, path, temporary, undo, is_named, replaces })
    }

    fn publish(&self) -> rustix::io::Result<()> {
        let (dir, name) = (self.dir.as_fd(), bytes(self.path.file_name().unwrap_or_default().as_ref()));
        let replace = || renameat(dir, &self.temporary, dir, name);
        match (self.is_named, self.replaces.is_some()) {
            (false, false) => sys::name_file(&self.file, dir, name),
            (true, false) => sys::rename_new(dir, &self.temporary, name),
            (false, true) => sys::name_file(&self.file, dir, &self.temporary).and_then(|()| replace()),
            (true, true) => replace(),
        }
    }

    fn finish(&self) -> Attempt {
        sys::settle(&self.file).map_err(|error| Error::from(error).context("cannot write it"))?;
        match self.undo.commit(|| Ok(self.publish()?)) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => return Err(exists(&self.path)),
            published => published?,
        }
        let unsure =
            |error| Error::from(error).context("it is written, but its name may not survive a crash");
        Ok(sys::sync_directory(self.dir.as_fd(), &self.file).map_err(unsure)?)
    }
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output for NewFile {
    fn commit(&mut self) -> Result<()> {
        self.finish().map_err(|failure| failure.at(bytes(&self.path)))
    }

    fn replaces(&self) -> Option<&dyn Replaced> {
        self.replaces.as_ref().map(|old| old as _)
    }
}
