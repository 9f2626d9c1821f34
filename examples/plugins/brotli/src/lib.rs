//! `example.brotli`: an lzar plugin in Rust. These are the functions of `spec/lzar_codec.h`.

mod block;

use std::ffi::{c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::slice;

const ERROR_DAMAGED: i64 = -1;
const ERROR_FAILED: i64 = -3;
const DECODING: u32 = 1;

#[unsafe(no_mangle)]
pub extern "C" fn lzar_codec_abi() -> u32 {
    1
}

#[unsafe(no_mangle)]
pub extern "C" fn lzar_codec_describe() -> *const c_char {
    c"name example.brotli
      version 1
      summary Brotli, through the brotli crate
      tuning quality int 0..11 6 effort; higher is smaller and slower"
        .as_ptr()
}

#[unsafe(no_mangle)]
pub extern "C" fn lzar_codec_bound(_params: *const i64, len: u64) -> u64 {
    block::bound(len)
}

/// A generous estimate, since the crate gives none: tables, and so much for each byte of the window.
#[unsafe(no_mangle)]
pub extern "C" fn lzar_codec_heap(_params: *const i64, len: u64, direction: u32) -> u64 {
    let window = 1 << block::MAX_WINDOW_BITS;
    if direction == DECODING { (4 << 20) + window } else { (48 << 20) + 24 * len.min(window) }
}

/// # Safety
/// The arguments are as the header describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lzar_codec_encode(
    params: *const i64,
    input: *const u8,
    in_len: usize,
    output: *mut u8,
    out_cap: usize,
    _work: *mut c_void,
) -> i64 {
    // SAFETY: there is one value for the one parameter, and the buffers are the host's.
    unsafe {
        let quality = *params as i32;
        run((input, in_len), (output, out_cap), ERROR_FAILED, |from, to| block::encode(quality, from, to))
    }
}

/// # Safety
/// The arguments are as the header describes them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn lzar_codec_decode(
    _params: *const i64,
    input: *const u8,
    in_len: usize,
    output: *mut u8,
    out_len: usize,
    _work: *mut c_void,
) -> i64 {
    // SAFETY: the buffers are the host's.
    unsafe { run((input, in_len), (output, out_len), ERROR_DAMAGED, block::decode) }
}

/// Calls `body` on slices. A panic that reached the host would end its process, so it stops here.
///
/// # Safety
/// Each pair is an initialised buffer and its length, and the two do not overlap.
unsafe fn run(
    input: (*const u8, usize),
    output: (*mut u8, usize),
    error: i64,
    body: impl FnOnce(&[u8], &mut [u8]) -> Option<usize>,
) -> i64 {
    // SAFETY: the caller's promise.
    let (input, output) =
        unsafe { (slice::from_raw_parts(input.0, input.1), slice::from_raw_parts_mut(output.0, output.1)) };
    let outcome = catch_unwind(AssertUnwindSafe(|| body(input, output)));
    outcome.map_or(ERROR_FAILED, |len| len.map_or(error, |len| len as i64))
}
