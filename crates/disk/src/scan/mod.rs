//! Looks at trees on disk, for adding them and for comparing them.

mod file_content;
pub mod full_paths;
mod gitignore;
mod ignore_rules;
mod inspect;
mod item;
mod options;
mod walk;

pub use file_content::{FileContent, Growth, is_unchanged, require_unchanged};
pub use ignore_rules::{GITIGNORE, IgnoreRules, Ignores, LONGEST_GITIGNORE, REPOSITORY, SIGNATURE};
pub use inspect::Seen;
pub use item::{Item, Root, Spot, followed};
pub use options::{ScanOptions, stamps_in};
pub use walk::{Found, Rules, Walk};
