//! Writes some of an archive's states as a new archive, and frees what only the others needed.

mod fates;
mod moves;
mod retention;
mod rewrite;
mod sums;
mod whole_copies;

pub use retention::{Fate, PruneOptions};
pub use rewrite::{Rewrite, scope_without};
pub(crate) use {
    fates::Fates,
    moves::Moves,
    sums::{VisitState, sums},
};
