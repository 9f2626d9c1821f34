//! Calls a plugin in a shared library.
//!
//! Whoever names or installs a library vouches that it keeps the contract in `spec/lzar_codec.h`.
//! Every unsafe block here rests on that.
#![allow(unsafe_code)]

use std::error::Error as _;
use std::ffi::{CStr, c_char, c_void};
use std::path::Path;

use libloading::Library;
use lzar_base::codec::{Claim, FileStart, Hint};
use lzar_base::{Error, Result, sys};

use crate::abi::{self, Backend, Direction, GUARD, Plugin, WORK_GUARD};
use crate::{claims, declaration};

type Transform = unsafe extern "C" fn(*const i64, *const u8, usize, *mut u8, usize, *mut c_void) -> i64;
type HintedTransform =
    unsafe extern "C" fn(*const i64, *const u8, usize, *mut u8, usize, *mut c_void, *const u64, usize) -> i64;
type Claimant = unsafe extern "C" fn(*const u8, usize, *const u8, usize, *mut u8) -> i64;
type MemoryQuery = unsafe extern "C" fn(*const i64, u64, u32) -> u64;

struct Native {
    bound: unsafe extern "C" fn(*const i64, u64) -> u64,
    encode: Transform,
    encode_hinted: Option<HintedTransform>,
    decode: Transform,
    claim: Option<Claimant>,
    work: Option<MemoryQuery>,
    heap: Option<MemoryQuery>,
    check: Option<unsafe extern "C" fn(*const i64) -> *const c_char>,
}

const WORK_ALIGNMENT: usize = 16;

/// `path` is absolute.
pub(super) fn load(path: &Path) -> Result<Plugin> {
    // SAFETY: the library's initialisers are vouched for.
    let library = unsafe { sys::load_library(path) }.map_err(|error| {
        let reason = error.source().map_or(error.to_string(), ToString::to_string);
        Error::invalid(reason.trim_start_matches(&format!("{}: ", path.display()))).caused_by(error)
    })?;
    // Never unloaded: the library may have left destructors with threads that outlive its codec.
    let library = std::mem::ManuallyDrop::new(library);
    // SAFETY: each function has the type that the header gives it. Only `lzar_codec_abi` is called before the library
    // is known to have the header's ABI version.
    unsafe {
        abi::check_version(function::<unsafe extern "C" fn() -> u32>(&library, abi::ABI)?())?;
        let text = string(function::<unsafe extern "C" fn() -> *const c_char>(&library, abi::DESCRIBE)?())?;
        let native = Native {
            bound: function(&library, abi::BOUND)?,
            encode: function(&library, abi::ENCODE)?,
            encode_hinted: function(&library, abi::ENCODE_HINTED).ok(),
            decode: function(&library, abi::DECODE)?,
            claim: function(&library, abi::CLAIM).ok(),
            work: function(&library, abi::WORK).ok(),
            heap: function(&library, abi::HEAP).ok(),
            check: function(&library, abi::CHECK).ok(),
        };
        Ok(Plugin { info: declaration::parse(&text.unwrap_or_default())?.library(), build: Box::new(native) })
    }
}

/// # Safety
/// `F` is the type of the function `name`, and the library is never unloaded.
unsafe fn function<F: Copy>(library: &Library, name: &str) -> Result<F> {
    // SAFETY: the caller's promise.
    unsafe { library.get::<F>(name) }
        .map(|symbol| *symbol)
        .map_err(|error| abi::missing(name).caused_by(error))
}

/// # Safety
/// `start` is null or a C string.
unsafe fn string(start: *const c_char) -> Result<Option<String>> {
    // SAFETY: the caller's promise.
    (!start.is_null()).then(|| abi::text(unsafe { CStr::from_ptr(start) }.to_bytes())).transpose()
}

fn ask(question: Option<MemoryQuery>, values: &[i64], len: u64, direction: Direction) -> u64 {
    // SAFETY: `values` has a value for each declared parameter.
    question.map_or(0, |question| unsafe { question(values.as_ptr(), len, direction as u32) })
}

/// Zeroed memory that ends in the guard, and the place in it where the `wanted` bytes start.
fn work_area(wanted: u64) -> Result<(Vec<u8>, usize)> {
    let len = usize::try_from(wanted).unwrap_or(usize::MAX);
    let mut area = Vec::<u8>::new();
    area.try_reserve_exact(len.saturating_add(WORK_ALIGNMENT + WORK_GUARD.len())).map_err(|error| {
        Error::limit(format!("no memory for the {wanted} bytes that the plugin asks for")).caused_by(error)
    })?;
    let start = area.as_ptr().addr().wrapping_neg() % WORK_ALIGNMENT;
    area.resize(start + len, 0);
    area.extend_from_slice(&WORK_GUARD);
    Ok((area, start))
}

fn kept_intact(direction: Direction, is_intact: bool) -> Result<()> {
    if is_intact { Ok(()) } else { Err(direction.breach("it changed its input, which is read-only")) }
}

impl Native {
    /// Encodes or decodes into the first `capacity` bytes of `output`; any after them are the guard.
    fn call(
        &self,
        direction: Direction,
        values: &[i64],
        (input, hints): (&[u8], &[Hint]),
        output: &mut [u8],
        capacity: usize,
    ) -> Result<usize> {
        let (transform, len) = match direction {
            Direction::Encoding => (self.encode, input.len()),
            Direction::Decoding => (self.decode, capacity),
        };
        let (mut area, start) = work_area(ask(self.work, values, len as u64, direction))?;
        assert!(capacity <= output.len());
        // A plugin that works in place must not spoil the only copy of a block.
        let mut lent = input.to_vec();
        let (from, to, work) =
            (lent.as_mut_ptr().cast_const(), output.as_mut_ptr(), area[start..].as_mut_ptr().cast());
        let status = match (direction, self.encode_hinted) {
            (Direction::Encoding, Some(encode)) => {
                let table = claims::hint_table(hints, len, u64::to_ne_bytes);
                let aligned = Vec::from_iter(table.as_chunks().0.iter().copied().map(u64::from_ne_bytes));
                let count = table.len() / claims::HINT_LEN;
                // SAFETY: the buffers are distinct, outlive the call, and are as long as the plugin is told.
                unsafe { encode(values.as_ptr(), from, len, to, capacity, work, aligned.as_ptr(), count) }
            }
            // SAFETY: likewise.
            _ => unsafe { transform(values.as_ptr(), from, input.len(), to, capacity, work) },
        };
        kept_intact(direction, lent == input)?;
        direction.kept_to_work(&area[area.len() - WORK_GUARD.len()..])?;
        direction.written(status, capacity, &output[capacity..])
    }
}

impl Backend for Native {
    fn check(&self, values: &[i64]) -> Result<Option<String>> {
        // SAFETY: `values` has a value for each declared parameter; the answer is null or a string.
        self.check.map_or(Ok(None), |check| unsafe { string(check(values.as_ptr())) })
    }

    fn claim(&self, file: &FileStart<'_>) -> Result<Option<Claim>> {
        let Some(claim) = self.claim else { return Ok(None) };
        let ((path, start), mut note) = (claims::shown(file), claims::empty_note());
        let mut lent = [path, start].map(<[u8]>::to_vec);
        let [path_copy, start_copy] = lent.each_mut().map(|copy| copy.as_mut_ptr().cast_const());
        // SAFETY: the buffers outlive the call, and are as long as the plugin is told.
        let status = unsafe { claim(path_copy, path.len(), start_copy, start.len(), note.as_mut_ptr()) };
        kept_intact(Direction::Encoding, lent == [path, start])?;
        claims::answer(status, &note)
    }

    fn encode(&self, values: &[i64], input: &[u8], hints: &[Hint], output: &mut Vec<u8>) -> Result<()> {
        // SAFETY: `values` has a value for each declared parameter.
        let bound = unsafe { (self.bound)(values.as_ptr(), input.len() as u64) };
        let capacity = abi::capacity(bound, input.len())?;
        // Fresh zeroed pages cost nothing until they are written, and most of a bound never is.
        *output = vec![0; capacity + GUARD.len()];
        output[capacity..].copy_from_slice(&GUARD);
        let len = self.call(Direction::Encoding, values, (input, hints), output, capacity)?;
        output.truncate(len);
        Ok(())
    }

    fn decode(&self, values: &[i64], input: &[u8], output: &mut [u8]) -> Result<usize> {
        self.call(Direction::Decoding, values, (input, &[]), output, output.len())
    }

    fn memory(&self, values: &[i64], len: u64, direction: Direction) -> u64 {
        let [work, heap] = [self.work, self.heap].map(|question| ask(question, values, len, direction));
        // The input is copied, and is seldom longer than the block.
        work.saturating_add(heap).saturating_add(len)
    }
}
