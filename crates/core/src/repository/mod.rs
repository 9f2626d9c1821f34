//! Repositories, as `spec/REPOSITORY.md` defines them.
//!
//! A [`Survey`] reads all objects as one [`Archive`](crate::read::Archive), whose [`Stock`] turns addresses into places.
//! A [`Deposit`] takes the records of the usual packer. So all else is shared with single archives.

mod audit;
mod commit;
mod deposit;
mod findings;
mod handle;
mod listing;
mod needs;
mod new_object;
mod objects;
mod packs;
mod pages;
mod prune;
mod repair;
mod revise;
mod send;
mod start;
mod stock;
mod survey;
mod thin;
mod verify;

pub use deposit::{Deposit, Intent};
pub use handle::Repository;
pub use objects::{Holding, Objects};
pub use prune::{Freed, prune};
pub use repair::{repair, repair_copy};
pub use send::send;
pub use stock::Stock;
pub use survey::Survey;
pub use verify::verify;
