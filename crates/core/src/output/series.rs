//! Writes an archive, or the states that are added to one, as parts of a series.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar_base::{Error, ErrorKind, Result, sys};
use lzar_format::{FileHeader, Kind, RecordHeader};
use lzar_store::{Access, Creation, Output, Readers, Store, part_name};

use super::site::Site;
use crate::options::Options;

/// Follows an archive's records as its bytes go by, to find where each state ends.
#[derive(Default)]
struct Framing {
    /// The bytes of the next record header that have arrived so far.
    header: Vec<u8>,
    /// What is left of the file header or of the current record.
    left: u64,
    is_in_an_end: bool,
}

impl Framing {
    /// How many of `bytes` belong to the current state, and whether it ends with them.
    fn pass(&mut self, bytes: &[u8]) -> Result<(usize, bool)> {
        let mut rest = bytes;
        while !rest.is_empty() {
            let wanted = if self.left > 0 { self.left } else { RecordHeader::LEN - self.header.len() as u64 };
            let taken = rest.split_off(..wanted.min(rest.len() as u64) as usize).unwrap_or_default();
            if self.left > 0 {
                self.left -= taken.len() as u64;
                if self.left == 0 && self.is_in_an_end {
                    return Ok((bytes.len() - rest.len(), true));
                }
                continue;
            }
            self.header.extend_from_slice(taken);
            if self.header.len() as u64 == RecordHeader::LEN {
                let header = RecordHeader::parse(&std::mem::take(&mut self.header));
                let header = header.ok_or_else(|| Error::invalid("only an archive can be a series"))?;
                (self.left, self.is_in_an_end) =
                    (header.size() - RecordHeader::LEN, header.kind() == Kind::END);
            }
        }
        Ok((bytes.len(), false))
    }
}

/// The new parts of a series. The first is committed last, so if writing fails midway, no reader takes the later parts
/// for a whole archive.
pub struct NewParts {
    folder: Arc<dyn Store>,
    name: Vec<u8>,
    creation: Creation,
    framing: Framing,
    first: (u32, Box<dyn Output>),
    /// The number of the part that the next byte goes to.
    current: u32,
    /// The output of the current part, unless that is the first part or has no byte yet.
    later: Option<Box<dyn Output>>,
    /// The later parts that are already stored. They are removed unless the first may have been committed too.
    written: Vec<u32>,
    made: Option<MadeFolder>,
}

/// A local folder that is removed again if it stays empty.
struct MadeFolder(PathBuf);

impl Drop for MadeFolder {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir(&self.0);
    }
}

impl MadeFolder {
    /// `None` if it is there already.
    fn make(path: &Path) -> io::Result<Option<Self>> {
        match std::fs::create_dir(path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(None),
            made => made.map(|()| Some(Self(path.to_owned()))),
        }
    }
}

/// Names the cause if a part's name is taken.
fn lost_race(error: Error, number: u32) -> Error {
    if error.kind() != ErrorKind::Exists {
        return error;
    }
    let why =
        format!("another writer has stored the part {} first, so nothing was written", part_name(number));
    Error::new(ErrorKind::Exists, why)
}

impl NewParts {
    /// The parts from `first` on, of the series at `folder`, which messages call `name`.
    pub fn start(
        folder: Arc<dyn Store>,
        name: Vec<u8>,
        first: u32,
        access: Access,
        options: &Options,
    ) -> Result<(Self, Site)> {
        let made = folder.local_path().map(MadeFolder::make).transpose()?.flatten();
        let before = folder.local_path().filter(|_| first > 1).map(|path| path.join(part_name(first - 1)));
        let creation = Creation {
            replaces: false,
            access: before.map_or(access, Access::Like),
            events: options.events(),
        };
        let out = folder.create(&part_name(first), &creation).map_err(|error| lost_race(error, first))?;
        let mut site = Site::of_output(&*out)?;
        site.leave_out_series(&*folder);
        let framing = Framing { left: if first == 1 { FileHeader::LEN } else { 0 }, ..Framing::default() };
        let (current, later, written) = (first, None, Vec::new());
        Ok((
            Self { folder, name, creation, framing, first: (first, out), current, later, written, made },
            site,
        ))
    }

    fn take(&mut self, bytes: &[u8]) -> Result<usize> {
        let ((len, is_last), number) = (self.framing.pass(bytes)?, self.current);
        self.current += u32::from(is_last);
        if number == self.first.0 {
            return Ok(self.first.1.write_all(&bytes[..len]).map(|()| len)?);
        }
        let start = || self.folder.create(&part_name(number), &self.creation);
        let mut part = self.later.take().map_or_else(start, Ok).map_err(|error| lost_race(error, number))?;
        part.write_all(&bytes[..len])?;
        if is_last {
            part.readers().follow(&self.readers());
            part.commit().map_err(|error| lost_race(error, number))?;
            self.written.push(number);
        } else {
            self.later = Some(part);
        }
        Ok(len)
    }
}

impl Write for NewParts {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.take(bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output for NewParts {
    fn is_series(&self) -> bool {
        true
    }

    fn readers(&self) -> Readers {
        self.first.1.readers()
    }

    fn commit(&mut self) -> Result<()> {
        let (number, first) = &mut self.first;
        if let Err(error) = first.commit() {
            // A commit can fail after its part has appeared. Without the later parts, that part would pass for the whole.
            let is_absent = || self.folder.parts().is_ok_and(|it| it.parts.iter().all(|it| it.0 != *number));
            if !self.written.is_empty() && error.kind() != ErrorKind::Exists && !is_absent() {
                self.written.clear();
            }
            return Err(lost_race(error, *number).about(&self.name));
        }
        self.written.clear();
        let synced = self.made.as_ref().map_or(Ok(()), |made| sys::sync_name(&made.0));
        synced.map_err(|error| {
            Error::from(error).context("it is written, but its name may not survive a crash")
        })
    }
}

impl Drop for NewParts {
    fn drop(&mut self) {
        let _ = self.written.iter().rev().try_for_each(|&number| self.folder.remove(&part_name(number)));
    }
}
