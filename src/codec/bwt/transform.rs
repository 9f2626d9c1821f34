//! The Burrows-Wheeler transform and its inverse.
//!
//! Row 0 is the empty suffix; rows 1 to n are the others, in order. The block is cut into up to
//! [`WALKS`] stretches whose first rows are stored, so that the inverse can wait for many cache misses at once.

use libsais::BwtConstruction;
use libsais::bwt::AuxIndicesSamplingRate;
use memmap2::MmapMut;
use zerocopy::{FromBytes, IntoBytes, KnownLayout};

use crate::{Error, ErrorKind, Result};

const WALKS: usize = 32;
/// Steps taken between copies to the block. Stretches lie a power of two apart, so writing straight
/// to them would crowd one set of the cache.
const TILE: usize = 256;

/// Zeroed memory for random access. A large one asks for huge pages, which spare most misses of the TLB.
pub(super) enum Pages<T> {
    Heap(Vec<T>),
    Mapped(MmapMut),
}

impl<T: FromBytes + IntoBytes + KnownLayout + Clone> Pages<T> {
    pub fn new(len: usize) -> Result<Self> {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes < 4 << 20 {
            return Ok(Self::Heap(vec![T::new_zeroed(); len]));
        }
        let map = MmapMut::map_anon(bytes).map_err(|error| Error::limit("out of memory").caused_by(error))?;
        // Only a hint: small pages work too.
        #[cfg(target_os = "linux")]
        let _ = map.advise(memmap2::Advice::HugePage);
        Ok(Self::Mapped(map))
    }

    pub fn items(&mut self) -> &mut [T] {
        match self {
            Self::Heap(items) => items,
            Self::Mapped(map) => <[T]>::mut_from_bytes(map).expect("a map is aligned and holds whole items"),
        }
    }
}

/// The length of every stretch but the last.
fn stride(len: usize) -> usize {
    len.div_ceil(WALKS).next_power_of_two().max(1 << 16)
}

pub(super) fn walks(len: usize) -> usize {
    len.div_ceil(stride(len))
}

/// Transforms `block`, which is not empty, and returns the row of each stretch.
pub(super) fn forward(block: &mut [u8]) -> Result<Vec<u32>> {
    let (rate, mut starts) = (stride(block.len()) as i32, vec![0; walks(block.len())]);
    let mut suffixes = Pages::<i32>::new(block.len())?;
    BwtConstruction::replace_text(block)
        .with_borrowed_temporary_array_buffer(suffixes.items())
        .single_threaded()
        .with_aux_indices_in_buffer(AuxIndicesSamplingRate::from(rate), &mut starts)
        .run()
        .map_err(|error| {
            Error::new(ErrorKind::Codec, format!("suffix sorting failed: {error}")).caused_by(error)
        })?;
    Ok(starts.into_iter().map(|start| start as u32).collect())
}

/// Undoes [`forward`]. Any bytes will do, and any starts from 1 to their length: every link is a row.
pub(super) fn inverse(block: &mut [u8], starts: &[u32]) -> Result<()> {
    let firsts = FirstBytes::new(block);
    let mut links = Pages::<u32>::new(block.len() + 1)?;
    let links = links.items();
    let mut free = [1; 256];
    free[1..].copy_from_slice(&firsts.ends[..255]);
    for (row, &byte) in (0u32..).zip(&*block) {
        // The whole block's row has no byte before it, and was left out.
        links[free[usize::from(byte)] as usize] = row + u32::from(row >= starts[0]);
        free[usize::from(byte)] += 1;
    }
    let (stride, mut rows) = (stride(block.len()), starts.to_vec());
    let mut tile = vec![[0; TILE]; rows.len()];
    for offset in (0..stride.min(block.len())).step_by(TILE) {
        for step in 0..TILE {
            for (row, visited) in rows.iter_mut().zip(&mut tile) {
                visited[step] = std::mem::replace(row, links[*row as usize]);
            }
        }
        for (stretch, visited) in block.chunks_mut(stride).zip(&tile) {
            let bytes = stretch.get_mut(offset..).unwrap_or_default();
            bytes.iter_mut().zip(visited).for_each(|(byte, &row)| *byte = firsts.of(row));
        }
    }
    Ok(())
}

/// Finds the byte that a row begins with, from tables small enough to stay in the cache.
struct FirstBytes {
    /// For each byte, the first row that begins with a greater one.
    ends: [u32; 256],
    /// The byte of every `1 << shift`th row.
    coarse: Vec<u8>,
    shift: u32,
}

impl FirstBytes {
    fn new(block: &[u8]) -> Self {
        // Four tallies, because a sorted block is mostly runs and one tally would wait on itself.
        let mut tallies = [[0u32; 256]; 4];
        block.iter().enumerate().for_each(|(at, &byte)| tallies[at % 4][usize::from(byte)] += 1);
        let shift = (block.len() >> 13).max(1).ilog2();
        let (mut ends, mut coarse, mut end) = ([0; 256], Vec::new(), 1);
        for byte in 0..256 {
            end += tallies.iter().map(|tally| tally[byte]).sum::<u32>();
            ends[byte] = end;
            coarse.resize(end.div_ceil(1 << shift) as usize, byte as u8);
        }
        Self { ends, coarse, shift }
    }

    #[inline]
    fn of(&self, row: u32) -> u8 {
        let mut byte = self.coarse[(row >> self.shift) as usize];
        while self.ends[usize::from(byte)] <= row {
            byte += 1;
        }
        byte
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::samples::{noise, prose};

    fn plain_forward(block: &[u8]) -> (Vec<u8>, Vec<u32>) {
        let mut rows: Vec<usize> = (0..=block.len()).collect();
        rows.sort_by_key(|&at| &block[at..]);
        let row_of = |at| rows.iter().position(|&suffix| suffix == at).unwrap() as u32;
        let starts = (0..block.len()).step_by(stride(block.len())).map(row_of).collect();
        (rows.iter().filter(|&&at| at > 0).map(|&at| block[at - 1]).collect(), starts)
    }

    #[test]
    fn the_transform_equals_a_plain_sort_and_is_undone() {
        for len in [1, 2, 3, 255, 256, 257, 65_535, 65_536, 65_537, 140_000] {
            let text = prose(len);
            let mut block = text.clone();
            let starts = forward(&mut block).unwrap();
            assert!((block.clone(), starts.clone()) == plain_forward(&text), "{len}");
            inverse(&mut block, &starts).unwrap();
            assert!(block == text, "{len}");
        }
    }

    #[test]
    fn a_block_in_mapped_memory_with_every_walk_is_undone() {
        let text = noise(WALKS << 16, 7);
        let mut block = text.clone();
        let starts = forward(&mut block).unwrap();
        assert_eq!(starts.len(), WALKS);
        inverse(&mut block, &starts).unwrap();
        assert!(block == text);
    }

    #[test]
    fn garbage_gives_only_its_own_bytes_and_zeros() {
        for start in 1..=300 {
            let mut block: Vec<u8> = noise(300, start as u8).iter().map(|byte| byte | 0xFC).collect();
            inverse(&mut block, &[start]).unwrap();
            assert!(block.iter().all(|&byte| byte == 0 || byte >= 0xFC));
        }
    }
}
