//! Outputs that are made from an archive, and so must never be that archive.

use std::io::Write;
use std::path::Path;

use super::new_file::create;
use super::site::Site;
use crate::error::{Error, Result};
use crate::fs::sys::{Status, bytes};
use crate::read::Archive;
use crate::read::verify::Report;
use crate::storage::{Output, Plain};

impl Archive {
    /// Writes the original archive to `out`, byte for byte, if it is sound or its recovery data can
    /// make it so. Otherwise it writes a sound archive of what survives, and the report has problems.
    pub fn repair(&self, out: impl Write + Send) -> Result<Report> {
        self.repair_into(Box::new(Plain(out)))
    }

    /// Like [`repair`](Self::repair), to a file that appears as [`Writer::create`](crate::Writer::create)'s does. It is never
    /// the damaged file itself.
    pub fn repair_to(&self, path: impl AsRef<Path>, replace: bool) -> Result<Report> {
        let (out, _site) = self.other_file(path.as_ref(), replace)?;
        self.repair_into(out)
    }

    /// An output that appears at `path` on its commit, unless that is this archive's own file.
    pub(crate) fn other_file(&self, path: &Path, replace: bool) -> Result<(Box<dyn Output>, Site)> {
        if Status::of_path(path).is_ok_and(|status| Some(status.inode) == self.identity) {
            return Err(Error::invalid("the output is the archive itself; give another name").at(bytes(path)));
        }
        create(path, replace, &self.reader.options)
    }
}
