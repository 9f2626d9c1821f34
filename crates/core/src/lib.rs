//! Reading, writing, verifying, repairing and pruning lzar archives. It knows codecs and stores only by their traits.

pub mod copy;
pub mod options;
pub mod output;
pub mod read;
pub mod repair;
pub mod repository;
pub mod transfer;
pub mod write;
