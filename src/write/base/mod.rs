//! The archive that an addition builds on.

mod compare;
mod last_state;
mod new_history;

pub use compare::earlier_block;
pub use last_state::Base;
pub use new_history::NewHistory;
