//! Stores columns. One whose values repeat is a dictionary, with indexes that are plain, steps, or foretold by another column.

use lzar_base::{Put, Result};

use super::collector::{Collector, MOST_ENTRIES, Span};
use super::decimal::Decimal;
use super::list::{List, write_list};
use super::output::Output;
use crate::back_ends::Nature;
use crate::bitmap;
use crate::estimate::{Histogram, UNIT, entropy};
use crate::streams::{StreamReader, StreamWriter, damaged, require};

pub const MOST_COLUMNS: usize = 4096;
const LIST: u8 = 0;
const PLAIN: u8 = 1;
const STEPS: u8 = 2;
const KEYED: u8 = 3;
/// How many values a trial looks at.
const SAMPLE: usize = 4096;
/// A key is sought among this many columns on each side.
const REACH: usize = 16;

/// Writes numbers below `limit`, as a stream for each byte that they can have.
pub fn write_indexes(indexes: &[u16], limit: usize, streams: &mut StreamWriter) {
    for shift in [0, 8].into_iter().filter(|shift| limit > 1 << shift) {
        streams.push(Nature::Indexes, indexes.iter().map(|index| (index >> shift) as u8).collect());
    }
}

/// The caller has charged the memory.
pub fn read_indexes(streams: &mut StreamReader<'_>, count: usize, limit: usize) -> Result<Vec<u16>> {
    let mut indexes = vec![0; count];
    for shift in [0, 8].into_iter().filter(|shift| limit > 1 << shift) {
        indexes
            .iter_mut()
            .zip(streams.exactly(count)?)
            .for_each(|(index, &byte)| *index |= u16::from(byte) << shift);
    }
    let greatest = indexes.iter().fold(0, |greatest, &index| index.max(greatest));
    require(count == 0 || usize::from(greatest) < limit, "an index is too large").map(|()| indexes)
}

/// How far each index is from the one before, counting upwards and around.
fn steps(indexes: &[u16], ranks: &[u16]) -> Vec<u16> {
    let (mut last, limit) = (0, ranks.len() as u16);
    let step = |&index: &u16| {
        let rank = ranks[usize::from(index)];
        let before = std::mem::replace(&mut last, rank);
        rank.wrapping_sub(before).wrapping_add(if rank < before { limit } else { 0 })
    };
    indexes.iter().map(step).collect()
}

fn sample(indexes: &[u16]) -> &[u16] {
    &indexes[indexes.len().saturating_sub(SAMPLE) / 2..][..SAMPLE.min(indexes.len())]
}

/// For each entry, its place in `order`.
fn ranks(order: &[u16]) -> Vec<u16> {
    let mut ranks = vec![0; order.len()];
    (0..=u16::MAX).zip(order).for_each(|(rank, &entry)| ranks[usize::from(entry)] = rank);
    ranks
}

/// How a dictionary is to be stored.
struct Plan {
    form: u8,
    key: usize,
    /// The entries, sorted by value.
    order: Vec<u16>,
    counts: Vec<u32>,
    /// The size of one plain index, and of one in the chosen form.
    plain_bits: u64,
    bits: u64,
}

impl Plan {
    fn new(input: &[u8], column: &Collector) -> Self {
        let (mut counts, mut order) =
            (vec![0; column.entries.len()], Vec::from_iter(0..column.entries.len() as u16));
        if counts.len() > 1 {
            column.indexes.iter().for_each(|&index| counts[usize::from(index)] += 1);
        }
        let value = |entry: u16| column.entries[usize::from(entry)].of(input);
        order.sort_by_cached_key(|&entry| (Decimal::sort_key(value(entry)), value(entry)));
        let plain_bits = entropy(counts.iter().copied()) / column.indexes.len() as u64;
        let steps = steps(sample(&column.indexes), &ranks(&order));
        let plane = |shift: u32| {
            Histogram::of(&Vec::from_iter(steps.iter().map(|step| (step >> shift) as u8))).bits()
        };
        let step_bits = (plane(0) + plane(8)) / steps.len() as u64;
        let (form, bits) =
            if step_bits + plain_bits / 16 < plain_bits { (STEPS, step_bits) } else { (PLAIN, plain_bits) };
        Self { form, key: 0, order, counts, plain_bits, bits }
    }

    /// The size of one index of `column` if it is foretold by the one that last came with the same `key`.
    fn keyed_bits(&self, column: &Collector, key: &Collector) -> Option<u64> {
        let (mut last, mut tries, mut misses) = (vec![u16::MAX; key.entries.len()], 0, 0);
        let parts = sample(&column.indexes).chunks(512).zip(sample(&key.indexes).chunks(512));
        for (indexes, keys) in parts {
            for (&index, &key) in indexes.iter().zip(keys) {
                let foretold = std::mem::replace(&mut last[usize::from(key)], index);
                tries += u32::from(foretold != u16::MAX);
                misses += u32::from(foretold != u16::MAX && foretold != index);
            }
            if misses > 32 + tries / 2 {
                return None;
            }
        }
        // Each key's first use is a miss too.
        let misses =
            tries.min(misses + (u64::from(tries) * last.len() as u64 / key.indexes.len() as u64) as u32);
        let bits = entropy([misses, tries - misses]) + u64::from(misses) * self.plain_bits;
        (tries >= 64).then(|| bits / u64::from(tries))
    }
}

/// Gives keys to the columns that gain most from one. A column that serves as a key has none itself.
fn choose_keys(columns: &[Collector], plans: &mut [Option<Plan>]) {
    let mut gains = Vec::new();
    for (at, plan) in plans.iter().enumerate().filter_map(|(at, plan)| Some((at, plan.as_ref()?))) {
        let near = at.saturating_sub(REACH)..columns.len().min(at + REACH + 1);
        let is_alike = |&key: &usize| key != at && columns[key].indexes.len() == columns[at].indexes.len();
        for key in near.filter(is_alike).filter(|&key| plan.bits > UNIT / 4 && columns[key].entries.len() > 1)
        {
            let bits = plan.keyed_bits(&columns[at], &columns[key]).filter(|bits| 4 * bits < 3 * plan.bits);
            gains.extend(bits.map(|bits| (plan.bits - bits, at, key)));
        }
    }
    gains.sort_unstable();
    let (mut is_key, mut has_key) = (vec![false; plans.len()], vec![false; plans.len()]);
    for (_, at, key) in gains.into_iter().rev() {
        if let Some(plan) = plans[at].as_mut().filter(|_| !is_key[at] && !has_key[at] && !has_key[key]) {
            (plan.form, plan.key, has_key[at], is_key[key]) = (KEYED, key, true, true);
        }
    }
}

fn write_dictionary(
    input: &[u8],
    columns: &[Collector],
    at: usize,
    mut plan: Plan,
    streams: &mut StreamWriter,
) {
    let Collector { entries, indexes, .. } = &columns[at];
    if plan.form != STEPS && entries.len() > 256 {
        // The two bytes of an index are coded apart, which loses least if entries with one high byte are equally common.
        plan.order.sort_by_key(|&entry| plan.counts[usize::from(entry)].leading_zeros());
    }
    streams.header.push(plan.form);
    streams.header.varint(indexes.len() as u64);
    streams.charge(2 * indexes.len());
    let sorted: Vec<Span> = plan.order.iter().map(|&entry| entries[usize::from(entry)]).collect();
    write_list(input, &sorted, streams);
    let ranks = ranks(&plan.order);
    let rank = |&index: &u16| ranks[usize::from(index)];
    let stored = match plan.form {
        STEPS => steps(indexes, &ranks),
        KEYED => {
            let key = &columns[plan.key];
            let (mut last, mut misses) = (vec![0; key.entries.len()], Vec::new());
            let is_a_miss = |(rank, &key): (u16, &u16)| {
                let is_a_miss = std::mem::replace(&mut last[usize::from(key)], rank) != rank;
                misses.extend(is_a_miss.then_some(rank));
                is_a_miss
            };
            streams.header.varint(plan.key as u64);
            streams.push(
                Nature::Indexes,
                bitmap::pack(indexes.iter().map(rank).zip(&key.indexes).map(is_a_miss)),
            );
            misses
        }
        _ if entries.len() == 1 => Vec::new(),
        _ => indexes.iter().map(rank).collect(),
    };
    write_indexes(&stored, entries.len(), streams);
}

pub fn write_columns(input: &[u8], mut columns: Vec<Collector>, streams: &mut StreamWriter) {
    columns.iter_mut().for_each(Collector::finish);
    let mut plans =
        Vec::from_iter(columns.iter().map(|it| (!it.indexes.is_empty()).then(|| Plan::new(input, it))));
    choose_keys(&columns, &mut plans);
    streams.header.varint(columns.len() as u64);
    for (at, plan) in plans.into_iter().enumerate() {
        match plan {
            Some(plan) => write_dictionary(input, &columns, at, plan, streams),
            None => {
                streams.header.push(LIST);
                write_list(input, &std::mem::take(&mut columns[at].entries), streams);
            }
        }
    }
}

/// A decoded column, which gives its values in turn.
pub struct Column<'a> {
    list: List<'a>,
    /// `None` if the values are the list itself.
    indexes: Option<Vec<u16>>,
    next: usize,
}

impl Column<'_> {
    #[inline(always)]
    pub fn copy_next(&mut self, output: &mut Output<'_>) -> Option<()> {
        let index = match &self.indexes {
            Some(indexes) => usize::from(*indexes.get(self.next)?),
            None => self.next,
        };
        self.next += 1;
        self.list.copy(index, output)
    }

    pub fn is_used_up(&self) -> bool {
        self.next == self.indexes.as_ref().map_or(self.list.len(), Vec::len)
    }
}

/// `len` is the length of the text that the columns are for.
pub fn read_columns<'a>(streams: &mut StreamReader<'a>, len: usize) -> Result<Vec<Column<'a>>> {
    let (mut columns, mut keyed) = (Vec::new(), Vec::new());
    for at in 0..streams.number(MOST_COLUMNS)? {
        let form = streams.number(KEYED.into())? as u8;
        if form == LIST {
            columns.push(Column { list: List::read(streams)?, indexes: None, next: 0 });
            continue;
        }
        let count = streams.number(len)?;
        streams.charge(2 * count)?;
        let list = List::read(streams)?;
        require(list.len() <= MOST_ENTRIES, "a dictionary has too many entries")?;
        if form == KEYED {
            let (key, (misses, miss_count)) = (streams.number(MOST_COLUMNS)?, bitmap::read(streams, count)?);
            keyed.push((at, key, count, misses, read_indexes(streams, miss_count, list.len())?));
            columns.push(Column { list, indexes: None, next: 0 });
            continue;
        }
        let (mut indexes, mut last) = (read_indexes(streams, count, list.len())?, 0);
        for index in indexes.iter_mut().filter(|_| form == STEPS) {
            last += usize::from(*index);
            last = last.min(last.wrapping_sub(list.len()));
            *index = last as u16;
        }
        columns.push(Column { list, indexes: Some(indexes), next: 0 });
    }
    let foretell = |(at, key, count, misses, stored): (usize, usize, usize, &[u8], Vec<u16>)| {
        let key = columns.get(key).and_then(|key| Some((key.indexes.as_ref()?, key.list.len())));
        let (keys, limit) =
            key.filter(|(keys, _)| keys.len() == count).ok_or_else(|| damaged("a column is no key"))?;
        let (mut last, mut stored) = (vec![0; limit], stored.into_iter());
        let index = |(row, &key): (usize, &u16)| {
            if bitmap::is_set(misses, row) {
                last[usize::from(key)] = stored.next().unwrap_or(0);
            }
            last[usize::from(key)]
        };
        Ok((at, keys.iter().enumerate().map(index).collect()))
    };
    for (at, indexes) in keyed.into_iter().map(foretell).collect::<Result<Vec<_>>>()? {
        columns[at].indexes = Some(indexes);
    }
    Ok(columns)
}
