//! A stream read by position: the current record is in memory, and earlier ones only if asked for.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};

use lzar_base::sys::Positioned;
use lzar_base::{Error, Result};

pub struct Pipe {
    input: BufReader<Box<dyn Read + Send>>,
    /// The first byte that can still be read.
    start: u64,
    /// How many bytes have arrived.
    end: u64,
    /// Holds the bytes `start..end`, unless they are in `spool`, a temporary file.
    window: Vec<u8>,
    spool: Option<File>,
    /// Whether every byte from `start` on is kept for good. If not, a spool lasts only for one large record.
    kept: bool,
    /// While records stay in the spool only as long as it has room: where the current one starts.
    spared: Option<u64>,
    was_to_be_kept: bool,
    /// The memory that is left for the window.
    room: u64,
    /// Small records that stay readable after the window has passed them.
    pinned: BTreeMap<u64, Vec<u8>>,
}

fn spool_failed(error: std::io::Error) -> Error {
    Error::from(error).context("cannot keep the stream in a temporary file (see TMPDIR)")
}

impl Pipe {
    pub(crate) fn new(input: Box<dyn Read + Send>, room: u64) -> Self {
        let input = BufReader::with_capacity(256 << 10, input);
        let (window, pinned) = Default::default();
        Self {
            input,
            start: 0,
            end: 0,
            window,
            spool: None,
            kept: false,
            spared: None,
            was_to_be_kept: false,
            room,
            pinned,
        }
    }

    /// Waits until `len` bytes have arrived, or the stream has ended.
    pub fn reaches(&mut self, len: u64) -> Result<bool> {
        while self.end < len {
            if self.end - self.start > self.room {
                self.spill()?;
            }
            let arrived = match self.input.fill_buf() {
                Ok([]) => return Ok(false),
                Ok(arrived) => arrived,
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => continue,
                Err(error) => {
                    return Err(Error::from(error).context("cannot read the archive").failed_read());
                }
            };
            let arrived = &arrived[..(arrived.len() as u64).min(len - self.end) as usize];
            if let Some(spool) = &self.spool {
                match (spool.write_all_at(arrived, self.end - self.start), self.spared.take()) {
                    (Err(_), Some(current)) => {
                        self.release(current)?;
                        continue;
                    }
                    (written, spared) => written.map(|()| self.spared = spared).map_err(spool_failed)?,
                }
            } else {
                self.window
                    .try_reserve(arrived.len())
                    .map_err(|_| Error::limit("out of memory for a record"))?;
                self.window.extend_from_slice(arrived);
            }
            let count = arrived.len();
            self.input.consume(count);
            self.end += count as u64;
        }
        Ok(true)
    }

    pub(crate) fn read(&mut self, buffer: &mut [u8], position: u64) -> Result<usize> {
        if position < self.start {
            let pin = self.pinned.range(..=position).next_back();
            let held = pin.and_then(|(at, bytes)| bytes.get((position - at) as usize..)?.get(..buffer.len()));
            let cause = if self.was_to_be_kept { " for lack of a temporary file (see TMPDIR)" } else { "" };
            let why = || {
                format!(
                    "bytes that are needed have passed in the stream and were not kept{cause}; read the archive from a file"
                )
            };
            buffer.copy_from_slice(held.ok_or_else(|| Error::unsupported(why()))?);
            return Ok(buffer.len());
        }
        self.reaches(position.saturating_add(buffer.len() as u64))?;
        let count = self.end.saturating_sub(position).min(buffer.len() as u64) as usize;
        match &self.spool {
            _ if count == 0 => {}
            Some(spool) => {
                spool.read_exact_at(&mut buffer[..count], position - self.start).map_err(spool_failed)?
            }
            None => {
                buffer[..count].copy_from_slice(&self.window[(position - self.start) as usize..][..count])
            }
        }
        Ok(count)
    }

    fn spill(&mut self) -> Result<()> {
        if self.spool.is_none() {
            let spool = tempfile::tempfile().map_err(spool_failed)?;
            spool.write_all_at(&self.window, 0).map_err(spool_failed)?;
            (self.window, self.spool) = (Vec::new(), Some(spool));
        }
        Ok(())
    }

    /// From now on keeps everything, in a temporary file.
    pub fn keep(&mut self) -> Result<()> {
        (self.kept, self.spared) = (true, None);
        self.spill()
    }

    /// Like [`Self::keep`], but lets go of earlier records if the temporary file cannot be made or cannot grow.
    pub fn keep_while_there_is_room(&mut self) {
        self.was_to_be_kept = true;
        self.spared = (!self.kept && self.spill().is_ok()).then_some(self.start);
    }

    fn bytes(&mut self, position: u64, len: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len as usize];
        self.read(&mut bytes, position).map(|_| bytes)
    }

    /// Keeps `len` bytes at `position`, within the current record, readable after the record is released.
    pub fn pin(&mut self, position: u64, len: u64) -> Result<()> {
        if self.kept || !self.reaches(position + len)? {
            return Ok(());
        }
        let Some(room) = self.room.checked_sub(len) else { return self.keep() };
        let bytes = self.bytes(position, len)?;
        self.pinned.insert(position, bytes);
        self.room = room;
        Ok(())
    }

    /// Drops the bytes before `position`, which is the start of the header that has just been read.
    pub fn release(&mut self, position: u64) -> Result<()> {
        self.spared = self.spared.map(|_| position);
        if self.kept || self.spared.is_some() {
            return Ok(());
        }
        if self.spool.is_some() {
            (self.window, self.spool) = (self.bytes(position, self.end - position)?, None);
        } else {
            self.window.drain(..(position - self.start) as usize);
        }
        self.start = position;
        Ok(())
    }

    /// The position from which every byte can still be read. Before it, only pinned bytes can.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// The stream's length, once it has all been read.
    pub(crate) fn len(&self) -> u64 {
        self.end
    }
}
