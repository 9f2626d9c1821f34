//! What a codec declares about itself: its name, version, parameters and origin.

use std::sync::Arc;

use super::Param;

/// Gives about the longest output, from a codec's numeric parameters and the length of an input.
type LongestOutput = fn(&dyn Fn(&str) -> i64, u64) -> u64;

/// Where a codec's code comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// Part of lzar.
    Builtin,
    /// A shared library, or a [`Codec`](crate::codec::Codec) that the program registered.
    Native,
    /// A WebAssembly module, run in the sandbox.
    Wasm,
}

/// What a codec declares about itself.
#[derive(Clone, Debug)]
pub struct CodecInfo {
    pub(super) name: String,
    pub(super) version: u32,
    pub(super) summary: String,
    pub(super) params: Vec<Param>,
    pub(super) origin: Origin,
    /// The WebAssembly module that is this codec, which an archive can carry.
    pub(super) module: Option<Arc<[u8]>>,
    /// Whether it was loaded from a shared library, which a reader may lack.
    pub(super) is_library: bool,
    /// Whether its output is a bundle of streams, for the codec `bundle`.
    pub(super) is_bundling: bool,
    pub(super) longest_output: LongestOutput,
}

impl CodecInfo {
    /// Declares a codec. Its name is lower case and dotted, like `example.rle`; `version` is its
    /// bitstream's, and changes whenever old streams would no longer decode.
    pub fn new(name: &str, version: u32, summary: &str) -> Self {
        let (name, summary) = (name.to_owned(), summary.to_owned());
        let longest_output: LongestOutput = |_, len| len;
        Self {
            name,
            version,
            summary,
            params: Vec::new(),
            origin: Origin::Native,
            module: None,
            is_library: false,
            is_bundling: false,
            longest_output,
        }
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

    #[doc(hidden)]
    pub fn builtin(name: &str, version: u32, summary: &str) -> Self {
        Self { origin: Origin::Builtin, ..Self::new(name, version, summary) }
    }

    #[doc(hidden)]
    pub fn expanding(self, longest_output: LongestOutput) -> Self {
        Self { longest_output, ..self }
    }

    #[doc(hidden)]
    pub fn library(self) -> Self {
        Self { is_library: true, ..self }
    }

    #[doc(hidden)]
    pub fn bundling(self) -> Self {
        Self { is_bundling: true, ..self }
    }

    #[doc(hidden)]
    pub fn is_bundling(&self) -> bool {
        self.is_bundling
    }

    #[doc(hidden)]
    pub fn wasm(self, module: Arc<[u8]>) -> Self {
        Self { origin: Origin::Wasm, module: Some(module), ..self }
    }
}
