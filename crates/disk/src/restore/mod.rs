//! Restores entries below a target directory: never outside it, never through a symlink, and never
//! with a byte that has not been verified.

pub(crate) mod backup;
mod case_collisions;
pub mod extraneous;
mod file;
mod initial_status;
mod links;
mod metadata;
mod old_content;
mod options;
pub mod piped;
mod reconcile;
mod room;
mod schedule;
mod standing;
mod stored_ignores;
mod supplier;
mod surplus;
mod syncer;
mod target;
pub mod whole;

pub use extraneous::{Coverage, find_extraneous};
pub use options::{Existing, ExtractOptions};
pub use schedule::Restorer;
pub use supplier::Supplier;
pub use surplus::Surplus;
pub use whole::restore;
