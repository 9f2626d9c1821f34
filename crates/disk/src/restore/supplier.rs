//! What an extraction needs of the archive that it reads, which may be ours or another tool's.

use std::path::Path;

use lzar_base::sys::{Inode, Status, bytes};
use lzar_base::{Error, Optional, Result};
use lzar_core::read::Archive;
use lzar_core::transfer::EntrySource;

use super::schedule::Restorer;

pub trait Supplier: EntrySource {
    /// A number that tells the state apart from others.
    fn origin(&self) -> Result<u64>;

    /// Whether the entries record all extended attributes, so that one that an entry lacks may be removed on disk.
    fn has_all_xattrs(&self) -> Result<bool>;

    /// Starts to write all the content that `restorer` waits for.
    fn supply(&self, restorer: &mut Restorer) -> Result<()>;

    /// The archive, if it is one of ours. Only those have hashes of chunks.
    fn as_archive(&self) -> Option<&Archive> {
        None
    }

    /// The state's origin, and the directory's inode if it exists. A surplus is valid only for this pair.
    fn target_of(&self, directory: &Path) -> Result<(u64, Option<Inode>)> {
        match Status::of_path(directory).map_err(Error::from) {
            Err(failure) if !failure.is_gone() => Err(failure.at(bytes(directory))),
            status => Ok((self.origin()?, status.ok().map(|status| status.inode))),
        }
    }
}

impl Supplier for Archive {
    fn origin(&self) -> Result<u64> {
        Archive::origin(self)
    }

    fn has_all_xattrs(&self) -> Result<bool> {
        let is_reproducible =
            self.states()?.last().is_some_and(|state| state.begin.fidelity().is_reproducible());
        Ok(!is_reproducible
            && self.scope().optional()?.is_some_and(|it| it.is_none_or(|it| !it.lacks_xattrs)))
    }

    fn supply(&self, restorer: &mut Restorer) -> Result<()> {
        let (blocks, at_hand) = (self.blocks().with_nearby(restorer.nearby.clone()), restorer.take_nearby());
        let order = blocks.in_any_order(restorer.waiting.keys().copied());
        let schedule = blocks.announce(&order);
        at_hand.into_iter().try_for_each(|block| restorer.start_nearby(&schedule, &blocks, block))?;
        order.into_iter().try_for_each(|block| restorer.start_block(&schedule, &blocks.layout, block))
    }

    fn as_archive(&self) -> Option<&Archive> {
        Some(self)
    }
}
