//! Mounts and unmounts.

use std::io;
use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::Duration;

use fuser::{Config, MountOption, Session, SessionUnmounter};
use lzar_base::sys::bytes;
use lzar_base::{Error, Events, Result};
use lzar_core::output::from_archive;
use lzar_core::read::Archive;

use crate::contents::Contents;
use crate::driver::Driver;
use crate::view::View;

const POLL: Duration = Duration::from_millis(25);

/// An archive that is mounted, from `Archive::mount`. Dropping it unmounts.
pub struct Mount {
    directory: PathBuf,
    unmounter: SessionUnmounter,
    /// `None` once the kernel has let go.
    serving: Option<JoinHandle<io::Result<()>>>,
    events: Events,
}

impl std::fmt::Debug for Mount {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mount").field("directory", &self.directory).finish_non_exhaustive()
    }
}

/// Mounts the `view` of an archive at the directory `typed`.
pub fn mount(archive: &Archive, typed: &Path, view: fn(&Archive, &Events) -> Result<View>) -> Result<Mount> {
    let named = |error: Error| error.context("cannot mount here").at(bytes(typed));
    let (directory, events) = (mount_point(archive, typed).map_err(named)?, archive.reader.options.events());
    let view = view(archive, &events)?;
    // A thread that waits for a block answers nobody else, so there are more threads than cores.
    let threads = if archive.reader.source.is_remote() {
        16
    } else {
        archive.reader.options.thread_count().clamp(4, 16)
    };
    let driver = Driver::new(view, Contents::new(archive), archive.len(), events.clone());
    let mut config = Config::default();
    let (name, inert) = (MountOption::FSName("lzar".into()), [MountOption::NoSuid, MountOption::NoDev]);
    config.mount_options = [MountOption::RO, name, MountOption::Subtype("lzar".into())].into();
    config.mount_options.extend(inert);
    config.n_threads = Some(threads);
    let mut session = Session::new(driver, &directory, &config).map_err(|error| named(error.into()))?;
    let unmounter = session.unmount_callable();
    let serving = Some(std::thread::Builder::new().spawn(move || session.run())?);
    events.conclude(Mount { directory, unmounter, serving, events: events.clone() })
}

fn mount_point(archive: &Archive, directory: &Path) -> Result<PathBuf> {
    let directory = directory.canonicalize()?;
    if !directory.is_dir() {
        return Err(Error::io("it is not a directory"));
    }
    // The objects of a repository are opened by path, which would lead into a mount that covers their folder.
    let folder = from_archive::site(archive).own_folder;
    let names = folder.iter().flat_map(|it| [std::path::absolute(it), it.canonicalize()]);
    if names.flatten().any(|folder| folder.starts_with(&directory)) {
        return Err(Error::invalid("that would hide the archive itself"));
    }
    Ok(directory)
}

impl Mount {
    /// Waits until it is unmounted from outside, or unmounts it once asked to stop.
    pub fn wait(mut self) -> Result<()> {
        while self.serving.as_ref().is_some_and(|serving| !serving.is_finished()) {
            self.events.proceed()?;
            std::thread::sleep(POLL);
        }
        let served = self.serving.take().map_or(Ok(Ok(())), JoinHandle::join);
        Ok(served.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
    }
}

impl Drop for Mount {
    fn drop(&mut self) {
        let is_mounted = self.serving.as_ref().is_some_and(|serving| !serving.is_finished());
        // A mount that is in use is detached, and ends when its last file is closed.
        if is_mounted && self.unmounter.unmount().is_err() {
            let _ = rustix::mount::unmount(&self.directory, rustix::mount::UnmountFlags::DETACH);
        }
    }
}
