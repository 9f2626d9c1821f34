//! Walks trees in sorted order, by directory handles and on several threads.
//!
//! A job examines a few hundred names, going down into the directories among them. What it has not
//! reached by then becomes new jobs, which stand in the queue at their place in the order.

use std::collections::{HashSet, VecDeque};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar_base::sys::{self, Inode, ListBuffer, Listed, Name, Node, OpenDir, Status};
use lzar_base::work::{Spawner, Ticket};
use lzar_base::{Error, Events, Result};
use lzar_core::read::entries::Matcher;
use lzar_format::path::join;

use super::ignore_rules::{IgnoreRules, Ignores};
use super::inspect::{Inspector, Seen};
use super::item::{Item, Root, Spot};
use super::options::ScanOptions;
use crate::dirs::Dirs;

/// The names that one job examines.
const SHARE: usize = 256;
/// The most directories among the names that one job is given, since each may hold any amount of work.
const DIRECTORIES: usize = 32;
/// The most directories that one job keeps open.
const HANDLES: usize = 3;

/// What the walk has to say about an item.
pub enum Found {
    Seen(Seen),
    /// It is not taken, for this reason.
    LeftOut(&'static str),
    /// It is a root that a pattern excludes.
    Excluded,
    /// It lies in a cache, or a `.gitignore` ignores it.
    Sifted,
    /// It is a root that does not exist.
    Gone(Error),
    /// It is a directory that has just been seen, and is not entered because it is a mount point.
    MountPoint,
    /// It cannot be examined, or it is a directory that has just been seen and cannot be listed.
    Failed(Error),
}

/// What a walk takes, and how it looks at each name.
pub struct Rules {
    pub inspector: Inspector,
    pub exclude: Matcher,
    pub dirs: Dirs,
    base: PathBuf,
    ignoring: IgnoreRules,
    recurse: bool,
    /// If the walk stays on one file system: the mount points to enter because they were asked for.
    crossings: Option<HashSet<Vec<u8>>>,
    /// The folders that are never taken, each with why, and with its inode if it existed at the start.
    spared: Vec<(PathBuf, &'static str, Option<Inode>)>,
}

impl Rules {
    /// Owners' names and extended attributes are looked up only if `kept` is true.
    pub fn new(scan: &ScanOptions, kept: bool, roots: &[Arc<Root>], events: &Events) -> Result<Arc<Self>> {
        let (xattrs, names) = (scan.xattrs && kept, kept.then(Default::default));
        let inspector = Inspector { dereference: scan.dereference, xattrs, names, events: events.clone() };
        let crossings = scan.one_file_system.then(|| roots.iter().map(|root| root.name.clone()).collect());
        let spared = scan.spared.iter().map(|(path, why)| (path.clone(), *why, inode_of(path))).collect();
        let (exclude, dirs) = (scan.exclude.matcher()?, Dirs::open(&scan.base)?);
        let (base, ignoring) = (scan.base.clone(), scan.ignoring);
        Ok(Self { inspector, exclude, dirs, base, ignoring, recurse: scan.recurse, crossings, spared }.into())
    }

    /// Why a directory is left out, if it is. A new repository appears while it is being written.
    fn spares(&self, name: &[u8], inode: Inode) -> Option<&'static str> {
        let late = |path: &Path| {
            path.file_name().filter(|own| own.as_encoded_bytes() == name).and_then(|_| inode_of(path))
        };
        self.spared.iter().find(|(path, _, known)| known.or_else(|| late(path)) == Some(inode)).map(|it| it.1)
    }
}

fn inode_of(path: &Path) -> Option<Inode> {
    Status::of_path(path).ok().map(|status| status.inode)
}

/// What the names in a directory take over from it.
#[derive(Clone, Default)]
struct Above {
    /// The directory's inode comes last. With `dereference`, those of the directories above it come first.
    inodes: Vec<Inode>,
    ignores: Ignores,
}

/// Names of one directory that are still to be examined.
struct Level {
    directory: Item,
    above: Above,
    names: VecDeque<Name>,
    handle: Option<Listed>,
}

enum WalkTask {
    Roots(VecDeque<Arc<Root>>),
    Names(Level),
}

/// What a job has found, and the tasks that come next in the order.
type Progress = (Vec<(Item, Found)>, Vec<WalkTask>);

enum Turn {
    Waiting(WalkTask),
    Started(Ticket<Progress>),
}

pub struct Walk {
    rules: Arc<Rules>,
    pool: Spawner,
    found: std::vec::IntoIter<(Item, Found)>,
    turns: VecDeque<Turn>,
}

impl Walk {
    pub fn new(roots: &[Arc<Root>], rules: &Arc<Rules>, pool: Spawner) -> Self {
        let turns = roots.chunks(SHARE).map(|roots| Turn::Waiting(WalkTask::Roots(roots.to_vec().into())));
        Self { rules: rules.clone(), pool, found: Vec::new().into_iter(), turns: turns.collect() }
    }

    fn start_next_tasks(&mut self) {
        for turn in self.turns.iter_mut().take(2 * self.pool.workers() + 1) {
            if let Turn::Waiting(task) = turn {
                let task = std::mem::replace(task, WalkTask::Roots(VecDeque::new()));
                let rules = self.rules.clone();
                *turn = Turn::Started(self.pool.submit_short(move || Job::new(&rules).run(task)));
            }
        }
    }
}

impl Iterator for Walk {
    type Item = (Item, Found);

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(found) = self.found.next() {
                return Some(found);
            }
            let (found, tasks) = match self.turns.pop_front()? {
                Turn::Waiting(task) => Job::new(&self.rules).run(task),
                Turn::Started(ticket) => ticket.wait(),
            };
            tasks.into_iter().rev().for_each(|task| self.turns.push_front(Turn::Waiting(task)));
            self.start_next_tasks();
            self.found = found.into_iter();
        }
    }
}

struct Job<'a> {
    rules: &'a Rules,
    buffer: ListBuffer,
    found: Vec<(Item, Found)>,
}

impl<'a> Job<'a> {
    fn new(rules: &'a Rules) -> Self {
        Self { rules, buffer: ListBuffer::default(), found: Vec::with_capacity(SHARE + 1) }
    }

    fn run(mut self, task: WalkTask) -> Progress {
        let (mut roots, mut levels) = match task {
            WalkTask::Roots(roots) => (roots, Vec::new()),
            WalkTask::Names(level) => (VecDeque::new(), vec![level]),
        };
        let (mut dirs, follow) = (self.rules.dirs.fork(), self.rules.inspector.dereference);
        for _ in 0..SHARE {
            while levels.pop_if(|level| level.names.is_empty()).is_some() {}
            let below = if let Some(level) = levels.last_mut() {
                let (name, _) = level.names.pop_front().expect("finished levels have been dropped");
                let item = Item {
                    root: level.directory.root.clone(),
                    path: join(&level.directory.path, &name).into(),
                };
                let open = level.handle.as_ref().map(|dir| Spot { dir: dir.dir(), name: &name, follow });
                self.visit(item, open, &level.above, &mut dirs)
            } else if let Some(root) = roots.pop_front() {
                self.visit(Item::root(root), None, &Above::default(), &mut dirs)
            } else {
                break;
            };
            levels.extend(below);
            if let Some(outer) = levels.len().checked_sub(HANDLES) {
                levels[outer].handle = None;
            }
        }
        let rest = levels.into_iter().rev().flat_map(split);
        (self.found, rest.chain((!roots.is_empty()).then_some(WalkTask::Roots(roots))).collect())
    }

    /// Examines one item, and gives the level below it. `open` is its spot, if its directory is open.
    fn visit(&mut self, item: Item, open: Option<Spot<'_>>, above: &Above, dirs: &mut Dirs) -> Option<Level> {
        let spot = open.map_or_else(|| item.spot(dirs, self.rules.inspector.dereference), Ok);
        let is_dir = || spot.as_ref().is_ok_and(|spot| spot.status().is_ok_and(|status| status.is_dir()));
        if item.root.excluded(&self.rules.exclude, &item.path, is_dir) {
            self.found.extend(item.is_root().then_some((item, Found::Excluded)));
            return None;
        }
        let (first, then) = match spot.and_then(|spot| Ok((spot.status()?, spot))) {
            Ok((status, spot)) => self.examine(&item, spot, status, above),
            Err(failure) if self.is_gone(&item, &failure) => (Found::Gone(failure), Ok(None)),
            Err(failure) => (Found::Failed(failure), Ok(None)),
        };
        let second = then.as_ref().is_err().then(|| item.clone());
        // The directory that the paths start from has no entry.
        if !(item.path.is_empty() && matches!(first, Found::Seen(_))) {
            self.found.push((item, first));
        }
        then.map_err(|obstacle| self.found.extend(second.map(|item| (item, *obstacle)))).ok()?
    }

    /// Whether a root that could not be examined does not exist. A symlink that leads nowhere does exist.
    fn is_gone(&self, item: &Item, failure: &Error) -> bool {
        let exists = || {
            item.spot(&mut self.rules.dirs.fork(), false)
                .is_ok_and(|spot| Spot { follow: false, ..spot }.status().is_ok())
        };
        item.is_root() && failure.is_gone() && !exists()
    }

    /// What an item is, and then the level below it or what keeps the walk from going there.
    fn examine(&mut self, item: &Item, spot: Spot<'_>, status: Status, above: &Above) -> (Found, Descent) {
        let inspector = &self.rules.inspector;
        let unopened = |seen| inspector.complete(seen, spot).map_or_else(Found::Failed, Found::Seen);
        let Some(seen) = inspector.describe(&item.path, status) else {
            return (Found::LeftOut("it is a socket"), Ok(None));
        };
        if status.is_file() {
            return (Found::Seen(seen), Ok(None));
        }
        if let Some(why) = self.rules.spares(spot.name, status.inode).filter(|_| !item.is_root()) {
            return (Found::LeftOut(why), Ok(None));
        }
        if !status.is_dir() || !self.rules.recurse {
            return (unopened(seen), Ok(None));
        }
        let stays = self.rules.crossings.as_ref().is_some_and(|named| !named.contains(&item.path[..]));
        let is_elsewhere =
            |status: &Status| above.inodes.last().is_some_and(|parent| parent.0 != status.inode.0);
        if stays && is_elsewhere(&status) {
            return (unopened(Seen { is_mount: true, ..seen }), Err(Found::MountPoint.into()));
        }
        let failed = |failure| Box::new(Found::Failed(failure));
        // Opening may mount something there, so the status is taken again.
        let opened = spot.dir.open_dir(spot.name, spot.follow, status.uid);
        let (status, handle) = match opened.and_then(|open| Ok((open.dir().own_status()?, open))) {
            Ok(opened) => opened,
            Err(error) => {
                // The attributes of a directory that cannot be opened are unreadable too. Report only one failure.
                let seen = inspector.complete(seen, spot).map(|seen| Seen {
                    attribute_fault: None,
                    is_mount: is_elsewhere(&status),
                    ..seen
                });
                return (seen.map_or_else(Found::Failed, Found::Seen), Err(failed(error.into())));
            }
        };
        let mut seen =
            if status == seen.status { seen } else { inspector.describe(&item.path, status).unwrap_or(seen) };
        inspector.read_attributes(&mut seen, Node::dir(handle.dir()), false);
        seen.is_mount = item.root.finds_mounts && (is_elsewhere(&status) || spot.dir.is_mount(spot.name));
        let mut inodes = if inspector.dereference { above.inodes.clone() } else { Vec::new() };
        if inodes.contains(&status.inode) {
            let cycle = Error::io("a symlink leads back to a directory above it");
            return (Found::Seen(seen), Err(failed(cycle)));
        }
        inodes.push(status.inode);
        (Found::Seen(seen), self.list(item, handle, inodes, &above.ignores).map(Some).map_err(failed))
    }

    /// The level below a directory, without the names that a `.gitignore` or a `CACHEDIR.TAG` leaves out.
    fn list(&mut self, item: &Item, dir: OpenDir, inodes: Vec<Inode>, outer: &Ignores) -> Result<Level> {
        let (mut names, handle) = dir.list(&mut self.buffer)?;
        names.sort_unstable();
        // A directory that changes while it is listed can give a name twice.
        names.dedup_by(|a, b| a.0 == b.0);
        let Rules { ignoring, base, inspector: Inspector { events, .. }, .. } = self.rules;
        let above_root =
            item.is_root().then(|| ignoring.above(&base.join(sys::path(&item.shown())), &item.path, events));
        let outer = above_root.as_ref().unwrap_or(outer);
        let (left_out, ignores) =
            ignoring.filter((handle.dir(), &item.path), &mut names, outer, Some(&self.rules.exclude), events);
        self.found
            .extend(left_out.into_iter().map(|path| (Item { root: item.root.clone(), path }, Found::Sifted)));
        let above = Above { inodes, ignores };
        Ok(Level { directory: item.clone(), above, names: names.into(), handle: Some(handle) })
    }
}

/// The level below an item, if it has one, or what keeps the walk from going there.
type Descent = Result<Option<Level>, Box<Found>>;

/// Divides what is left of a level into tasks.
fn split(Level { directory, above, mut names, .. }: Level) -> impl Iterator<Item = WalkTask> {
    std::iter::from_fn(move || {
        let directories = names.iter().take(SHARE).enumerate().filter(|(_, name)| name.1);
        let len = directories.map(|(at, _)| at).nth(DIRECTORIES).unwrap_or(SHARE.min(names.len()));
        let names = (len > 0).then(|| names.drain(..len).collect())?;
        let level = Level { directory: directory.clone(), above: above.clone(), names, handle: None };
        Some(WalkTask::Names(level))
    })
}
