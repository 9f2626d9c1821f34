//! Repositories: in a folder, in the stores of other modules, and under a simulation of many writers.

mod backups;
mod copying;
mod damage;
mod keys;
mod pruning;
mod remote;
mod simulated_store;
mod simulation;

use crate::cli::support::{Sandbox, noise};

/// `r/`, with a backup of `t` for each night. Each night replaces `t/big`, and adds a small file.
fn nights(count: u64, flags: &str) -> Sandbox {
    let s = Sandbox::with_keys();
    for night in 1..=count {
        s.write("t/big", noise(100 + night, 300_000)).write(format!("t/{night}"), night.to_string());
        s.ok(&format!("backup r/ t {flags}"));
    }
    s
}

/// The paths of the objects in a folder, largest first.
fn objects(s: &Sandbox, folder: &str) -> Vec<String> {
    let mut paths = Vec::from_iter(s.names(folder).split_whitespace().map(|name| format!("{folder}/{name}")));
    paths.retain(|path| s.stat(path).is_file());
    paths.sort_by_key(|path| std::cmp::Reverse(s.size(path)));
    paths
}

fn size(s: &Sandbox, folder: &str) -> u64 {
    objects(s, folder).iter().map(|path| s.size(path)).sum()
}

fn states(s: &Sandbox, source: &str) -> usize {
    s.ok(&format!("log {source} --json")).json().len()
}
