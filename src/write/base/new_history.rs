//! Decides which earlier states an addition sums up, and builds that history.
//!
//! State n sums up those from n - lowbit(n) + 1 to n - 1, where lowbit(n) is the greatest power of two that
//! divides n. A reader then visits about log n states, and each state is repeated about log n times. The first
//! state is never summed up, since its index alone would outweigh many additions.

use super::last_state::Base;
use crate::error::Result;
use crate::format::catalog::Catalog;
use crate::format::history::{Catalogs, Merger};
use crate::format::record::{Kind, RecordHeader};
use crate::format::{history, limits};
use crate::read::layout::State;
use crate::read::record::Reader;
use crate::write::record::{Encoder, NewRecord};

/// A state is merged if its catalogs take no more than this in the archive.
const SMALL_CATALOGS: u64 = 32 << 10;
/// A merged catalog is closed at this weight, which keeps it far under every limit.
const MERGED_WEIGHT: u64 = 8 << 20;

pub struct NewHistory {
    bytes: Vec<u8>,
    /// The most that it may take in the archive.
    allowance: u64,
}

/// How much a history of `span` states may take, if those take `bytes`. Where it would take more, the states
/// are so small that one read brings many of them. A long span is summed up anyway, which bounds the work of opening.
fn allowance(span: u32, bytes: u64) -> u64 {
    match span {
        ..16 => bytes / 200,
        16..256 => bytes / 50,
        _ => u64::MAX,
    }
}

impl NewHistory {
    /// The history for the state after `base`. Without one, readers only take longer.
    pub fn after(base: &Base) -> Option<Self> {
        let (reader, states) = (&base.archive.reader, base.archive.layout.finished());
        let number = states.len() as u32 + 1;
        let span = 1 << number.trailing_zeros();
        let mut first = (number - span).max(1) as usize;
        // A run that an earlier history has merged cannot be divided.
        while *states[first - 1].catalogs() == Catalogs::MergedLater {
            first -= 1;
        }
        let (mut start, states) = (states[first - 1].ends_at()?, &states[first..]);
        let allowance = allowance(span, states.last()?.ends_at()? - start);
        if allowance < 4 * RecordHeader::LEN {
            return None;
        }
        let mut recaps = Vec::new();
        for (state, catalogs) in states.iter().zip(merged(reader, states).ok()?) {
            recaps.push(state.recap(start, catalogs)?);
            start = state.ends_at()?;
        }
        Some(Self { bytes: history::encode(&recaps), allowance })
            .filter(|it| it.bytes.len() as u64 <= limits::CATALOG)
    }

    /// The record, unless it is too large to be worth it.
    pub fn encode(self, encoder: &Encoder) -> Result<Option<NewRecord>> {
        let record = encoder.table(Kind::HISTORY, self.bytes)?;
        Ok((RecordHeader::LEN + (record.head.len() + record.body.len()) as u64 <= self.allowance)
            .then_some(record))
    }
}

/// Merges each run of small states into one catalog, and says for each state where its entries then are.
fn merged(reader: &Reader, states: &[State]) -> Result<Vec<Catalogs>> {
    let (mut all, mut run) = (Vec::new(), Merger::default());
    let close = |all: &mut Vec<Catalogs>, run: &mut Merger| {
        if let Some(last) = all.last_mut().filter(|last| **last == Catalogs::MergedLater) {
            *last = Catalogs::Merged(std::mem::take(run).finish().encode().into());
        }
    };
    for unit in states.split_inclusive(|state| *state.catalogs() != Catalogs::MergedLater) {
        let small = small_catalogs(reader, &unit[unit.len() - 1])?;
        if small.as_ref().is_none_or(|(_, weight)| run.weight() + weight > MERGED_WEIGHT) {
            close(&mut all, &mut run);
        }
        all.extend(
            unit.iter().map(|_| if small.is_some() { Catalogs::MergedLater } else { Catalogs::Listed }),
        );
        small.into_iter().flat_map(|(catalogs, _)| catalogs).for_each(|catalog| run.apply(catalog));
    }
    close(&mut all, &mut run);
    Ok(all)
}

/// A state's catalogs and their weight, unless they are too large to merge.
fn small_catalogs(reader: &Reader, state: &State) -> Result<Option<(Vec<Catalog>, u64)>> {
    let (catalogs, is_merged) = match state.merged_catalog() {
        Some(catalog) => (vec![catalog?], true),
        None if state.catalog_bytes() > SMALL_CATALOGS => return Ok(None),
        None => {
            (state.of_kind(Kind::CATALOG).map(|place| reader.catalog(place)).collect::<Result<_>>()?, false)
        }
    };
    let weight = catalogs.iter().map(Merger::weight_of).sum();
    Ok((is_merged || weight <= MERGED_WEIGHT).then_some((catalogs, weight)))
}
