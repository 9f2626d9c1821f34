//! Finds the older version of a file, and the part of it that a changed run is likely to resemble.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use lzar_base::{Entry, Slice, crc};
use lzar_format::path::{order, split};

use crate::write::base::{Row, Tree};

/// How far content may have moved against its last anchor: at first, and at most.
const MARGIN: (u64, u64) = (64 << 10, 2 << 20);

/// The files of the state that is compared with.
pub struct OlderFiles {
    entries: Arc<Tree>,
    /// The files by the shape of their names. Each list is sorted by the ends of the paths when it is first needed.
    by_shape: Option<HashMap<u32, (Vec<u32>, bool)>>,
    /// Every slice with its file, sorted.
    by_slice: OnceCell<Vec<(Slice, u32)>>,
}

/// Stands for a path's last name, with any number in the place of each of its numbers.
fn shape(path: &[u8]) -> u32 {
    let mut name =
        Vec::from_iter(split(path).1.iter().map(|&byte| if byte.is_ascii_digit() { b'0' } else { byte }));
    name.dedup_by(|a, b| (*a, *b) == (b'0', b'0'));
    crc(&name)
}

fn backwards(path: &[u8]) -> impl Iterator<Item = &u8> {
    path.iter().rev()
}

impl OlderFiles {
    pub fn new(entries: Arc<Tree>) -> Self {
        Self { entries, by_shape: None, by_slice: OnceCell::new() }
    }

    pub fn at(&self, path: &[u8]) -> Option<Older> {
        self.entries.find(path).filter(Entry::has_data).as_ref().map(Older::new)
    }

    /// The file that a new one may be a version of: that of the same name whose path ends most alike, or else one whose
    /// name differs only in its numbers, such as a date.
    pub fn named_like(&mut self, path: &[u8]) -> Option<Older> {
        let entries = &self.entries;
        let all = || {
            let mut all = HashMap::<_, (Vec<_>, _)>::new();
            for (at, entry) in (0..).zip(entries.iter()).filter(|(_, row)| row.entry().has_data()) {
                all.entry(shape(entry.path())).or_default().0.push(at);
            }
            all
        };
        let (alike, is_sorted) = self.by_shape.get_or_insert_with(all).get_mut(&shape(path))?;
        let entry = |at: &u32| &entries[*at as usize];
        if !std::mem::replace(is_sorted, true) {
            alike.sort_by(|a, b| backwards(entry(a).path()).cmp(backwards(entry(b).path())));
        }
        let at = alike.partition_point(|other| backwards(entry(other).path()).lt(backwards(path)));
        let shared =
            |other: &&Row| backwards(other.path()).zip(backwards(path)).take_while(|(a, b)| a == b).count();
        let nearest =
            alike[at.saturating_sub(1)..alike.len().min(at + 1)].iter().map(entry).max_by_key(shared)?;
        if split(nearest.path()).1 == split(path).1 {
            return Some(Older::new(&nearest.entry()));
        }
        // Dates ascend, so the newest is likely to be the one before it.
        let before = entries[..entries.partition_point(|other| order(other.path(), path).is_lt())].last();
        Some(Older::new(
            &before
                .filter(|it| shape(it.path()) == shape(path) && it.entry().has_data())
                .unwrap_or(nearest)
                .entry(),
        ))
    }

    /// A file that has `chunk`.
    pub fn holding(&self, chunk: Slice) -> Option<Older> {
        let all = self.by_slice.get_or_init(|| {
            let mut all = Vec::new();
            (0..)
                .zip(self.entries.entries())
                .for_each(|(at, entry)| all.extend(entry.slices().map(|slice| (slice, at))));
            all.sort_unstable();
            all
        });
        let before = &all
            [..all.partition_point(|(slice, _)| (slice.block, slice.offset) <= (chunk.block, chunk.offset))];
        let (_, at) = before.iter().rev().take(16).find(|(slice, _)| holds(slice, chunk))?;
        Some(Older::new(&self.entries[*at as usize].entry()))
    }
}

fn holds(slice: &Slice, chunk: Slice) -> bool {
    slice.block == chunk.block && slice.offset <= chunk.offset && chunk.range().end <= slice.range().end
}

/// A place in the new version, and the same place in the old one.
#[derive(Clone, Copy, Default)]
pub struct Anchor {
    pub new: u64,
    pub old: u64,
}

/// The older version of one file.
pub struct Older {
    /// Its data, each slice with its offset in the file.
    slices: Vec<(u64, Slice)>,
    /// The same, sorted by slice.
    sorted: Vec<(Slice, u64)>,
    /// The end of the last chunk that both versions have, or else their start.
    exact: Anchor,
    /// The last place at which a trial has found them alike, if that lies further on.
    found: Option<Anchor>,
}

impl Older {
    fn new(entry: &Entry) -> Self {
        let slices = Vec::from_iter(entry.slices_from(0));
        let mut sorted = Vec::from_iter(slices.iter().map(|&(at, slice)| (slice, at)));
        sorted.sort_unstable();
        Self { slices, sorted, exact: Anchor::default(), found: None }
    }

    /// Where the new version's `offset` probably was. Content that has drifted goes on drifting at that rate.
    fn expect(&self, offset: u64) -> u64 {
        let (Anchor { new, old }, since) = (self.found.unwrap_or(self.exact), self.exact);
        let rate =
            self.found.map_or(1.0, |_| old.saturating_sub(since.old) as f64 / (new - since.new) as f64);
        old.saturating_add((offset.saturating_sub(new) as f64 * rate.clamp(0.5, 2.0)) as u64)
    }

    /// The offset at which it has a chunk that the new version has at `offset`.
    pub fn offset_of(&self, chunk: Slice, offset: u64) -> Option<u64> {
        let expected = self.expect(offset);
        let first = self
            .sorted
            .partition_point(|(slice, _)| (slice.block, slice.offset) <= (chunk.block, chunk.offset));
        // A chunk that recurs, such as one of zeros, may lie in many places. The likeliest is tried beside some others.
        let likeliest = self.slices[..self.slices.partition_point(|(at, _)| *at <= expected)].last();
        let places = self.sorted[..first]
            .iter()
            .rev()
            .take(16)
            .copied()
            .chain(likeliest.map(|&(at, slice)| (slice, at)));
        let offsets = places
            .filter(|(slice, _)| holds(slice, chunk))
            .map(|(slice, at)| at + u64::from(chunk.offset - slice.offset));
        offsets.min_by_key(|at| at.abs_diff(expected))
    }

    pub fn anchor(&mut self, anchor: Anchor) {
        (self.exact, self.found) = (anchor, None);
    }

    pub fn learn(&mut self, anchor: Anchor) {
        self.found = Some(anchor).filter(|_| anchor.new > self.exact.new).or(self.found);
    }

    /// Its data within a range of offsets, each slice with its offset.
    fn within(&self, range: Range<u64>) -> impl Iterator<Item = (u64, Slice)> {
        let first = self.slices.partition_point(|(at, slice)| at + u64::from(slice.len) <= range.start);
        let cut = move |&(at, slice): &(u64, Slice)| {
            let (start, end) = (range.start.max(at), range.end.min(at + u64::from(slice.len)));
            (start < end).then(|| {
                (
                    start,
                    Slice { offset: slice.offset + (start - at) as u32, len: (end - start) as u32, ..slice },
                )
            })
        };
        self.slices[first..].iter().map_while(cut)
    }

    /// The data that `run` of the new version is likely to resemble, and the data around that, in case it has moved. `next`
    /// is the old offset of the chunk that follows the run, if both versions have that.
    pub fn around(&self, run: Range<u64>, next: Option<u64>) -> [Vec<(u64, Slice)>; 2] {
        let (len, start) = (run.end - run.start, self.expect(run.start));
        let is_between_anchors = |next: &u64| {
            run.start == self.exact.new && (start + 1..=start + 2 * len + MARGIN.0).contains(next)
        };
        let wide = (MARGIN.0 + (run.end - self.exact.new) / 4).min(MARGIN.1) + len / 2;
        let with_margin = |margin: u64| {
            let own = start.saturating_sub(if run.start == self.exact.new { 0 } else { margin })
                ..(start + len).saturating_add(margin);
            let before_next = next.map(|next| next.saturating_sub(len + margin)..next);
            std::iter::once(own).chain(before_next).flat_map(|range| self.within(range)).collect()
        };
        match next.filter(is_between_anchors) {
            Some(next) => [self.within(start..next).collect(), Vec::new()],
            None => [MARGIN.0, wide].map(with_margin),
        }
    }
}
