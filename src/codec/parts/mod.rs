//! The parts that the dictionary codecs are built from; `spec/codecs/coders.md` defines their streams.

pub(super) mod bits;
pub(super) mod dictionary;
pub(super) mod matcher;
pub(super) mod range;
pub(super) mod sum_tree;

use crate::{Error, Result};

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
