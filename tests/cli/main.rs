//! The `lzar` command and the library on real trees, a module per topic.
//!
//! The ignored tests need root, FUSE, `age`, OpenSSH, `git`, `strace`, or `unshare`, `mount` and `script` from util-linux.

mod backups;
mod changes;
mod commands;
mod dates;
mod determinism;
mod faults;
mod history;
mod hurt;
mod ignoring;
mod incomplete;
mod inputs;
mod key_tools;
mod library;
mod library_failures;
mod live;
mod machine;
mod model;
mod nightly;
mod odd_file_systems;
mod privileged;
mod processes;
mod prune;
mod recompression;
mod rollback;
mod sealing;
mod selection;
mod signing;
mod support;
mod surprises;
mod target;
mod terminal;
mod trees;
mod usage;
