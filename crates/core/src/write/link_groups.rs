//! Numbers the files that have several names.

use std::collections::HashMap;

use lzar_base::sys::Inode;

use super::base::Tree;

#[derive(Default)]
pub struct LinkGroups {
    last: u64,
    /// The inode that each group of the state before has been given to.
    heirs: HashMap<u64, Inode>,
}

impl LinkGroups {
    /// Keeps fresh numbers apart from those of these earlier entries.
    pub fn avoid(&mut self, tree: &Tree) {
        self.last = tree.entries().map(|entry| entry.link).fold(self.last, u64::max);
    }

    pub fn fresh(&mut self) -> u64 {
        self.last = self.last.wrapping_add(1).max(1);
        self.last
    }

    /// The group of a file on disk. It keeps its `old` group, so that an addition need not record it again. If another
    /// inode has taken that group, it gets a fresh one.
    pub fn of_inode(&mut self, inode: Inode, old: Option<u64>) -> u64 {
        let kept = old.filter(|&old| *self.heirs.entry(old).or_insert(inode) == inode);
        kept.unwrap_or_else(|| self.fresh())
    }
}
