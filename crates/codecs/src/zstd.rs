//! `zstd`: one Zstandard frame, which may copy from the record's base.

use std::cell::Cell;

use lzar_base::codec::{Codec, CodecContext, CodecInfo, Param, Params, Prepared, expect_len};
use lzar_base::{Error, ErrorKind, Result, with_default_context};
use zstd::zstd_safe::zstd_sys::ZSTD_ErrorCode;
use zstd::zstd_safe::{self, CCtx, CDict, CParameter, DCtx, DDict};

/// The encoder's buffers for one zstd block of 128 KiB, and its tables of fixed size.
const ENCODER_BUFFERS: u64 = 3 << 19;
/// The decoder's whole context. It needs no window, since it looks back into the output.
const DECODER_MEMORY: u64 = 192 << 10;

/// libzstd takes a dictionary that starts with these bytes for one with tables, and any other for plain content.
const DICTIONARY_MAGIC: [u8; 4] = zstd_safe::MAGIC_DICTIONARY.to_le_bytes();

const LEAN_HELP: &str = "at level 3, use tables that fit a core's own cache: faster, and about 1% larger";

thread_local! {
    // A thread keeps its contexts of up to 2 MiB, since new ones cost page faults. No frame depends on the one before.
    static SMALL_ENCODER: Cell<Option<CCtx<'static>>> = const { Cell::new(None) };
    static DICTIONARY_ENCODER: Cell<Option<CCtx<'static>>> = const { Cell::new(None) };
    static DECODER: Cell<Option<DCtx<'static>>> = const { Cell::new(None) };
}

pub(super) struct Zstd;

impl Codec for Zstd {
    fn info(&self) -> CodecInfo {
        CodecInfo::builtin("zstd", 1, "Zstandard: fast, and small enough for most uses")
            .param(Param::int("level", -20..=22, "3", "effort; higher is smaller and slower").tuning())
            .param(
                Param::choice("long", &["false", "true"], "false", "look for long, distant matches").tuning(),
            )
            .param(Param::choice("lean", &["false", "true"], "false", LEAN_HELP).tuning())
    }

    with_default_context!();

    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        cx: &CodecContext,
    ) -> Result<()> {
        output.reserve(zstd_safe::compress_bound(input.len()));
        let level = params.int("level") as i32;
        match cx.base() {
            ([], _) => {}
            (base, Some(prepared)) if !base.starts_with(&DICTIONARY_MAGIC) => {
                return encode_with_dictionary(level, (base, prepared), input, output);
            }
            (base, _) => return encode_with_prefix(level, base, input, output),
        }
        let is_small = params.int("level") <= 3 && params.choice("long") == "false";
        let mut context =
            encoder(params, input.len(), SMALL_ENCODER.with(|kept| kept.take().filter(|_| is_small)))?;
        context.compress2(output, input).map_err(failed)?;
        SMALL_ENCODER.set(is_small.then_some(context));
        Ok(())
    }

    fn decode_with(&self, _: &Params, input: &[u8], output: &mut [u8], cx: &CodecContext) -> Result<()> {
        let damaged = |code| Error::damaged(zstd_safe::get_error_name(code));
        let is_frame = input.starts_with(&zstd_safe::MAGICNUMBER.to_le_bytes());
        if !is_frame || zstd_safe::find_frame_compressed_size(input).map_err(damaged)? != input.len() {
            return Err(Error::damaged("the data is not exactly one frame"));
        }
        let (base, _) = cx.base();
        if base.starts_with(&DICTIONARY_MAGIC) {
            let mut context = DCtx::try_create().ok_or_else(out_of_memory)?;
            context.ref_prefix(base).map_err(failed)?;
            return expect_len(context.decompress(output, input).map_err(damaged)?, output.len());
        }
        let mut context = DECODER.take().or_else(DCtx::try_create).ok_or_else(out_of_memory)?;
        // Given a `DDict` other than its last, libzstd prefetches each match, so that few miss the cache.
        let made = if base.is_empty() {
            context.decompress(output, input)
        } else {
            let dictionary = DDict::try_create_by_reference(base).ok_or_else(out_of_memory)?;
            context.decompress_using_ddict(output, input, &dictionary)
        };
        let made = made.map_err(damaged)?;
        DECODER.set(Some(context));
        expect_len(made, output.len())
    }

    fn encode_memory(&self, params: &Params, len: u64) -> u64 {
        // Bytes that do not shrink make the output longer than the input, by at most a 256th.
        context_memory(params, len) + len / 256
    }

    fn decode_memory(&self, _: &Params, _: u64) -> u64 {
        DECODER_MEMORY
    }
}

fn encode_with_prefix(level: i32, base: &[u8], input: &[u8], output: &mut Vec<u8>) -> Result<()> {
    let (mut context, window) =
        (CCtx::try_create().ok_or_else(out_of_memory)?, window_log((base.len() + input.len()) as u64));
    // The level's own tables would forget most of the base before the input begins.
    let table_log = (window - 2).min(21);
    for parameter in [
        CParameter::CompressionLevel(level),
        CParameter::WindowLog(window),
        CParameter::HashLog(table_log),
        CParameter::ChainLog(table_log),
        // Among many short matches, this finds the way back to the long one after an edit.
        CParameter::EnableLongDistanceMatching(true),
    ] {
        context.set_parameter(parameter).map_err(failed)?;
    }
    context.ref_prefix(base).and_then(|_| context.compress2(output, input)).map(drop).map_err(failed)
}

fn encode_with_dictionary(
    level: i32,
    (base, prepared): (&[u8], &Prepared),
    input: &[u8],
    output: &mut Vec<u8>,
) -> Result<()> {
    let tables = prepared.get_or_init(|| Box::new(CDict::try_create(base, level)));
    let tables =
        tables.downcast_ref().and_then(Option::<CDict<'static>>::as_ref).ok_or_else(out_of_memory)?;
    let mut context = DICTIONARY_ENCODER.take().or_else(CCtx::try_create).ok_or_else(out_of_memory)?;
    context.compress_using_cdict(output, input, tables).map_err(failed)?;
    DICTIONARY_ENCODER.set(Some(context));
    Ok(())
}

/// See `Chooser::dictionary`.
pub(crate) fn dictionary(samples: &[u8], lens: &[usize], size: usize) -> Vec<u8> {
    let trained = zstd::dict::from_continuous(samples, lens, size).unwrap_or_default();
    // A base is plain content. Without their mark, the few bytes of tables before it are just more of that.
    trained.strip_prefix(&DICTIONARY_MAGIC).unwrap_or_default().to_vec()
}

fn out_of_memory() -> Error {
    Error::limit("out of memory")
}

fn failed(code: zstd_safe::ErrorCode) -> Error {
    // libzstd returns the negated number of the error.
    let lacks_memory = code.wrapping_neg() == ZSTD_ErrorCode::ZSTD_error_memory_allocation as usize;
    Error::new(
        if lacks_memory { ErrorKind::Limit } else { ErrorKind::Codec },
        zstd_safe::get_error_name(code),
    )
}

/// The encoder and the decoder both hold the whole block in memory, so the window may as well span it.
fn window_log(len: u64) -> u32 {
    len.clamp(1 << 10, 1 << 30).next_power_of_two().ilog2()
}

/// A context for `len` bytes: the one that was `kept`, or else a new one.
fn encoder(params: &Params, len: usize, kept: Option<CCtx<'static>>) -> Result<CCtx<'static>> {
    let mut context = kept.or_else(CCtx::try_create).ok_or_else(out_of_memory)?;
    // A log of 0 means the level's own table size. Short blocks have small tables anyway.
    let is_lean = params.choice("lean") == "true" && params.int("level") == 3 && len > 256 << 10;
    let (hash_log, chain_log) = if is_lean { (16, 14) } else { (0, 0) };
    for parameter in [
        CParameter::HashLog(hash_log),
        CParameter::ChainLog(chain_log),
        CParameter::CompressionLevel(params.int("level") as i32),
        CParameter::WindowLog(window_log(len as u64)),
        CParameter::EnableLongDistanceMatching(params.choice("long") == "true"),
    ] {
        context.set_parameter(parameter).map_err(failed)?;
    }
    Ok(context)
}

/// What libzstd allocates to encode `len` bytes. Its own estimates are outside its stable interface, so
/// this follows its parameters for each level, and a test compares the result with real contexts.
fn context_memory(params: &Params, len: u64) -> u64 {
    let (level, window) = (params.int("level"), window_log(len));
    // Level 0 means the default. Short blocks have parameters of their own, within those of level 22.
    let level = match level {
        _ if len <= 256 << 10 => 22,
        0 => 3,
        level => level,
    };
    // The logarithms of the slots in the hash table and in the chain table, if the level has one.
    let (hash_log, chain_log): (u32, Option<u32>) = match level {
        ..=1 => (14, None),
        2 => (16, None),
        3 => (17, Some(16)),
        4 => (18, Some(18)),
        5 | 6 => (19, None),
        7 | 8 => (20, None),
        9 => (21, None),
        10 | 11 => (22, None),
        12 => (23, None),
        13 | 16 => (22, Some(22)),
        14 => (23, Some(22)),
        15 => (23, Some(23)),
        17 | 18 => (22, Some(23)),
        19 => (22, Some(24)),
        20 => (23, Some(25)),
        21 => (24, Some(26)),
        _ => (25, Some(27)),
    };
    let slots = |log: u32| 1u64 << log.min(window + 1);
    // A slot is a position of 4 bytes. Levels that search by rows keep a byte of the hash beside it.
    let hashes = slots(hash_log) * if (5..=12).contains(&level) { 5 } else { 4 };
    let chains = 4 * chain_log.map_or(0, slots);
    // From level 16 on, libzstd looks for distant matches unasked once the window is 128 MiB.
    let is_long = params.choice("long") == "true" || (level >= 16 && window >= 27);
    let spacing_log = match level {
        ..=4 => 7,
        5..=12 => 6,
        13..=18 => 5,
        _ => 4,
    };
    // Each entry has 8 bytes, and each bucket of at least 16 entries has one more.
    let entries = if is_long { 1 << (window - spacing_log) } else { 0 };
    ENCODER_BUFFERS + hashes + chains + 8 * entries + entries / 16
}

#[cfg(test)]
mod tests {
    use super::*;

    use crate::samples::{prose, round_trip};

    fn assert_tight_bound(level: i32, long: bool, len: usize) {
        let chain = crate::registry().chain(&format!("zstd:level={level},long={long}")).unwrap();
        let params = &chain.stages()[0].params;
        let mut context = encoder(params, len, None).unwrap();
        // The tables are allocated before the output is found to have no room.
        context.compress2(&mut [0u8; 0][..], &vec![0; len]).unwrap_err();
        let (real, declared) = (context.sizeof() as u64, context_memory(params, len as u64));
        let slack = if len <= 256 << 10 { 6 << 20 } else { ENCODER_BUFFERS };
        assert!((real..real + slack).contains(&declared), "{chain} on {len}: {real}, not {declared}");
    }

    #[test]
    fn the_declared_memory_is_just_over_what_libzstd_allocates() {
        for (level, long) in (-1..=22).chain([-20]).flat_map(|level| [(level, false), (level, true)]) {
            for len in [0, 1000, 16 << 10, 128 << 10, 256 << 10, (256 << 10) + 1, 1 << 20, 9 << 20] {
                assert_tight_bound(level, long, len);
            }
        }
    }

    #[test]
    fn the_declared_memory_holds_for_long_blocks() {
        for (level, long) in [(1, true), (12, true), (15, false), (16, false), (21, false), (22, false)] {
            assert_tight_bound(level, long, (64 << 20) + 1);
        }
    }

    #[test]
    fn the_declared_memory_covers_the_decoder() {
        let (text, mut context) = (prose(1 << 20), DCtx::create());
        context.decompress(&mut vec![0; text.len()][..], &round_trip("zstd", &text)).unwrap();
        assert!(context.sizeof() as u64 <= DECODER_MEMORY);
    }
}
