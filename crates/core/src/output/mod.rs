//! Archives as files, objects and repositories: a new one appears whole or not at all, and an addition is all or nothing.

mod addition;
mod destination;
mod file;
pub mod from_archive;
mod known;
mod old_file;
pub mod repository;
mod site;

pub use addition::tail_beside;
pub use destination::{create, first_state, next_state};
pub use site::Site;
