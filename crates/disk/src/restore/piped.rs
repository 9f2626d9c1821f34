//! Extraction from a stream: the first state is restored as it arrives, and what later states change
//! is put right at the end, when it is known which of them were finished.

use std::collections::{BTreeSet, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use lzar_base::{Entry, Error, Events, Result, lock};
use lzar_core::read::content::Schedule;
use lzar_core::read::entries::{
    Listing, Loading, Matcher, Table, concerning, losses, lost_catalog, selected, unknown_loss,
};
use lzar_core::read::layout::{Layout, Survey};
use lzar_core::read::record::Reader;
use lzar_core::read::{Archive, log};
use lzar_core::write::{Summary, conclude};
use lzar_format::index::Note;
use lzar_format::path::{order, within};
use lzar_format::{Catalog, Kind, Part};
use lzar_store::Pipe;

use super::options::ExtractOptions;
use super::room::{destinations, require_room};
use super::schedule::Restorer;
use crate::restore::whole;

/// Three lists: the selected entries, each with whether the restorer has had it; the directories above them; and the
/// entries that the restorer has had but that must be withdrawn.
type FinalEntries = (Vec<(Entry, bool)>, Vec<Entry>, Vec<Entry>);

struct Piped<'a> {
    reader: &'a Arc<Reader>,
    schedule: Schedule,
    directory: &'a Path,
    options: &'a ExtractOptions,
    restorer: Restorer,
    table: Table,
    matcher: Matcher,
    total: u64,
    /// The link groups of which one member has been taken; the rest wait for the end.
    groups: HashSet<u64>,
    /// False once a catalog has taken back something from an earlier one, or has not fitted on the disk.
    live: bool,
    /// The offsets of the catalogs that are in the table.
    applied: HashSet<u64>,
}

pub fn extract(stream: Arc<Reader>, directory: &Path, options: &ExtractOptions) -> Result<Summary> {
    let reading = &stream.options;
    if reading.choose_a_state()
        || reading.dry_run
        || reading.keys.demand_signatures()
        || options.looks_first()
    {
        return whole::extract(&Archive::from_pipe(stream, true)?, directory, options);
    }
    let options = &options.with_full_paths(directory);
    let (reader, events) = (&stream, stream.options.events());
    let (matcher, mut survey) = (options.selection.matcher()?, Survey::new(reader)?);
    let mut piped = Piped {
        reader,
        restorer: Restorer::new(&reader.options, directory, options, &events)?,
        schedule: Schedule::unannounced(reader),
        directory,
        options,
        table: Table::new(reader.ceiling),
        matcher,
        total: 0,
        groups: HashSet::new(),
        live: true,
        applied: HashSet::new(),
    };
    while let Some((_, place)) = survey.next_record()? {
        events.proceed()?;
        let state = survey.layout.states.last().expect("a record belongs to a state");
        state.unreadable.clone().filter(|_| state.number == 1).map_or(Ok(()), Err)?;
        reader.keyring.may_read_blocks()?;
        if state.begin.points_back || state.number > 1 {
            reader.source.if_pipe(Pipe::keep)?;
        }
        match (place.row.kind, &place.row.note) {
            _ if state.number > 1 => {}
            (Kind::BEGIN, _) => piped.restorer.target.tentative.store(state.begin.points_back, SeqCst),
            (Kind::CATALOG, _) => {
                if let Ok(catalog) = reader.catalog(&place) {
                    piped.catalog(&survey.layout, catalog)?;
                    piped.applied.insert(place.row.offset);
                }
            }
            (_, Note::Block(block)) => piped.restorer.start_block(&piped.schedule, &survey.layout, *block)?,
            _ => {}
        }
    }
    conclude(piped.finish(&Archive::with_layout(reader.clone(), survey.finish()?)?)?, &events)
}

impl Piped<'_> {
    fn catalog(&mut self, layout: &Layout, catalog: Catalog) -> Result<()> {
        if !catalog.removals.is_empty() {
            self.live = false;
            self.reader.source.if_pipe(Pipe::keep)?;
        }
        let begun = catalog.parts.iter().filter(|part| self.live && part.resumes.is_none());
        let wanted: Vec<_> =
            begun.map(|part| &part.entry).filter(|it| self.matcher.selects_entry(it)).collect();
        match self.require_room(wanted.into_iter()) {
            // The stream is kept, and a later state may need less.
            Err(_) if self.restorer.target.tentative.load(SeqCst) => self.live = false,
            // Files that are still being written may be about to give back the space of those that they replace.
            Err(_) if self.restorer.target.overwrites() && !self.applied.is_empty() => {}
            fits => fits?,
        }
        let blocks: BTreeSet<_> =
            catalog.parts.iter().flat_map(|part| part.entry.slices()).map(|slice| slice.block).collect();
        self.table.apply(1, catalog, &mut |part: &Part| {
            let first_of_group =
                |groups: &mut HashSet<u64>| part.entry.stored_link().is_none_or(|group| groups.insert(group));
            let wanted = part.resumes.is_some()
                || (self.live && self.matcher.selects_entry(&part.entry) && first_of_group(&mut self.groups));
            if wanted {
                self.options.count(&mut self.total, [&part.entry])?;
                // If a file's first name cannot be made, its other names will need its blocks again.
                if part.entry.link != 0 && part.resumes.is_none() && self.restorer.is_obstructed(&part.entry)
                {
                    self.reader.source.if_pipe(Pipe::keep)?;
                }
                self.restorer.take(part.clone())?;
            } else if part.entry.is_dir() {
                self.restorer.lead_through(&part.entry);
            }
            Ok(wanted)
        })?;
        self.restorer.start_bare();
        // Decode an earlier block again once the pieces that wait for it make up a quarter of its length.
        for block in blocks {
            if let (Some(waiting), Ok(place)) = (self.restorer.waiting.get(&block), layout.block(block))
                && let Ok(unpack) = self.reader.open(place)
                && waiting.bytes >= unpack.packed.decoded_len() as u64 / 4
            {
                self.restorer.start_block(&self.schedule, layout, block)?;
            }
        }
        Ok(())
    }

    fn require_room<'e>(&self, entries: impl Iterator<Item = &'e Entry> + Clone) -> Result<()> {
        let entries = destinations(entries, self.options.strip);
        require_room(self.directory, entries, |key| self.restorer.has_first(key), self.options)
    }

    fn finish(mut self, archive: &Archive) -> Result<Summary> {
        self.restorer.settle(archive)?;
        let target = self.restorer.target.clone();
        let retry = target.tentative.swap(false, SeqCst);
        self.apply_the_rest(archive, &target.events)?;
        // A name may have selected only what a later state has removed.
        self.matcher = self.options.selection.matcher()?;
        let (standing, parents, mut stale) = self.standing(archive, &target.events)?;
        stale.sort_unstable_by(|a, b| order(&b.path, &a.path));
        self.report_needless_replacements(&stale, &standing);
        stale.into_iter().for_each(|entry| self.withdraw(entry));
        self.restorer.forget();
        parents.iter().for_each(|directory| self.restorer.lead_through(directory));

        let (mut unplaced, mut entries) = (lock(&target.unplaced).clone(), Vec::new());
        for (entry, given) in standing {
            let path = self.restorer.destination(&entry);
            match given.then(|| path.is_some_and(|path| unplaced.remove(path.bytes()))) {
                None => entries.push(entry),
                Some(false) => self.restorer.remember(&entry),
                Some(true) if retry => {
                    self.total = self.total.saturating_sub(entry.size());
                    entries.push(entry);
                }
                Some(true) => {}
            }
        }
        if retry {
            lock(&target.unplaced).clear();
        }
        self.options.count(&mut self.total, &entries)?;
        self.require_room(entries.iter())?;
        entries.into_iter().try_for_each(|entry| self.restorer.take(Part::whole(entry)))?;
        self.restorer.finish(archive)
    }

    /// Reports what the first state has lost, and puts the later states into the table.
    fn apply_the_rest(&mut self, archive: &Archive, events: &Events) -> Result<()> {
        archive.report_damage(events);
        let states = archive.states()?;
        let (first, later) = states.split_at(states.partition_point(|state| state.number <= 1));
        for state in first {
            for place in state.of_kind(Kind::CATALOG) {
                if !self.applied.contains(&place.row.offset)
                    && let Err(error) = self.reader.catalog(place)
                {
                    events.fail(lost_catalog(1, place, error)?);
                }
            }
            unknown_loss(state).into_iter().for_each(|loss| events.fail(loss));
        }
        self.table.interrupt();
        Loading::new(&archive.reader, later, &concerning(&self.matcher, true)).finish(&mut self.table, events)
    }

    fn standing(&mut self, archive: &Archive, events: &Events) -> Result<FinalEntries> {
        let mut table = std::mem::replace(&mut self.table, Table::new(0));
        let (mut stale, mut taken) = (std::mem::take(&mut table.stale), Vec::new());
        let Listing { entries, parents, .. } =
            selected(table, &mut self.matcher, events, |given| taken.push(given));
        log::report_unused(archive, &self.matcher, events);
        let lost = losses::in_force(self.reader, archive.states()?)?;
        losses::shortfalls(&lost, &entries, &mut self.matcher).into_iter().for_each(|it| events.fail(it));
        // Only now is it known whether a name like `a*` is an entry's own, and so no pattern.
        self.matcher.prefer_names(|name| entries.iter().any(|entry| within(entry.path(), name)));
        let mut standing: Vec<_> = entries.into_iter().zip(taken).collect();
        let unwanted = standing.extract_if(.., |(entry, _)| !self.matcher.selects_entry(entry));
        stale.extend(unwanted.filter_map(|(entry, given)| given.then_some(entry)));
        Ok((standing, parents, stale))
    }

    /// Fails each path at which a file of the user's has given way to an entry that the last state lacks.
    fn report_needless_replacements(&self, stale: &[Entry], standing: &[(Entry, bool)]) {
        let Restorer { target, .. } = &self.restorer;
        let is_gone =
            |old: &&Entry| standing.binary_search_by(|(it, _)| order(it.path(), old.path())).is_err();
        let paths = stale.iter().filter(is_gone).filter_map(|entry| self.restorer.destination(entry));
        for path in paths.filter(|path| target.has_replaced(path.bytes())) {
            let why = "it has replaced a file, although a later state in the stream removes it";
            target.events.fail(Error::io(why).at(path.bytes()));
        }
    }

    fn withdraw(&mut self, entry: Entry) {
        if let Some(path) = self.restorer.destination(&entry).map(|path| path.bytes().into()) {
            let target = &self.restorer.target;
            self.total = self.total.saturating_sub(entry.size());
            target.withdraw(&mut target.dirs.fork(), &Entry { path, ..entry });
        }
    }
}
