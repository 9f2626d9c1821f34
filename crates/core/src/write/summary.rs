//! What an operation did.

use lzar_base::{Events, Result};

/// What an operation did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// The entries stored or restored.
    pub entries: u64,
    /// Those of the stored entries that take the place of an older version.
    pub changed: u64,
    /// The size of their content.
    pub content_bytes: u64,
    /// The bytes written to the archive.
    pub archive_bytes: u64,
    /// The entries left as they were: unchanged in an addition or an update, or skipped in an extraction.
    pub unchanged: u64,
    /// The entries that an addition recorded as removed, or that an extraction deleted.
    pub removed: u64,
    /// The failures that did not stop the operation. Unless this is 0, something is missing from its result.
    pub failed: u64,
    /// The number of the state that was written, or 0.
    pub state: u32,
}

/// Ends an operation that has done what `summary` says.
pub fn conclude(summary: Summary, events: &Events) -> Result<Summary> {
    events.conclude(Summary { failed: events.failures(), ..summary })
}
