//! Archives as files: a new one appears whole or not at all, and an addition is all or nothing.

mod addition;
mod from_archive;
mod known;
mod lock;
mod new_file;
mod old_file;
mod site;
mod undo;

pub use addition::append;
pub use known::remember;
pub use new_file::create;
pub use site::Site;
