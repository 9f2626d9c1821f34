//! The entropy stage: the sorted block as runs, each a symbol and a length, under a mixing model.

use std::hint::select_unpredictable;

use super::coder::{Coder, Decoder, Encoder};
use super::mix::{Counter, Mixer};
use super::tree::Tree;
use crate::{Error, Result};

pub(super) fn encode(coder: &mut Encoder, sorted: &[u8]) {
    let runs = || sorted.chunk_by(|a, b| a == b);
    let mut weights = [0; 256];
    runs().for_each(|run| weights[usize::from(run[0])] += 1);
    let mut model = Model::new(Tree::code(coder, &weights));
    let mut symbols = [0; 256];
    for (symbol, &byte) in model.tree.bytes.iter().enumerate() {
        symbols[usize::from(byte)] = symbol as u8;
    }
    for run in runs() {
        model.code(coder, symbols[usize::from(run[0])], run.len() as u32);
    }
}

pub(super) fn decode(coder: &mut Decoder, sorted: &mut [u8]) -> Result<()> {
    let mut model = Model::new(Tree::code(coder, &[0; 256]));
    if model.tree.bytes.is_empty() {
        return Err(Error::damaged("the block's alphabet is empty"));
    }
    let mut at = 0;
    while at < sorted.len() {
        let (symbol, len) = model.code(coder, 0, 1);
        coder.check()?;
        let (byte, rest) = (model.tree.bytes[usize::from(symbol)], &mut sorted[at..]);
        match rest.first_chunk_mut() {
            // Later runs overwrite the excess, and a fixed size needs no call.
            Some(chunk) if len <= 16 => *chunk = [byte; 16],
            _ => {
                rest.get_mut(..len).ok_or_else(|| Error::damaged("a run passes the block's end"))?.fill(byte)
            }
        }
        at += len;
    }
    Ok(())
}

/// The most questions that a run's length can take: it is below 2^31.
const LOGS: usize = 30;
/// Later questions about a length share the contexts of the last of these.
const STEPS: usize = 8;

/// What is known of one node of the tree.
#[derive(Clone)]
struct Node {
    /// The latest answers here, the last in the lowest bit.
    history: u32,
    fast: Counter,
    slow: Counter,
    by_history: [[Counter; 64]; 3],
    mixers: [Mixer<7>; 4],
}

/// What is known of one symbol's runs.
#[derive(Clone)]
struct Lengths {
    /// The sizes of its latest runs, two bits each.
    history: u32,
    /// A moving average of their logarithms, in 256ths.
    average: u32,
    /// How many runs had been coded before its latest.
    seen: u32,
    plain: [Counter; STEPS],
}

struct Model {
    tree: Tree,
    /// The four latest distinct symbols; `u16::MAX` where there have been fewer.
    recent: [u16; 4],
    /// Where in `recent` each of the latest symbols stood, two bits each.
    ranks: u32,
    /// As in [`Lengths`], over all symbols.
    history: u32,
    average: u32,
    count: u32,
    nodes: Vec<Node>,
    by_first: Vec<Counter>,
    by_second: Vec<Counter>,
    by_sides: Vec<Counter>,
    by_long: Vec<Counter>,
    lengths: Vec<Lengths>,
    length_tables: [Vec<[Counter; STEPS]>; 4],
    length_mixers: [[Mixer<5>; STEPS]; 4],
    mantissas: [[Counter; 4]; LOGS + 1],
}

impl Model {
    fn new(tree: Tree) -> Self {
        let (symbols, new) = (tree.bytes.len(), Counter::NEW);
        let node =
            Node { history: 0, fast: new, slow: new, by_history: [[new; 64]; 3], mixers: [Mixer::NEW; 4] };
        Self {
            tree,
            recent: [u16::MAX; 4],
            ranks: 0,
            history: 0,
            average: 0,
            count: 0,
            nodes: vec![node; symbols],
            by_first: vec![new; symbols * symbols],
            by_second: vec![new; symbols * symbols],
            by_sides: vec![new; 81 * 256],
            by_long: vec![new; 3 << 12],
            lengths: vec![Lengths { history: 0, average: 0, seen: 0, plain: [new; STEPS] }; symbols],
            length_tables: [1024, 1024, 1024, 1024].map(|len| vec![[new; STEPS]; len]),
            length_mixers: [[Mixer::NEW; STEPS]; 4],
            mantissas: [[new; 4]; LOGS + 1],
        }
    }

    #[inline(always)]
    fn code(&mut self, coder: &mut impl Coder, symbol: u8, len: u32) -> (u8, usize) {
        let symbol = self.code_symbol(coder, symbol);
        let [first, second, third, fourth] = self.recent;
        let new = u16::from(symbol);
        let rank = [second, third, fourth]
            .iter()
            .rev()
            .fold(0, |rank, &old| select_unpredictable(old == new, 0, rank + 1));
        let keep = |kept: bool, old, moved| select_unpredictable(kept, old, moved);
        self.recent = [new, first, keep(rank < 1, third, second), keep(rank < 2, fourth, third)];
        self.ranks = self.ranks << 2 | rank;
        (symbol, self.code_length(coder, symbol, len) as usize)
    }

    #[inline(always)]
    fn code_symbol(&mut self, coder: &mut impl Coder, symbol: u8) -> u8 {
        let symbols = self.tree.bytes.len();
        let row = |symbol: u16| usize::from(symbol).min(symbols - 1) * symbols;
        let (first, second) = (row(self.recent[0]), row(self.recent[1]));
        let situation = (self.ranks & 15 | (self.history & 15) << 4) as usize;
        let (mut at, mut low) = (self.tree.root, 0);
        // Whether each recent symbol lies below the current node.
        let mut below = self.recent.map(|old| usize::from(old != u16::MAX));
        while at != 0 {
            let index = usize::from(at);
            let right = self.recent.map(|old| old >= u16::from(at));
            let sides: [usize; 4] = std::array::from_fn(|i| below[i] << usize::from(right[i]));
            let children = self.tree.children[index];
            // A run never has the symbol of the run before it.
            let bit = if (below[0] == 1) & (children[usize::from(right[0])] == 0) {
                !right[0]
            } else {
                let node = &mut self.nodes[index];
                let all = sides.iter().fold(0, |all, side| 3 * all + side);
                let counters = [
                    &mut node.fast,
                    &mut node.slow,
                    &mut node.by_history[sides[0]][node.history as usize & 63],
                    &mut self.by_first[first + index],
                    &mut self.by_second[second + index],
                    &mut self.by_sides[81 * situation + all],
                    &mut self.by_long[sides[0] << 12 | node.history as usize & 4095],
                ];
                let rates = [3, 6, 6, 4, 4, 6, 6];
                let bit = node.mixers[2 * below[0] + below[1]].code(coder, symbol >= at, counters, rates);
                node.history = node.history << 1 | u32::from(bit);
                bit
            };
            below = std::array::from_fn(|i| below[i] & usize::from(right[i] == bit));
            (low, at) = (select_unpredictable(bit, at, low), children[usize::from(bit)]);
        }
        low
    }

    #[inline(always)]
    fn code_length(&mut self, coder: &mut impl Coder, symbol: u8, len: u32) -> u32 {
        let own = &mut self.lengths[usize::from(symbol)];
        let level = |average: u32| (average >> 5).min(7) + (average >> 8).min(8);
        let (rank, age) = (self.ranks & 3, (self.count - own.seen + 1).ilog2().min(15));
        let [a, b, c, d] = &mut self.length_tables;
        let a = &mut a[(own.history & 255 | rank << 8) as usize];
        let b = &mut b[(self.history & 63 | (self.ranks & 15) << 6) as usize];
        let c = &mut c[(level(own.average) | level(self.average) << 4 | rank << 8) as usize];
        let d = &mut d[(age | level(own.average) << 4 | (self.history & 3) << 8) as usize];
        let mut log = 0;
        while log < LOGS {
            let step = log.min(STEPS - 1);
            let counters = [&mut own.plain[step], &mut a[step], &mut b[step], &mut c[step], &mut d[step]];
            let rates = [4, 6, 6, 6, 6];
            if !self.length_mixers[rank as usize][step].code(coder, len >> log > 1, counters, rates) {
                break;
            }
            log += 1;
        }
        let mut value = 1;
        for at in (0..log).rev() {
            let bit = len >> at & 1 == 1;
            let bit = match self.mantissas[log].get_mut(value) {
                Some(counter) => counter.code(coder, bit),
                None => coder.bit(bit, 1 << 15),
            };
            value = value << 1 | usize::from(bit);
        }
        let size = u32::from(log > 0) + u32::from(log > 1) + u32::from(log > 3);
        let log = log as u32;
        (own.history, self.history) = (own.history << 2 | size, self.history << 2 | size);
        own.average = own.average - (own.average >> 2) + (log << (8 - 2));
        self.average = self.average - (self.average >> 3) + (log << (8 - 3));
        own.seen = self.count;
        self.count += 1;
        value as u32
    }
}
