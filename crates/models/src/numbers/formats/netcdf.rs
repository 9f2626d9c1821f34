//! netCDF classic, in its three versions: lists of dimensions, attributes and variables, and then the data.

use lzar_base::Cursor;

use super::product;
use crate::numbers::element::{Element, Sort};
use crate::numbers::layout::{Region, Shape};

struct Header<'a> {
    rest: Cursor<'a>,
    /// The bytes of a count.
    width: u64,
}

impl Header<'_> {
    fn number(&mut self, width: u64) -> Option<u64> {
        Some(self.rest.take(width).ok()?.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
    }

    fn count(&mut self) -> Option<u64> {
        self.number(self.width)
    }

    /// Skips a count and that many items of `width` bytes.
    fn skip(&mut self, width: usize) -> Option<()> {
        let len = self.count()?.checked_mul(width as u64)?.checked_next_multiple_of(4)?;
        self.rest.take(len).ok().map(drop)
    }

    /// The length of a tagged list.
    fn list(&mut self) -> Option<u64> {
        self.number(4).and_then(|_| self.count())
    }

    fn element(&mut self) -> Option<Element> {
        let (sort, width) = match self.number(4)? {
            1 => (Sort::Signed, 1),
            3 => (Sort::Signed, 2),
            4 => (Sort::Signed, 4),
            10 => (Sort::Signed, 8),
            5 => (Sort::Float, 4),
            6 => (Sort::Float, 8),
            2 | 7 => (Sort::Unsigned, 1),
            8 => (Sort::Unsigned, 2),
            9 => (Sort::Unsigned, 4),
            11 => (Sort::Unsigned, 8),
            _ => return None,
        };
        Element::new(sort, width, true)
    }

    fn skip_attributes(&mut self) -> Option<()> {
        (0..self.list()?).try_for_each(|_| {
            self.skip(1)?;
            self.element().and_then(|element| self.skip(element.width))
        })
    }

    /// A variable. If it has a slab in each record, its period is the room that the slab takes there.
    fn variable(&mut self, dimensions: &[u64], offset_width: u64) -> Option<Region> {
        self.skip(1)?;
        let lengths =
            (0..self.count()?).map(|_| dimensions.get(usize::try_from(self.count()?).ok()?).copied());
        let lengths: Vec<u64> = lengths.collect::<Option<_>>()?;
        self.skip_attributes()?;
        let (element, _, start) = (self.element()?, self.count()?, self.number(offset_width)?);
        let has_records = lengths.first() == Some(&0);
        let len = product(&lengths[usize::from(has_records)..], element.width)?;
        let shape =
            Shape::new(element, lengths.iter().rev().map(|&len| if len == 0 { u64::MAX } else { len }));
        Some(Region {
            start,
            len,
            period: if has_records { len.checked_next_multiple_of(4)? } else { 0 },
            shape,
        })
    }
}

pub fn regions(file: &[u8]) -> Option<Vec<Region>> {
    let (width, offset_width) = match file.get(3)? {
        1 => (4, 4),
        2 => (4, 8),
        5 => (8, 8),
        _ => return None,
    };
    let mut header = Header { rest: Cursor(&file[4..]), width };
    header.count()?;
    let dimensions = (0..header.list()?).map(|_| header.skip(1).and_then(|()| header.count()));
    let dimensions: Vec<u64> = dimensions.collect::<Option<_>>()?;
    let mut variables = || {
        header.skip_attributes()?;
        (0..header.list()?).map(|_| header.variable(&dimensions, offset_width)).collect::<Option<Vec<_>>>()
    };
    let mut regions = variables().unwrap_or_default();
    let mut in_records = Vec::from_iter(regions.iter_mut().filter(|region| region.period > 0));
    // The only variable in a record is not padded.
    let record = match &in_records[..] {
        [only] => only.len,
        all => all.iter().try_fold(0u64, |sum, region| sum.checked_add(region.period))?,
    };
    in_records.iter_mut().for_each(|region| region.period = record);
    Some(regions)
}
