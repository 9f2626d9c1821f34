//! Extraction from an archive that can be read in any order.

use std::path::Path;

use super::options::ExtractOptions;
use super::schedule::Restorer;
use crate::error::Result;
use crate::format::catalog::Part;
use crate::format::entry::Entry;
use crate::options::Event;
use crate::read::Archive;
use crate::read::entries::Listing;
use crate::write::Summary;

impl Archive {
    /// Restores entries below `directory`, which is made if it is missing. Each block is decoded once.
    /// A directory that has to be made for a selected entry gets its metadata from the archive too.
    ///
    /// A missing codec, or too much content, is an error before anything is written.
    pub fn extract(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Summary> {
        let events = self.reader.options.events();
        let Listing { entries, parents } = self.listing_with(&options.selection, true, &events)?;
        self.require_codecs(&entries)?;
        options.count(&mut 0, &entries)?;
        let data = entries.iter().flat_map(Entry::slices).map(|slice| u64::from(slice.len));
        events.send(Event::Total(data.sum()));
        if options.looks_first() || self.reader.options.dry_run {
            return self.reconcile(directory.as_ref(), Listing { entries, parents }, options, &events);
        }
        let mut restorer = Restorer::new(&self.reader, directory.as_ref(), options, &events)?;
        parents.iter().for_each(|directory| restorer.lead_through(directory));
        entries.into_iter().try_for_each(|entry| restorer.take(Part::whole(entry)))?;
        restorer.finish(&self.layout)
    }
}
