//! Linux and macOS. `linux.rs` and `macos.rs` hold what differs between them.

mod attributes;
mod dir;
mod durable;
mod file;
#[cfg_attr(not(target_os = "macos"), path = "linux.rs")]
#[cfg_attr(target_os = "macos", path = "macos.rs")]
mod flavour;
mod node;
mod paths;
mod process;

pub use attributes::{ACL, DEFAULT_ACL, has_no_xattrs, remove_xattr, set_xattr, xattrs};
pub use dir::{Dir, ListBuffer, Listed, OpenDir};
pub use durable::{close, prepare_for_volume_sync, settle, sync_directory, sync_name, sync_volume};
pub use file::*;
pub use flavour::{
    LIBRARY_MAGIC, LONGEST_PATH, is_the_systems, prefer_huge_pages, prefer_huge_pages_in, start_writeback,
    writers,
};
pub use node::{Node, is_lacking, is_too_large};
pub use paths::*;
pub use process::*;
