//! The records of `spec/REPOSITORY.md`.

mod inventory;
mod manifest;
mod name;
mod page;
mod range_set;

pub use inventory::{Inventory, Item, Portion};
pub use manifest::{Manifest, PageRef};
pub use name::{Name, ObjectName, Section};
pub use page::Page;
pub use range_set::RangeSet;
