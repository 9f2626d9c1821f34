//! The interface to codecs: the trait, their declared parameters, chains of them, and the registry.

mod chain;
mod choice;
mod claim;
mod context;
mod contract;
mod info;
mod level;
mod param;
mod registry;
mod values;

pub use chain::{Chain, Encoded, Stage, StageHeader};
pub use choice::{Builtin, Chooser, Class, Recipe, Setting};
pub use claim::{Claim, FileStart, Hint};
pub use context::{CodecContext, Meter, Prepared};
pub use contract::{Codec, ContractViolation, expect_len};
pub use info::{CodecInfo, Origin};
pub use level::Level;
pub use param::Param;
pub use registry::Registry;
pub use values::Params;
