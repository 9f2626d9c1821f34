//! What `spec/lzar_codec.h` means, whichever way a plugin was built.

use std::fmt::Display;

use lzar_base::codec::{Claim, Codec, CodecContext, CodecInfo, ContractViolation, FileStart, Hint, Params};
use lzar_base::{Error, ErrorKind, Result};

pub(super) const ABI: &str = "lzar_codec_abi";
pub(super) const DESCRIBE: &str = "lzar_codec_describe";
pub(super) const BOUND: &str = "lzar_codec_bound";
pub(super) const ENCODE: &str = "lzar_codec_encode";
pub(super) const ENCODE_HINTED: &str = "lzar_codec_encode_hinted";
pub(super) const DECODE: &str = "lzar_codec_decode";
pub(super) const WORK: &str = "lzar_codec_work";
pub(super) const HEAP: &str = "lzar_codec_heap";
pub(super) const CHECK: &str = "lzar_codec_check";
pub(super) const CLAIM: &str = "lzar_codec_claim";

const VERSION: u32 = 1;
const ERROR_DAMAGED: i64 = -1;
const ERROR_MEMORY: i64 = -2;

/// The longest string that a plugin may return, without its terminator.
pub(super) const MAX_TEXT: usize = 16 << 10;
/// What follows an output buffer, so that a write past its end is noticed.
pub(super) const GUARD: [u8; 16] = *b"\xd1\x9e\xb7\x83\xe5\xa9\xcb\x97\xf3\x8d\xbf\xc5\x9b\xe9\xad\x87";
/// The bytes that follow a work area. They are many, so that an oversized table overwrites them and not the heap.
pub(super) static WORK_GUARD: [u8; 64 << 10] = [0xd7; _];

#[derive(Clone, Copy)]
pub(super) enum Direction {
    Encoding = 0,
    Decoding = 1,
}

impl Direction {
    /// A decoder's failure is blamed on its input, an encoder's on the encoder.
    pub fn failure(self, message: impl Into<String>) -> Error {
        match self {
            Self::Encoding => Error::new(ErrorKind::Codec, message),
            Self::Decoding => Error::damaged(message),
        }
    }

    /// The error for a plugin that broke its contract, which it may not do on any input.
    pub fn breach(self, what: impl Display) -> Error {
        let violation = ContractViolation(what.to_string());
        self.failure(violation.to_string()).caused_by(violation)
    }

    /// Fails if a call changed the bytes after its work area.
    pub fn kept_to_work(self, guard: &[u8]) -> Result<()> {
        if guard == WORK_GUARD {
            return Ok(());
        }
        Err(self.breach(format_args!("it wrote past the end of its work area, whose size {WORK} gives")))
    }

    /// Turns the `status` of an encode or decode call into a length. `guard` is the bytes after the output buffer.
    pub fn written(self, status: i64, capacity: usize, guard: &[u8]) -> Result<usize> {
        if !GUARD.starts_with(guard) {
            return Err(self.breach("it wrote past the end of its output"));
        }
        match status {
            ERROR_DAMAGED => Err(self.failure("the plugin refuses the data as damaged")),
            ERROR_MEMORY => Err(Error::limit("the plugin ran out of memory")),
            ..0 => Err(self.failure(format!("the plugin failed with code {status}"))),
            _ if status as u64 <= capacity as u64 => Ok(status as usize),
            _ => Err(self.breach(format_args!("it claims {status} bytes in an output of {capacity}"))),
        }
    }
}

pub(super) fn check_version(version: u32) -> Result<()> {
    if version == VERSION {
        return Ok(());
    }
    Err(Error::invalid(format!("it is built for plugin ABI version {version}, and this lzar has {VERSION}")))
}

pub(super) fn missing(name: &str) -> Error {
    Error::invalid(format!("it does not export {name}"))
}

/// The size of the output buffer, given the `bound` from `lzar_codec_bound` for `len` bytes. Refuses a huge bound.
pub(super) fn capacity(bound: u64, len: usize) -> Result<usize> {
    if bound <= 16 * len as u64 + (1 << 20) {
        return Ok(bound as usize);
    }
    Err(Direction::Encoding.breach(format_args!("its bound for {len} bytes is {bound}")))
}

/// The bytes of a returned string, without its terminator, as text.
pub(super) fn text(bytes: &[u8]) -> Result<String> {
    let refusal =
        || Error::invalid(format!("it returns a string that is not UTF-8 of at most {MAX_TEXT} bytes"));
    match str::from_utf8(bytes) {
        Ok(text) if text.len() <= MAX_TEXT => Ok(text.to_owned()),
        Ok(_) => Err(refusal()),
        Err(error) => Err(refusal().caused_by(error)),
    }
}

/// One way of calling a plugin. `values` has one number for each declared parameter.
pub(super) trait Backend: Send + Sync {
    /// The plugin's objection to `values`, if it has one.
    fn check(&self, values: &[i64]) -> Result<Option<String>>;

    fn claim(&self, file: &FileStart<'_>) -> Result<Option<Claim>>;

    fn encode(&self, values: &[i64], input: &[u8], hints: &[Hint], output: &mut Vec<u8>) -> Result<()>;

    /// Returns how much of `output` was written.
    fn decode(&self, values: &[i64], input: &[u8], output: &mut [u8]) -> Result<usize>;

    fn memory(&self, values: &[i64], len: u64, direction: Direction) -> u64;
}

pub(super) struct Plugin {
    pub info: CodecInfo,
    pub build: Box<dyn Backend>,
}

impl Plugin {
    fn values(&self, params: &Params) -> Vec<i64> {
        self.info.params().iter().map(|param| params.int(param.name())).collect()
    }
}

impl Codec for Plugin {
    fn info(&self) -> CodecInfo {
        self.info.clone()
    }

    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        self.encode_with(params, input, output, &CodecContext::default())
    }

    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        cx: &CodecContext,
    ) -> Result<()> {
        self.build.encode(&self.values(params), input, cx.hints(), output)
    }

    /// A claim that fails leaves the file to the other codecs.
    fn claim(&self, file: &FileStart<'_>) -> Option<Claim> {
        self.try_claim(file).ok()?
    }

    fn try_claim(&self, file: &FileStart<'_>) -> Result<Option<Claim>> {
        self.build.claim(file)
    }

    fn decode(&self, params: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        lzar_base::codec::expect_len(self.build.decode(&self.values(params), input, output)?, output.len())
    }

    fn check(&self, params: &Params) -> Result<()> {
        self.build.check(&self.values(params))?.map_or(Ok(()), |objection| Err(Error::invalid(objection)))
    }

    fn encode_memory(&self, params: &Params, len: u64) -> u64 {
        self.build.memory(&self.values(params), len, Direction::Encoding)
    }

    fn decode_memory(&self, params: &Params, len: u64) -> u64 {
        self.build.memory(&self.values(params), len, Direction::Decoding)
    }
}
