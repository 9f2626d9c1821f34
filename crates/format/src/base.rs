//! A record's base: the bytes of other records that stand in front of its own when it is compressed.

use std::ops::Range;

use lzar_base::{BlockId, Cursor, Error, Put, Result, Slice, limits};

use crate::record::{Kind, RecordHeader};

const RANGES: u64 = 2;
const CATALOGS: u64 = 4;

/// Some ranges of one block's decoded bytes. They ascend, and do not overlap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BlockBase {
    pub block: BlockId,
    pub ranges: Vec<Range<usize>>,
}

/// An earlier catalog, all of whose decoded bytes are part of a base.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BaseCatalog {
    /// The offsets of its record.
    pub record: Range<u64>,
    pub decoded_len: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum BaseRef {
    Block(BlockBase),
    /// In the order of their offsets.
    Catalogs(Vec<BaseCatalog>),
}

impl BlockBase {
    /// The base that has the bytes of all `ranges`, which may overlap and come in any order.
    pub fn of(block: BlockId, ranges: impl IntoIterator<Item = Range<usize>>) -> Self {
        let mut ranges = Vec::from_iter(ranges);
        ranges.sort_unstable_by_key(|range| range.start);
        ranges.dedup_by(|next, last| {
            let joins = next.start <= last.end;
            last.end = if joins { last.end.max(next.end) } else { last.end };
            joins
        });
        Self { block, ranges }
    }

    pub fn len(&self) -> usize {
        self.ranges.iter().map(Range::len).sum()
    }

    pub fn slices(&self) -> impl Iterator<Item = Slice> + Clone {
        self.ranges.iter().map(|it| Slice {
            block: self.block,
            offset: it.start as u32,
            len: it.len() as u32,
        })
    }

    pub fn is_within_limits(&self) -> bool {
        self.ranges.len() as u64 <= limits::BASE_PARTS && self.len() as u64 <= limits::BASE
    }
}

/// Reads a gap and a length, and gives the range that follows `end`.
pub(crate) fn next_range(value: &mut Cursor<'_>, end: u64, least: u64) -> Result<Range<u64>> {
    let (start, len) = (end.saturating_add(value.varint()?), value.varint()?);
    if len < least {
        return Err(Error::damaged("it names a range that is too short"));
    }
    Ok(start..start.saturating_add(len))
}

impl BaseRef {
    pub fn len(&self) -> usize {
        match self {
            Self::Block(base) => base.len(),
            Self::Catalogs(catalogs) => catalogs.iter().map(|catalog| catalog.decoded_len).sum(),
        }
    }

    pub fn of_block(&self) -> Option<&BlockBase> {
        if let Self::Block(base) = self { Some(base) } else { None }
    }

    pub(crate) fn encode(&self, head: &mut Vec<u8>) {
        let (mut value, mut end) = (Vec::new(), 0);
        let mut put = |value: &mut Vec<u8>, range: Range<u64>| {
            value.varint(range.start - std::mem::replace(&mut end, range.end));
            value.varint(range.end - range.start);
        };
        match self {
            Self::Block(BlockBase { block, ranges }) => {
                value.varint(block.0);
                ranges.iter().for_each(|range| put(&mut value, range.start as u64..range.end as u64));
                head.field(RANGES, &value);
            }
            Self::Catalogs(catalogs) => {
                for BaseCatalog { record, decoded_len } in catalogs {
                    put(&mut value, record.clone());
                    value.varint(*decoded_len as u64);
                }
                head.field(CATALOGS, &value);
            }
        }
    }

    /// `None` if the field is no base in a record of this kind.
    pub(crate) fn parse(kind: Kind, tag: u64, mut value: Cursor<'_>) -> Result<Option<Self>> {
        let mut base = match (kind, tag) {
            (Kind::BLOCK, RANGES) => {
                Self::Block(BlockBase { block: BlockId(value.varint()?), ranges: Vec::new() })
            }
            (Kind::CATALOG, CATALOGS) => Self::Catalogs(Vec::new()),
            _ => return Ok(None),
        };
        let (mut end, mut len) = (0, 0u64);
        for count in 1.. {
            limits::check("the number of parts in its base", count, limits::BASE_PARTS)?;
            match &mut base {
                Self::Block(BlockBase { ranges, .. }) => {
                    let range = next_range(&mut value, end, 1)?;
                    (end, len) = (range.end, len.saturating_add(range.end - range.start));
                    limits::check("the end of a range in its base", end, limits::BLOCK)?;
                    ranges.push(range.start as usize..end as usize);
                }
                Self::Catalogs(catalogs) => {
                    let record = next_range(&mut value, end, RecordHeader::LEN)?;
                    let decoded_len = value.limited("the length of its base", limits::BASE)?;
                    (end, len) = (record.end, len + decoded_len as u64);
                    catalogs.push(BaseCatalog { record, decoded_len });
                }
            }
            limits::check("the length of its base", len, limits::BASE)?;
            if value.is_empty() {
                break;
            }
        }
        Ok(Some(base))
    }
}
