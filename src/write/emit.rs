//! Writes records one after another: their headers, the index, the digest and the parity.

use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::sync::Arc;

use zerocopy::IntoBytes;

use super::encode::{Encoder, Sealed};
use super::stripes::Stripes;
use crate::format::index::{self, Row};
use crate::format::losses::Losses;
use crate::format::record::{Digest, FileHeader, Kind, RecordHeader, Slot};
use crate::format::state::{Begin, End};
use crate::format::{Hash, crc, hash, limits};
use crate::options::Events;
use crate::read::source::Source;
use crate::{Chain, Error, Result};

/// Where an archive goes. Dropping it without a commit takes back what can be taken back.
pub trait Output: Write + Send {
    /// Makes what has been written durable, if anything that exists depends on it.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// The archive is complete.
    fn commit(&mut self) -> Result<()> {
        Ok(())
    }

    /// The file whose place it will take.
    fn replaces(&self) -> Option<&dyn Replaced> {
        None
    }
}

/// A file that a new archive will replace.
pub trait Replaced {
    /// Its device and inode, and its length, since it was locked.
    fn identity(&self) -> Option<((u64, u64), u64)>;

    /// Whether it holds anything but directories, in any state.
    fn holds_files(&self) -> bool;
}

/// Any sink of bytes.
pub struct Plain<W>(pub W);

impl<W: Write + Send> Output for Plain<W> {}

impl<W: Write> Write for Plain<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Where the last state ended.
#[derive(Clone, Copy, Default)]
pub struct Anchor {
    /// Where the next record goes; `None` before the file header.
    pub slot: Option<Slot>,
    pub end: u64,
    pub digest: Hash,
}

pub struct Emitter<'a> {
    out: BufWriter<Box<dyn Output + 'a>>,
    anchor: Anchor,
    /// Waits for the record after it, which gives the archive its id.
    pub begin: Option<Begin>,
    digest: Digest,
    rows: Vec<Row>,
    stripes: Option<Stripes>,
    /// Earlier bytes for the parity to take in, once the begin record can no longer be amended.
    uncovered: Option<(Source, Range<u64>)>,
    encoder: Encoder,
    tables: Chain,
    /// The decoders of this state, to be repeated before its index.
    decoders: Vec<Arc<[u8]>>,
    /// The decoders that the archive holds.
    pub embedded: Vec<Hash>,
    warned: Vec<String>,
    events: Events,
    pub written: u64,
}

fn failed(error: io::Error) -> Error {
    Error::from(error).context("cannot write the archive")
}

impl<'a> Emitter<'a> {
    pub fn new(
        out: Box<dyn Output + 'a>,
        anchor: Anchor,
        encoder: Encoder,
        tables: Chain,
        events: Events,
    ) -> Self {
        let (out, digest) = (BufWriter::with_capacity(64 << 10, out), Digest::after(&anchor.digest));
        let (rows, decoders, embedded, warned) = Default::default();
        Self {
            out,
            anchor,
            begin: None,
            digest,
            rows,
            stripes: None,
            uncovered: None,
            encoder,
            tables,
            decoders,
            embedded,
            warned,
            events,
            written: 0,
        }
    }

    pub fn begin(&mut self, begin: &Begin, stripe: usize) -> Result<()> {
        self.begin = Some(begin.clone());
        self.stripes = if begin.recovery > 0 { Some(Stripes::new(begin.recovery, stripe)?) } else { None };
        Ok(())
    }

    /// Brings earlier bytes of the archive under this state's parity.
    pub fn cover(&mut self, source: &Source, range: Range<u64>) {
        self.uncovered = Some((source.clone(), range));
    }

    fn catch_up(&mut self) -> Result<()> {
        const STEP: u64 = 4 << 20;
        let Some((source, range)) = self.uncovered.take() else { return Ok(()) };
        for offset in range.clone().step_by(STEP as usize) {
            self.events.proceed()?;
            if let Some(stripes) = &mut self.stripes {
                stripes.push(offset, &source.bytes(offset, STEP.min(range.end - offset))?)?;
                self.parity()?;
            }
        }
        Ok(())
    }

    /// Writes the file header and the begin record, if they are still to come.
    fn start(&mut self, first_head: &[u8]) -> Result<()> {
        let Some(begin) = self.begin.take().map(|begin| begin.encode()) else { return Ok(()) };
        if self.anchor.slot.is_none() {
            let id = *hash(&[&begin, first_head].concat()).first_chunk().expect("a hash is 32 bytes");
            let header = FileHeader::new(id);
            self.protected(0, header.as_bytes())?;
            self.anchor.slot = Some(Slot::first(&header));
        }
        self.record(&Sealed::new(Kind::BEGIN, begin, Vec::new().into()))?;
        self.catch_up()
    }

    fn slot(&mut self) -> &mut Slot {
        self.anchor.slot.as_mut().expect("the archive has been started")
    }

    pub fn emit(&mut self, sealed: &Sealed) -> Result<()> {
        self.start(&sealed.head)?;
        for (name, module) in &sealed.plugins {
            match module {
                Some(module) => self.embed(module)?,
                None if self.warned.contains(name) => {}
                None => {
                    let why = "no WebAssembly build of it is embedded";
                    self.events.note(format_args!("warning: readers will need the plugin '{name}': {why}"));
                    self.warned.push(name.clone());
                }
            }
        }
        self.record(sealed)?;
        self.out.flush().map_err(failed)
    }

    fn embed(&mut self, module: &Arc<[u8]>) -> Result<()> {
        let hash = hash(module);
        if self.embedded.contains(&hash) {
            return Ok(());
        }
        self.embedded.push(hash);
        self.decoders.push(module.clone());
        self.record(&self.table(Kind::DECODER, module.to_vec())?)
    }

    fn table(&self, kind: Kind, bytes: Vec<u8>) -> Result<Sealed> {
        self.encoder.pack(kind, None, bytes.into(), &self.tables)
    }

    fn header(&mut self, sealed: &Sealed) -> RecordHeader {
        let header =
            RecordHeader::new(sealed.kind, *self.slot(), &sealed.head, sealed.body.len(), sealed.body_crc);
        self.digest.add(&header, &sealed.head, &sealed.body_hash);
        *self.slot() = header.next();
        header
    }

    fn record(&mut self, sealed: &Sealed) -> Result<()> {
        let header = self.header(sealed);
        let mut offset = header.slot().offset;
        self.rows.push(Row { kind: sealed.kind, offset, size: header.size(), note: sealed.note.clone() });
        for bytes in [header.as_bytes(), &sealed.head, &sealed.body] {
            self.protected(offset, bytes)?;
            offset += bytes.len() as u64;
        }
        self.parity()
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.written += bytes.len() as u64;
        self.out.write_all(bytes).map_err(failed)
    }

    fn protected(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.write(bytes)?;
        self.stripes.as_mut().map_or(Ok(()), |stripes| stripes.push(offset, bytes))
    }

    fn parity(&mut self) -> Result<()> {
        let ready = self.stripes.as_mut().map(|stripes| std::mem::take(&mut stripes.ready));
        for (group, parity) in ready.unwrap_or_default() {
            let records = group.records(*self.slot(), &parity);
            self.slot().offset += records.len() as u64;
            self.write(&records)?;
        }
        Ok(())
    }

    /// Ends the state. Its last parity stands before the index and the end, and covers them.
    pub fn end(&mut self) -> Result<()> {
        self.start(&[])?;
        for module in std::mem::take(&mut self.decoders) {
            self.record(&self.table(Kind::DECODER, module.to_vec())?)?;
        }
        let rows = std::mem::take(&mut self.rows);
        let body = index::encode(&rows);
        limits::check("the index", body.len() as u64, limits::INDEX)?;
        let index = self.table(Kind::INDEX, body)?;
        let tail_len = RecordHeader::LEN + (index.head.len() + index.body.len()) as u64 + End::SIZE;
        let parity_slot = *self.slot();
        let group = self
            .stripes
            .as_ref()
            .map(|stripes| stripes.last_group(parity_slot.offset, tail_len, self.anchor.end != 0))
            .transpose()?;
        self.slot().offset += group.as_ref().map_or(0, |group| group.start_of(group.parts));

        let header = self.header(&index);
        let (previous, records, digest) =
            (self.anchor.end.into(), (rows.len() as u64 + 1).into(), self.digest.finish());
        let end = End { index: header.slot().offset.into(), previous, records, digest };
        let end_header = RecordHeader::new(Kind::END, header.next(), end.as_bytes(), 0, crc(&[]));
        let tail =
            [header.as_bytes(), &index.head, &index.body, end_header.as_bytes(), end.as_bytes()].concat();
        if let Some((stripes, group)) = self.stripes.take().zip(group) {
            self.write(&group.records(parity_slot, &stripes.finish(&group, &tail)?))?;
        }
        // An end record on the disk must mean that all before it is there too.
        for bytes in [&tail[..tail.len() - End::SIZE as usize], &tail[tail.len() - End::SIZE as usize..]] {
            self.write(bytes)?;
            self.out.flush().and_then(|()| self.out.get_mut().sync()).map_err(failed)?;
        }
        self.anchor = Anchor { slot: Some(end_header.next()), end: end_header.slot().offset, digest };
        self.digest = Digest::after(&digest);
        Ok(())
    }

    /// The digest of the last state that has ended.
    pub fn digest(&self) -> Hash {
        self.anchor.digest
    }

    pub fn replaces(&self) -> Option<&dyn Replaced> {
        self.out.get_ref().replaces()
    }

    /// Writes a list of losses, which holds until a later state has another.
    pub fn losses(&mut self, losses: &Losses) -> Result<()> {
        self.emit(&self.table(Kind::LOSSES, losses.encode())?)
    }

    pub fn commit(&mut self) -> Result<()> {
        self.out.get_mut().commit()
    }
}
