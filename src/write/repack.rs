//! Copies a state of one archive into another, through memory.

use std::collections::HashMap;
use std::io;

use super::Writer;
use super::content::{Content, Dense, Span};
use super::order::similar_together;
use crate::format::entry::Entry;
use crate::read::Sequence;
use crate::read::{losses, sequence};
use crate::{Archive, Error, ErrorKind, Event, Result};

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
        let states = archive.states()?;
        let mut entries = archive.load(states, &strict)?;
        let refuse = |error: Error, hint| error.adding(format_args!("nothing was written{hint}"));
        strict.outcome().map_err(|error| refuse(error, " (see `lzar repair`)"))?;
        let replaced = self.packer.blocks.emitter.replaces().and_then(|old| old.identity());
        let replaced = replaced.filter(|(inode, _)| Some(*inode) == archive.identity);
        if replaced.is_some_and(|(_, len)| len != archive.len()) {
            return Err(refuse(Error::new(ErrorKind::Io, "the archive has changed since it was opened"), ""));
        }
        if let Some(damage) = archive.layout.damage.first().filter(|_| archive.reader.options.state.is_none())
        {
            return Err(refuse(damage.clone(), " (choose a state with --at, or see `lzar repair`)"));
        }
        archive.report_damage(&self.events);
        archive.require_codecs(&entries)?;
        let (kept, dropped) =
            (states.last().map_or(0, |state| state.number), archive.layout.finished().len().max(1) - 1);
        if dropped > 0 {
            let plural = if dropped == 1 { "" } else { "s" };
            self.events
                .note(format_args!("keeping state {kept}, and dropping {dropped} other state{plural}"));
        }
        self.repacks_in_place = Some(replaced.is_some());
        self.losses.merge(losses::in_force(&archive.reader, states));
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
