//! Names for files that are not meant to stay.

use std::hash::{BuildHasher, RandomState};

/// A name for a file that is not complete, and says so.
pub fn temporary_name() -> Vec<u8> {
    unique_name("partial")
}

/// Whether [`temporary_name`] gives such names.
pub fn is_temporary_name(name: &str) -> bool {
    name.starts_with(".lzar-") && name.ends_with(".partial")
}

/// A name for a directory that has had to make way, and will be deleted.
pub fn aside_name() -> Vec<u8> {
    unique_name("old")
}

fn unique_name(ending: &str) -> Vec<u8> {
    // Each `RandomState` has keys of its own.
    let unguessable = RandomState::new().hash_one(());
    format!(".lzar-{unguessable:016x}.{ending}").into_bytes()
}
