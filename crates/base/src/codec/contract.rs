//! The trait that every codec implements.

use super::{Claim, CodecContext, CodecInfo, FileStart, Params};
use crate::{Error, Result};

/// A compressor or filter: whole buffer to whole buffer, with no state between calls.
///
/// The host checks every checksum, so a codec needs none. Calls come from many threads at once.
pub trait Codec: Send + Sync {
    /// The codec's name, bitstream version and parameters. Asked once, at registration.
    fn info(&self) -> CodecInfo;

    /// Encodes `input` into `output`, which is empty. The same input must give the same bytes.
    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()>;

    /// Fills all of `output`, which has the decoded length and arbitrary content, or fails.
    ///
    /// `input` may be any bytes at all. Tuning parameters have their defaults.
    fn decode(&self, params: &Params, input: &[u8], output: &mut [u8]) -> Result<()>;

    /// What lzar calls to encode. A codec that can use hints or helper threads, or report its progress, implements
    /// this too. Of all that the context has, only the hints may change its bytes.
    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        _: &CodecContext,
    ) -> Result<()> {
        self.encode(params, input, output)
    }

    /// Like [`encode_with`](Self::encode_with), for [`decode`](Self::decode).
    fn decode_with(&self, params: &Params, input: &[u8], output: &mut [u8], _: &CodecContext) -> Result<()> {
        self.decode(params, input, output)
    }

    /// Asks for a file, given its name and first bytes. It is called for every file, so it should refuse quickly.
    ///
    /// The files that a codec has claimed share blocks, and [`CodecContext::hints`] says where each lies. A block gets
    /// the codec, alone or followed by a general one, if that beats the built-in choice on a sample.
    fn claim(&self, _file: &FileStart<'_>) -> Option<Claim> {
        None
    }

    /// Like [`claim`](Self::claim), but tells the conformance check why a plugin has failed.
    #[doc(hidden)]
    fn try_claim(&self, file: &FileStart<'_>) -> Result<Option<Claim>> {
        Ok(self.claim(file))
    }

    /// Refuses a combination of parameters that cannot work. Each one alone is already in range.
    fn check(&self, _params: &Params) -> Result<()> {
        Ok(())
    }

    /// The most working memory, besides the two buffers, that encoding `len` bytes takes.
    fn encode_memory(&self, _params: &Params, _len: u64) -> u64 {
        0
    }

    /// The most working memory, besides the two buffers, that decoding to `len` bytes takes.
    fn decode_memory(&self, _params: &Params, _len: u64) -> u64 {
        0
    }
}

/// Writes `Codec::encode` and `Codec::decode` for a codec that implements both `encode_with` and `decode_with`.
#[macro_export]
macro_rules! with_default_context {
    () => {
        fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
            self.encode_with(params, input, output, &CodecContext::default())
        }

        fn decode(&self, params: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
            self.decode_with(params, input, output, &CodecContext::default())
        }
    };
}

/// Fails unless a decoder made exactly the length that was declared.
pub fn expect_len(made: usize, declared: usize) -> Result<()> {
    if made == declared {
        return Ok(());
    }
    Err(Error::damaged(format!("the data decodes to {made} bytes, not {declared}")))
}

/// The cause of the error of a plugin that trapped or overran. A reader takes that as damage, like any other failure to
/// decode, but it fails the conformance check.
#[derive(Debug)]
pub struct ContractViolation(pub String);

impl std::fmt::Display for ContractViolation {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the plugin misbehaved: {}", self.0)
    }
}

impl std::error::Error for ContractViolation {}
