//! The one place where a stored record becomes an opened one: its bytes are fetched, its checksums and flags
//! are checked, and it is authenticated and unsealed. Nothing else opens a head or a body.

use std::ops::Range;
use std::sync::Arc;

use lzar_base::work::{Buffer, Buffers, side_by_side};
use lzar_base::{BlockId, Cursor, Error, ErrorKind, Result, newer};
use lzar_format::sealed::{BodySeal, Envelope};
use lzar_format::{Begin, ChunkList, End, Group, Kind, Packed};
use lzar_store::{Prefetch, Source};

use super::keyring::Keyring;
use super::place::{Located, Place};
use super::stored;
use super::throttle::Throttle;
use crate::options::Options;
use crate::repository::Stock;

/// A record up to this long is fetched whole, even if only its head is asked for.
pub const SMALL_RECORD: u64 = 16 << 10;
/// How many bytes are fetched of a longer record. That covers nearly every header and head.
const FRONT: u64 = 384;
/// How many small records of a remote archive are asked for at once.
pub const REQUESTS: usize = 32;
/// Blocks with a base are prefetched many to a request: the longest gap between two, and the longest request.
const JOINED: (u64, u64) = (1 << 10, 1 << 20);
/// The most that stays in memory of what was read ahead.
const READ_AHEAD: u64 = 16 << 20;

/// A record whose header and head are sound.
#[derive(Clone)]
pub struct Record {
    pub at: Located,
    pub stored_head: Vec<u8>,
    /// `Ok(None)` for a plain record. An error if a sealed head could not be opened, as without a key; the record's
    /// checksums can still be checked then.
    envelope: Result<Option<Envelope>>,
    /// In a repository: its place, and its head with the number and the base that it has there.
    stocked: Option<Box<(Place, Packed)>>,
}

/// What the bytes are that a reader reads.
#[derive(Clone)]
pub enum Role {
    Archive,
    /// One object of a repository.
    Object,
    /// The states and the packs of a repository, joined.
    Repository(Arc<Stock>),
}

impl Record {
    pub fn head(&self) -> Result<&[u8]> {
        let envelope = self.envelope.as_ref().map_err(Error::clone)?;
        Ok(envelope.as_ref().map_or(&self.stored_head, |envelope| &envelope.head))
    }

    pub fn end(&self) -> Result<End> {
        End::parse(self.head()?)
    }

    pub fn packed(&self) -> Result<Packed> {
        self.stocked
            .as_ref()
            .map_or_else(|| Packed::parse(self.at.header.kind(), self.head()?), |it| Ok(it.1.clone()))
    }

    /// Its place in a repository.
    pub fn stocked_at(&self) -> Option<&Place> {
        self.stocked.as_ref().map(|stocked| &stocked.0)
    }

    /// What opens its body, if it is sealed.
    pub fn seal(&self) -> Option<BodySeal> {
        Some(self.envelope.as_ref().ok()?.as_ref()?.body)
    }

    /// For a block, its number, which can be read without a key.
    pub fn block(&self) -> Result<BlockId> {
        Cursor(self.head().unwrap_or(&self.stored_head)).varint().map(BlockId)
    }

    pub fn chunk_lists(&self, body: &[u8]) -> Result<Vec<ChunkList>> {
        ChunkList::parse(self.head()?, body)
    }

    /// A parity record's group, and its number in that group.
    pub fn parity(&self) -> Result<(Group, usize)> {
        self.at.header.flags_understood().and_then(|()| Group::parse(self.head()?))
    }
}

pub struct Fetcher {
    pub source: Source,
    pub role: Role,
    pub keyring: Keyring,
    pub buffers: Buffers,
    pub throttle: Throttle,
    /// The most memory that any one thing may take.
    pub ceiling: u64,
}

impl Fetcher {
    pub fn new(source: Source, role: Role, options: &Options) -> Self {
        let (ceiling, keyring) = (options.memory_ceiling(), Keyring::new(source.clone(), options));
        Self {
            keyring: if matches!(role, Role::Repository(_)) { keyring.without_tags() } else { keyring },
            source,
            role,
            throttle: Throttle::new(options),
            buffers: Buffers::new((ceiling / 8).min(options.thread_count() as u64 * (32 << 20))),
            ceiling,
        }
    }

    pub fn stock(&self) -> Option<&Arc<Stock>> {
        if let Role::Repository(stock) = &self.role { Some(stock) } else { None }
    }

    pub fn understands(&self, kind: Kind) -> Result<()> {
        match self.role {
            Role::Archive if kind.is_for_objects() => Err(newer(format_args!("record kind {}", kind.0))),
            _ => kind.understood(),
        }
    }

    /// Runs `read` on the record at `place`. If that is damaged or gone, a repository may have it elsewhere too.
    pub fn with_any_copy<T>(&self, place: &Place, read: impl Fn(&Place) -> Result<T>) -> Result<T> {
        let may_pass = |error: &Error| error.kind() == ErrorKind::Damaged || error.is_gone();
        read(place).or_else(|error| {
            let spares = self.stock().filter(|_| may_pass(&error)).map(|stock| stock.spares(place));
            spares
                .iter()
                .flatten()
                .map(&read)
                .find(|it| !it.as_ref().is_err_and(may_pass))
                .unwrap_or(Err(error))
        })
    }

    /// Fetches a range in one read, for the sake of the records in it.
    pub fn read_ahead(&self, range: Range<u64>) -> Result<()> {
        self.source.read_ahead(range, READ_AHEAD.min(self.ceiling / 16))
    }

    /// Like [`Self::read_ahead`] for many short ranges of a remote archive, in parallel. Errors are dropped here; a
    /// range that failed is fetched again when it is read.
    pub fn read_ahead_all(&self, ranges: Vec<Range<u64>>) {
        side_by_side(ranges, REQUESTS, |range| drop(self.read_ahead(range)));
    }

    /// If the archive is remote, starts to fetch records that will be read in this order.
    pub fn prefetch<'a>(&self, places: impl Iterator<Item = &'a Place>) -> Option<Prefetch> {
        let mut ranges = Vec::<Range<u64>>::new();
        for place in places.filter(|place| place.found && self.source.is_remote()) {
            // The heads of other blocks have been fetched before, and a request across them would fetch them again.
            let (range, may_join) = (place.range(), place.row.base.is_some());
            let is_near =
                |last: &&mut Range<u64>| range.start.checked_sub(last.end).is_some_and(|gap| gap <= JOINED.0);
            match ranges
                .last_mut()
                .filter(is_near)
                .filter(|last| may_join && range.end - last.start <= JOINED.1)
            {
                Some(last) => last.end = range.end,
                None => ranges.push(range),
            }
        }
        self.source.prefetch(ranges.into_iter(), self.ceiling)
    }

    /// Reads the head behind a sound header.
    pub fn record(&self, at: Located) -> Result<Record> {
        let stored_head = stored::head(&self.source, &at)?;
        self.keyring.check_front(&at, &stored_head)?;
        Ok(Record {
            envelope: self.keyring.open_head(&at.header, &stored_head),
            at,
            stored_head,
            stocked: None,
        })
    }

    /// Reads the head of the record at `place`. Fails if another record is there, or if it has a flag that this
    /// version does not understand.
    pub fn locate(&self, place: &Place) -> Result<Record> {
        let wanted = if place.row.size <= SMALL_RECORD { place.row.size } else { FRONT };
        self.read_ahead(place.position..place.position.saturating_add(wanted))?;
        let at = if place.found { Located::at(&self.source, place.position)? } else { None };
        let lost =
            if self.stock().is_some() && !place.found { "no pack has it" } else { "its header is lost" };
        let at = at.ok_or_else(|| Error::damaged(lost))?;
        at.header.within_limits()?;
        let (slot, row) = (at.header.slot(), &place.row);
        if (at.header.kind(), slot.offset, at.header.size()) != (row.kind, row.offset, row.size)
            || (slot.id != place.id && self.stock().is_none())
        {
            return Err(Error::damaged("another record lies in its place"));
        }
        // In a sealed archive, check the flags only after the head is authenticated, since they could be forged.
        if self.keyring.unlocked().is_none() && !at.header.is_sealed() {
            at.header.flags_understood()?;
        }
        let record = self.record(at)?;
        record.head().and_then(|_| at.header.flags_understood())?;
        if let Some(stock) = self.stock() {
            let packed = stock.complete(place.position, record.packed()?)?;
            return Ok(Record { stocked: Some((place.clone(), packed).into()), ..record });
        }
        if at.header.is_sealed() && slot.state != place.state {
            return Err(row.kind.forged("it belongs to another state"));
        }
        if row.crc.is_some_and(|crc| crc != at.header.crc()) {
            return Err(Error::damaged("it belongs to another copy of the archive"));
        }
        Ok(record)
    }

    /// The begin record at `place`, and its head.
    pub fn begin(&self, place: &Place) -> Result<(Begin, Box<[u8]>)> {
        let head: Box<[u8]> = self.locate(place)?.head()?.into();
        let begin = Begin::parse(&head)?;
        if begin.object.is_some() && matches!(self.role, Role::Archive) {
            return Err(Error::unsupported(
                "it is an object of a repository; give the repository's folder, with a / at the end",
            ));
        }
        self.keyring.bind(place.state, &begin).map(|()| (begin, head))
    }

    pub fn stored_body(&self, record: &Record) -> Result<Buffer> {
        stored::body(&self.source, &record.at, &self.buffers, self.ceiling)
    }

    /// Authenticates and unseals a stored body.
    pub fn opened(&self, record: &Record, mut body: Buffer) -> Result<Buffer> {
        self.keyring.check_body(&record.at, &body)?;
        if let Some(envelope) = record.envelope.as_ref().map_err(Error::clone)? {
            let len = self.keyring.open_body(record.at.header.kind(), &envelope.body, &mut body)?;
            body.set_len(len);
        }
        Ok(body)
    }

    pub fn body(&self, record: &Record) -> Result<Buffer> {
        self.opened(record, self.stored_body(record)?)
    }
}
