//! `zstd`: one Zstandard frame.

use zstd::zstd_safe::{self, CCtx, CParameter, DCtx};

use super::{Codec, CodecInfo, Param, Params, expect_len};
use crate::{Error, ErrorKind, Result};

pub(super) struct Zstd;

impl Codec for Zstd {
    fn info(&self) -> CodecInfo {
        CodecInfo::builtin("zstd", 1, "Zstandard: fast, and small enough for most uses")
            .param(Param::int("level", -20..=22, "3", "effort; higher is smaller and slower").tuning())
            .param(
                Param::choice("long", &["false", "true"], "false", "look for long, distant matches").tuning(),
            )
    }

    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        let failed = |code| Error::new(ErrorKind::Codec, zstd_safe::get_error_name(code));
        let mut context = CCtx::try_create().ok_or_else(|| Error::limit("out of memory"))?;
        // The block is in memory whole at both ends, so a window that spans it costs nothing.
        let window = input.len().next_power_of_two().ilog2().clamp(10, 30);
        for parameter in [
            CParameter::CompressionLevel(params.int("level") as i32),
            CParameter::WindowLog(window),
            CParameter::EnableLongDistanceMatching(params.choice("long") == "true"),
        ] {
            context.set_parameter(parameter).map_err(failed)?;
        }
        output.reserve(zstd_safe::compress_bound(input.len()));
        context.compress2(output, input).map(drop).map_err(failed)
    }

    fn decode(&self, _: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        let damaged = |code| Error::damaged(zstd_safe::get_error_name(code));
        let is_frame = input.starts_with(&zstd_safe::MAGICNUMBER.to_le_bytes());
        if !is_frame || zstd_safe::find_frame_compressed_size(input).map_err(damaged)? != input.len() {
            return Err(Error::damaged("the data is not exactly one frame"));
        }
        let mut context = DCtx::try_create().ok_or_else(|| Error::limit("out of memory"))?;
        expect_len(context.decompress(output, input).map_err(damaged)?, output.len())
    }

    fn encode_memory(&self, params: &Params, len: u64) -> u64 {
        let tables: u64 = match params.int("level") {
            ..=6 => 4 << 20,
            7..=12 => 48 << 20,
            13..=19 => 96 << 20,
            _ => 768 << 20,
        };
        tables.min((1 << 20) + 16 * len) + len / 16
    }
}
