//! Turns the paths that a user gives into walks.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use lzar_base::sys::{self, bytes};
use lzar_base::work::Spawner;
use lzar_base::{Error, Event, Events, Result, escape};
use lzar_core::output::Site;
use lzar_core::transfer::EntrySink;
use lzar_core::write::Archiver;
use lzar_core::write::base::Row;
use lzar_format::path::order;

use super::given::check_for_new;
use super::scanner::{Scanner, files_below, outermost};
use super::stat_cache::StatCache;
use crate::scan::{Root, Rules, ScanOptions};

/// The roots for `paths`, in order and none twice.
pub fn roots_of(paths: &[impl AsRef<Path>], events: &Events) -> Result<Vec<Arc<Root>>> {
    if paths.iter().any(|path| path.as_ref().as_os_str().is_empty()) {
        return Err(Error::invalid("a path is empty"));
    }
    let mut roots: Vec<_> = paths.iter().map(|path| Arc::new(Root::new(path.as_ref()))).collect();
    roots.sort_by(|a, b| order(&a.name, &b.name).then(a.dropped.cmp(&b.dropped)));
    roots.dedup_by(|a, b| (&a.name, &a.dropped, a.through) == (&b.name, &b.dropped, b.through));
    let prefixes: BTreeSet<_> = roots.iter().map(|root| &root.dropped).collect();
    for dropped in prefixes.into_iter().filter(|dropped| !dropped.is_empty()) {
        events.note(format_args!("leaving the leading '{}' out of stored names", escape(dropped)));
    }
    Ok(roots)
}

/// How a given path that lies in no other is walked. A backup takes what a symlink leads to. So does an addition in
/// which the symlink would take the place of a directory.
fn to_walk(root: &Arc<Root>, scan: &ScanOptions, archiver: &Archiver<'_>) -> Arc<Root> {
    let was_a_directory =
        archiver.former().and_then(|it| it.entries.row(&root.name)).is_some_and(Row::is_dir);
    let mut root = Root::clone(root);
    root.through |= scan.recurse && (archiver.is_backup() || was_a_directory);
    root.finds_mounts = archiver.is_backup() || scan.sync;
    root.into()
}

/// Adds each path and all below it. True if there was no path, or a path was not stored.
pub fn add_paths(
    archiver: &mut Archiver<'_>,
    site: &Site,
    stamps: &mut Option<StatCache>,
    paths: &[impl AsRef<Path>],
    scan: &ScanOptions,
) -> Result<bool> {
    if scan.sync && !scan.recurse {
        return Err(Error::invalid("a sync cannot tell what is gone without looking into directories"));
    }
    let events = archiver.events().clone();
    let roots = roots_of(paths, &events)?;
    let scan = &scan.with_full_paths(&roots).sparing(site, archiver.options());
    let rules = |kept| Rules::new(scan, kept, &roots, &events);
    let full_path = |root: &Arc<Root>| Ok(bytes(&sys::full_path(&root.on_disk(&scan.base))?).into());
    let sources = roots.iter().filter(|_| archiver.is_backup()).map(full_path).collect::<Result<Vec<_>>>()?;
    archiver.account().add_sources(sources);
    archiver.choose_former(&Vec::from_iter(roots.iter().map(|root| root.name[..].into())))?;
    let is_new = archiver.base().is_none() && !archiver.is_backup();
    if let (None, Some(directory), false) = (&stamps, &scan.cache, is_new) {
        *stamps = Some(StatCache::load(directory, archiver.former().map(|former| &**former), &events));
    }
    match archiver.base().filter(|_| scan.reread) {
        Some(base) if base.archive.reader.keyring.may_read_blocks().is_ok() => base.trusted.doubt(),
        // An append key cannot decode blocks, but can check their stored bytes.
        Some(base) => base.health.check_in_turn(true)?,
        None => {}
    }
    let (full, bare) = (rules(!archiver.fidelity().is_reproducible())?, rules(false)?);
    if scan.recurse && roots.first().is_some_and(|root| root.name.is_empty()) {
        archiver.mark_whole_directory()?;
    }
    let (outer, mut inner) = if scan.recurse { outermost(&roots) } else { (roots.clone(), Vec::new()) };
    let outer: Vec<_> = outer.iter().map(|root| to_walk(root, scan, archiver)).collect();
    (is_new && scan.recurse).then(|| check_for_new(&outer, &full, scan, &events)).transpose()?;
    let parents =
        Rules::new(&scan.clone().recurse(false), !archiver.fidelity().is_reproducible(), &roots, &events)?;
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let measure = || {
            let files = files_below(&outer, &bare, Spawner::default()).take_while(|_| !done.load(Relaxed));
            events.send(Event::Total(files.map(|file| file.size.min(file.allocated)).sum()));
        };
        // If the thread cannot start, only the total for the progress is missing.
        let _ = scan.measure.then(|| std::thread::Builder::new().spawn_scoped(scope, measure));
        let mut scanner = Scanner::new(archiver, site, stamps.as_mut(), full, scan);
        scanner.ignore_outside_links(&outer, &bare);
        scanner.follow_inner_links(&outer, &mut inner);
        let result = scanner
            .check_roots(&outer, &inner, &parents)
            .and_then(|walked| scanner.all(walked, inner))
            .and_then(|()| scanner.conclude(&roots));
        done.store(true, Relaxed);
        result
    })
}
