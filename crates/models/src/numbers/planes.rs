//! Byte planes, for elements that say little about their neighbours: a stream for each byte of an element.
//!
//! A float's sign is first moved to its lowest bit. Its exponent, which is nearly all that can be compressed, then
//! fills the top byte.

use lzar_base::Result;

use super::element::{Element, Sort, by_width};
use crate::back_ends::Nature;
use crate::estimate::Histogram;
use crate::streams::{StreamReader, StreamWriter};

/// A byte of a float that is rotated left by one bit. Below the lowest byte comes the highest.
#[inline(always)]
fn rotated(byte: u8, below: u8) -> u8 {
    byte << 1 | below >> 7
}

#[inline(always)]
fn transpose<const WIDTH: usize>(bytes: &[u8], element: Element) -> Vec<Vec<u8>> {
    let elements = bytes.as_chunks::<WIDTH>().0;
    let mut planes = Vec::from_iter((0..WIDTH).map(|_| Vec::with_capacity(elements.len())));
    let is_float = element.sort == Sort::Float;
    for elements in elements.chunks(2048) {
        for (plane, to) in planes.iter_mut().enumerate() {
            let place =
                |plane: usize| 8 * if element.is_big_endian { WIDTH - 1 - plane } else { plane } as u32;
            let (own, below) = (place(plane), place((plane + WIDTH - 1) % WIDTH));
            let byte = |bytes: &[u8; WIDTH], place: u32| {
                let mut word = [0; 8];
                word[..WIDTH].copy_from_slice(bytes);
                // The narrowest word has the most lanes.
                match WIDTH {
                    ..=2 => (u64::from_le_bytes(word) as u16 >> (place % 16)) as u8,
                    3 | 4 => (u64::from_le_bytes(word) as u32 >> (place % 32)) as u8,
                    _ => (u64::from_le_bytes(word) >> place) as u8,
                }
            };
            let start = to.len();
            to.resize(start + elements.len(), 0);
            for (to, bytes) in to[start..].iter_mut().zip(elements) {
                *to = if is_float { rotated(byte(bytes, own), byte(bytes, below)) } else { byte(bytes, own) };
            }
        }
    }
    planes
}

pub fn split(bytes: &[u8], element: Element, streams: &mut StreamWriter) {
    by_width!(element, transpose(bytes, element))
        .into_iter()
        .for_each(|plane| streams.push(Nature::Symbols, plane));
}

#[inline(always)]
fn interleave<const WIDTH: usize>(planes: &[&[u8]], element: Element, output: &mut [u8]) {
    let elements = output.as_chunks_mut::<WIDTH>().0;
    let place = |at: usize| if element.is_big_endian { WIDTH - 1 - at } else { at };
    let own: [&[u8]; WIDTH] = std::array::from_fn(|at| &planes[place(at)][..elements.len()]);
    let above: [&[u8]; WIDTH] = std::array::from_fn(|at| &planes[(place(at) + 1) % WIDTH][..elements.len()]);
    for (i, bytes) in elements.iter_mut().enumerate() {
        for at in 0..WIDTH {
            bytes[at] =
                if element.sort == Sort::Float { own[at][i] >> 1 | above[at][i] << 7 } else { own[at][i] };
        }
    }
}

pub fn join(element: Element, streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()> {
    let planes = (0..element.width).map(|_| streams.exactly(output.len() / element.width));
    let planes = planes.collect::<Result<Vec<_>>>()?;
    by_width!(element, interleave(&planes, element, output));
    Ok(())
}

/// About the size of the planes of some elements.
pub fn bits(sample: &[u64], element: Element) -> u64 {
    let plane = |plane: usize| {
        let byte = |bits: u64, plane: usize| (bits >> (8 * plane)) as u8;
        let of = |&bits: &u64| match element.sort {
            Sort::Float => {
                rotated(byte(bits, plane), byte(bits, (plane + element.width - 1) % element.width))
            }
            _ => byte(bits, plane),
        };
        Histogram::of(&Vec::from_iter(sample.iter().map(of))).bits()
    };
    (0..element.width).map(plane).sum()
}
