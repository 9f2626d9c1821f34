//! Archives as files: a new one appears whole or not at all, and an addition is all or nothing.

mod addition;
mod lock;
mod new_file;
mod undo;

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::Path;

use super::sys::{Status, bytes};
use crate::write::OwnFile;
use crate::write::emit::{Output, Plain};
use crate::{Archive, Error, Options, Report, Result, WriteOptions, Writer};

impl Writer<'_> {
    /// Starts an archive that appears at `path` once it is finished. With `replace`, it then takes the
    /// place of what is there, atomically.
    pub fn create(
        path: impl AsRef<Path>,
        replace: bool,
        write: &WriteOptions,
        options: &Options,
    ) -> Result<Self> {
        let created = new_file::create(path.as_ref(), replace, options);
        let (out, own_files) = created.map_err(|failure| failure.at(bytes(path.as_ref())))?;
        let mut writer = Self::start(out, None, write, options)?;
        writer.own_files = own_files;
        Ok(writer)
    }

    /// Starts a new state at the end of the archive at `path`, which it locks. Entries replace those
    /// of the same path, and what the archive already holds is not stored again. The codec, the
    /// block size and the recovery data are those of the last state, unless `write` sets them.
    pub fn append(path: impl AsRef<Path>, write: &WriteOptions, options: &Options) -> Result<Self> {
        addition::append(path.as_ref(), write, options).map_err(|failure| failure.at(bytes(path.as_ref())))
    }

    /// Keeps an open file out of the archive, as `create` and `append` do with the archive itself.
    pub fn leave_out(&mut self, file: impl AsFd) -> Result<()> {
        let status = Status::of(file).map_err(io::Error::from)?;
        if status.is_file() {
            self.own_files.push(OwnFile { inode: status.inode, name: None });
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
        if Status::of_path(path).is_ok_and(|status| Some(status.inode) == self.identity) {
            return Err(Error::invalid("the output is the archive itself; give another name").at(bytes(path)));
        }
        Ok(new_file::create(path, replace, &self.reader.options)
            .map_err(|failure| failure.at(bytes(path)))?
            .0)
    }
}
