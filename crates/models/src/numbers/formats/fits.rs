//! FITS: headers of 80-byte cards, each followed by one big-endian array.

use super::{Container, product};
use crate::numbers::element::{Element, Sort};
use crate::numbers::layout::{Layout, Region, Shape};

/// Headers and arrays are padded to a multiple of this.
const BLOCK: usize = 2880;
const CARD: usize = 80;

pub fn layout(file: &[u8]) -> Option<Layout> {
    let regions = || region(file, 0).into_iter().collect();
    file.starts_with(b"SIMPLE  =").then(|| Layout { container: Container::Fits, ..Layout::of(regions()) })
}

/// The arrays of the extensions that start in `run`, which lies at `offset` in its file.
pub fn extensions(run: &[u8], offset: u64) -> Vec<Region> {
    let starts = ((BLOCK - (offset % BLOCK as u64) as usize) % BLOCK..run.len()).step_by(BLOCK);
    starts.filter(|&at| run[at..].starts_with(b"XTENSION=")).filter_map(|at| region(run, at)).collect()
}

/// The array whose header starts `at` this position.
fn region(bytes: &[u8], at: usize) -> Option<Region> {
    let cards = bytes[at..].as_chunks::<CARD>().0;
    let others = cards
        .iter()
        .skip(1)
        .position(|card| card.starts_with(b"END     ") || card.starts_with(b"XTENSION"))?;
    // The standard fixes the order of the first cards.
    let number = |card: usize| str::from_utf8(&cards.get(card)?[10..30]).ok()?.trim().parse::<i64>().ok();
    let element = match number(1)? {
        8 => Element::new(Sort::Unsigned, 1, true),
        bits => Element::new(
            if bits < 0 { Sort::Float } else { Sort::Signed },
            usize::try_from(bits.unsigned_abs() / 8).ok()?,
            true,
        ),
    }?;
    let lengths = (0..usize::try_from(number(2)?).ok()?).map(|axis| u64::try_from(number(3 + axis)?).ok());
    let lengths = lengths.collect::<Option<Vec<_>>>().filter(|lengths| !lengths.is_empty())?;
    let start = at + ((others + 2) * CARD).next_multiple_of(BLOCK);
    Some(Region::new(
        start as u64,
        product(&lengths, element.width)?,
        Shape::new(element, lengths.into_iter()),
    ))
}
