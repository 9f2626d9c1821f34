//! Extraction from an archive that can be read in any order.

use std::path::Path;

use lzar_base::{Error, Events, Result, sys};
use lzar_core::read::entries::Listing;
use lzar_core::read::{Archive, lookup};
use lzar_core::write::{Summary, conclude};
use lzar_format::Part;
use lzar_format::path::lineage;

use super::options::{Existing, ExtractOptions};
use super::reconcile::reconcile;
use super::room::{destinations, require_room};
use super::schedule::Restorer;
use super::supplier::Supplier;
use crate::restore::backup;
use crate::restore::links;

pub fn extract(archive: &Archive, directory: &Path, options: &ExtractOptions) -> Result<Summary> {
    let (events, mut options) = (archive.reader.options.events(), options.with_full_paths(directory));
    let mut listing = lookup::listing_with(archive, &options.selection, true, &events)?;
    // The directories above a backup's paths, such as `/home`, are made if they are missing, and never changed.
    if options.replaces() {
        backup::require_own_backup(archive, directory)?;
        let mut parents = backup::parents_of_backup(archive)?;
        // One with nothing below it is on the way to nothing. If it is missing, it is made like any directory.
        let mut empty = parents.clone();
        let below = listing.entries.iter().filter(|it| !parents.contains(it.path()));
        below.flat_map(|it| lineage(it.path())).for_each(|above| _ = empty.remove(above));
        let empty = listing.entries.iter().filter(|it| empty.contains(it.path()));
        for (name, entry) in destinations(empty, options.strip) {
            if directory.join(sys::path(name)).symlink_metadata().is_err() {
                parents.remove(entry.path());
            }
        }
        listing
            .parents
            .extend(listing.entries.extract_if(.., |it| it.is_dir() && parents.contains(it.path())));
    }
    archive.require_codecs_of(&listing.entries, options.existing != Existing::Update)?;
    options.count(&mut 0, &listing.entries)?;
    let links = links::links_in(archive, directory, &options)?;
    let mut apart = options.clone();
    apart.surplus = None;
    let (diverted, shortfalls) =
        (links.divert(&mut listing, &events), std::mem::take(&mut listing.shortfalls));
    options.followed = links.followed;
    let restore_all = || {
        let mut summary = restore(archive, directory, listing, &options, &events)?;
        for (directory, listing) in diverted {
            let more = restore(archive, &directory, listing, &apart, &events)?;
            (summary.entries, summary.unchanged) =
                (summary.entries + more.entries, summary.unchanged + more.unchanged);
            summary.content_bytes = summary.content_bytes.saturating_add(more.content_bytes);
        }
        Ok::<_, Error>(summary)
    };
    let summary = restore_all();
    // They come last, since a failure keeps a deletion from going ahead.
    shortfalls.into_iter().for_each(|shortfall| events.fail(shortfall));
    conclude(summary?, &events)
}

/// Restores the entries of `listing` below `directory`.
pub fn restore(
    supplier: &dyn Supplier,
    directory: &Path,
    listing: Listing,
    options: &ExtractOptions,
    events: &Events,
) -> Result<Summary> {
    events.expect(&listing.entries);
    if options.looks_first() || supplier.options().dry_run {
        return reconcile(supplier, directory, listing, options, events);
    }
    require_room(directory, destinations(listing.entries.iter(), options.strip), |_| false, options)?;
    let mut restorer = Restorer::new(supplier.options(), directory, options, events)?;
    listing.parents.iter().for_each(|directory| restorer.lead_through(directory));
    listing.entries.into_iter().try_for_each(|entry| restorer.take(Part::whole(entry)))?;
    restorer.finish(supplier)
}
