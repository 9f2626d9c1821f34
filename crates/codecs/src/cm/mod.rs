//! `cm`: context mixing. Many models predict each bit, and a mixer that learns weighs their opinions.

mod byte_model;
mod contexts;
mod histories;
mod instructions;
mod matches;
mod pages;
mod predictor;
mod section;
mod survey;

use lzar_base::codec::{Codec, CodecContext, CodecInfo, Param, Params};
use lzar_base::{Cursor, Result};

use crate::parts::sections::{self, MOST_SECTIONS, sections};
use crate::parts::{CODED, check_len, coded_or_stored, or_store, read_parts, write_parts};

/// How much size the cuts between sections may cost, in thousandths.
const CUTS: u64 = 10;

pub(super) struct Cm;

impl Codec for Cm {
    fn info(&self) -> CodecInfo {
        CodecInfo::builtin("cm", 1, "Context mixing: the smallest, and as slow to decode as to encode").param(
            Param::size("table", 1 << 16..=2 << 30, "1G", "the most memory for the statistics of contexts"),
        )
    }

    lzar_base::with_default_context!();

    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        cx: &CodecContext,
    ) -> Result<()> {
        check_len(input.len())?;
        or_store(input, output, || {
            let (cx, sections) = (&cx.with_total(input.len()), sections(input, usize::MAX, CUTS));
            let mut stream = vec![CODED];
            // `encode_memory` already counts the large tables of all sections, so a thread adds only
            // `section::MEMORY`.
            let coded = cx.in_parallel(sections.iter().cloned(), section::MEMORY, |section| {
                section::encode(&input[section.clone()], table(params, section.len(), input.len()), cx)
            })?;
            write_parts(sections.iter().map(|section| section.len()).zip(coded), MOST_SECTIONS, &mut stream)?;
            Ok(stream)
        })
    }

    fn decode_with(&self, params: &Params, input: &[u8], output: &mut [u8], cx: &CodecContext) -> Result<()> {
        coded_or_stored(input, output, 1 << 31, |input, output| {
            let total = output.len();
            cx.in_parallel(
                read_parts(Cursor(input), output, MOST_SECTIONS)?,
                section::MEMORY,
                |(coded, output)| section::decode(coded, table(params, output.len(), total), output),
            )
            .map(drop)
        })
    }

    fn encode_memory(&self, params: &Params, len: u64) -> u64 {
        self.decode_memory(params, len).max(sections::memory(len))
    }

    fn decode_memory(&self, params: &Params, len: u64) -> u64 {
        (params.int("table") as u64).min(len.saturating_mul(PER_BYTE))
            + matches::memory(len)
            + section::MEMORY
    }
}

/// More memory than this for each byte of input gains nothing.
const PER_BYTE: u64 = 64;

/// The bytes of the table for a section of `len` in a block of `total`.
fn table(params: &Params, len: usize, total: usize) -> usize {
    let share = params.int("table") as u64 * len as u64 / total as u64;
    share.min(len as u64 * PER_BYTE) as usize
}

#[cfg(test)]
mod tests {
    use crate::samples::{noise, prose, round_trip, round_trip_on};

    #[test]
    fn records_cost_little_more_than_their_random_fields() {
        let record =
            |(n, random): (u32, u8)| [&(7 * n).to_le_bytes()[..], &[random, 0, 0], b"name:---"].concat();
        let table: Vec<u8> = (0..).zip(noise(10_000, 1)).flat_map(record).collect();
        assert!(round_trip("cm", &table).len() < 12_500);
    }

    #[test]
    fn noise_between_texts_costs_its_own_size() {
        let input = [prose(40_000), noise(200_000, 1), prose(40_000)].concat();
        assert!(round_trip("cm", &input).len() < 202_000 + round_trip("cm", &prose(40_000)).len());
    }

    #[test]
    fn sections_give_the_same_bytes_on_any_threads() {
        let input = [1, 2].map(|seed| noise(1 << 20, seed).repeat(2)).concat();
        let alone = round_trip("cm:table=1M", &input);
        assert!(alone[..2] == [1, 2] && alone == round_trip_on(4, "cm:table=1M", &input));
    }

    #[test]
    fn a_small_table_still_gives_the_input_back() {
        round_trip("cm:table=64K", &noise(50_000, 2).iter().map(|byte| byte % 19).collect::<Vec<_>>());
    }
}
