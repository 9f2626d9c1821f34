//! What is known of the medium that an archive lies on: whether it is far away, and where its parts meet.

use std::ops::Range;
use std::sync::Arc;

use lzar_base::Error;

use crate::prefetch::{PIECE, PrefetchPlans};

#[derive(Default)]
pub struct Medium {
    pub is_remote: bool,
    /// If objects are joined, where each part starts and where the last one ends.
    pub(crate) starts: Arc<[u64]>,
    /// The parts that a series lacks.
    pub missing: Vec<Error>,
    pub(crate) plans: PrefetchPlans,
}

impl Medium {
    pub fn has_parts(&self) -> bool {
        !self.starts.is_empty()
    }

    /// The byte range of the part that holds `position`, extended back over up to `earlier` more parts. A single file
    /// or object counts as one part.
    pub fn parts_up_to(&self, position: u64, earlier: usize) -> Range<u64> {
        let next = self.starts.partition_point(|&start| start <= position);
        let start = self.starts.get(next.saturating_sub(earlier + 1)).copied().unwrap_or(0);
        start..self.starts.get(next).copied().unwrap_or(u64::MAX)
    }

    /// Splits a range into one range for each request: at most `PIECE` bytes long, and within one part.
    pub(crate) fn requests(&self, mut range: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        std::iter::from_fn(move || {
            let end = self.parts_up_to(range.start, 0).end.min(range.start.saturating_add(PIECE));
            let first = Some(range.start..end.min(range.end)).filter(|first| !first.is_empty())?;
            range.start = first.end;
            Some(first)
        })
    }
}
