//! The one place where a stored record becomes an opened one: its bytes are fetched, and its checksums
//! and flags are checked. Nothing else reads a head or a body.

use std::ops::Range;

use super::place::{Located, Place};
use crate::error::{Error, Result};
use crate::format::bytes::Cursor;
use crate::format::chunks::ChunkList;
use crate::format::packed::Packed;
use crate::format::parity::Group;
use crate::format::record::RecordHeader;
use crate::format::state::{Begin, End};
use crate::format::{BlockId, crc};
use crate::options::{Options, afford};
use crate::storage::Source;
use crate::work::{Buffer, Buffers};

/// A record up to this long is fetched whole, even if only its head is asked for.
const SMALL_RECORD: u64 = 16 << 10;
/// What is fetched of a longer one. Nearly every head is shorter.
const FRONT: u64 = 384;
/// The most that stays in memory of what was read ahead.
const READ_AHEAD: u64 = 16 << 20;

/// A record whose header and head are sound.
#[derive(Clone)]
pub struct Record {
    pub at: Located,
    pub head: Vec<u8>,
}

impl Record {
    pub fn begin(&self) -> Result<Begin> {
        Begin::parse(&self.head)
    }

    pub fn end(&self) -> Result<End> {
        End::parse(&self.head)
    }

    pub fn packed(&self) -> Result<Packed> {
        Packed::parse(self.at.header.kind(), &self.head)
    }

    /// The number of a block, or of the block that a chunk list is about.
    pub fn block(&self) -> Result<BlockId> {
        Cursor(&self.head).varint().map(BlockId)
    }

    pub fn chunk_list(&self, body: &[u8]) -> Result<ChunkList> {
        ChunkList::parse(&self.head, body)
    }

    /// A parity record's group, and its number in that group.
    pub fn parity(&self) -> Result<(Group, usize)> {
        self.at.header.flags_understood().and_then(|()| Group::parse(&self.head))
    }
}

pub struct Fetcher {
    pub source: Source,
    pub buffers: Buffers,
    /// The most memory that any one thing may take.
    pub ceiling: u64,
}

impl Fetcher {
    pub fn new(source: Source, options: &Options) -> Self {
        let ceiling = options.memory_ceiling();
        Self {
            source,
            buffers: Buffers::new((ceiling / 8).min(options.thread_count() as u64 * (32 << 20))),
            ceiling,
        }
    }

    /// Fetches a range in one read, for the sake of the records in it.
    pub fn read_ahead(&self, range: Range<u64>) -> Result<()> {
        self.source.read_ahead(range, READ_AHEAD.min(self.ceiling / 16))
    }

    /// Reads the head behind a sound header.
    pub fn record(&self, at: Located) -> Result<Record> {
        at.header.within_limits()?;
        let head = self.source.bytes(at.position + RecordHeader::LEN, at.header.head_len.get().into())?;
        if at.header.head_len != head.len() as u32 || at.header.head_crc != crc(&head) {
            return Err(Error::damaged("its head fails its checksum"));
        }
        Ok(Record { at, head })
    }

    /// Reads the record that an index or a scan has placed, and that this version must understand.
    pub fn locate(&self, place: &Place) -> Result<Record> {
        let wanted = if place.row.size <= SMALL_RECORD { place.row.size } else { FRONT };
        self.read_ahead(place.position..place.position.saturating_add(wanted))?;
        let at = if place.found { Located::at(&self.source, place.position)? } else { None };
        let at = at.ok_or_else(|| Error::damaged("its header is lost"))?;
        at.header.within_limits()?;
        let (slot, row) = (at.header.slot(), &place.row);
        if (at.header.kind(), slot.offset, at.header.size()) != (row.kind, row.offset, row.size)
            || slot.id != place.id
        {
            return Err(Error::damaged("another record lies in its place"));
        }
        at.header.flags_understood()?;
        self.record(at)
    }

    pub fn body(&self, record: &Record) -> Result<Buffer> {
        let (len, end) = (record.at.header.body_len.get(), record.at.end());
        afford("its body", len, self.ceiling)?;
        let cut = || Error::damaged("it is cut short");
        if !self.source.reaches(end)? {
            return Err(cut());
        }
        let mut body = self.buffers.of_len(len as usize)?;
        if len > 0 && self.source.read(&mut body, end - len)? != body.len() {
            return Err(cut());
        }
        if record.at.header.body_crc != crc(&body) {
            return Err(Error::damaged("its stored bytes fail their checksum"));
        }
        Ok(body)
    }
}
