//! Where the records of each state are: by the indexes, or else by a scan.

mod by_index;
mod scan;
mod states;
mod survey;

pub use by_index::{from_indexes, rewound};
pub use states::{Layout, State, readable};
pub use survey::Survey;
