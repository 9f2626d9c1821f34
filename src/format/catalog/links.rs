//! Which entries are hard links to one file, told by how a catalog would store them.

use super::{Catalog, Part};
use crate::format::entry::Entry;
use crate::format::{Hash, hash};

impl Entry {
    /// A number that the hard links to one file share within an archive, in whichever listing.
    pub fn link_group(&self) -> Option<u64> {
        Some(u64::from_le_bytes(*self.twin_key()?.first_chunk()?))
    }

    /// A key that the entries of one link group share exactly if they are still the same file. An
    /// addition may have replaced some of them and not others.
    pub(crate) fn twin_key(&self) -> Option<Hash> {
        self.stored_link()?;
        let part = Part::whole(Self { path: Box::default(), ..self.clone() });
        Some(hash(&Catalog { removals: Vec::new(), parts: vec![part] }.encode()))
    }
}
