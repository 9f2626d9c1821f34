//! The archive that an addition builds on.

mod compare;
mod last_state;
mod ledger;
mod new_history;
mod trusted;

pub use compare::earlier_block;
pub use last_state::Base;
pub use ledger::Ledger;
pub use new_history::NewHistory;
