//! Codecs: the trait, their declared parameters, chains of them, and the registry. No I/O.

mod alzw;
mod amdm;
mod analyze;
mod arm64;
mod builtins;
pub(crate) mod bwt;
mod bwt2;
mod chain;
pub(crate) mod choose;
mod cm;
pub(crate) mod conformance;
mod contract;
mod delta;
mod difflz;
mod inflate;
mod info;
mod jpeg;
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
mod values;
mod x86;
mod zstd;

pub use analyze::Analysis;
pub(crate) use chain::Stage;
pub use chain::{Chain, Encoded};
pub use contract::Codec;
pub(crate) use contract::expect_len;
pub use info::{CodecInfo, Origin};
pub use param::Param;
pub use registry::Registry;
pub use values::Params;
