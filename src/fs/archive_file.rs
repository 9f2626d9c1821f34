//! Archives as files: a new one appears whole or not at all, and an addition is all or nothing.

use std::fs::{File, Metadata, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, FlockOperation, Mode, OFlags, flock, fsync, open, openat, renameat, unlinkat};
use rustix::io::Errno;

use super::inspect::{Inode, inode};
use super::restore::temporary_name;
use super::{Attempt, Failure, bytes, sys};
use crate::read::heal;
use crate::read::source::Source;
use crate::write::OwnFile;
use crate::write::base::Base;
use crate::write::emit::{Output, Plain};
use crate::{Archive, Error, ErrorKind, Options, Report, Result, WriteOptions, Writer};

fn identity(metadata: &Metadata) -> Inode {
    (metadata.dev(), metadata.ino())
}

fn exists() -> Failure {
    Error::new(ErrorKind::Exists, "it exists; use --force to replace it").into()
}

/// Holds a file against other writers until it is closed.
fn lock(file: &File) -> Attempt {
    match flock(file, FlockOperation::NonBlockingLockExclusive) {
        Err(Errno::WOULDBLOCK) => Err(Failure::new("it is locked: another process is writing to it")),
        locked => Ok(locked?),
    }
}

/// A file that gets its name when it is complete.
struct NewFile {
    file: File,
    dir: OwnedFd,
    path: PathBuf,
    /// Its name meanwhile, where the file system needs it to have one.
    temporary: Option<Vec<u8>>,
    /// The file that it will replace, held against additions that would be lost with it.
    replaces: Option<Option<File>>,
}

/// An output for `path`, and the files that must not become part of it.
fn create(path: &Path, force: bool) -> Attempt<(Box<dyn Output>, Vec<OwnFile>)> {
    let (old, mut path) = (path.metadata().ok(), path.to_owned());
    match &old {
        Some(old) if old.is_dir() => return Err(Error::new(ErrorKind::Exists, "it is a directory").into()),
        // Writing to a pipe or a terminal-like device replaces nothing; a disk is another matter.
        Some(old) if !old.is_file() && (force || !old.file_type().is_block_device()) => {
            let file = OpenOptions::new().write(true).open(path)?;
            if io::IsTerminal::is_terminal(&file) {
                return Err(Error::invalid("an archive is not written to a terminal").into());
            }
            return Ok((Box::new(Plain(file)), Vec::new()));
        }
        _ if !force && path.symlink_metadata().is_ok() => return Err(exists()),
        Some(_) => path = path.canonicalize()?,
        None if path.file_name().is_none() || bytes(&path).ends_with(b"/") => return Err(Errno::ISDIR.into()),
        None => {}
    }
    let new = NewFile::start(path)?;
    let mut own = vec![OwnFile { inode: identity(&new.file.metadata()?), name: None }];
    if let Some(old) = old {
        // An archive that is written again stays as open to each user, as far as we may see to that.
        let _ = fchown(&new.file, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(&new.file, None, Some(old.gid())));
        let _ = new.file.set_permissions(old.permissions());
        // Its other names outlast the replacement, as files of their own.
        let name = new.path.file_name().filter(|_| old.nlink() > 1).map(|name| bytes(name.as_ref()).into());
        own.push(OwnFile { inode: identity(&old), name });
    }
    Ok((Box::new(new), own))
}

impl NewFile {
    fn start(path: PathBuf) -> Attempt<Self> {
        let replaces = path.symlink_metadata().is_ok().then(|| File::open(&path).ok());
        // Where the file system has no locks, no addition can be under way either.
        if let Some(Some(old)) = &replaces
            && let Err(failure) = lock(old)
            && failure.0.io_kind().is_none()
        {
            return Err(failure);
        }
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let dir = open(parent, sys::PASS, Mode::empty())?;
        if let Ok(file) = sys::unnamed_file(dir.as_fd()) {
            return Ok(Self { file, dir, path, temporary: None, replaces });
        }
        let (name, flags) = (temporary_name(), OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL);
        let file = openat(&dir, &name, flags | OFlags::CLOEXEC, Mode::from_raw_mode(0o666))?.into();
        Ok(Self { file, dir, path, temporary: Some(name), replaces })
    }

    fn publish(&mut self) -> Attempt {
        let (dir, name) = (self.dir.as_fd(), bytes(self.path.file_name().unwrap_or_default().as_ref()));
        let published = match (&self.temporary, self.replaces.is_some()) {
            (None, false) => sys::name_file(&self.file, dir, name),
            (Some(temporary), false) => sys::rename_new(dir, temporary, name),
            (Some(temporary), true) => renameat(dir, temporary, dir, name),
            (None, true) => {
                let temporary = temporary_name();
                sys::name_file(&self.file, dir, &temporary)?;
                renameat(dir, &*self.temporary.insert(temporary), dir, name)
            }
        };
        published.map_err(|errno| if errno == Errno::EXIST { exists() } else { errno.into() })?;
        self.temporary = None;
        if self.replaces.is_some() {
            // The archive is in place; a directory that cannot be synced does not undo that.
            let _ = openat(dir, ".", OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty()).and_then(fsync);
        }
        Ok(())
    }
}

impl Output for NewFile {
    fn commit(&mut self) -> Result<()> {
        // The old file goes only once the new one is sure to survive a crash.
        let synced = if self.replaces.is_some() { self.file.sync_all() } else { Ok(()) };
        synced
            .map_err(Failure::from)
            .and_then(|()| self.publish())
            .map_err(|failure| failure.at(bytes(&self.path)))
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = self.temporary.as_ref().map(|name| unlinkat(&self.dir, name, AtFlags::empty()));
    }
}

/// The end of a locked archive.
struct Addition {
    file: File,
    /// The length to go back to, until the commit.
    undo: Option<u64>,
}

impl Output for Addition {
    fn sync(&mut self) -> io::Result<()> {
        self.file.sync_data()
    }

    fn commit(&mut self) -> Result<()> {
        self.undo = None;
        Ok(())
    }
}

impl Drop for Addition {
    fn drop(&mut self) {
        // If this fails, what is left is a torn addition, which the next one cuts off.
        let _ = self.undo.map(|len| self.file.set_len(len));
    }
}

macro_rules! write_to_file {
    ($($type:ty),*) => {$(
        impl Write for $type {
            fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
                self.file.write(bytes)
            }

            fn flush(&mut self) -> io::Result<()> {
                Ok(())
            }
        }
    )*};
}

write_to_file!(NewFile, Addition);

fn append(path: &Path, write: &WriteOptions, options: &Options) -> Attempt<Writer<'static>> {
    let mut file = OpenOptions::new().read(true).write(true).open(path)?;
    lock(&file)?;
    let metadata = file.metadata()?;
    if !metadata.is_file() || identity(&path.metadata()?) != identity(&metadata) {
        return Err(Failure::new(
            "only an archive that is a regular file, and stays in place, can be added to",
        ));
    }
    let read = |file: &File| Archive::from_source(Source::file(file.try_clone()?, options.mmap)?, options);
    let mut archive = read(&file)?;
    // It may be a whole state that a copy has cut short, so it is not cut off while it can be saved.
    if let Some(end) = heal::missing_end(&archive.reader, &archive.layout)? {
        options
            .events()
            .note(format_args!("restoring the archive's last {} bytes from its recovery data", end.len()));
        file.write_all_at(&end, archive.len()).and_then(|()| file.sync_data())?;
        archive = read(&file)?;
    }
    let base = Base::new(archive)?;
    let (len, torn) = (base.len(), base.archive.len().saturating_sub(base.len()));
    if torn > 0 {
        options
            .events()
            .note(format_args!("cutting off {torn} bytes of an addition that was never finished"));
        file.set_len(len)?;
    }
    file.seek(SeekFrom::Start(len))?;
    let mut writer = Writer::start(Box::new(Addition { file, undo: Some(len) }), Some(base), write, options)?;
    writer.own_files.push(OwnFile { inode: identity(&metadata), name: None });
    Ok(writer)
}

impl Writer<'_> {
    /// Starts an archive that appears at `path` once it is finished. With `replace`, it then takes the
    /// place of what is there, atomically.
    pub fn create(
        path: impl AsRef<Path>,
        replace: bool,
        write: &WriteOptions,
        options: &Options,
    ) -> Result<Self> {
        let (out, own_files) =
            create(path.as_ref(), replace).map_err(|failure| failure.at(bytes(path.as_ref())))?;
        let mut writer = Self::start(out, None, write, options)?;
        (writer.replaces, writer.own_files) = (own_files.len() > 1, own_files);
        Ok(writer)
    }

    /// Starts a new state at the end of the archive at `path`, which it locks. Entries replace those
    /// of the same path, and what the archive already holds is not stored again. The codec, the
    /// block size and the recovery data are those of the last state, unless `write` sets them.
    pub fn append(path: impl AsRef<Path>, write: &WriteOptions, options: &Options) -> Result<Self> {
        append(path.as_ref(), write, options).map_err(|failure| failure.at(bytes(path.as_ref())))
    }

    /// Keeps an open file out of the archive, as `create` and `append` do with the archive itself.
    pub fn leave_out(&mut self, file: impl AsFd) -> Result<()> {
        let stat = rustix::fs::fstat(file).map_err(io::Error::from)?;
        if rustix::fs::FileType::from_raw_mode(stat.st_mode).is_file() {
            self.own_files.push(OwnFile { inode: inode(&stat), name: None });
        }
        Ok(())
    }
}

impl Archive {
    /// Writes the original archive to `out`, byte for byte, if it is sound or its recovery data can
    /// make it so. Otherwise it writes a sound archive of what survives, and the report has problems.
    pub fn repair(&self, out: impl Write + Send) -> Result<Report> {
        self.repair_into(Box::new(Plain(out)))
    }

    /// Like [`repair`](Self::repair), to a file that appears as [`Writer::create`]'s does. It is never
    /// the damaged file itself.
    pub fn repair_to(&self, path: impl AsRef<Path>, replace: bool) -> Result<Report> {
        self.repair_into(self.other_file(path.as_ref(), replace)?)
    }

    /// An output that appears at `path` on its commit, unless that is this archive's own file.
    pub(crate) fn other_file(&self, path: &Path, replace: bool) -> Result<Box<dyn Output>> {
        if path.metadata().is_ok_and(|metadata| Some(identity(&metadata)) == self.identity) {
            return Err(Error::invalid("the output is the archive itself; give another name").at(bytes(path)));
        }
        Ok(create(path, replace).map_err(|failure| failure.at(bytes(path)))?.0)
    }
}
