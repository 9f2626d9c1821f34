//! The groups of options that several commands share.

pub mod archive;
pub mod copying;
pub mod deletion;
pub mod dumps;
pub mod format;
pub mod inputs;
pub mod keys;
pub mod name_lists;
pub mod packing;
pub mod rate;
pub mod scan_options;
pub mod selection;
