//! The archive that an addition builds on.

mod compare;
mod former;
mod health;
mod last_state;

mod new_history;
mod tree;
mod trusted;

pub use former::Former;
pub use last_state::Base;

pub use new_history::{Ledger, NewHistory};
pub use tree::{Row, Tree};
