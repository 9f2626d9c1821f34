//! What befalls the archive's own bytes.

use std::collections::BTreeSet;

use crate::cli::support::Sandbox;
use crate::cli::support::dice::Dice;
use crate::format::forge::BLOCK;
use crate::format::survey::{Span, spans};

/// The records of `bytes` from `start` on. No content here holds a record's mark.
fn records(bytes: &[u8], start: usize) -> Vec<(usize, usize)> {
    let marks = memchr::memmem::find_iter(bytes, b"\xa7lzr").filter(|&at| at >= start);
    let edges: Vec<_> = marks.chain([bytes.len()]).collect();
    edges.array_windows().map(|&[from, to]| (from, to)).collect()
}

/// Flips a bit in the content of a block. It takes the first of a base and a delta that there is and that is not yet
/// `done`, or else any block, and says which.
pub fn damage_a_block(s: &Sandbox, dice: &mut Dice, done: &BTreeSet<&str>) -> &'static str {
    let bytes = s.read("a.lzar");
    let blocks = Vec::from_iter(spans(&bytes).into_iter().filter(|span| span.kind == BLOCK));
    let bases = BTreeSet::from_iter(blocks.iter().filter_map(|block| block.number_and_base().1));
    let those = |wanted: &dyn Fn(&Span) -> bool| Vec::from_iter(blocks.iter().filter(|it| wanted(it)));
    let choices = [
        ("a base is damaged", those(&|it| bases.contains(&it.number_and_base().0))),
        ("a delta is damaged", those(&|it| it.number_and_base().1.is_some())),
    ];
    let fresh = choices.into_iter().find(|(name, blocks)| !blocks.is_empty() && !done.contains(name));
    let (name, blocks) = fresh.unwrap_or(("a block is damaged", those(&|it| it.range.len() > 400)));
    let block = dice.pick(&blocks).unwrap();
    let mut damaged = bytes.clone();
    damaged[block.range.end - block.body.len().div_ceil(2)] ^= 1 << dice.below(8);
    s.write("a.lzar", damaged);
    name
}

/// Loses some of what was written after `synced`, as a power cut does. It cuts before a record, or inside one.
pub fn cut_the_power(s: &Sandbox, dice: &mut Dice, synced: usize) {
    let bytes = s.read("a.lzar");
    let (from, to) = dice.pick(&records(&bytes, synced)).unwrap();
    s.write("a.lzar", &bytes[..[from, from.midpoint(to)][dice.below(2)]]);
}
