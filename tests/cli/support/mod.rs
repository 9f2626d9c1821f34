//! What the tests share: a scratch directory, the command, snapshots and sample content.

pub mod bucket;
pub mod dice;
mod listing;
pub mod mock;
mod odd_fs;
mod run;
mod sandbox;
pub mod servers;
mod snapshot;
pub mod sshd;
pub mod strace;

pub use run::Run;
pub use sandbox::{NOBODY, Sandbox};
pub use snapshot::{Node, Snapshot, assert_same};

/// How a command names `a.lzar`: as a file, and through a pipe.
pub const WAYS: [&str; 2] = ["a.lzar", "- <a.lzar"];

/// The command that writes odd zips as `a.zip`.
pub const ZIPS: &str = concat!("python3 '", env!("CARGO_MANIFEST_DIR"), "/tests/cli/support/zips.py'");

/// A value for `TZ` that has daylight saving, and needs no database of zones.
pub const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

pub fn holds(bytes: &[u8], part: &[u8]) -> bool {
    memchr::memmem::find(bytes, part).is_some()
}

/// Bytes that no codec shrinks.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// Words, which every compressor shrinks.
pub fn prose(seed: u64, len: usize) -> Vec<u8> {
    let words = ["the ", "block ", "of ", "an ", "archive ", "holds ", "many ", "files.\n"];
    noise(seed, len / 3 + 1).iter().flat_map(|&byte| words[byte as usize % 8].bytes()).take(len).collect()
}
