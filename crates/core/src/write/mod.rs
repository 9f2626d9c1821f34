//! Entries into records: ingest (read, cut, hash), then pack (duplicates, blocks, catalogs), then record (encode,
//! emit).

mod account;
mod archiver;
pub mod base;
mod classifier;
pub mod copy;
mod dump;
mod ending;
mod enrol;
pub mod ingest;
mod link_groups;
pub(crate) mod live_set;
mod options;
pub mod pack;
mod plan;
pub mod protection;
pub mod prune;
mod read_back;
pub mod record;
mod repack;
mod replica;
mod summary;
mod tail;

pub use account::this_host;
pub use archiver::Archiver;
pub use classifier::CodecRule;
pub use ending::{Finished, finish};
pub use enrol::add_recipients;
pub use options::{Format, Method, Preset, WriteOptions};
pub use plan::WritePlan;
pub use repack::{add_archive, export_archive};
pub use replica::Original;
pub use summary::{Summary, conclude};
pub use tail::{Tail, lacks_its_repeat, repeat_again};
