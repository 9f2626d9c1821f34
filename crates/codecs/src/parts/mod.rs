//! The parts that several codecs are built from.

pub(super) mod binary;
pub(super) mod bits;
pub(super) mod cpu;
pub(super) mod dictionary;
pub(super) mod lanes;
pub(super) mod matcher;
pub(super) mod mix;
pub(super) mod range;
pub(super) mod repeats;
pub(super) mod runs;
pub(super) mod sections;
pub(super) mod sum_tree;
pub(super) mod transform;
pub(super) mod tree;

use lzar_base::codec::expect_len;
use lzar_base::{Cursor, Error, Put, Result};

/// Declares the enum of a choice parameter, with its words in `NAMES` and its values in `ALL`, in one order.
macro_rules! choices {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum $name { $($(#[$about])* $variant,)+ }

        impl $name {
            pub const NAMES: &[&str] = &[$($word),+];
            pub const ALL: &[Self] = &[$(Self::$variant),+];
        }
    };
}
pub(super) use choices;

/// Positions are held in 32 bits, with room to count past the end.
const MAX_LEN: usize = 1 << 31;

pub(super) fn check_len(len: usize) -> Result<()> {
    if len > MAX_LEN {
        return Err(Error::limit(format!("{len} bytes at once is over the limit of 2 GiB")));
    }
    Ok(())
}

/// The number of bits that tell `count` things apart.
#[inline]
pub(super) fn width(count: u32) -> u32 {
    u32::BITS - (count - 1).leading_zeros()
}

/// The first byte of a stream that [`or_store`] makes.
const STORED: u8 = 0;
pub(super) const CODED: u8 = 1;

/// Writes the stream from `encode`, which starts with [`CODED`]. If `input` is empty or that stream is longer than
/// `input`, writes [`STORED`] and the input instead.
pub(super) fn or_store(
    input: &[u8],
    output: &mut Vec<u8>,
    encode: impl FnOnce() -> Result<Vec<u8>>,
) -> Result<()> {
    match (!input.is_empty()).then(encode).transpose()? {
        Some(coded) if coded.len() <= input.len() => *output = coded,
        _ => {
            output.push(STORED);
            output.extend_from_slice(input);
        }
    }
    Ok(())
}

/// Reverses [`or_store`]. `decode` gets the bytes after the first, and an output of 1 to `most` bytes.
pub(super) fn coded_or_stored(
    input: &[u8],
    output: &mut [u8],
    most: usize,
    decode: impl FnOnce(&[u8], &mut [u8]) -> Result<()>,
) -> Result<()> {
    match input.split_first() {
        Some((&STORED, bytes)) => {
            expect_len(bytes.len(), output.len()).map(|()| output.copy_from_slice(bytes))
        }
        Some((&CODED, bytes)) if (1..=most).contains(&output.len()) => decode(bytes, output),
        Some((mode, _)) => Err(Error::damaged(format!("there is no mode {mode} for a block of this length"))),
        None => Err(Error::damaged("the data is cut short")),
    }
}

/// Writes the parts of a block that are coded apart: each its decoded length and its stream.
pub(super) fn write_parts(
    parts: impl ExactSizeIterator<Item = (usize, Vec<u8>)>,
    most: usize,
    output: &mut Vec<u8>,
) -> Result<()> {
    if parts.len() > most {
        return Err(Error::limit(format!("a block may have {most} parts, not {}", parts.len())));
    }
    output.varint(parts.len() as u64);
    for (len, coded) in parts {
        output.varint(len as u64);
        output.string(&coded);
    }
    Ok(())
}

/// Reads up to `most` parts, with which the input must end. Gives each part's stream and its non-empty slice of
/// `output`.
pub(super) fn read_parts<'a, 'b>(
    mut input: Cursor<'a>,
    output: &'b mut [u8],
    most: usize,
) -> Result<Vec<(&'a [u8], &'b mut [u8])>> {
    let wrong = || Error::damaged("the parts do not add up to the block");
    let count = Some(input.varint()?).filter(|&count| count <= most as u64).ok_or_else(wrong)?;
    let read = |_| Ok((input.narrow::<u32>("a part's length")? as usize, input.string()?));
    let (lens, coded): (Vec<_>, Vec<_>) = (0..count).map(read).collect::<Result<_>>()?;
    input.finish()?;
    if lens.contains(&0) || lens.iter().map(|&len| len as u64).sum::<u64>() != output.len() as u64 {
        return Err(wrong());
    }
    Ok(coded.into_iter().zip(split_mut(output, lens)).collect())
}

/// A model of up to a megabyte or so, all zeros.
pub(super) fn zeroed<T: zerocopy::FromZeros>() -> Box<T> {
    T::new_box_zeroed().unwrap_or_else(|_| std::alloc::handle_alloc_error(std::alloc::Layout::new::<T>()))
}

/// The eight bytes from `at` on, little-endian.
#[inline(always)]
pub(super) fn word(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(*bytes[at..].first_chunk().expect("eight bytes follow"))
}

/// How many bytes at `at` equal those at `earlier`, up to `most`. The first `len` are known to be equal.
#[inline(always)]
pub(super) fn common_len(bytes: &[u8], earlier: usize, at: usize, mut len: usize, most: usize) -> usize {
    while let (Some(&a), Some(&b)) = (bytes[earlier + len..].first_chunk(), bytes[at + len..].first_chunk()) {
        let differs = u64::from_le_bytes(a) ^ u64::from_le_bytes(b);
        if differs != 0 || len + 8 >= most {
            return most.min(len + differs.trailing_zeros() as usize / 8);
        }
        len += 8;
    }
    len + (len..most).take_while(|&i| bytes[earlier + i] == bytes[at + i]).count()
}

/// Cuts `items` into neighbouring parts of these lengths, which fit.
pub(super) fn split_mut<T>(mut items: &mut [T], lens: impl IntoIterator<Item = usize>) -> Vec<&mut [T]> {
    lens.into_iter().map(|len| items.split_off_mut(..len).expect("the lengths fit")).collect()
}

#[cold]
fn ran_out() -> Error {
    Error::damaged("the data ends too soon")
}

#[cold]
fn left_over() -> Error {
    Error::damaged("there is more data after the last code")
}

/// Seeded bytes from an alphabet of `letters`.
#[cfg(test)]
pub(super) fn sample(len: usize, letters: u64) -> Vec<u8> {
    let mut state = letters;
    let next = |_| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        ((state >> 33) % letters) as u8
    };
    (0..len).map(next).collect()
}
