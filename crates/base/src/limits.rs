//! The limits that a reader enforces before it allocates, and a writer stays under.

use crate::{Error, Result};

/// A block's decoded length.
pub const BLOCK: u64 = 1 << 30;
/// A record's body, and any length inside a chain: room for a filter to expand the largest block.
pub const BODY: u64 = BLOCK + (BLOCK >> 2);
pub const HEAD: u64 = 64 << 10;
pub const CHAIN: u64 = 8;
/// The length of a record's base. `BASE_PARTS` is the number of its ranges or catalogs.
pub const BASE: u64 = 16 << 20;
pub const BASE_PARTS: u64 = 1 << 10;
/// A catalog's decoded length, and the sum of its paths' lengths.
pub const CATALOG: u64 = 64 << 20;
pub const INDEX: u64 = 256 << 20;
pub const DECODER: u64 = 64 << 20;
/// The number of entries in one catalog, and separately the number of removals.
pub const ENTRIES: u64 = 1 << 18;
/// The number of paths in a list of losses. `GAPS` is the number of gaps in it.
pub const LOST_PATHS: u64 = 1 << 20;
pub const GAPS: u64 = 1 << 12;
/// The number of items in each list of a scope, and of the paths that a state could not read.
pub const LIST: u64 = 1 << 20;
/// The extents of one catalog.
pub const EXTENTS: u64 = 1 << 20;
/// A path, or a symlink's target.
pub const PATH: u64 = 1 << 20;
pub const OWNER_NAME: u64 = 1 << 10;
pub const LABEL: u64 = 1 << 10;
/// The names and values of one entry's extended attributes.
pub const XATTR_BYTES: u64 = 16 << 20;
/// The extended attributes of one catalog.
pub const XATTRS: u64 = 1 << 20;
pub const FILE: u64 = i64::MAX as u64;
/// The bytes that one group of parity records covers.
pub const STRIPE: u64 = 256 << 20;

/// What sealing adds to a head, at most.
pub const SEAL: u64 = 256;
/// The number of slots in a keys record. `SLOT` is the length of one slot.
pub const SLOTS: u64 = 256;
pub const SLOT: u64 = 16 << 10;
/// The number of slots in a keys record that take a passphrase.
pub const PASSPHRASES: u64 = 4;
pub const STATEMENT: u64 = 256 << 20;

/// Passes `value` on if it is within `limit`.
pub fn check(what: &str, value: u64, limit: u64) -> Result<usize> {
    match usize::try_from(value) {
        Ok(size) if value <= limit => Ok(size),
        _ => Err(Error::limit(format!("{what} is {value}, over the limit of {limit}"))),
    }
}
