//! Collects the values of one column, and notices while it does whether they repeat.

use std::ops::Range;

/// The most entries in a dictionary, so that an index has 16 bits.
pub const MOST_ENTRIES: usize = 65535;
/// Past this many probes, the input is taken to be made against the hash.
const MOST_PROBES: usize = 64;
const EMPTY: u64 = 0;

/// A value's place in the input.
#[derive(Clone, Copy)]
pub struct Span {
    start: u32,
    end: u32,
}

impl Span {
    #[inline(always)]
    pub fn of(self, input: &[u8]) -> &[u8] {
        &input[self.start as usize..self.end as usize]
    }
}

/// A column as a dictionary with an index for each value, or else as the list of all its values.
#[derive(Default)]
pub struct Collector {
    pub entries: Vec<Span>,
    /// Empty for a list.
    pub indexes: Vec<u16>,
    /// A hash table of keys and indexes. Empty for a list.
    slots: Vec<(u64, u16)>,
}

/// Up to 7 bytes are their own key. The key of more is a hash, with all of the top byte set.
#[inline(always)]
fn key(input: &[u8], range: Range<usize>) -> u64 {
    let (len, word) = (range.len(), |at: usize| input[at..].first_chunk().copied().map(u64::from_le_bytes));
    if len < 8 {
        let bytes = word(range.start)
            .unwrap_or_else(|| input[range].iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte)));
        return bytes & ((1 << (8 * len)) - 1) | (len as u64 + 1) << 56;
    }
    let mix = |hash: u64, word: u64| (hash ^ word).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29);
    let words = input[range.start..range.end - 1].as_chunks().0.iter().copied().map(u64::from_le_bytes);
    mix(words.fold(len as u64, mix), word(range.end - 8).unwrap_or(0)) | 0xFF << 56
}

impl Collector {
    #[inline(always)]
    fn home(&self, key: u64) -> usize {
        ((key ^ key >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 40) as usize
    }

    #[inline(always)]
    pub fn push(&mut self, input: &[u8], range: Range<usize>) {
        let span = Span { start: range.start as u32, end: range.end as u32 };
        if self.slots.is_empty() && !self.entries.is_empty() {
            return self.entries.push(span);
        }
        let key = key(input, range.clone());
        let (home, mask) = (self.home(key), self.slots.len().wrapping_sub(1));
        for at in home..home + MOST_PROBES {
            match self.slots.get(at & mask) {
                Some(&(other, index))
                    if other == key
                        && (range.len() < 8
                            || self.entries[usize::from(index)].of(input) == span.of(input)) =>
                {
                    return self.indexes.push(index);
                }
                Some((EMPTY, _)) | None => return self.add(key, span),
                _ => {}
            }
        }
        self.make_list();
        self.entries.push(span);
    }

    #[inline(never)]
    fn add(&mut self, key: u64, span: Span) {
        let (entries, values) = (self.entries.len(), self.indexes.len());
        if entries == MOST_ENTRIES
            || (entries == 2048 && values < 2200)
            || (entries == 16384 && values < 24576)
        {
            self.make_list();
            return self.entries.push(span);
        }
        // Small tables are kept emptier, since a second probe costs a mispredicted branch.
        if entries * if entries < 256 { 8 } else { 3 } >= self.slots.len() {
            let slots = vec![(EMPTY, 0); (2 * self.slots.len()).max(8)];
            let used = std::mem::replace(&mut self.slots, slots).into_iter().filter(|slot| slot.0 != EMPTY);
            used.for_each(|slot| self.place(slot));
        }
        self.place((key, entries as u16));
        self.indexes.push(entries as u16);
        self.entries.push(span);
    }

    fn place(&mut self, slot: (u64, u16)) {
        let (mut at, mask) = (self.home(slot.0), self.slots.len() - 1);
        while self.slots[at & mask].0 != EMPTY {
            at += 1;
        }
        self.slots[at & mask] = slot;
    }

    #[cold]
    fn make_list(&mut self) {
        self.entries = std::mem::take(&mut self.indexes)
            .into_iter()
            .map(|index| self.entries[usize::from(index)])
            .collect();
        self.slots = Vec::new();
    }

    /// Ends the collecting. A dictionary stays one only if its entries are used twice on average.
    pub fn finish(&mut self) {
        if !self.indexes.is_empty() && 2 * self.entries.len() > self.indexes.len() {
            self.make_list();
        }
        self.slots = Vec::new();
    }
}

/// Stops a model whose columns would outgrow the memory that it has declared, as those of very short values can.
pub struct MemoryGuard {
    most: usize,
    next_look: usize,
}

impl MemoryGuard {
    pub fn new(input: &[u8]) -> Self {
        Self { most: 6 * input.len() + (1 << 20), next_look: 0 }
    }

    /// Looks at the columns now and then, when the input has been read up to `at`.
    #[inline(always)]
    pub fn check(&mut self, at: usize, columns: &[Collector]) -> Option<()> {
        if at < self.next_look {
            return Some(());
        }
        self.next_look = at + (32 << 10);
        let memory = |it: &Collector| 8 * it.entries.len() + 2 * it.indexes.len() + 16 * it.slots.len();
        (columns.iter().map(memory).sum::<usize>() <= self.most).then_some(())
    }
}
