//! Reads a file that may be sparse, may lie about its size, and may change meanwhile.

use std::fs::File;
use std::io;

use rustix::fs::{Stat, fstat};

use super::sys;
use crate::work::MappedFile;
use crate::write::content::{Content, Span};

/// The most that is taken from a pseudo file beyond the size that it claims. Some never end.
const UNCLAIMED: u64 = 1 << 30;

/// Whether it has fewer blocks than its size needs.
pub fn may_have_holes(stat: &Stat) -> bool {
    (stat.st_blocks as u64).saturating_mul(512) < stat.st_size as u64
}

/// Whether the file is as it was. Its change time also shows a write whose time was set back.
pub fn is_unchanged(file: &File, before: &Stat) -> io::Result<bool> {
    let now = fstat(file)?;
    let written = |stat: &Stat| (stat.st_size, stat.st_mtime, stat.st_mtime_nsec);
    let touched = |stat: &Stat| (stat.st_ctime, stat.st_ctime_nsec);
    let metadata = |stat: &Stat| (stat.st_nlink, stat.st_mode, stat.st_uid, stat.st_gid);
    Ok(written(&now) == written(before)
        && (touched(&now) == touched(before) || metadata(&now) != metadata(before)))
}

pub struct FileContent {
    file: MappedFile,
    stat: Stat,
    position: u64,
    /// Where the current run of data ends.
    run_end: u64,
}

impl FileContent {
    pub fn new(file: File, stat: Stat, mmap: bool) -> Self {
        let (size, sparse) = (stat.st_size as u64, may_have_holes(&stat));
        Self {
            file: MappedFile::new(file, size, mmap && !sparse),
            stat,
            position: 0,
            run_end: if sparse { 0 } else { size },
        }
    }

    fn check(&self) -> io::Result<()> {
        match is_unchanged(self.file.file(), &self.stat)? {
            true => Ok(()),
            false => Err(io::Error::other("it changed while it was read")),
        }
    }
}

impl Content for FileContent {
    fn next(&mut self, buffer: &mut [u8]) -> io::Result<Span> {
        let size = self.stat.st_size as u64;
        if self.position == self.run_end && self.position < size {
            let run = sys::next_data(self.file.file(), self.position)?.unwrap_or(size..size);
            let hole = run.start.min(size) - self.position;
            (self.position, self.run_end) = (self.position + hole, run.end.min(size));
            if hole > 0 {
                return Ok(Span::Hole(hole));
            }
        }
        let mut wanted = self.run_end.saturating_sub(self.position);
        if wanted == 0 {
            // A file that grows is left here; one that only misstates its size is read to its end.
            self.check()?;
            wanted = (size + UNCLAIMED)
                .checked_sub(self.position)
                .ok_or_else(|| io::Error::other("it has no end"))?
                + 1;
        }
        let wanted = wanted.min(buffer.len() as u64) as usize;
        match self.file.read_at(&mut buffer[..wanted], self.position)? {
            0 => self.check().map(|()| Span::End),
            count => {
                self.position += count as u64;
                Ok(Span::Data(count))
            }
        }
    }
}
