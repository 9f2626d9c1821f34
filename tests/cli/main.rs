//! The `lzar` command and the library on real trees, a module per topic.
//!
//! The ignored tests need root, FUSE, `strace`, or `unshare`, `mount` and `script` from util-linux.

mod backups;
mod changes;
mod commands;
mod determinism;
mod faults;
mod history;
mod hurt;
mod incomplete;
mod inputs;
mod library;
mod library_failures;
mod live;
mod machine;
mod model;
mod odd_file_systems;
mod privileged;
mod processes;
mod recompression;
mod selection;
mod support;
mod surprises;
mod target;
mod terminal;
mod trees;
mod usage;
