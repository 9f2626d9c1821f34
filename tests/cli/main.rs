//! The `lzar` command and the library on real trees, a module per topic.
//!
//! The ignored tests need root, FUSE, `strace`, or `unshare`, `mount` and `script` from util-linux.

mod backups;
mod commands;
mod determinism;
mod faults;
mod history;
mod hurt;
mod inputs;
mod library;
mod live;
mod machine;
mod model;
mod odd_file_systems;
mod privileged;
mod processes;
mod selection;
mod support;
mod target;
mod terminal;
mod trees;
mod usage;
