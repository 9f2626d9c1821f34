//! The inventory: where each record of a pack is, and what it holds.

use std::ops::Range;

use lzar_base::{Cursor, Error, Hash, Put, Result, hash, limits, newer};

use super::name::Name;
use crate::base::next_range;
use crate::record::{Kind, RecordHeader};

const HAS_BASE: u8 = 1;
const THINNED: u8 = 2;

/// Some ranges of the decoded bytes of a block or a page.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Portion {
    pub of: Hash,
    /// Each ascending range, with the length of those before it.
    ranges: Vec<(Range<usize>, usize)>,
}

impl Portion {
    pub fn new(of: Hash, ranges: impl IntoIterator<Item = Range<usize>>) -> Self {
        let mut len = 0;
        let count = |range: Range<usize>| {
            len += range.len();
            (range.clone(), len - range.len())
        };
        Self { of, ranges: ranges.into_iter().map(count).collect() }
    }

    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        self.ranges.iter().map(|(range, _)| range.clone())
    }

    pub fn len(&self) -> usize {
        self.ranges.last().map_or(0, |(range, before)| before + range.len())
    }

    fn encode(&self, body: &mut Vec<u8>) {
        body.extend(self.of);
        body.varint(self.ranges.len() as u64);
        let mut end = 0;
        for range in self.ranges() {
            body.varint((range.start - std::mem::replace(&mut end, range.end)) as u64);
            body.varint(range.len() as u64);
        }
    }

    fn parse(body: &mut Cursor<'_>) -> Result<Box<Self>> {
        let (of, mut ranges, mut end) = (body.hash()?, Vec::new(), 0);
        for _ in 0..body.varint()? {
            let range = next_range(body, end, 1)?;
            end = range.end;
            limits::check("the end of a range", end, limits::BLOCK)?;
            ranges.push(range.start as usize..end as usize);
        }
        if ranges.is_empty() {
            Err(Error::damaged("a row has no range"))
        } else {
            Ok(Self::new(of, ranges).into())
        }
    }
}

/// One record of a pack.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    pub kind: Kind,
    pub offset: u64,
    pub size: u64,
    /// The hash and the length of its decoded bytes.
    pub hash: Hash,
    pub len: usize,
    /// The hash of a block's chunk table.
    pub table: Option<Hash>,
    /// What a thinned block holds of the whole one, which is named by its hash.
    pub thinned: Option<Box<Portion>>,
    /// It names its record by address.
    pub base: Option<Box<Portion>>,
}

impl Item {
    pub fn address(&self) -> Hash {
        let whole = self.thinned.as_ref().map_or(self.hash, |thinned| thinned.of);
        self.table.map_or(whole, |table| hash([whole, table].as_flattened()))
    }

    /// Where it holds the start of a range of the whole block, and as much of the rest as follows there.
    pub fn find(&self, wanted: Range<usize>) -> Option<Range<usize>> {
        let whole = [(0..self.len, 0)];
        let ranges = self.thinned.as_ref().map_or(&whole[..], |thinned| &thinned.ranges);
        let (range, before) = ranges.get(ranges.partition_point(|(range, _)| range.end <= wanted.start))?;
        let start = before + wanted.start.checked_sub(range.start)?;
        Some(start..start + (wanted.end.min(range.end) - wanted.start))
    }

    /// Where it holds all of a range of the whole block.
    pub fn find_all(&self, wanted: Range<usize>) -> Option<Range<usize>> {
        let mut found = self.find(wanted.clone())?;
        while found.len() < wanted.len() {
            found.end = self.find(wanted.start + found.len()..wanted.end)?.end;
        }
        Some(found)
    }

    /// The ranges of the whole block that a range of its own bytes stands for.
    pub fn origins(&self, own: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let ranges = self.thinned.as_ref().map_or(&[][..], |thinned| &thinned.ranges);
        let first = ranges.partition_point(|(range, before)| before + range.len() <= own.start);
        let whole = ranges.is_empty().then(|| own.clone());
        let origin = move |(range, before): &(Range<usize>, usize)| {
            let (start, end) = (own.start.max(*before), own.end.min(before + range.len()));
            (start < end).then(|| range.start + start - before..range.start + end - before)
        };
        ranges[first..].iter().map_while(origin).chain(whole)
    }

    fn parse(body: &mut Cursor<'_>, end: u64) -> Result<Self> {
        let kind = Kind(body.narrow("the record kind")?);
        let record = next_range(body, end, RecordHeader::LEN)?;
        let (hash, len, flags) =
            (body.hash()?, body.limited("a record's length", limits::BLOCK)?, body.byte()?);
        let allowed = match kind {
            Kind::BLOCK => HAS_BASE | THINNED,
            Kind::PAGE => HAS_BASE,
            Kind::TABLE | Kind::DECODER => 0,
            _ => return Err(newer(format_args!("a {kind} in a pack"))),
        };
        if flags & !allowed != 0 {
            return Err(newer(format_args!("flag {:#x} of a {kind}", flags & !allowed)));
        }
        let table = (kind == Kind::BLOCK).then(|| body.hash()).transpose()?;
        let thinned = (flags & THINNED != 0).then(|| Portion::parse(body)).transpose()?;
        let base = (flags & HAS_BASE != 0).then(|| Portion::parse(body)).transpose()?;
        if thinned.as_ref().is_some_and(|thinned| thinned.len() != len) {
            return Err(Error::damaged("a thinned block is not as long as its ranges"));
        }
        limits::check("the length of a base", base.as_ref().map_or(0, |it| it.len() as u64), limits::BASE)?;
        Ok(Self {
            kind,
            offset: record.start,
            size: record.end - record.start,
            hash,
            len,
            table,
            thinned,
            base,
        })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inventory {
    pub pack: Name,
    /// In the order of their offsets.
    pub items: Vec<Item>,
}

impl Inventory {
    pub fn encode(&self) -> Vec<u8> {
        let (mut body, mut end) = (self.pack.0.to_vec(), 0);
        body.varint(self.items.len() as u64);
        for Item { kind, offset, size, hash, len, table, thinned, base } in &self.items {
            body.varint(kind.0.into());
            body.varint(offset - std::mem::replace(&mut end, offset + size));
            body.varint(*size);
            body.extend(hash);
            body.varint(*len as u64);
            body.push(u8::from(base.is_some()) * HAS_BASE + u8::from(thinned.is_some()) * THINNED);
            body.extend(table.iter().flatten());
            thinned.iter().chain(base).for_each(|portion| portion.encode(&mut body));
        }
        body
    }

    pub fn parse(body: &[u8]) -> Result<Self> {
        let mut body = Cursor(body);
        let (pack, mut items) = (Name(body.array()?), Vec::<Item>::new());
        for _ in 0..body.varint()? {
            items.push(Item::parse(&mut body, items.last().map_or(0, |last| last.offset + last.size))?);
        }
        body.no_fields().map(|()| Self { pack, items })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn thinned() -> Item {
        let thinned = Some(Portion::new([7; 32], [10..20, 20..25, 40..50]).into());
        let base = Some(Portion::new([8; 32], [0..3, 9..12]).into());
        Item {
            kind: Kind::BLOCK,
            offset: 99,
            size: 200,
            hash: [1; 32],
            len: 25,
            table: Some([2; 32]),
            thinned,
            base,
        }
    }

    #[test]
    fn a_thinned_block_maps_offsets_both_ways() {
        let item = thinned();
        assert_eq!([item.find(12..45), item.find(5..12), item.find(50..51)], [Some(2..10), None, None]);
        assert_eq!([item.find_all(12..25), item.find_all(12..26)], [Some(2..15), None]);
        assert_eq!(Vec::from_iter(item.origins(8..18)), [18..20, 20..25, 40..43]);
        let whole = Item { hash: [7; 32], len: 60, thinned: None, ..item.clone() };
        assert_eq!((whole.address(), whole.find(55..70)), (item.address(), Some(55..60)));
    }

    #[test]
    fn an_inventory_parses_whole_or_not_at_all() {
        let inventory = Inventory { pack: Name([3; 16]), items: vec![thinned()] };
        let bytes = inventory.encode();
        assert_eq!(Inventory::parse(&bytes).unwrap(), inventory);
        assert!((0..bytes.len()).all(|len| Inventory::parse(&bytes[..len]).is_err()));
    }
}
