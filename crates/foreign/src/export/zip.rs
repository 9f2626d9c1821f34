//! Writes a zip front to back. Small files are deflated many to a job, and a large one in pieces.

use std::io::{self, Read, Write};

use jiff::tz::TimeZone;
use lzar_base::codec::Level;
use lzar_base::{Entry, EntryKind, Error, Event, Events, Result};
use lzar_core::options::Options;

use super::compress::{InOrder, PIECE, deflate, deflater, window};
use super::zip_headers::{WIDE, ZipHeader, end};

/// The most pieces in one job.
const BATCH: usize = 512;

/// Some of one member's content.
struct ZipPiece {
    /// The member's header, in its first piece only.
    header: Option<ZipHeader>,
    window: Vec<u8>,
    /// The job deflates these in place. A member that is a single piece stays as it is if deflate does not shrink it.
    bytes: Vec<u8>,
    len: u64,
    crc: crc32fast::Hasher,
    is_last: bool,
    may_deflate: bool,
}

pub struct ZipWriter<W> {
    out: W,
    position: u64,
    level: Level,
    zone: TimeZone,
    /// The pieces for the next job, and their length.
    batch: (Vec<ZipPiece>, usize),
    jobs: InOrder<io::Result<Vec<ZipPiece>>>,
    /// The member that is being written, and its CRC so far.
    open: Option<(ZipHeader, crc32fast::Hasher)>,
    directory: Vec<u8>,
    count: usize,
    events: Events,
}

fn pack(mut pieces: Vec<ZipPiece>, level: Level) -> io::Result<Vec<ZipPiece>> {
    let mut deflaters = [None, None];
    for piece in &mut pieces {
        piece.crc.update(&piece.bytes);
        if piece.may_deflate {
            let is_whole = piece.header.is_some() && piece.is_last;
            let deflater = deflaters[usize::from(is_whole)].get_or_insert_with(|| deflater(level, is_whole));
            let packed = deflate(deflater, &piece.window, &piece.bytes, piece.is_last)?;
            if packed.len() < piece.bytes.len() || !is_whole {
                piece.bytes = packed;
                piece.header.iter_mut().for_each(|header| header.is_deflated = true);
            }
        }
    }
    Ok(pieces)
}

fn unwritten(error: io::Error) -> Error {
    Error::from(error).context("cannot write the zip")
}

impl<W: Write> ZipWriter<W> {
    /// The times that have no zone are written in `zone`.
    pub fn new(out: W, level: Level, zone: TimeZone, options: &Options, events: Events) -> Self {
        let (jobs, (batch, directory)) = (InOrder::new(options, 4 * PIECE as u64), Default::default());
        Self { out, position: 0, level, zone, batch, jobs, open: None, directory, count: 0, events }
    }

    /// Adds a member whose content should have `size` bytes, if that is known. Gives the number of bytes read, and the
    /// error that stopped the reading, if any. The member then holds what was read.
    pub fn add(
        &mut self,
        entry: &Entry,
        size: Option<u64>,
        mut content: impl Read,
    ) -> Result<(u64, Option<Error>)> {
        let (mut header, mut before, mut total) = (Some(ZipHeader::new(entry, &self.zone)), Vec::new(), 0);
        loop {
            self.events.proceed()?;
            let mut bytes =
                Vec::with_capacity(size.map_or(PIECE, |size| size.min(PIECE as u64) as usize + 1));
            let failure = content.by_ref().take(PIECE as u64).read_to_end(&mut bytes).err().map(Error::from);
            let (len, is_last) = (bytes.len() as u64, bytes.len() < PIECE || failure.is_some());
            // Deflate adds less than a hundredth to what it cannot shrink.
            let may_be_wide = size.is_none_or(|size| size >= WIDE - WIDE / 100);
            header.iter_mut().filter(|_| !is_last).for_each(|header| header.descriptor = Some(may_be_wide));
            let window = std::mem::replace(&mut before, if is_last { Vec::new() } else { window(&bytes) });
            let may_deflate = entry.kind == EntryKind::File && total + len > 0;
            let crc = crc32fast::Hasher::new();
            let header = header.take();
            self.batch.0.push(ZipPiece { header, window, bytes, len, crc, is_last, may_deflate });
            (self.batch.1, total) = (self.batch.1 + len as usize, total + len);
            if self.batch.1 >= PIECE || self.batch.0.len() == BATCH {
                self.submit()?;
            }
            if is_last {
                return Ok((total, failure));
            }
        }
    }

    fn submit(&mut self) -> Result<()> {
        let (pieces, level) = (std::mem::take(&mut self.batch).0, self.level);
        self.jobs.push(move || pack(pieces, level)).map_or(Ok(()), |done| self.emit(done))
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.position += bytes.len() as u64;
        self.out.write_all(bytes).map_err(unwritten)
    }

    fn emit(&mut self, pieces: io::Result<Vec<ZipPiece>>) -> Result<()> {
        for ZipPiece { header, bytes, len, crc, is_last, .. } in pieces.map_err(unwritten)? {
            let (mut header, mut sum) = match header {
                Some(mut header) => {
                    header.offset = self.position;
                    (header, crc32fast::Hasher::new())
                }
                None => self.open.take().expect("a member's first piece has its header"),
            };
            let early = header.descriptor.is_some().then(|| header.local());
            sum.combine(&crc);
            (header.size, header.packed_len) = (header.size + len, header.packed_len + bytes.len() as u64);
            header.crc = if is_last { sum.clone().finalize() } else { 0 };
            if header.offset == self.position {
                self.put(&early.unwrap_or_else(|| header.local()))?;
            }
            self.put(&bytes)?;
            self.events.send(Event::Progress(len));
            if header.descriptor == Some(false) && header.size.max(header.packed_len) >= WIDE {
                return Err(Error::io("it has grown past 4 GiB while it was read").at(&header.name));
            }
            if is_last {
                self.put(&header.trailer())?;
                self.directory.extend(header.central());
                self.count += 1;
            } else {
                self.open = Some((header, sum));
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<W> {
        self.submit()?;
        while let Some(done) = self.jobs.pop() {
            self.emit(done)?;
        }
        let (directory, offset) = (std::mem::take(&mut self.directory), self.position);
        self.put(&directory)?;
        self.put(&end(self.count, directory.len() as u64, offset))?;
        Ok(self.out)
    }
}
