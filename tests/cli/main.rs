//! The `lzar` command and the library on real trees, a module per topic.
//!
//! The ignored tests need root, or `unshare`, `mount` and `script` from util-linux.

mod backups;
mod commands;
mod determinism;
mod history;
mod hurt;
mod inputs;
mod library;
mod live;
mod machine;
mod privileged;
mod processes;
mod selection;
mod support;
mod target;
mod terminal;
mod trees;
mod usage;
