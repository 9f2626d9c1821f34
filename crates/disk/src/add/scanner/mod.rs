//! Takes what a walk finds, in order: has the files loaded, and hands the entries to the writer.

mod checks;
mod entries;

use std::collections::{HashMap, HashSet, VecDeque};
use std::fs::File;
use std::sync::Arc;

use lzar_base::sys::{Inode, Status};
use lzar_base::work::{Spawner, Ticket};
use lzar_base::{Entry, Result};
use lzar_core::output::Site;
use lzar_core::transfer::EntrySink;
use lzar_core::write::Archiver;
use lzar_core::write::ingest::{Segment, similar_together};
use lzar_format::path::{lies_in, within};
use lzar_store::MappedFile;

use crate::add::absences::{UNMOUNTED, absence};
use crate::add::large::{self, Large};
use crate::add::load::{Batch, Loader, SMALL_FILE, Task};
use crate::add::omissions::Omissions;
use crate::add::stat_cache::{Stamper, StatCache};
use crate::dirs::Dirs;
use crate::scan::{Found, Item, Root, Rules, ScanOptions, Seen, Walk};

/// The most items that one job loads.
const ITEMS: usize = 256;
/// The most bytes that one job loads.
const BATCH: usize = 2 << 20;

/// What is under way, in the walk's order.
enum Step {
    Batch(Ticket<Batch>),
    /// A large file starts. Its segments follow, and then [`Step::Close`].
    Open(Box<(Item, Seen, Arc<MappedFile>)>),
    Segment(Ticket<large::Read>),
    Close,
}

/// Splits sorted roots into those to walk, and those that lie inside one of them.
pub fn outermost(roots: &[Arc<Root>]) -> (Vec<Arc<Root>>, Vec<Arc<Root>>) {
    let mut last: HashMap<&[u8], &[u8]> = HashMap::new();
    let (outer, inner): (Vec<_>, Vec<_>) = roots.iter().partition(|root| {
        let covered = last.get(&root.dropped[..]).is_some_and(|last| within(&root.name, last));
        if !covered {
            last.insert(&root.dropped, &root.name);
        }
        !covered
    });
    (outer.into_iter().cloned().collect(), inner.into_iter().cloned().collect())
}

fn may_be_stamped(seen: &Seen) -> bool {
    seen.shows_writes && seen.attribute_fault.is_none()
}

/// The status of all that is not a directory, at and below `roots`.
pub fn files_below(
    roots: &[Arc<Root>],
    rules: &Arc<Rules>,
    pool: Spawner,
) -> impl Iterator<Item = Status> + use<> {
    Walk::new(roots, rules, pool).filter_map(|(_, found)| match found {
        Found::Seen(seen) if !seen.status.is_dir() => Some(seen.status),
        _ => None,
    })
}

pub struct Scanner<'s, 'w> {
    archiver: &'s mut Archiver<'w>,
    site: &'s Site,
    stamps: Option<&'s mut StatCache>,
    scan: &'s ScanOptions,
    loader: Arc<Loader>,
    /// Whether entries take the place of those that the state has already.
    replaces: bool,
    dirs: Dirs,
    /// The link group of each inode with several names; 0 where the others are not in the tree.
    groups: HashMap<Inode, u64>,
    /// The groups whose content has been packed.
    packed: HashSet<u64>,
    omissions: Omissions,
    steps: VecDeque<Step>,
    /// How many of `steps` are jobs.
    jobs: usize,
    /// The large file that is being packed, its item, its status, and whether it may get a stamp. `None` if
    /// its entry was refused.
    large: Option<(Large, Item, Status, bool)>,
    /// The files with several names that have been met under one of them.
    started: HashSet<Inode>,
    /// The symlinks that are not stored where a walk meets them, since each gets a walk of its own.
    deferred: HashSet<Box<[u8]>>,
    /// The paths that were regular files in the last state, and are now symlinks, pipes or devices.
    retyped: HashSet<Box<[u8]>>,
}

impl<'s, 'w> Scanner<'s, 'w> {
    pub fn new(
        archiver: &'s mut Archiver<'w>,
        site: &'s Site,
        stamps: Option<&'s mut StatCache>,
        rules: Arc<Rules>,
        scan: &'s ScanOptions,
    ) -> Self {
        let (fidelity, dirs) = (archiver.fidelity(), rules.dirs.fork());
        let stamper =
            stamps.is_some().then(|| Stamper::new(rules.inspector.xattrs, fidelity.is_reproducible()));
        let (chunker, former) = (archiver.chunker().clone(), archiver.former().cloned());
        Self {
            archiver,
            site,
            stamps,
            scan,
            loader: Arc::new(Loader { rules, chunker, fidelity, former, stamper }),
            replaces: false,
            dirs,
            groups: HashMap::new(),
            packed: HashSet::new(),
            omissions: Omissions::default(),
            steps: VecDeque::new(),
            jobs: 0,
            large: None,
            started: HashSet::new(),
            retyped: HashSet::new(),
            deferred: HashSet::new(),
        }
    }

    /// In a reproducible state, a file whose other hard links all lie outside the tree is stored as unlinked, since
    /// those links differ from one checkout to the next.
    pub fn ignore_outside_links(&mut self, roots: &[Arc<Root>], rules: &Arc<Rules>) {
        let (mut names, roots) =
            (HashMap::new(), if self.archiver.fidelity().is_reproducible() { roots } else { &[] });
        for inode in files_below(roots, rules, self.archiver.pool().clone()).filter_map(|file| file.shared())
        {
            *names.entry(inode).or_insert(0) += 1;
        }
        let alone = names.into_iter().filter(|(_, names)| *names == 1);
        self.groups.extend(alone.map(|(inode, _)| (inode, 0)));
    }

    pub fn all(&mut self, mut outer: Vec<Arc<Root>>, mut inner: Vec<Arc<Root>>) -> Result<()> {
        let (mut walked, damaged) = (Vec::new(), self.archiver.base().map(|base| base.health.damaged()));
        while !outer.is_empty() {
            let walk = Walk::new(&outer, &self.loader.rules, self.archiver.pool().clone());
            match self.archiver.is_strong() {
                true => self.items(similar_together(walk.collect(), |(item, _)| &item.path).into_iter())?,
                false => self.items(walk)?,
            }
            // A path inside another is normally met on the way. One that was not is missing, or lies
            // behind a symlink or a mount point.
            inner.retain(|root| {
                !root.name.is_empty() && !self.is_stored(root) && !self.omissions.explain(&root.name)
            });
            walked.append(&mut outer);
            (outer, inner) = outermost(&inner);
        }
        let Omissions { unread, unentered, skipped, mounts, .. } = &self.omissions;
        let is_passed = |root: &Root, path: &[u8]| {
            [unread, unentered, skipped].into_iter().any(|passed| lies_in(path, passed))
                || root.excluded(&self.loader.rules.exclude, path, || true)
        };
        mounts.vanished(&walked, is_passed).iter().for_each(|item| self.fail(item, absence(UNMOUNTED)));
        self.mend(&walked, damaged.unwrap_or_default())
    }

    /// Whether a root has been stored. For a root typed as `link/`, the stored symlink does not count: the directory
    /// behind it is wanted.
    fn is_stored(&mut self, root: &Arc<Root>) -> bool {
        let paths = self.archiver.paths();
        let mut is_directory = || {
            let item = Item::root(root.clone());
            item.spot(&mut self.dirs, false)
                .is_ok_and(|spot| spot.status().is_ok_and(|status| status.is_dir()))
        };
        paths.has_directory(&root.name) || (paths.contains(&root.name) && !(root.through && is_directory()))
    }

    fn items(&mut self, walk: impl Iterator<Item = (Item, Found)>) -> Result<()> {
        let (mut tasks, mut bytes) = (Vec::new(), 0);
        for (item, found) in walk {
            let shared = if let Found::Seen(seen) = &found { seen.status.shared() } else { None };
            let mut task = self.triage(&item, found);
            if shared.is_some_and(|inode| !self.started.insert(inode)) && matches!(task, Task::Read(_)) {
                task = Task::Again;
            }
            let is_large = self.goes_in_segments(&mut task);
            if is_large || tasks.len() == ITEMS || bytes + task.room() > BATCH {
                self.load(std::mem::take(&mut tasks), std::mem::take(&mut bytes))?;
            }
            match is_large.then(|| self.loader.open_afresh(&item, &mut self.dirs)) {
                Some(Ok((seen, file))) if !seen.status.may_have_holes() => {
                    self.load_segments(item, seen, file)?;
                    continue;
                }
                Some(Err(failure)) => task = Task::Done(Found::Failed(failure)),
                _ => bytes += task.room(),
            }
            tasks.push((item, task));
        }
        self.load(tasks, bytes)?;
        self.catch_up(0)
    }

    /// Whether it is a large file without holes that has to be read.
    fn goes_in_segments(&mut self, task: &mut Task) -> bool {
        let Task::Read(seen) = task else { return false };
        seen.status.size > SMALL_FILE
            && !seen.status.may_have_holes()
            && !self.archiver.fidelity().is_reproducible()
            && self.loader.former_self(seen).is_none()
    }

    fn load(&mut self, tasks: Vec<(Item, Task)>, bytes: usize) -> Result<()> {
        if tasks.is_empty() {
            return Ok(());
        }
        let (loader, room) = (self.loader.clone(), self.archiver.buffers().empty(bytes)?);
        // Where nothing is to be read, a job would cost more than it saves.
        let is_work = tasks.iter().any(|(_, task)| matches!(task, Task::Read(_)));
        let pool = if is_work { self.archiver.pool() } else { &Spawner::default() };
        self.start(Step::Batch(pool.submit_short(move || loader.load(tasks, room))))
    }

    fn load_segments(&mut self, item: Item, seen: Seen, file: File) -> Result<()> {
        let size = seen.status.size;
        let file = Arc::new(MappedFile::new(file, size, self.archiver.options().mmap));
        self.steps.push_back(Step::Open((item, seen, file.clone()).into()));
        for range in Segment::ranges(size, self.archiver.chunker()) {
            let chunker = self.archiver.chunker().clone();
            let (file, room) =
                (file.clone(), self.archiver.buffers().empty((range.end - range.start) as usize)?);
            self.start(Step::Segment(
                self.archiver.pool().submit_short(move || large::read(&file, range, size, room, &chunker)),
            ))?;
        }
        self.steps.push_back(Step::Close);
        Ok(())
    }

    fn start(&mut self, job: Step) -> Result<()> {
        self.steps.push_back(job);
        self.jobs += 1;
        self.catch_up(self.archiver.lookahead() - 1)
    }

    /// Packs finished steps in order, and waits for jobs as long as more than `leave` are under way.
    fn catch_up(&mut self, leave: usize) -> Result<()> {
        let is_ready = |step: &Step| match step {
            Step::Batch(ticket) => ticket.is_ready(),
            Step::Segment(ticket) => ticket.is_ready(),
            _ => true,
        };
        while let Some(step) = self.steps.pop_front_if(|step| self.jobs > leave || is_ready(step)) {
            self.archiver.events().proceed()?;
            self.jobs -= usize::from(matches!(step, Step::Batch(_) | Step::Segment(_)));
            match step {
                Step::Batch(ticket) => self.batch(ticket.wait())?,
                Step::Open(opened) => {
                    let (item, seen, file) = *opened;
                    let (status, may_stamp) = (seen.status, may_be_stamped(&seen));
                    self.large =
                        self.begin(&item, seen)?.then(|| (Large::new(file, status), item, status, may_stamp));
                }
                Step::Segment(ticket) => {
                    let read = ticket.wait();
                    self.large.as_mut().map_or(Ok(()), |(large, ..)| large.pack(read, self.archiver))?;
                }
                Step::Close => {
                    if let Some((large, item, status, may_stamp)) = self.large.take() {
                        let failure = large.finish(self.archiver)?;
                        self.conclude_file(&item, &status, may_stamp, failure)?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Decides whether an item needs reading.
    fn triage(&self, item: &Item, found: Found) -> Task {
        let mut seen = match found {
            Found::Seen(seen) if seen.status.is_file() => seen,
            other => return Task::Done(other),
        };
        if self.site.owns(seen.status.inode, &item.path) {
            return Task::Done(Found::LeftOut("it is the archive itself"));
        }
        if let Some(stamps) = self.stamps.as_ref().filter(|_| !self.scan.reread)
            && let Some(stamp) = self.loader.stamper.and_then(|it| it.stamp(&item.path, &seen.status))
            && stamps.had(&stamp)
            && let Some(old) = self.loader.former_self(&mut seen)
        {
            let xattrs = old.extended.clone().filter(|_| self.loader.rules.inspector.xattrs);
            let entry = Entry { extended: xattrs, ..seen.entry.clone() };
            if self.loader.may_keep(&old, &entry, &seen.status) {
                (seen.entry, seen.shows_writes) = (Entry { extents: old.extents.clone(), ..entry }, true);
                return Task::Done(Found::Seen(seen));
            }
        }
        Task::Read(seen)
    }

    /// See [`Omissions::conclude`].
    pub fn conclude(self, roots: &[Arc<Root>]) -> Result<bool> {
        self.omissions.conclude(roots, &self.loader.rules, self.scan, self.archiver)
    }
}
