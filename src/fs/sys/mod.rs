//! Every call that is particular to Linux. A port replaces this folder.

mod attributes;
mod durable;
mod names;
mod status;

pub use attributes::{ACL, disinherit, has_no_xattrs, set_xattr, xattrs};
pub use durable::{close, settle, start_writeback, sync_directory};
pub use names::{
    Node, PASS, USER, make_node, name_file, next_data, open_below, open_unnoticed, rename_new, unnamed_file,
};
pub use status::{Inode, Status, bytes};
