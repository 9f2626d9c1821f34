//! Codecs: the trait, their declared parameters, chains of them, and the registry. No I/O.

mod alzw;
mod amdm;
mod analyze;
mod arm64;
pub(crate) mod bwt;
mod chain;
pub(crate) mod choose;
pub(crate) mod conformance;
mod delta;
mod difflz;
mod lz4;
mod lzma;
mod lzw;
mod param;
mod parts;
mod registry;
#[cfg(test)]
mod samples;
mod store;
#[cfg(test)]
mod tests;
mod x86;
mod zstd;

use std::sync::Arc;

pub use analyze::Analysis;
pub(crate) use chain::Stage;
pub use chain::{Chain, Encoded};
pub use param::{Param, Params};
pub use registry::Registry;

use crate::{Error, Result};

/// Every built-in codec. A new one needs a line here and a page under `spec/codecs/`.
fn builtins() -> Vec<Arc<dyn Codec>> {
    vec![
        Arc::new(store::Store),
        Arc::new(zstd::Zstd),
        Arc::new(lz4::Lz4),
        Arc::new(lzma::Lzma),
        Arc::new(bwt::Bwt),
        Arc::new(lzw::Lzw),
        Arc::new(amdm::Amdm),
        Arc::new(alzw::Alzw),
        Arc::new(difflz::DiffLz),
        Arc::new(x86::X86),
        Arc::new(arm64::Arm64),
        Arc::new(delta::Delta),
    ]
}

/// A compressor or filter: whole buffer to whole buffer, with no state between calls.
///
/// The host checks every checksum, so a codec needs none. Calls come from many threads at once.
///
/// ```
/// use lzar::{Codec, CodecInfo, Error, ErrorKind, Param, Params, Registry, Result};
///
/// struct Xor;
///
/// impl Codec for Xor {
///     fn info(&self) -> CodecInfo {
///         CodecInfo::new("example.xor", 1, "Flips bits").param(Param::int("key", 0..=255, "1", "bits to flip"))
///     }
///     fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
///         let key = params.int("key") as u8;
///         output.extend(input.iter().map(|byte| byte ^ key));
///         Ok(())
///     }
///     fn decode(&self, params: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
///         if input.len() != output.len() {
///             return Err(Error::new(ErrorKind::Damaged, "wrong length"));
///         }
///         let key = params.int("key") as u8;
///         output.iter_mut().zip(input).for_each(|(out, byte)| *out = byte ^ key);
///         Ok(())
///     }
/// }
///
/// let mut registry = Registry::new();
/// registry.register(std::sync::Arc::new(Xor))?;
/// let chain = registry.chain("example.xor:key=32+zstd")?;
/// assert_eq!(chain.decode(&chain.encode(b"hello")?)?, b"hello");
/// # Ok::<(), Error>(())
/// ```
pub trait Codec: Send + Sync {
    /// The codec's name, bitstream version and parameters. Asked once, at registration.
    fn info(&self) -> CodecInfo;

    /// Encodes `input` into `output`, which is empty. The same input must give the same bytes.
    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()>;

    /// Fills all of `output`, which has the decoded length and arbitrary content, or fails.
    ///
    /// `input` may be any bytes at all. Tuning parameters have their defaults.
    fn decode(&self, params: &Params, input: &[u8], output: &mut [u8]) -> Result<()>;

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

/// Where a codec's code comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// Part of lzar.
    Builtin,
    /// A shared library, or a [`Codec`] that the program registered.
    Native,
    /// A WebAssembly module, run in the sandbox.
    Wasm,
}

/// What a codec declares about itself.
#[derive(Clone, Debug)]
pub struct CodecInfo {
    name: String,
    version: u32,
    summary: String,
    params: Vec<Param>,
    origin: Origin,
    /// The WebAssembly module that is this codec, which an archive can carry.
    module: Option<Arc<[u8]>>,
}

impl CodecInfo {
    /// Declares a codec. Its name is lower case and dotted, like `example.rle`; `version` is its
    /// bitstream's, and changes whenever old streams would no longer decode.
    pub fn new(name: &str, version: u32, summary: &str) -> Self {
        let (name, summary) = (name.to_owned(), summary.to_owned());
        Self { name, version, summary, params: Vec::new(), origin: Origin::Native, module: None }
    }

    /// Declares one more parameter.
    #[must_use]
    pub fn param(mut self, param: Param) -> Self {
        self.params.push(param);
        self
    }

    /// The name used in specs and archives.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The bitstream's version.
    pub fn version(&self) -> u32 {
        self.version
    }

    /// One line on what the codec is for.
    pub fn summary(&self) -> &str {
        &self.summary
    }

    /// The declared parameters.
    pub fn params(&self) -> &[Param] {
        &self.params
    }

    /// Where the code comes from.
    pub fn origin(&self) -> Origin {
        self.origin
    }

    pub(crate) fn builtin(name: &str, version: u32, summary: &str) -> Self {
        Self { origin: Origin::Builtin, ..Self::new(name, version, summary) }
    }

    pub(crate) fn wasm(self, module: Arc<[u8]>) -> Self {
        Self { origin: Origin::Wasm, module: Some(module), ..self }
    }
}

/// Fails unless a decoder made exactly the length that was declared.
pub(crate) fn expect_len(made: usize, declared: usize) -> Result<()> {
    if made == declared {
        return Ok(());
    }
    Err(Error::damaged(format!("the data decodes to {made} bytes, not {declared}")))
}
