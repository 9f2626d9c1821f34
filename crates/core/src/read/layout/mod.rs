//! Where the records of each state are: by the indexes, or else by a scan.

mod by_index;
mod naming;
mod scan;
mod signed;
mod states;
mod survey;

pub use by_index::{FRONT, from_indexes, rewound, state_by_state};
pub use naming::position;
pub use signed::{Signed, authenticated};
pub use states::{Layout, State, bearing_on_last, covers_a_directory, digest_in_repository, readable};
pub use survey::Survey;
