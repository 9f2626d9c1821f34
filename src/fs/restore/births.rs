//! What new files are born with: an owner, a mode, and perhaps inherited ACLs.
//!
//! Asking takes two system calls for each file. But the target directory, and all directories that this
//! extraction makes from there down, pass on the same. So one file answers for all that are made there with its mode.

use std::collections::HashSet;
use std::sync::{OnceLock, RwLock};

use crate::format::path::components;

/// The owner and the mode of something new that has inherited no attribute.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Birth {
    pub uid: u32,
    pub gid: u32,
    pub mode: u32,
}

/// What is known of the files, or the directories, that are made with one mode. `None` if they inherit attributes.
pub type Cohort = OnceLock<Option<Birth>>;

pub struct Births {
    /// For files and then for directories, by the permission bits that were asked for.
    cohorts: Vec<Cohort>,
    /// The directories that have been made directly in the target.
    tops: RwLock<HashSet<Box<[u8]>>>,
}

impl Default for Births {
    fn default() -> Self {
        Self { cohorts: vec![OnceLock::new(); 2 << 9], tops: RwLock::default() }
    }
}

impl Births {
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
