//! Adds trees on disk to a writer.

mod advice;
mod load;
mod removals;
mod scanner;
mod stamps;

pub use stamps::Stamps;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use scanner::{Scanner, files_below, outermost};

use super::scan::{Inspector, Root, Rules, ScanOptions};
use super::sys::bytes;
use crate::format::path::order;
use crate::work::Spawner;
use crate::{Error, Event, Result, Writer, escape};

impl Writer<'_> {
    /// Adds each path, and all below it. A leading `/` or `../` is not stored.
    ///
    /// A file that cannot be read, or changes meanwhile, is a failure that does not stop the rest. An
    /// addition reads every file to see whether it has changed, unless it has a
    /// [cache](ScanOptions::cache_dir).
    pub fn add_paths(&mut self, paths: &[impl AsRef<Path>], scan: &ScanOptions) -> Result<()> {
        if paths.iter().any(|path| path.as_ref().as_os_str().is_empty()) {
            return Err(Error::invalid("a path is empty"));
        }
        if scan.sync && !scan.recurse {
            return Err(Error::invalid("--sync cannot tell what is gone without looking into directories"));
        }
        let mut roots: Vec<_> = paths.iter().map(|path| Arc::new(Root::new(bytes(path.as_ref())))).collect();
        roots.sort_by(|a, b| order(&a.name, &b.name).then(a.dropped.cmp(&b.dropped)));
        roots.dedup_by(|a, b| (&a.name, &a.dropped, a.through) == (&b.name, &b.dropped, b.through));
        let events = self.events.clone();
        let rules = |kept: bool| {
            let (xattrs, names) = (scan.xattrs && kept, kept.then(Default::default));
            Rules::new(
                scan,
                Inspector { dereference: scan.dereference, xattrs, names, events: events.clone() },
                &roots,
            )
        };
        if let (None, Some(directory), Some(base)) = (&self.stamps, &scan.cache, &self.base) {
            self.stamps = Some(Stamps::load(directory, base, &events));
        }
        let (full, bare) = (rules(self.clamp.is_none())?, rules(false)?);
        let prefixes: BTreeSet<_> = roots.iter().map(|root| &root.dropped).collect();
        for dropped in prefixes.into_iter().filter(|dropped| !dropped.is_empty()) {
            events.note(format_args!("leaving the leading '{}' out of stored names", escape(dropped)));
        }
        if scan.recurse && roots.first().is_some_and(|root| root.name.is_empty()) {
            self.amend_begin(|begin| begin.whole_directory = true);
        }
        let (outer, inner) = if scan.recurse { outermost(&roots) } else { (roots.clone(), Vec::new()) };
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            let measure = || {
                let files =
                    files_below(&outer, &bare, Spawner::default()).take_while(|_| !done.load(Relaxed));
                events.send(Event::Total(files.map(|file| file.size.min(file.allocated)).sum()));
            };
            // Without the thread there is only no total.
            let _ = scan.measure.then(|| std::thread::Builder::new().spawn_scoped(scope, measure));
            let mut scanner = Scanner::new(self, full, scan);
            scanner.ignore_outside_links(&outer, &bare);
            let result = scanner.all(outer.clone(), inner).and_then(|()| scanner.conclude(&roots));
            done.store(true, Relaxed);
            result
        })
    }
}
