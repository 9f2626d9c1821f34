//! Decides which earlier states an addition sums up, and builds that history.
//!
//! State n sums up those from n - lowbit(n) + 1 to n - 1, where lowbit(n) is the greatest power of two that
//! divides n. A reader then visits about log n states, and each state is repeated about log n times. The first
//! state is never summed up, since its index alone would outweigh many additions.

use std::sync::Arc;

use lzar_base::{Result, limits};
use lzar_format::history::{self, Catalogs, Merger, Recap};
use lzar_format::index::Row;
use lzar_format::{Catalog, Kind, RecordHeader};

use super::last_state::Base;
use crate::read::layout::State;
use crate::read::record::Reader;
use crate::write::record::{Encoder, NewRecord};

/// A state is merged if its catalogs take no more than this in the archive.
const SMALL_CATALOGS: u64 = 32 << 10;
/// Nor is it merged if it has more entries than this, which take so little only thanks to a base.
const FEW_ENTRIES: usize = 2048;
/// A merged catalog is closed at this weight, which keeps it far under every limit.
const MERGED_WEIGHT: u64 = 8 << 20;

/// The most bytes of written catalogs that stay in memory, to be bases.
const REMEMBERED: usize = 64 << 20;

pub struct NewHistory {
    bytes: Vec<u8>,
    /// The most that it may take in the archive.
    allowance: u64,
}

/// A state that has just been written, with all its rows, and with its catalogs' bytes if they are small.
struct WrittenState {
    recap: Recap,
    catalogs: Option<Vec<Vec<u8>>>,
}

/// The most bytes for a history of `span` states that take `bytes` themselves; `None` if no history would fit. A
/// larger history is not worth it, since such states are so small that one read brings many of them. From 256 states
/// on there is no limit, which bounds the work of opening.
fn allowance(span: usize, bytes: u64) -> Option<u64> {
    let allowance = match span {
        ..16 => bytes / 200,
        16..256 => bytes / 50,
        _ => u64::MAX,
    };
    (allowance >= 4 * RecordHeader::LEN).then_some(allowance)
}

/// For the state that follows `count` others: its span, and the position of the first state that it sums up.
fn reach(count: usize) -> (usize, usize) {
    let span = 1 << (count + 1).trailing_zeros();
    (span, (count + 1 - span).max(1))
}

impl NewHistory {
    /// The history for the state after `base`. Without one, readers only take longer.
    pub fn after(base: &Base) -> Option<Self> {
        let (reader, states) = (&base.archive.reader, base.archive.finished());
        let (span, mut first) = reach(states.len());
        // A run that an earlier history has merged cannot be divided.
        while *states[first - 1].catalogs() == Catalogs::MergedLater {
            first -= 1;
        }
        let (mut start, states) = (states[first - 1].ends_at()?, &states[first..]);
        let (bytes, mut recaps) = (states.last()?.ends_at()? - start, Vec::new());
        let allowance = allowance(span, bytes)?;
        let runs = states.split_inclusive(|state| *state.catalogs() != Catalogs::MergedLater);
        let units = runs.map(|run| Ok((run.len(), small_catalogs(reader, &run[run.len() - 1])?)));
        for (state, catalogs) in states.iter().zip(base.optional(merged(units))?) {
            recaps.push(state.recap(start, catalogs)?);
            start = state.ends_at()?;
        }
        Self::of(&recaps, allowance)
    }

    fn of(recaps: &[Recap], allowance: u64) -> Option<Self> {
        Some(Self { bytes: history::encode(recaps), allowance })
            .filter(|it| it.bytes.len() as u64 <= limits::CATALOG)
    }

    /// The record, unless it is too large to be worth it.
    pub fn encode(self, encoder: &Encoder) -> Result<Option<NewRecord>> {
        let record = encoder.table(Kind::HISTORY, self.bytes)?;
        Ok((RecordHeader::LEN + (record.head.len() + record.body.len()) as u64 <= self.allowance)
            .then_some(record))
    }
}

/// Merges each run of small states into one catalog, and says for each state where its entries then are. A unit is one
/// state, or several that an earlier history merged: their count, and their catalogs if those are small.
fn merged(units: impl Iterator<Item = Result<(usize, Option<Vec<Catalog>>)>>) -> Result<Vec<Catalogs>> {
    let (mut all, mut run) = (Vec::new(), Merger::default());
    let close = |all: &mut Vec<Catalogs>, run: &mut Merger| {
        if let Some(last) = all.last_mut().filter(|last| **last == Catalogs::MergedLater) {
            *last = Catalogs::Merged(std::mem::take(run).finish().encode().into());
        }
    };
    for unit in units {
        let (count, small) = unit?;
        if small.as_ref().is_none_or(|catalogs| run.weight() + weight(catalogs) > MERGED_WEIGHT) {
            close(&mut all, &mut run);
        }
        all.resize(all.len() + count, if small.is_some() { Catalogs::MergedLater } else { Catalogs::Listed });
        small.into_iter().flatten().for_each(|catalog| run.apply(catalog));
    }
    close(&mut all, &mut run);
    Ok(all)
}

fn weight(catalogs: &[Catalog]) -> u64 {
    catalogs.iter().map(Merger::weight_of).sum()
}

/// A state's catalogs, unless they are too large to merge.
fn small_catalogs(reader: &Reader, state: &State) -> Result<Option<Vec<Catalog>>> {
    match state.merged_catalog() {
        Some(catalog) => Ok(Some(vec![catalog?])),
        None if state.catalog_bytes() > SMALL_CATALOGS => Ok(None),
        None => {
            let catalogs: Vec<_> =
                state.of_kind(Kind::CATALOG).map(|place| reader.catalog(place)).collect::<Result<_>>()?;
            let has_base = |place| reader.open(place).is_ok_and(|unpack| unpack.packed.base.is_some());
            let would_grow = catalogs.iter().map(|catalog| catalog.parts.len()).sum::<usize>() > FEW_ENTRIES
                && state.of_kind(Kind::CATALOG).any(has_base);
            Ok((weight(&catalogs) <= MERGED_WEIGHT && !would_grow).then_some(catalogs))
        }
    }
}

/// Remembers the states that one run writes in a row. Their histories need them, and the output cannot be read back.
#[derive(Default)]
pub struct Ledger {
    states: Vec<WrittenState>,
    /// The open state's catalogs as bytes, with their weight and their entries.
    catalogs: Vec<Vec<u8>>,
    weight: u64,
    entries: usize,
    /// The catalogs of the earlier states that have no base, up to `REMEMBERED` bytes of them.
    plain: Arc<Vec<(Row, Vec<u8>)>>,
}

impl Ledger {
    /// Gives the earlier catalogs that this one may have as its base.
    pub fn add_catalog(&mut self, catalog: &Catalog) -> Arc<Vec<(Row, Vec<u8>)>> {
        (self.weight, self.entries) =
            (self.weight + Merger::weight_of(catalog), self.entries + catalog.parts.len());
        self.catalogs.push(catalog.encode());
        self.plain.clone()
    }

    /// The history for the state that is open.
    pub fn history(&self) -> Option<NewHistory> {
        let (span, first) = reach(self.states.len());
        let states = self.states.get(first..)?;
        let allowance = allowance(span, states.last()?.recap.bytes.end - states[0].recap.bytes.start)?;
        let parsed =
            |all: &Vec<Vec<u8>>| all.iter().map(|bytes| Catalog::parse(bytes)).collect::<Result<_>>();
        let units = states.iter().map(|state| Ok((1, state.catalogs.as_ref().map(parsed).transpose()?)));
        let recap = |(state, catalogs): (&WrittenState, Catalogs)| {
            let mut recap = state.recap.clone();
            recap.rows.retain(|row| history::repeats(row.kind, &catalogs));
            Recap { catalogs, ..recap }
        };
        NewHistory::of(&states.iter().zip(merged(units).ok()?).map(recap).collect::<Vec<_>>(), allowance)
    }

    /// `based` are the offsets of the state's catalogs that have a base.
    pub fn end_state(&mut self, recap: Recap, based: &[u64]) {
        let (catalogs, weight) = (std::mem::take(&mut self.catalogs), std::mem::take(&mut self.weight));
        let would_grow = std::mem::take(&mut self.entries) > FEW_ENTRIES && !based.is_empty();
        let is_small = weight <= MERGED_WEIGHT && recap.catalog_bytes <= SMALL_CATALOGS && !would_grow;
        let (plain, rows) =
            (Arc::make_mut(&mut self.plain), recap.rows.iter().filter(|row| row.kind == Kind::CATALOG));
        let mut held = plain.iter().map(|(_, bytes)| bytes.len()).sum::<usize>();
        for (row, bytes) in rows.zip(&catalogs).filter(|(row, _)| !based.contains(&row.offset)) {
            held += bytes.len();
            plain.extend((held <= REMEMBERED).then(|| (row.clone(), bytes.clone())));
        }
        self.states.push(WrittenState { recap, catalogs: is_small.then_some(catalogs) });
    }
}
