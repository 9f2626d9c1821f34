//! Batches: some entries' bytes, cut into chunks and hashed, ready to be packed in order.

use fastcdc::v2020::{MASKS, cut};

use crate::format::catalog::Removal;
use crate::format::entry::Entry;
use crate::format::{Hash, hash};
use crate::work::Buffer;

/// A batch's capacity.
pub const BATCH: usize = 4 << 20;
/// No boundary is sought in a chunk's first bytes, which makes the search four times faster.
const LEAST_CHUNK: usize = 48 << 10;
pub const LARGEST_CHUNK: usize = 256 << 10;
/// One position in 16 KiB is a boundary.
const MASK: u64 = MASKS[14];

/// One step of packing.
pub enum Op {
    /// An entry begins, with any extents that it already has. `replaces` says that its path has
    /// already been used in this state.
    Start {
        entry: Entry,
        replaces: bool,
    },
    /// The next bytes of the batch are one chunk of the entry.
    Chunk {
        len: u32,
        hash: Hash,
    },
    Hole(u64),
    Finish {
        whole: bool,
    },
    /// A hard link to the entry that was last packed at `target`, using `group` if it has none.
    Link {
        path: Box<[u8]>,
        target: Box<[u8]>,
        group: u64,
        replaces: bool,
    },
    Remove(Removal),
}

/// How content is cut and hashed.
#[derive(Clone, Copy)]
pub struct Chunker {
    /// No more than a block holds.
    pub largest: usize,
    pub dedup: bool,
}

impl Chunker {
    /// Cuts chunks off the front of `bytes` and says how much they cover. Unless `bytes` is the `last`
    /// of its run, what is too short to cut with certainty is left, so cuts never depend on read sizes.
    pub fn cut(&self, bytes: &[u8], last: bool, ops: &mut Vec<Op>) -> usize {
        let mut rest = bytes;
        while rest.len() >= self.largest || (last && !rest.is_empty()) {
            let window = &rest[..rest.len().min(self.largest)];
            let len = match self.dedup {
                true => {
                    cut(window, LEAST_CHUNK, LEAST_CHUNK, LARGEST_CHUNK, MASK, MASK, MASK << 1, MASK << 1).1
                }
                false => window.len(),
            };
            ops.push(Op::Chunk { len: len as u32, hash: Hash::default() });
            rest = &rest[len..];
        }
        bytes.len() - rest.len()
    }

    /// Fills in the hashes of the chunks that `bytes` starts with.
    pub fn hash(&self, mut bytes: &[u8], ops: &mut [Op]) {
        for op in ops.iter_mut().take_while(|_| self.dedup) {
            if let Op::Chunk { len, hash: slot } = op {
                *slot = hash(bytes.split_off(..*len as usize).expect("chunks lie within their batch"));
            }
        }
    }
}

pub struct Batch {
    pub bytes: Buffer,
    pub ops: Vec<Op>,
}
