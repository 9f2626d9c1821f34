//! Decides which blocks are copied as they are stored, and which are encoded again.

use std::collections::{HashMap, HashSet};

use lzar_base::BlockId;
use lzar_format::BlockBase;

use crate::write::live_set::{LiveSet, Unwanted};

/// Bytes that no state uses may be up to `1 / WASTE` of the bytes in use.
const WASTE: u64 = 20;
/// A dropped state's block that is shorter than this is moved, since it compresses better together with others.
const SMALL_BLOCK: u64 = 1 << 20;
/// A delta that is this many times shorter than its content wastes less than it would take without its base.
const THRIFTY: u64 = 16;

/// What is known of a block of the archive.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub block: BlockId,
    /// Its length in the archive, and decoded.
    pub stored: u64,
    pub len: u64,
    pub base: Option<&'a BlockBase>,
    /// Whether the state that wrote it is dropped, and whether that wanted small blocks.
    pub is_orphan: bool,
    pub is_seekable: bool,
}

#[derive(Default)]
pub struct Fates {
    /// The bytes that entries use, and the bases of the blocks that are copied.
    pub live: LiveSet,
    pub moving: HashSet<BlockId>,
    /// The blocks that hold those bases.
    pub bases: HashSet<BlockId>,
    /// The deltas that are moved although others had the same base, each with where that began. They are versions of
    /// each other, so they take little room if they lie side by side.
    pub versions: HashMap<BlockId, (BlockId, usize)>,
    /// The blocks without a base that have shrunk to under half. Noise in them must be such versions.
    pub shrunk: HashSet<BlockId>,
}

/// The blocks to encode again: as few as keep the waste small, or with `scrub`, every block with unused bytes. Each comes
/// with the number of those bytes.
fn to_move(mut blocks: Vec<(Stored<'_>, u64)>, scrub: bool) -> HashSet<BlockId> {
    let waste = |(it, dead): &(Stored<'_>, u64)| it.stored * dead / it.len.max(1);
    let mut allowed = blocks.iter().map(|used| used.0.stored - waste(used)).sum::<u64>() / WASTE;
    blocks.sort_by(|(a, a_dead), (b, b_dead)| {
        (a_dead * b.len).cmp(&(b_dead * a.len)).then(a.block.cmp(&b.block))
    });
    let must_move = |used: &(Stored<'_>, u64)| {
        let (Stored { stored, len, base, is_orphan, is_seekable, .. }, dead) = *used;
        if !scrub && base.is_some() && THRIFTY * stored <= len {
            return false;
        }
        let is_mostly_live = if scrub { dead == 0 } else { 2 * dead <= len };
        // A large block that has not shrunk would gain nothing from company.
        let is_lonely = is_orphan
            && !is_seekable
            && base.is_none()
            && len < SMALL_BLOCK
            && (stored < len || len < SMALL_BLOCK / 16);
        let stays = is_mostly_live && !is_lonely && waste(used) <= allowed;
        allowed -= if stays { waste(used) } else { 0 };
        !stays
    };
    blocks.into_iter().filter(must_move).map(|(used, _)| used.block).collect()
}

/// For each of `users`, the bytes of its base that neither an entry nor another of them needs.
fn sole_uses(users: &[Stored<'_>], live: &LiveSet) -> HashMap<BlockId, u64> {
    // At each place, the number of those who need the bytes from there on changes, and so does the sum of their numbers.
    let mut edges = Vec::<((BlockId, usize), i64, u64)>::new();
    let mut need = |block: BlockId, range: std::ops::Range<usize>, count: i64, user: u64| {
        edges
            .extend([((block, range.start), count, user), ((block, range.end), -count, user.wrapping_neg())]);
    };
    let bases = users.iter().filter_map(|user| Some((user.block, user.base?)));
    bases.clone().for_each(|(user, base)| base.slices().for_each(|it| need(it.block, it.range(), 1, user.0)));
    for block in HashSet::<_>::from_iter(bases.map(|(_, base)| base.block)) {
        live.ranges(block).for_each(|range| need(block, range, 2, 0));
    }
    edges.sort_unstable();
    let (mut uses, mut count, mut sum) = (HashMap::new(), 0, 0u64);
    for [(from, more, user), (to, ..)] in edges.array_windows() {
        (count, sum) = (count + more, sum.wrapping_add(*user));
        if count == 1 && from.0 == to.0 {
            *uses.entry(BlockId(sum)).or_default() += (to.1 - from.1) as u64;
        }
    }
    uses
}

impl Fates {
    /// `live` is what the kept states' entries use of `all` blocks.
    pub fn of(all: &[Stored<'_>], mut live: LiveSet, unwanted: Option<&Unwanted>) -> Self {
        let with_dead = |live: &LiveSet, it: &Stored<'_>| {
            Some(live.len_in(it.block)).filter(|&used| used > 0).map(|used| it.len.saturating_sub(used))
        };
        let used = Vec::from_iter(all.iter().filter_map(|it| Some((*it, with_dead(&live, it)?))));
        let mut copied = Vec::from_iter(used.iter().map(|(it, _)| *it).filter(|it| it.base.is_some()));
        let (wasteful, mut moved) = (to_move(used, unwanted.is_some()), Vec::new());
        let may_stay = |slice| live.covers(slice) || unwanted.is_none_or(|it| it.is_absent_from(slice));
        moved.extend(copied.extract_if(.., |user| {
            wasteful.contains(&user.block) || !user.base.iter().flat_map(|base| base.slices()).all(may_stay)
        }));
        let own = sole_uses(&moved, &LiveSet::default());
        let version = |user: &Stored<'_>| {
            let base = user.base.filter(|base| 2 * own.get(&user.block).unwrap_or(&0) < base.len() as u64)?;
            (!user.is_seekable).then(|| (user.block, (base.block, base.ranges[0].start)))
        };
        let versions = moved.iter().filter_map(version).collect();
        // A base that only one block needs takes about as much room as that block's own content would. Once such
        // blocks are gone, others may be alone with their bases.
        for _ in 0..2 {
            let sole_uses = sole_uses(&copied, &live);
            moved.extend(copied.extract_if(.., |user| {
                sole_uses.get(&user.block).is_some_and(|&len| 4 * len >= 3 * live.len_in(user.block))
            }));
        }
        let kept_bases = copied.iter().filter_map(|user| user.base);
        live.extend(kept_bases.clone().flat_map(BlockBase::slices));
        let bases = HashSet::from_iter(kept_bases.map(|base| base.block));
        let plain = all.iter().filter(|it| it.base.is_none());
        let plain = plain.map(|it| Stored { is_orphan: it.is_orphan && !bases.contains(&it.block), ..*it });
        let mut moving =
            to_move(plain.filter_map(|it| Some((it, with_dead(&live, &it)?))).collect(), unwanted.is_some());
        moving.extend(moved.iter().map(|user| user.block));
        let shrunk =
            all.iter().filter(|it| it.base.is_none() && 2 * it.stored < it.len).map(|it| it.block).collect();
        Self { live, moving, bases, versions, shrunk }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_wasteful_blocks_move_until_little_waste_is_left() {
        let moved = |dead_percents: &[u64], scrub| {
            let used = |(block, dead): (u64, &u64)| {
                (
                    Stored {
                        block: BlockId(block),
                        stored: 1 << 20,
                        len: 100 << 20,
                        base: None,
                        is_orphan: true,
                        is_seekable: false,
                    },
                    dead << 20,
                )
            };
            let mut moved = Vec::from_iter(to_move((0..).zip(dead_percents).map(used).collect(), scrub));
            moved.sort();
            moved.into_iter().map(|block| block.0).collect::<Vec<_>>()
        };
        assert_eq!(moved(&[1, 0, 9, 2], false), [0; 0]);
        assert_eq!(moved(&[1, 0, 9, 2], true), [0, 2, 3]);
        assert_eq!(moved(&[12, 0, 9, 2], false), [0]);
        assert_eq!(moved(&[[51].as_slice(), &[0; 40]].concat(), false), [0]);
    }
}
