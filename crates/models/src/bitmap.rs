//! A stream with one bit for each value, lowest bit first.

use lzar_base::Result;

use crate::streams::{StreamReader, require};

pub fn pack(flags: impl ExactSizeIterator<Item = bool>) -> Vec<u8> {
    let mut bytes = vec![0; flags.len().div_ceil(8)];
    flags.enumerate().for_each(|(at, flag)| bytes[at / 8] |= u8::from(flag) << (at % 8));
    bytes
}

#[inline(always)]
pub fn is_set(bitmap: &[u8], at: usize) -> bool {
    bitmap[at / 8] >> (at % 8) & 1 == 1
}

/// Takes a bitmap of `count` bits, and gives it with the number of bits that are set.
pub fn read<'a>(streams: &mut StreamReader<'a>, count: usize) -> Result<(&'a [u8], usize)> {
    let bitmap = streams.exactly(count.div_ceil(8))?;
    require(
        count.is_multiple_of(8) || bitmap[count / 8] >> (count % 8) == 0,
        "a bitmap has bits past its end",
    )?;
    Ok((bitmap, bitmap.iter().map(|byte| byte.count_ones() as usize).sum()))
}
