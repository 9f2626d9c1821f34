//! The functions of `lzar_codec.h`, for [`export!`](crate::export) alone.
//!
//! # Safety
//! Each unsafe function takes the arguments that the header describes for the export of its name.
#![allow(clippy::missing_safety_doc)]

use std::ffi::{CStr, CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::{ptr, slice};

use crate::claims::{FileStart, Hint, NOTE_MAX};
use crate::codec::{Codec, Direction, Error};
use crate::params::Params;

/// Makes a type that implements [`Codec`](crate::Codec) the plugin of this crate.
#[macro_export]
macro_rules! export {
    ($codec:ty) => {
        const _: () = {
            use ::std::ffi::{CString, c_char, c_void};
            use ::std::sync::OnceLock;

            #[unsafe(no_mangle)]
            extern "C" fn lzar_codec_abi() -> u32 {
                1
            }

            #[unsafe(no_mangle)]
            extern "C" fn lzar_codec_describe() -> *const c_char {
                static TEXT: OnceLock<CString> = OnceLock::new();
                $crate::glue::describe::<$codec>(&TEXT)
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn lzar_codec_bound(params: *const i64, len: u64) -> u64 {
                unsafe { $crate::glue::bound::<$codec>(params, len) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn lzar_codec_heap(params: *const i64, len: u64, direction: u32) -> u64 {
                unsafe { $crate::glue::heap::<$codec>(params, len, direction) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn lzar_codec_check(params: *const i64) -> *const c_char {
                unsafe { $crate::glue::check::<$codec>(params) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn lzar_codec_encode(
                params: *const i64,
                input: *const u8,
                in_len: usize,
                output: *mut u8,
                out_cap: usize,
                _work: *mut c_void,
            ) -> i64 {
                let encode = <$codec as $crate::Codec>::encode;
                unsafe { $crate::glue::run::<$codec>(encode, params, (input, in_len), (output, out_cap)) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn lzar_codec_encode_hinted(
                params: *const i64,
                input: *const u8,
                in_len: usize,
                output: *mut u8,
                out_cap: usize,
                _work: *mut c_void,
                hints: *const $crate::Hint,
                count: usize,
            ) -> i64 {
                unsafe {
                    $crate::glue::hinted::<$codec>(params, (input, in_len), (hints, count), (output, out_cap))
                }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn lzar_codec_claim(
                path: *const u8,
                path_len: usize,
                start: *const u8,
                start_len: usize,
                note: *mut u8,
            ) -> i64 {
                unsafe { $crate::glue::claim::<$codec>((path, path_len), (start, start_len), note) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn lzar_codec_decode(
                params: *const i64,
                input: *const u8,
                in_len: usize,
                output: *mut u8,
                out_len: usize,
                _work: *mut c_void,
            ) -> i64 {
                let decode = <$codec as $crate::Codec>::decode;
                unsafe { $crate::glue::run::<$codec>(decode, params, (input, in_len), (output, out_len)) }
            }
        };
    };
}

pub fn describe<C: Codec>(text: &'static OnceLock<CString>) -> *const c_char {
    let compose = || {
        let head =
            format!("name {}\nversion {}\nsummary {}\n", C::NAME, C::VERSION, C::SUMMARY.replace('\n', " "));
        let head = if C::STREAMS { head + "?streams\n" } else { head };
        let whole = C::PARAMS.iter().fold(head, |text, param| format!("{text}{param}\n"));
        // With a NUL in it the declaration is empty, which the host refuses.
        CString::new(whole).unwrap_or_default()
    };
    text.get_or_init(compose).as_ptr()
}

/// Calls `body` with the parameters. A panic that reached the host would end its process, so it gives `None`.
unsafe fn guarded<C: Codec, T>(values: *const i64, body: impl FnOnce(Params) -> T) -> Option<T> {
    let values = match C::PARAMS.len() {
        // With no parameters, the pointer need not be aligned.
        0 => &[],
        // SAFETY: the host passes a value for each declared parameter.
        count => unsafe { slice::from_raw_parts(values, count) },
    };
    catch_unwind(AssertUnwindSafe(|| body(Params::new(C::PARAMS, values)))).ok()
}

pub unsafe fn bound<C: Codec>(params: *const i64, len: u64) -> u64 {
    // SAFETY: the caller's promise.
    unsafe { guarded::<C, _>(params, |params| C::bound(params, len)) }.unwrap_or(u64::MAX)
}

pub unsafe fn heap<C: Codec>(params: *const i64, len: u64, direction: u32) -> u64 {
    let direction = if direction == 0 { Direction::Encoding } else { Direction::Decoding };
    // SAFETY: the caller's promise.
    unsafe { guarded::<C, _>(params, |params| C::memory(params, len, direction)) }.unwrap_or(u64::MAX)
}

pub unsafe fn check<C: Codec>(params: *const i64) -> *const c_char {
    // SAFETY: the caller's promise.
    let objection = unsafe { guarded::<C, _>(params, C::objection) };
    objection.unwrap_or(Some(c"the plugin has panicked")).map_or(ptr::null(), CStr::as_ptr)
}

/// A length beyond any output tells the host that the plugin has misbehaved, and not that the data is bad.
const PANICKED: i64 = i64::MAX;

pub unsafe fn claim<C: Codec>(path: (*const u8, usize), start: (*const u8, usize), note: *mut u8) -> i64 {
    // SAFETY: the host owns the three buffers for the call. They are initialised, not null, and do not overlap.
    let (path, bytes, note) = unsafe {
        let (path, start) = (slice::from_raw_parts(path.0, path.1), slice::from_raw_parts(start.0, start.1));
        (path, start, slice::from_raw_parts_mut(note, NOTE_MAX))
    };
    match catch_unwind(|| C::claim(FileStart { path, bytes })) {
        Ok(Some(own)) => {
            note.iter_mut().zip(&own).for_each(|(to, from)| *to = *from);
            own.len() as i64
        }
        Ok(None) => -1,
        Err(_) => PANICKED,
    }
}

pub unsafe fn hinted<C: Codec>(
    params: *const i64,
    input: (*const u8, usize),
    hints: (*const Hint, usize),
    output: (*mut u8, usize),
) -> i64 {
    // SAFETY: the caller's promise. `Hint` has the layout of `struct lzar_hint`.
    unsafe {
        let hints = slice::from_raw_parts(hints.0, hints.1);
        run::<C>(
            |params, input, output| C::encode_hinted(params, input, hints, output),
            params,
            input,
            output,
        )
    }
}

/// Encodes or decodes.
pub unsafe fn run<C: Codec>(
    transform: impl FnOnce(Params, &[u8], &mut [u8]) -> Result<usize, Error>,
    params: *const i64,
    input: (*const u8, usize),
    output: (*mut u8, usize),
) -> i64 {
    // SAFETY: the host owns both buffers for the call. They are initialised, not null, and do not overlap.
    let outcome = unsafe {
        let (input, output) =
            (slice::from_raw_parts(input.0, input.1), slice::from_raw_parts_mut(output.0, output.1));
        guarded::<C, _>(params, |params| transform(params, input, output))
    };
    outcome.map_or(PANICKED, |outcome| {
        outcome.map_or_else(|error| error as i64, |len| len.try_into().unwrap_or(i64::MAX))
    })
}
