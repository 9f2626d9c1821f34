//! `bwt`: long repeats removed, the rest block-sorted, and its runs coded with a mixing model.

mod coder;
#[cfg(fuzzing)]
pub(crate) mod forge;
mod mix;
mod repeats;
mod runs;
mod transform;
mod tree;

use coder::{Coder, Decoder, Encoder};
use transform::Pages;

use super::{Codec, CodecInfo, Param, Params, expect_len};
use crate::{Error, Result};

/// The first byte of a stream.
const STORED: u8 = 0;
const SORTED: u8 = 1;

/// Suffix sorting counts in 32-bit signed numbers.
const MAX_LEN: usize = i32::MAX as usize - 1;

/// The most that the model, the tree and the inverse transform's small tables take.
const TABLES: u64 = 4 << 20;

pub(super) struct Bwt;

impl Codec for Bwt {
    fn info(&self) -> CodecInfo {
        let help = "the shortest repeat to remove before sorting";
        CodecInfo::builtin("bwt", 1, "Block sorting: the smallest for text and most data")
            .param(Param::int("repeat", repeats::SHORTEST as i64..=1 << 30, "384", help).tuning())
    }

    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        if input.len() > MAX_LEN {
            return Err(Error::limit(format!("a block of {} bytes is too long to sort", input.len())));
        }
        if !input.is_empty() {
            output.push(SORTED);
            encode_sorted(input, params.int("repeat") as usize, Encoder::new(output))?;
        }
        if output.is_empty() || output.len() > input.len() {
            output.clear();
            output.push(STORED);
            output.extend_from_slice(input);
        }
        Ok(())
    }

    fn decode(&self, _: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        match input.split_first() {
            Some((&STORED, bytes)) => {
                expect_len(bytes.len(), output.len()).map(|()| output.copy_from_slice(bytes))
            }
            Some((&SORTED, bytes)) if output.len() <= MAX_LEN => decode_sorted(Decoder::new(bytes), output),
            Some((mode, _)) => {
                Err(Error::damaged(format!("there is no mode {mode} for a block of this length")))
            }
            None => Err(Error::damaged("the data is cut short")),
        }
    }

    /// The literals, their suffix array, and what libsais may add to that on awkward input.
    fn encode_memory(&self, _: &Params, len: u64) -> u64 {
        6 * len + TABLES
    }

    /// One link for each literal. The literals themselves pass through the output.
    fn decode_memory(&self, _: &Params, len: u64) -> u64 {
        4 * len + TABLES
    }
}

fn encode_sorted(input: &[u8], shortest: usize, mut coder: Encoder) -> Result<()> {
    let repeats = repeats::find(input, shortest);
    let len = input.len() - repeats.iter().map(|repeat| repeat.len as usize).sum::<usize>();
    let mut literals = Pages::new(len)?;
    let literals = literals.items();
    repeats::remove(input, &repeats, literals);
    repeats::write(&mut coder, &repeats);
    for start in transform::forward(literals)? {
        coder.below(start - 1, len as u32);
    }
    runs::encode(&mut coder, literals);
    coder.finish();
    Ok(())
}

fn decode_sorted(mut coder: Decoder, output: &mut [u8]) -> Result<()> {
    let repeats = repeats::read(&mut coder, output.len())?;
    let removed = repeats.iter().map(|repeat| repeat.len as usize).sum::<usize>();
    let literals = &mut output[removed..];
    let len = literals.len();
    if len == 0 {
        return Err(Error::damaged("an empty block cannot be sorted"));
    }
    let starts: Vec<u32> = (0..transform::walks(len)).map(|_| coder.below(0, len as u32) + 1).collect();
    runs::decode(&mut coder, literals)?;
    coder.finish()?;
    transform::inverse(literals, &starts)?;
    repeats::restore(output, &repeats, removed);
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::codec::samples::{decode, noise, prose, round_trip};

    #[test]
    fn short_and_uniform_blocks_come_back() {
        for len in 0..200 {
            round_trip("bwt", &prose(len));
            round_trip("bwt:repeat=32", &vec![len as u8; len]);
        }
        assert!(round_trip("bwt", &vec![7; 1 << 20]).len() < 40);
        assert!(round_trip("bwt:repeat=1000000000", &vec![7; 1 << 20]).len() < 100);
    }

    #[test]
    fn noise_grows_by_one_byte() {
        assert_eq!(round_trip("bwt", &noise(10_000, 4)).len(), 10_001);
    }

    #[test]
    fn every_byte_value_and_a_lopsided_tree_come_back() {
        let skewed: Vec<u8> =
            noise(90_000, 5).chunks(3).map(|three| three[0] & three[1] & three[2]).collect();
        assert!(round_trip("bwt", &[skewed, (0..=255).collect()].concat()).len() < 20_000);
    }

    #[test]
    fn text_is_smaller_than_with_lzma() {
        let text = prose(200_000);
        assert!(round_trip("bwt", &text).len() < round_trip("lzma", &text).len() * 9 / 10);
    }

    #[test]
    fn a_second_copy_costs_a_few_bytes() {
        let text = prose(50_000);
        assert!(round_trip("bwt", &text.repeat(2)).len() < round_trip("bwt", &text).len() + 16);
    }

    #[test]
    fn cut_extended_and_changed_streams_never_pass_for_the_original() {
        let text = [prose(700), prose(400), noise(20, 6)].concat();
        let stream = round_trip("bwt", &text);
        assert!(decode("bwt", &[&stream[..], &[0]].concat(), text.len()).is_err());
        for at in 0..stream.len() {
            assert!(decode("bwt", &stream[..at], text.len()).is_err());
            let mut changed = stream.clone();
            changed[at] ^= 0x10;
            assert!(!decode("bwt", &changed, text.len()).is_ok_and(|bytes| bytes == text));
        }
    }
}
