//! The brotli crate, from one buffer to another.

use brotli::enc::{BrotliEncoderParams, StandardAlloc};
use brotli::{BrotliDecompressStream, BrotliResult, BrotliState};

/// The largest window of standard Brotli: 16 MiB.
pub const MAX_WINDOW_BITS: u32 = 24;

/// Incompressible data costs a few bytes a meta-block, and the lowest qualities make many of those.
pub fn bound(len: u64) -> u64 {
    len + len / 64 + 1024
}

/// The length of the stream, or `None` if `output` is too small for it.
pub fn encode(quality: i32, mut input: &[u8], output: &mut [u8]) -> Option<usize> {
    let lgwin = input.len().next_power_of_two().ilog2().clamp(16, MAX_WINDOW_BITS) as i32;
    let params = BrotliEncoderParams { quality, lgwin, size_hint: input.len(), ..Default::default() };
    brotli::BrotliCompress(&mut input, &mut &mut *output, &params).ok()
}

/// The decoded length, or `None` unless `input` is exactly one stream that fits in `output`.
pub fn decode(input: &[u8], output: &mut [u8]) -> Option<usize> {
    let heap = StandardAlloc::default();
    // The lenient state would let a stream ask for a window of 1 GiB.
    let mut state = BrotliState::new_strict(heap, heap, heap);
    let (mut unread, mut room, mut written) = (input.len(), output.len(), 0);
    let result = BrotliDecompressStream(
        &mut unread,
        &mut 0,
        input,
        &mut room,
        &mut written,
        output,
        &mut 0,
        &mut state,
    );
    (matches!(result, BrotliResult::ResultSuccess) && unread == 0).then_some(written)
}
