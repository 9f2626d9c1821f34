//! Turns catalogs into entries: applies them to a table, and selects from that table.

mod exclusion;
mod listing;
pub mod losses;
mod pattern;
mod select;
mod strip;
mod table;
mod turn;

pub use exclusion::spellings;
pub use listing::{Listing, Loading, Wanted, concerning, lost_catalog, selected, unknown_loss};
pub use pattern::{Pattern, enclosed, is_pattern};
pub use select::{Matcher, Selection};
pub use strip::Stripper;
pub use table::{Revision, Table};
