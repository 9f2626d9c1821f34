//! What new files start with: an owner, a mode, and perhaps inherited ACLs.
//!
//! Finding that out takes two system calls for each file. But files made with the same mode start alike in the
//! target directory, and in all directories that this extraction makes from there down. Such files form a *cohort*,
//! and only the first of them is examined.

use std::collections::HashSet;
use std::sync::{OnceLock, RwLock};

use lzar_format::path::components;

/// The owner and the mode of something new that has inherited no attribute.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct InitialStatus {
    pub uid: u32,
    pub gid: u32,
    pub mode: u32,
}

/// The status that all files, or all directories, made with one mode share. `None` if they inherit attributes.
pub type Cohort = OnceLock<Option<InitialStatus>>;

pub struct InitialStatusCache {
    /// For files and then for directories, by the permission bits that were asked for.
    cohorts: Vec<Cohort>,
    /// The directories that have been made directly in the target.
    tops: RwLock<HashSet<Box<[u8]>>>,
}

impl Default for InitialStatusCache {
    fn default() -> Self {
        Self { cohorts: vec![OnceLock::new(); 2 << 9], tops: RwLock::default() }
    }
}

impl InitialStatusCache {
    pub fn made_directory(&self, path: &[u8]) {
        if !path.contains(&b'/') {
            let _ = self.tops.write().map(|mut tops| tops.insert(path.into()));
        }
    }

    /// The cohort of what has been made at `path` with `mode`, unless it lies in a directory that was there before.
    pub fn cohort(&self, path: &[u8], is_dir: bool, mode: u32) -> Option<&Cohort> {
        let top = components(path).next().filter(|top| top.len() < path.len());
        let is_ours = top.is_none_or(|top| self.tops.read().is_ok_and(|tops| tops.contains(top)));
        is_ours.then(|| &self.cohorts[usize::from(is_dir) << 9 | (mode & 0o777) as usize])
    }
}
