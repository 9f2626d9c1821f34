//! Copies a state of one archive into another, through memory.

use std::io;

use lzar_base::{Advice, Entry, Error, Result};
use lzar_format::path::within;

use super::archiver::Archiver;
use super::live_set::Unwanted;
use super::protection::{CopyKind, may_rewrite};
use crate::options::Options;
use crate::read::Archive;
use crate::read::content::{InTurn, Sequence};
use crate::read::entries::losses;
use crate::read::entries::{Matcher, Selection};
use crate::read::layout::covers_a_directory;
use crate::read::log;
use crate::read::lookup;
use crate::transfer::{EntrySink, EntrySource, transfer};
use crate::write::ingest::Visit;
use crate::write::ingest::{Content, Dense, Span, similar_together};

impl Content for InTurn<'_> {
    fn next(&mut self, buffer: &mut [u8]) -> io::Result<Span> {
        match self.skip_hole() {
            0 => Dense(self).next(buffer),
            len => Ok(Span::Hole(len)),
        }
    }
}

impl EntrySource for Archive {
    fn options(&self) -> &Options {
        &self.reader.options
    }

    fn each_content(&self, entries: &[&Entry], visit: Visit<'_>) -> Result<()> {
        let mut sequence = Sequence::new(self, entries.iter().copied());
        entries.iter().enumerate().try_for_each(|(at, entry)| visit(at, &mut sequence.content(entry)))
    }
}

/// The selected entries of `archive`'s chosen state, and what has selected them. It fails unless all can be copied.
fn selected_for_a_copy(
    archive: &Archive,
    selection: &Selection,
    sink: &dyn EntrySink,
) -> Result<(Vec<Entry>, Matcher)> {
    may_rewrite(archive, sink.options(), sink.copy_kind())?;
    let events = sink.events();
    let (strict, states) = (events.silent(), archive.states()?);
    let mut entries = lookup::load(archive, states, &strict)?;
    let refuse = |error: Error| error.adding("nothing was written (see `lzar repair`)");
    strict.outcome().map_err(refuse)?;
    if let Some(damage) = archive.damage().first().filter(|_| archive.chosen.is_none()) {
        return Err(refuse(damage.clone()).advising(Advice::ChooseState(None)));
    }
    archive.report_damage(events);
    let mut matcher = selection.matcher()?;
    matcher.prefer_names(|name| entries.iter().any(|entry| within(entry.path(), name)));
    entries.retain(|entry| matcher.selects_entry(entry));
    log::report_unused(archive, &matcher, events);
    if selection.exclusions().len() > 0 {
        let unwanted = Unwanted::find(archive, &matcher, events)?;
        entries.iter().for_each(|entry| unwanted.warn_if_shared(entry, events));
    }
    archive.require_codecs(&entries)?;
    let (kept, dropped) =
        (states.last().map_or(0, |state| state.number), archive.finished().len().max(1) - 1);
    if dropped > 0 {
        let plural = if dropped == 1 { "" } else { "s" };
        events.note(format_args!("keeping state {kept}, and dropping {dropped} other state{plural}"));
    }
    events.expect(&entries);
    Ok((entries, matcher))
}

/// Copies the selected entries of `archive`'s chosen state into a new state, with what else that state records.
pub fn add_archive(archiver: &mut Archiver<'_>, archive: &Archive, selection: &Selection) -> Result<()> {
    let states = archive.states()?;
    let (mut entries, matcher) = selected_for_a_copy(archive, selection, archiver)?;
    let mut earlier = losses::in_force(&archive.reader, states)?;
    earlier.retain(|path| !matcher.excludes(path));
    archiver.account().found.merge(earlier);
    if archiver.base().is_none() {
        let date = states.last().and_then(|state| state.begin.date);
        archiver.packer.amend_begin(|begin| begin.date = begin.date.or(date));
        // Without it, a rollback would take the directories above a backup's paths for saved whole.
        if let Some(mut scope) = archive.scope()?.filter(|_| selection.starts_full()) {
            scope.passed.retain(|path| !matcher.excludes(path));
            scope.exclude(selection.exclusions());
            archiver.account().scope = scope;
        }
        if archiver.copy_kind() == CopyKind::Sealed {
            archiver.packer.amend_begin(|begin| begin.descent = Some(archive.descent().next()));
        }
    }
    if covers_a_directory(states) && selection.starts_full() {
        archiver.mark_whole_directory()?;
    }
    if archiver.is_strong() {
        entries = similar_together(entries, |entry| entry.path());
    }
    transfer(archive, &entries, archiver)
}

/// Like [`add_archive`], for a zip or a tar. Those cannot record what the state lacks, so that is a failure.
pub fn export_archive(sink: &mut dyn EntrySink, archive: &Archive, selection: &Selection) -> Result<()> {
    let (entries, mut matcher) = selected_for_a_copy(archive, selection, sink)?;
    let shortfalls =
        losses::shortfalls(&losses::in_force(&archive.reader, archive.states()?)?, &entries, &mut matcher);
    shortfalls.into_iter().for_each(|shortfall| sink.events().fail(shortfall));
    transfer(archive, &entries, sink)
}
