//! Copies a state of one archive into another, through memory.

use std::collections::HashMap;
use std::io;

use super::Writer;
use super::content::{Content, Dense, Span};
use super::order::similar_together;
use crate::format::entry::Entry;
use crate::read::Sequence;
use crate::read::sequence;
use crate::{Archive, Error, Event, Result, Selection};

impl Content for sequence::Content<'_, '_> {
    fn next(&mut self, buffer: &mut [u8]) -> io::Result<Span> {
        match self.skip_hole() {
            0 => Dense(self).next(buffer),
            len => Ok(Span::Hole(len)),
        }
    }
}

impl Writer<'_> {
    /// Adds every entry of `archive`'s chosen state. Any damage that bears on them is an error. So is
    /// other damage, which may hide a later state, unless a state is [chosen](crate::Options::at).
    pub fn add_archive(&mut self, archive: &Archive) -> Result<()> {
        let strict = self.events.silent();
        let mut entries = archive.load(archive.states()?, &mut Selection::new().matcher()?, &strict)?;
        let refuse =
            |error: Error, hint| Error::new(error.kind(), format!("{error}; nothing was written{hint}"));
        strict.outcome().map_err(|error| refuse(error, " (see `lzar repair`)"))?;
        if let Some(damage) = archive.layout.damage.first().filter(|_| archive.reader.options.state.is_none())
        {
            return Err(refuse(damage.clone(), " (choose a state with --at, or see `lzar repair`)"));
        }
        archive.report_damage(&self.events);
        archive.require_codecs(&entries)?;
        let whole_directory = archive.states()?.iter().any(|state| state.begin.whole_directory);
        self.amend_begin(|begin| begin.whole_directory |= whole_directory);
        if self.is_best() {
            entries = similar_together(entries, |entry| entry.path());
        }
        let total = entries.iter().flat_map(Entry::slices).map(|slice| u64::from(slice.len)).sum();
        self.events.send(Event::Total(total));
        let (mut sequence, mut groups) = (Sequence::new(archive, &entries), HashMap::new());
        for entry in &entries {
            let link =
                entry.twin_key().map_or(0, |key| *groups.entry(key).or_insert_with(|| self.fresh_link()));
            let mut copy = Entry { extents: Vec::new(), link, ..entry.clone() };
            self.admit(&mut copy, false)?;
            self.stream(copy, false, &mut sequence.content(entry))?.map_or(Ok(()), Err)?;
        }
        Ok(())
    }
}
