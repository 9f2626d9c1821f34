//! Prunes an archive or a repository. A new file takes the name of the old one only once it has been checked.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use lzar_base::work::Pool;
use lzar_base::{Advice, Error, ErrorKind, Event, Events, Location, Result, sys};
use lzar_core::copy::copy_to_new;
use lzar_core::output::{create, from_archive, tail_beside};
use lzar_core::read::entries::Selection;
use lzar_core::read::memory::LocationRecord;
use lzar_core::read::record::Reader;
use lzar_core::read::verify::{Verdict, check};
use lzar_core::read::{Archive, jobs};
use lzar_core::repository;
use lzar_core::write::protection::for_rewrite;
use lzar_core::write::prune::{Fate, PruneOptions, Rewrite};
use lzar_format::path::within;
use lzar_store::Source;

use crate::add::StatCache;
use crate::scan::Root;
use crate::scan::full_paths;

/// What `Archive::prune` has done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pruned {
    /// Every state that the archive had, oldest first.
    pub states: Vec<Fate>,
    /// The new archive's length. It is `None` if none was written: in a dry run, or because nothing had to go.
    pub archive_bytes: Option<u64>,
    /// The old archive's length.
    pub earlier_bytes: u64,
    /// How much of a repository's new length is condemned, and goes with a prune after the time of grace.
    pub condemned_bytes: u64,
}

fn refusal(error: Error) -> Error {
    let hint = if error.kind() == ErrorKind::Damaged { " (see `lzar verify`)" } else { "" };
    error.adding(format_args!("nothing was pruned{hint}"))
}

fn unfinished(error: Error) -> Error {
    if error.kind() == ErrorKind::Damaged {
        error.adding("no pack was deleted (see `lzar verify`)")
    } else {
        error
    }
}

/// Copies the kept states to a new location, where the source or the copy is a repository.
fn by_copying(
    archive: &Archive,
    fates: &[Fate],
    exclude: &Selection,
    to: (&Location, bool),
) -> Result<Option<u64>> {
    let kept = Vec::from_iter((0..fates.len()).filter(|&at| fates[at].number.is_some()));
    let bytes = copy_to_new(archive, &kept, exclude, to)?;
    if archive.reader.options.dry_run {
        return Ok(None);
    }
    from_archive::require_no_addition(archive, to.0).map(|()| Some(bytes))
}

/// Checks every byte, and gives the archive as that check has found it.
fn sound(reader: &Arc<Reader>, events: &Events) -> Result<(Archive, Verdict)> {
    let mut verdict = check(reader, &events.progress_only())?;
    verdict.report.problems.first().cloned().map_or(Ok(()), Err)?;
    Ok((Archive::with_layout(verdict.reader.clone(), std::mem::take(&mut verdict.layout))?, verdict))
}

/// Writes the states that `options` keep to `path`, which may be where the archive lies.
pub fn prune(archive: &Archive, path: &Path, replace: bool, options: &PruneOptions) -> Result<Pruned> {
    prune_to(archive, &Location::new(path), replace, options).map_err(|error| match error.kind() {
        ErrorKind::NotFound if options.excludes() => error.advising(Advice::Purge),
        _ => error,
    })
}

fn prune_to(archive: &Archive, location: &Location, replace: bool, options: &PruneOptions) -> Result<Pruned> {
    let (reading, is_in_place) = (&archive.reader.options, from_archive::lies_at(archive, location));
    archive.damage().first().cloned().map_or(Ok(()), Err).map_err(refusal)?;
    if let Some(own) = &archive.location
        && let Some(why) = LocationRecord::of(own, reading).lost_states(archive)?
    {
        let why = format!("{why} If that is as it should be, back up once before you prune");
        return Err(Error::damaged(why));
    }
    let own_file = archive.location.as_ref().filter(|own| own.is_file() && options.scrubs());
    if let Some(aside) = own_file.and_then(|own| tail_beside(own.path())) {
        let why =
            "this unfinished addition may hold what is to be removed, so nothing was pruned; delete it first";
        return Err(Error::new(ErrorKind::Exists, why).at(aside));
    }
    let (jobs, events) = (jobs::jobs(archive)?, reading.events());
    let (states, exclude) = (options.fates(archive, &jobs)?, by_full_paths(archive, options)?);
    if archive.survey.is_some() && is_in_place {
        let freed = repository::prune(archive, (&states, &jobs), &exclude, options).map_err(unfinished)?;
        if !options.dropped_jobs.is_empty() && !reading.dry_run {
            LocationRecord::of(location, reading).forget_states(&events);
        }
        let archive_bytes = Some(freed.bytes).filter(|_| !reading.dry_run);
        return Ok(Pruned {
            states,
            archive_bytes,
            earlier_bytes: freed.earlier_bytes,
            condemned_bytes: freed.condemned_bytes,
        });
    }
    if (archive.survey.is_some() || location.is_series()) && !is_in_place {
        let archive_bytes = by_copying(archive, &states, &exclude, (location, replace)).map_err(refusal)?;
        return Ok(Pruned { states, archive_bytes, earlier_bytes: archive.len(), condemned_bytes: 0 });
    }
    let (protection, drawn) = for_rewrite(archive)?;
    let refuse = |kind, why| {
        Err(refusal(Error::new(kind, why).at(location.label()))
            .advising((kind == ErrorKind::Invalid).then_some(Advice::NewLocation)))
    };
    // A dry run of the command needs no output.
    let access = || from_archive::access_to_copies(archive);
    let output = match location.is_file() {
        true => Some(create(location, replace || is_in_place, access(), reading)?),
        false if is_in_place && reading.dry_run => None,
        false if is_in_place && location.is_series() => {
            return Err(refusal(Error::invalid("a series is never rewritten").at(location.label()))
                .advising(Advice::Upgrade));
        }
        false if is_in_place => {
            let why = "a single object is never rewritten; give a new location";
            return refuse(ErrorKind::Invalid, why);
        }
        false if reading.has_something_at(location)? => {
            return refuse(ErrorKind::Exists, "it exists; give a new location");
        }
        false => Some(create(location, false, access(), reading)?),
    };
    let Some((out, site)) = output.filter(|_| !reading.dry_run) else {
        Rewrite::new(&archive.unabridged()?, (&states, &jobs), (&exclude, options.purges), &events)?;
        return Ok(Pruned { states, archive_bytes: None, earlier_bytes: archive.len(), condemned_bytes: 0 });
    };
    let file = out.read_back();
    match site.replaced.as_ref().and_then(|old| old.status()) {
        _ if file.is_none() && location.is_file() => {
            return refuse(ErrorKind::Io, "it is not a regular file, so it cannot be checked");
        }
        None if is_in_place => return refuse(ErrorKind::Io, "it cannot be locked"),
        Some(old) if is_in_place && (Some(old.inode), old.size) != (archive.identity, archive.len()) => {
            return refuse(ErrorKind::Io, "it has changed since it was opened");
        }
        _ => {}
    }
    let is_idle = is_in_place
        && !options.scrubs()
        && !reading.keys.change_protection()
        && states.iter().all(|fate| fate.number.is_some());
    events.send(Event::Total(archive.len().saturating_mul(if is_idle { 1 } else { 3 })));
    let (old, verdict) = sound(&archive.reader, &events).map_err(refusal)?;
    if is_idle {
        return Ok(Pruned { states, archive_bytes: None, earlier_bytes: archive.len(), condemned_bytes: 0 });
    }
    let (rewrite, pool) = (
        Rewrite::new(&old, (&states, &jobs), (&exclude, options.purges), &events)?,
        Pool::new(reading.thread_count()),
    );
    let secrets = protection.sealing.as_ref().map(|sealing| sealing.sealer.secrets.clone());
    let rereading = reading.at_latest().with_keys(reading.keys.for_result(secrets));
    let mut packer = rewrite.write(&verdict, out, protection, &pool, &events)?;
    let check = |new: Result<Arc<Reader>>| {
        let (new, _) = sound(&new?, &events)?;
        match rewrite.is_held_by(&new, &events)? {
            true => new.finished().iter().map(|state| state.digest(&new.reader)).collect::<Result<Vec<_>>>(),
            false => Err(Error::io("it does not hold the kept states")),
        }
    };
    let failed = |error: Error| error.context("the new archive fails its check").adding("the old one stays");
    // A file is checked before its commit. An object can be read only afterwards, which is safe
    // because it replaces nothing.
    let early =
        file.map(|file| check(Source::file(file, reading.mmap).map(|it| Reader::new(it, &rereading))));
    let early = early.transpose().map_err(failed)?;
    let (mark, archive_bytes) = packer.commit()?;
    let late = || {
        check(lzar_core::read::open::open(location.path(), &rereading).map(|new| new.reader)).map_err(failed)
    };
    let digests = early.map_or_else(late, Ok)?;
    site.remember_new(location, mark, drawn, true, reading);
    let kept = old.finished().iter().zip(&states).filter(|(_, fate)| fate.number.is_some());
    for ((state, _), after) in kept.zip(digests) {
        if let (Some(cache), Some(before), Some(after)) = (&options.cache, state.digest(&old.reader)?, after)
        {
            StatCache::pass_on(cache, &before, &after, is_in_place);
        }
    }
    (!is_in_place).then(|| from_archive::require_no_addition(archive, location)).transpose()?;
    Ok(Pruned {
        states,
        archive_bytes: Some(archive_bytes),
        earlier_bytes: archive.len(),
        condemned_bytes: 0,
    })
}

/// The exclusions, which also match by the full paths that backups have recorded. A stored path that stands for
/// several places on disk is matched by none of them, since the others would go too.
fn by_full_paths(archive: &Archive, options: &PruneOptions) -> Result<Selection> {
    let states = archive.finished().iter().filter(|_| options.excludes());
    let mut places = BTreeSet::new();
    for scope in jobs::scopes(archive, states) {
        let Some(scope) = scope? else { continue };
        let Some(job) = &scope.job else { continue };
        for (root, path) in scope.roots.iter().flat_map(|root| job.paths.iter().map(move |path| (root, path)))
        {
            let base = path.strip_suffix(&root[..]).filter(|base| root.is_empty() || base.ends_with(b"/"));
            places.extend(base.map(|base| (sys::path(base), root.clone())));
        }
    }
    let mut bases = BTreeMap::<_, Vec<_>>::new();
    for (base, root) in &places {
        let clashes =
            |(other, its): &(_, Box<[u8]>)| other != base && (within(root, its) || within(its, root));
        if !places.iter().any(clashes) {
            bases.entry(base).or_default().push(Arc::new(Root::stored(root)));
        }
    }
    let places: Vec<_> = bases.iter().map(|(base, roots)| (base.as_path(), &roots[..])).collect();
    Ok(full_paths::with_full_paths(options.exclude.clone(), &places, 0))
}
