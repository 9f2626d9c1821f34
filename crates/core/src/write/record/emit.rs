//! The one place where a record becomes stored bytes: seals its head, gives it its header, and writes the
//! slots, the signature, the index, the digest and the parity.

use std::ops::Range;
use std::sync::Arc;

use lzar_base::work::Held;
use lzar_base::{Event, Events, Hash, Result, crc, hash, limits};
use lzar_format::history::{Catalogs, Recap};
use lzar_format::index::{self, Row};
use lzar_format::statement::Pin;
use lzar_format::{
    BaseRef, Begin, Descent, Digest, End, FileHeader, Kind, RecordHeader, SEALED, Slot, slots,
};
use lzar_store::Source;
use zerocopy::IntoBytes;

use super::encode::{Encoder, NewRecord};
use super::sealing::Sealing;
use super::signing::Signing;
use super::sink::Sink;
use super::stripes::Stripes;
use crate::read::memory::Mark;

/// Where the last state ended.
#[derive(Clone, Copy, Default)]
pub struct Anchor {
    /// Where the next record goes; `None` before the file header.
    pub slot: Option<Slot>,
    pub end: u64,
    pub digest: Hash,
}

/// The records of a state that was begun and never ended.
pub struct Begun {
    pub begin: Begin,
    pub rows: Vec<Row>,
    pub digest: Digest,
    /// Where the next record goes.
    pub slot: Slot,
}

/// How the records of one attempt are sealed and signed.
#[derive(Default)]
pub struct Protection {
    pub sealing: Option<Sealing>,
    pub signing: Option<Signing>,
}

/// What an emitter holds of the state that it is writing.
#[derive(Default)]
struct OpenState {
    /// The begin record, held back until the next record comes, since a plain archive's id depends on both.
    begin: Option<Begin>,
    begin_head: Box<[u8]>,
    /// The link of the begin record.
    link: u32,
    rows: Vec<Row>,
    stripes: Option<Stripes>,
    /// Earlier bytes for the parity to take in, once the begin record can no longer be amended.
    uncovered: Option<(Source, Vec<Range<u64>>)>,
    /// The offsets of its catalogs that have a base.
    based_catalogs: Vec<u64>,
    /// Its decoders, to be repeated before its index.
    decoders: Vec<Arc<[u8]>>,
}

pub struct Emitter<'a> {
    protection: Protection,
    sink: Sink<'a>,
    anchor: Anchor,
    open: OpenState,
    /// What the first begin record says, if this has written it.
    descent: Option<Descent>,
    digest: Digest,
    encoder: Encoder,
    /// The decoders that the archive holds.
    embedded: Vec<Hash>,
    warned: Vec<String>,
    events: Events,
}

impl<'a> Emitter<'a> {
    /// `embedded` are the decoders that the archive holds already.
    pub fn new(
        sink: Sink<'a>,
        anchor: Anchor,
        embedded: Vec<Hash>,
        encoder: Encoder,
        protection: Protection,
        events: Events,
    ) -> Self {
        let (open, warned) = Default::default();
        let digest = Digest::after(&anchor.digest);
        Self { protection, sink, anchor, open, descent: None, digest, encoder, embedded, warned, events }
    }

    pub fn encoder(&self) -> &Encoder {
        &self.encoder
    }

    /// Where the last record of the open state lies.
    pub fn last_row(&self) -> Option<&Row> {
        self.open.rows.last()
    }

    pub fn based_catalogs(&self) -> &[u64] {
        &self.open.based_catalogs
    }

    /// Changes the state's begin record, unless it has been written.
    pub fn amend_begin(&mut self, amend: impl FnOnce(&mut Begin)) {
        self.open.begin.as_mut().map(amend);
    }

    pub fn begin(&mut self, begin: &Begin, stripe: usize) -> Result<()> {
        (self.open.begin, self.open.based_catalogs) = (Some(begin.clone()), Vec::new());
        self.open.stripes = (begin.recovery > 0).then(|| Stripes::new(begin, stripe)).transpose()?;
        Ok(())
    }

    /// Goes on with a state that an earlier writer has begun.
    pub fn resume(&mut self, Begun { begin, rows, digest, slot }: Begun, stripe: usize) -> Result<()> {
        self.begin(&begin, stripe)?;
        if let Some(sealing) = &mut self.protection.sealing {
            sealing.tag = begin.tags.unwrap_or_default()[0];
            sealing.keys_at =
                rows.iter().rfind(|row| row.kind == Kind::KEYS).map_or(sealing.keys_at, |row| row.offset);
        }
        (self.open.begin, self.open.rows) = (None, rows);
        (self.digest, self.anchor.slot) = (digest, Some(slot));
        self.catch_up()
    }

    /// Brings earlier bytes of the archive under this state's parity.
    pub fn cover(&mut self, source: &Source, ranges: Vec<Range<u64>>) {
        self.open.uncovered = Some((source.clone(), ranges));
    }

    fn catch_up(&mut self) -> Result<()> {
        const STEP: u64 = 4 << 20;
        let Some((source, ranges)) = self.open.uncovered.take() else { return Ok(()) };
        let steps =
            |range: Range<u64>| range.clone().step_by(STEP as usize).map(move |offset| (offset, range.end));
        for (offset, end) in ranges.into_iter().flat_map(steps) {
            self.events.proceed()?;
            if let Some(stripes) = &mut self.open.stripes {
                stripes.push(offset, &source.bytes(offset, STEP.min(end - offset))?)?;
                self.parity()?;
            }
        }
        Ok(())
    }

    /// Writes the file header and the begin record, if they are still to come.
    fn start(&mut self, first_head: &[u8]) -> Result<()> {
        let Some(mut begin) = self.open.begin.take() else { return Ok(()) };
        begin.standing.take_if(|_| begin.object.is_none());
        let tags = self.protection.sealing.as_mut().map(Sealing::next_tags).transpose()?;
        let descent = begin.descent.filter(|_| self.anchor.slot.is_none());
        let begin = Begin { tags, descent, ..begin }.encode();
        if self.anchor.slot.is_none() {
            let id = match &self.protection.sealing {
                Some(sealing) => sealing.sealer.secrets.id(),
                None => *hash(&[&begin, first_head].concat()).first_chunk().expect("a hash is 32 bytes"),
            };
            let header = FileHeader::new(id);
            self.protect(0, header.as_bytes()).and_then(|()| self.sink.write(header.as_bytes()))?;
            (self.anchor.slot, self.descent) = (Some(Slot::first(&header)), descent);
        }
        (self.open.begin_head, self.open.link) = (begin[..].into(), self.slot().link);
        self.record(self.encoder.record(Kind::BEGIN, begin, Vec::new())?, None)?;
        self.keys().and_then(|()| self.catch_up())
    }

    /// Writes a keys record, if the state is to have them.
    fn keys(&mut self) -> Result<()> {
        let offset = self.slot().offset;
        let Some(Sealing { slots: Some(slots), keys_at, .. }) = &mut self.protection.sealing else {
            return Ok(());
        };
        let (head, body) = slots::encode(slots)?;
        *keys_at = offset;
        self.record(self.encoder.record(Kind::KEYS, head, body)?, None)
    }

    /// Writes what comes last before the index: the second copy of the slots, and the signature.
    fn vouch(&mut self) -> Result<()> {
        self.keys()?;
        self.protection.sealing.iter_mut().for_each(|sealing| sealing.slots = None);
        let slot = *self.slot();
        let Some(signing) = &mut self.protection.signing else { return Ok(()) };
        let (head, body) = signing.record(slot, self.anchor.digest, &self.open.rows)?;
        self.record(self.encoder.record(Kind::SIGNATURE, head, body)?, None)
    }

    fn slot(&mut self) -> &mut Slot {
        self.anchor.slot.as_mut().expect("the archive has been started")
    }

    /// Writes a record. `held` accounts for the body's memory, and is released once the body is written.
    pub fn emit(&mut self, mut record: NewRecord, held: Option<Held>) -> Result<()> {
        self.start(&record.head)?;
        for (name, module) in &record.plugins {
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
        record.hash_list.take().map_or(Ok(()), |list| self.record(*list, None))?;
        self.record(record, held)?;
        self.sink.flush()
    }

    fn embed(&mut self, module: &Arc<[u8]>) -> Result<()> {
        let hash = hash(module);
        if self.embedded.contains(&hash) {
            return Ok(());
        }
        self.embedded.push(hash);
        self.open.decoders.push(module.clone());
        self.record(self.encoder.table(Kind::DECODER, module.to_vec())?, None)
    }

    fn stored_head(&mut self, record: &NewRecord) -> Result<Vec<u8>> {
        let slot = *self.slot();
        match &self.protection.sealing {
            Some(sealing) => sealing.head(record, slot),
            None => Ok(record.head.clone()),
        }
    }

    /// Assigns the record the next slot. Gives its header, and the bytes of that header followed by the stored head.
    fn front(&mut self, record: &NewRecord) -> Result<(RecordHeader, Vec<u8>)> {
        let (head, flags) = (self.stored_head(record)?, if record.seal.is_some() { SEALED } else { 0 });
        let header = RecordHeader::new(record.kind, *self.slot(), &head, record.body.len(), record.body_crc)
            .with_flags(flags);
        self.digest.add(&header, &head, &record.body_hash);
        if let Some(signing) =
            self.protection.signing.as_mut().filter(|_| !matches!(record.kind, Kind::SIGNATURE | Kind::INDEX))
        {
            signing.pins.push(Pin { front: Pin::front_of(&header, &head), body: record.body_hash });
        }
        *self.slot() = header.next();
        Ok((header, [header.as_bytes(), &head].concat()))
    }

    fn record(&mut self, record: NewRecord, held: Option<Held>) -> Result<()> {
        let (header, front) = self.front(&record)?;
        let (NewRecord { kind, body, note, base, coded, .. }, offset) = (record, header.slot().offset);
        if let Some((codec, content_bytes)) = coded {
            self.events.send(Event::Block { codec: &codec, content_bytes, archive_bytes: header.size() });
        }
        self.open.based_catalogs.extend(matches!(base, Some(BaseRef::Catalogs(_))).then_some(offset));
        let base = base.as_ref().and_then(BaseRef::of_block).map(|base| base.block);
        self.open.rows.push(Row { kind, offset, size: header.size(), note, crc: Some(header.crc()), base });
        self.protect(offset, &front).and_then(|()| self.sink.write(&front))?;
        self.protect(offset + front.len() as u64, &body).and_then(|()| self.sink.write_body(body, held))?;
        self.parity()
    }

    /// Brings the bytes at `offset` under the parity, if there is any.
    fn protect(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.open.stripes.as_mut().map_or(Ok(()), |stripes| stripes.push(offset, bytes))
    }

    fn parity(&mut self) -> Result<()> {
        let ready = self.open.stripes.as_mut().map(|stripes| std::mem::take(&mut stripes.ready));
        for (group, parity) in ready.unwrap_or_default() {
            let records = group.records(*self.slot(), &parity);
            self.slot().offset += records.len() as u64;
            self.sink.write(&records)?;
        }
        Ok(())
    }

    /// Ends the state. Its last parity stands before the index and the end, and covers them.
    /// Gives what a history could say of it, with all its rows.
    pub fn end(&mut self) -> Result<Recap> {
        self.start(&[])?;
        for module in std::mem::take(&mut self.open.decoders) {
            self.record(self.encoder.table(Kind::DECODER, module.to_vec())?, None)?;
        }
        self.vouch()?;
        let mut rows = std::mem::take(&mut self.open.rows);
        // Copies of an archive share their first state, so its records need not be told apart.
        rows.iter_mut().filter(|_| self.anchor.end == 0).for_each(|row| row.crc = None);
        let body = index::encode(&rows);
        limits::check("the index", body.len() as u64, limits::INDEX)?;
        let index = self.encoder.table(Kind::INDEX, body)?;
        let tail_len =
            RecordHeader::LEN + (self.stored_head(&index)?.len() + index.body.len()) as u64 + End::SIZE;
        let parity_slot = *self.slot();
        let last_group =
            |stripes: &Stripes| stripes.last_group(parity_slot.offset, tail_len, self.anchor.end != 0);
        let group = self.open.stripes.as_ref().map(last_group).transpose()?;
        self.slot().offset += group.as_ref().map_or(0, |group| group.start_of(group.parts));

        let (header, front) = self.front(&index)?;
        let (previous, records, digest) =
            (self.anchor.end.into(), (rows.len() as u64 + 1).into(), self.digest.finish());
        let end = End { index: header.slot().offset.into(), previous, records, digest };
        let end_header = RecordHeader::new(Kind::END, header.next(), end.as_bytes(), 0, crc(&[]));
        let tail = [&front[..], &index.body, end_header.as_bytes(), end.as_bytes()].concat();
        if let Some((stripes, group)) = self.open.stripes.take().zip(group) {
            self.sink.write(&group.records(parity_slot, &stripes.finish(&group, &tail)?))?;
        }
        // An end record on the disk must mean that all before it is there too.
        for bytes in [&tail[..tail.len() - End::SIZE as usize], &tail[tail.len() - End::SIZE as usize..]] {
            self.sink.write(bytes)?;
            self.sink.sync()?;
        }
        self.anchor = Anchor { slot: Some(end_header.next()), end: end_header.slot().offset, digest };
        self.digest = Digest::after(&digest);
        Ok(Recap {
            begin: std::mem::take(&mut self.open.begin_head),
            link: Some(self.open.link),
            bytes: rows[0].offset..end_header.next().offset,
            catalog_bytes: rows.iter().filter(|row| row.kind == Kind::CATALOG).map(|row| row.size).sum(),
            rows,
            catalogs: Catalogs::Listed,
        })
    }

    /// Makes the output final. Gives the last state's mark, and the bytes that were written. The mark has the right
    /// descent only if the archive is new.
    pub fn commit(&mut self) -> Result<(Mark, u64)> {
        let Slot { id, state, .. } = *self.slot();
        let descent = self.descent.unwrap_or(Descent { original: id, generation: 0.into() });
        Ok((Mark { id, descent, state: (state - 1).into(), digest: self.anchor.digest }, self.sink.commit()?))
    }
}
