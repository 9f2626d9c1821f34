//! Extraction that examines the target first: for an update, a deletion or a dry run.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use lzar_base::sys::Node;
use lzar_base::{Entry, Error, Event, Events, Result};
use lzar_core::read::content::{ChunkHashes, Nearby};
use lzar_core::read::entries::{Listing, Stripper};
use lzar_core::write::Summary;
use lzar_format::Part;
use lzar_format::path::{lineage, order};

use super::metadata::{Age, Setter};
use super::old_content::OldContent;
use super::options::{Existing, ExtractOptions};
use super::room::require_room;
use super::schedule::Restorer;
use super::standing::{Standing, reopen, spot, standings};
use super::supplier::Supplier;
use super::surplus::{Deletion, Surplus};
use super::target::exists;
use crate::dirs::Dirs;

/// Strips `count` leading components from each entry's path, which makes the path its destination.
fn stripped(Listing { entries, parents, shortfalls }: Listing, count: usize, events: &Events) -> Listing {
    let mut stripper = Stripper::new(count);
    let parent = |entry: Entry| Some(Entry { path: stripper.destination(&entry)?.bytes().into(), ..entry });
    let parents = parents.into_iter().filter_map(parent).collect();
    let claim = |entry: Entry| Some(Entry { path: stripper.claim(&entry, events)?.into(), ..entry });
    let mut entries: Vec<_> = entries.into_iter().filter_map(claim).collect();
    entries.sort_by(|a, b| order(a.path(), b.path()));
    stripper.note_left_out(events);
    Listing { entries, parents, shortfalls }
}

/// Whether the deletion may go ahead now that all else is done. If not, it says why.
fn may_delete(surplus: &Surplus, events: &Events) -> bool {
    match &surplus.obstacle {
        Some(obstacle) => events.fail(obstacle.clone().adding("nothing is deleted")),
        None if events.failures() > 0 && !surplus.doomed.is_empty() => {
            events.warn("nothing is deleted after a failure")
        }
        None => {}
    }
    events.failures() == 0
}

/// Compares `listing` with the target, then restores and deletes what is needed, or only reports that.
pub fn reconcile(
    supplier: &dyn Supplier,
    directory: &Path,
    listing: Listing,
    options: &ExtractOptions,
    events: &Events,
) -> Result<Summary> {
    let target = supplier.target_of(directory)?;
    if options.surplus.as_ref().is_some_and(|surplus| surplus.found_for != target) {
        return Err(Error::invalid("the surplus was found for another state or directory"));
    }
    let (listing, updates) = (stripped(listing, options.strip, events), options.existing == Existing::Update);
    let mut options = options.clone().strip_components(0);
    if updates {
        (options.existing, options.clears_xattrs) = (Existing::Overwrite, supplier.has_all_xattrs()?);
    }
    let dirs = target.1.map(|_| options.open(directory)).transpose()?;
    let (standings, nearby) = match dirs.as_ref().filter(|_| updates) {
        Some(dirs) => examine(supplier, &listing.entries, dirs, &options, events)?,
        None => (vec![Standing::Stale; listing.entries.len()], None),
    };
    let those = |are_stale| {
        let pairs = listing.entries.iter().zip(&standings);
        pairs
            .filter(move |(_, standing)| (**standing == Standing::Stale) == are_stale)
            .map(|(entry, _)| entry)
    };
    let linked: HashSet<_> = those(false).filter_map(Entry::link_key).collect();
    require_room(directory, those(true).map(|it| (it.path(), it)), |key| linked.contains(key), &options)?;
    let unchanged = standings.iter().filter(|&&standing| standing == Standing::Same).count() as u64;
    let mut summary = match supplier.options().dry_run {
        true => rehearse(listing.entries.iter().zip(standings), dirs, &options, events),
        false => carry_out(supplier, directory, listing, (&standings, nearby), &options, events)?,
    };
    summary.unchanged += unchanged;
    events.proceed().map(|()| summary)
}

/// The standing of each entry, and what the target has of the content that would otherwise be fetched.
type Examined = (Vec<Standing>, Option<Arc<dyn Nearby>>);

fn examine(
    supplier: &dyn Supplier,
    entries: &[Entry],
    dirs: &Dirs,
    options: &ExtractOptions,
    events: &Events,
) -> Result<Examined> {
    let (archive, setter) = (supplier.as_archive(), Setter::new(options, events.clone()));
    let hashes =
        archive.map(|archive| ChunkHashes::with_bases(archive, entries)).transpose()?.unwrap_or_default();
    let standings = standings((supplier, &hashes), entries, dirs.fork(), &setter, events)?;
    let Some(archive) = archive.filter(|it| it.reader.source.is_remote() && !it.reader.options.dry_run)
    else {
        return Ok((standings, None));
    };
    let surplus = options.surplus.iter().flat_map(Surplus::paths);
    let old =
        OldContent::find(archive, &hashes, entries.iter().zip(&standings), surplus, dirs.fork(), events)?;
    Ok((standings, old.map(|old| Arc::new(old) as Arc<dyn Nearby>)))
}

fn carry_out(
    supplier: &dyn Supplier,
    directory: &Path,
    Listing { entries, parents, .. }: Listing,
    (standings, nearby): (&[Standing], Option<Arc<dyn Nearby>>),
    options: &ExtractOptions,
    events: &Events,
) -> Result<Summary> {
    let mut restorer = Restorer::new(supplier.options(), directory, options, events)?;
    restorer.nearby = nearby;
    let (target, mut dirs) = (restorer.target.clone(), restorer.target.dirs.fork());
    parents.iter().for_each(|directory| restorer.lead_through(directory));
    let stale = entries.iter().zip(standings).filter(|(_, standing)| **standing == Standing::Stale);
    let disturbed: HashSet<Box<[u8]>> =
        stale.flat_map(|(entry, _)| lineage(entry.path()).skip(1).map(Box::from)).collect();
    for (entry, _) in entries.iter().zip(standings).filter(|(_, standing)| **standing != Standing::Stale) {
        restorer.remember(entry);
        target.stands(entry.path());
    }
    let mut deletion = options.surplus.as_ref().map(|surplus| Deletion::new(surplus, dirs.fork(), events));
    let restore = |(entry, standing): (Entry, &Standing)| {
        match standing {
            Standing::Same if disturbed.contains(entry.path()) => restorer.pass_through(entry),
            Standing::Same => {}
            Standing::Retouch(status) => {
                let file = reopen(&mut dirs, &entry, status);
                match file.map(|file| target.setter.apply(Node::file(&file), &entry, Age::Old)) {
                    Some(outcome) => target.conclude(entry.path(), 0, outcome),
                    None => return restorer.take(Part::whole(Entry { link: 0, ..entry })),
                }
            }
            Standing::Stale => {
                deletion.iter_mut().for_each(|deletion| deletion.make_way(entry.path()));
                return restorer.take(Part::whole(entry));
            }
        }
        Ok(())
    };
    let mut outcome = entries
        .into_iter()
        .zip(standings)
        .try_for_each(restore)
        .and_then(|()| restorer.finish(supplier))
        .and_then(|summary| deletion.iter().try_for_each(|_| target.syncer.sync()).map(|()| summary));
    match (deletion.zip(options.surplus.as_ref()), &mut outcome) {
        (Some((deletion, surplus)), Ok(summary)) if may_delete(surplus, events) => {
            summary.removed = deletion.carry_out();
            surplus.undeletable.iter().for_each(|error| events.fail(error.clone()));
        }
        (Some((deletion, _)), _) => deletion.call_off(),
        (None, _) => {}
    }
    outcome
}

/// Reports what restoring would do, as far as that shows without trying.
fn rehearse<'a>(
    entries: impl Iterator<Item = (&'a Entry, Standing)>,
    mut dirs: Option<Dirs>,
    options: &ExtractOptions,
    events: &Events,
) -> Summary {
    let mut summary = Summary::default();
    for (entry, standing) in entries.filter(|(_, standing)| *standing != Standing::Same) {
        let found = dirs.as_mut().and_then(|dirs| spot(dirs, entry).ok()?.status().ok());
        match (found.is_some_and(|found| !(found.is_dir() && entry.is_dir())), options.existing) {
            (true, Existing::Fail) => events.fail(exists().at(entry.path())),
            (true, Existing::Skip) => summary.unchanged += 1,
            _ => {
                events.send(Event::Entry(entry.path()));
                let size = if standing == Standing::Stale { entry.size() } else { 0 };
                (summary.entries, summary.content_bytes) =
                    (summary.entries + 1, summary.content_bytes.saturating_add(size));
            }
        }
    }
    if let Some(surplus) = options.surplus.as_ref().filter(|surplus| may_delete(surplus, events)) {
        surplus.paths().for_each(|path| events.send(Event::Removed(path)));
        summary.removed = surplus.doomed.len() as u64;
        surplus.undeletable.iter().for_each(|error| events.fail(error.clone()));
    }
    summary
}
