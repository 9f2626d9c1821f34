//! Plans an extraction block by block, so that each is decoded once whatever points into it, and
//! shares the decoding and the writing among threads.

use std::collections::{BTreeMap, HashMap};
use std::io::ErrorKind::AlreadyExists;
use std::path::Path;
use std::sync::Arc;

use lzar_base::sys::bytes;
use lzar_base::work::Pool;
use lzar_base::{BlockId, Entry, EntryKind, Error, ErrorKind, Events, Hash, Result, lock};
use lzar_core::options::Options;
use lzar_core::read::content::{Blocks, Decode, Nearby, Reservation, Schedule};
use lzar_core::read::entries::Stripper;
use lzar_core::read::layout::Layout;
use lzar_core::write::Summary;
use lzar_core::write::ingest::Visit;
use lzar_format::Part;
use lzar_format::path::{SafePath, order};

use super::file::{Fragment, Pending};
use super::options::ExtractOptions;
use super::supplier::Supplier;
use super::target::{Placed, Target};
use crate::dirs::Dirs;

/// The most files, and the most bytes, that one job writes.
const SHARE: (usize, u64) = (256, 4 << 20);

/// What needs no block.
enum Bare {
    Node(Entry),
    File(Arc<Pending>),
}

#[derive(Default)]
pub(super) struct Waiting {
    pieces: Vec<Fragment>,
    pub bytes: u64,
}

/// Takes entries in order, and restores each as its content comes.
pub struct Restorer {
    /// Declared first so that it is dropped first: its jobs must end before the target removes unfinished files.
    pool: Pool,
    pub(super) target: Arc<Target>,
    stripper: Stripper,
    pub(super) waiting: BTreeMap<BlockId, Waiting>,
    /// The content that the target directory has already.
    pub(super) nearby: Option<Arc<dyn Nearby>>,
    /// The files whose content is streamed, each with the number of the member that holds it.
    streamed: Vec<(usize, Arc<Pending>)>,
    bare: Vec<Bare>,
    /// The file whose next part is to come; `None` if that is to be passed over.
    open: Option<Arc<Pending>>,
    /// The first name of each file that has several.
    firsts: HashMap<Hash, Box<[u8]>>,
    links: Vec<(Box<[u8]>, Entry)>,
    dirs: Dirs,
}

impl Restorer {
    pub(super) fn new(
        reading: &Options,
        directory: &Path,
        options: &ExtractOptions,
        events: &Events,
    ) -> Result<Self> {
        // If something else has the name, opening it says what is wrong with it.
        let made = std::fs::create_dir_all(directory).err().filter(|error| error.kind() != AlreadyExists);
        made.map_or(Ok(()), |error| Err(Error::from(error).at(bytes(directory))))?;
        let dirs = options.open(directory)?;
        Ok(Self {
            target: Target::new(dirs.fork(), options, events.clone()).into(),
            pool: Pool::new(reading.thread_count()),
            stripper: Stripper::new(options.strip),
            waiting: BTreeMap::new(),
            nearby: None,
            streamed: Vec::new(),
            bare: Vec::new(),
            open: None,
            firsts: HashMap::new(),
            links: Vec::new(),
            dirs,
        })
    }

    /// Where an entry of the archive goes, if anywhere.
    pub(super) fn destination<'a>(&self, entry: &'a Entry) -> Option<SafePath<'a>> {
        self.stripper.destination(entry)
    }

    pub(super) fn is_obstructed(&mut self, entry: &Entry) -> bool {
        self.destination(entry)
            .is_none_or(|path| self.target.is_obstructed(&mut self.dirs, path.bytes()).unwrap_or(true))
    }

    /// Plans one part of an entry, and starts on it if it needs no block.
    pub(super) fn take(&mut self, Part { mut entry, resumes, continues }: Part) -> Result<()> {
        self.target.events.proceed()?;
        if resumes.is_some() {
            self.open.take().into_iter().for_each(|file| self.plan(file, &entry, continues));
            return Ok(());
        }
        self.abandon();
        match self.stripper.claim(&entry, &self.target.events) {
            Some(path) if path.len() < entry.path.len() => entry.path = path.into(),
            Some(_) => {}
            None => return Ok(()),
        }
        self.place(entry, continues);
        Ok(())
    }

    /// Plans an entry whose path is its destination.
    fn place(&mut self, mut entry: Entry, continues: bool) {
        match entry.link_key().filter(|_| !continues).map_or(Ok(None), |key| self.first(key, &entry)) {
            Ok(None) => {}
            Ok(Some(first)) => return self.links.push((first, entry)),
            Err(failure) => return self.target.conclude(&entry.path, 0, Err(failure)),
        }
        // The symlinks of a zip or a 7z have their targets as content.
        if entry.kind == EntryKind::File || !entry.extents.is_empty() {
            let file = Pending::new(&mut entry);
            self.plan(file, &entry, continues);
            return;
        }
        if entry.is_dir() {
            self.select_directory(&entry);
        }
        if entry.is_dir() && self.target.overwrites() {
            // What stands in its way must be gone before any job looks there.
            self.target.conclude(&entry.path, 0, self.target.place(&mut self.dirs, &entry));
        } else {
            self.queue(Bare::Node(entry));
        }
    }

    fn select_directory(&self, entry: &Entry) {
        let mut directories = lock(&self.target.directories);
        let known = directories.entry(entry.path.clone()).or_default();
        (known.entry, known.selected) = (Some(entry.clone()), true);
    }

    /// Makes an unchanged directory writable while entries are restored in it. Its metadata is set again at the end.
    pub(super) fn pass_through(&mut self, directory: Entry) {
        self.select_directory(&directory);
        // If this fails, each entry that goes into the directory reports its own failure.
        let _ = self.target.place(&mut self.dirs, &directory);
    }

    /// Takes note of a directory that is not selected, in case it has to be made for what is.
    pub(super) fn lead_through(&self, directory: &Entry) {
        if let Some(path) = self.destination(directory).map(|path| Box::<[u8]>::from(path.bytes())) {
            let mut directories = lock(&self.target.directories);
            let known = directories.entry(path.clone()).or_default();
            known.entry.get_or_insert(Entry { path, ..directory.clone() });
        }
    }

    /// The path at which this hard-linked file is restored first. `None` if there is none yet; the path of `entry`
    /// then becomes the first.
    fn first(&mut self, key: Hash, entry: &Entry) -> Result<Option<Box<[u8]>>> {
        if let Some(first) = self.firsts.get(&key) {
            return Ok(Some(first.clone()));
        }
        // If something is in the way of this name, the group's other names must not be linked to it.
        if !self.target.is_obstructed(&mut self.dirs, &entry.path)? {
            self.firsts.insert(key, entry.path.clone());
        }
        Ok(None)
    }

    /// Whether a name of this hard-linked file has been taken.
    pub(super) fn has_first(&self, key: &Hash) -> bool {
        self.firsts.contains_key(key)
    }

    /// Says that an entry which was taken earlier now stands at its destination.
    pub(super) fn remember(&mut self, entry: &Entry) {
        if let Some(path) = self.destination(entry) {
            self.firsts.extend(entry.link_key().map(|key| (key, path.bytes().into())));
            self.stripper.claim(entry, &self.target.events.silent());
        }
    }

    /// Forgets the entries taken so far, some of which may be withdrawn.
    pub(super) fn forget(&mut self) {
        for known in lock(&self.target.directories).values_mut().filter(|known| !known.selected) {
            known.entry = None;
        }
        self.stripper.release();
        (self.firsts, self.dirs) = (HashMap::new(), self.dirs.fork());
    }

    fn plan(&mut self, file: Arc<Pending>, part: &Entry, continues: bool) {
        let needs_closing = file.add(part, continues, |piece| {
            let waiting = self.waiting.entry(piece.slice.block).or_default();
            waiting.bytes += u64::from(piece.slice.len);
            waiting.pieces.push(piece);
        });
        if part.has_data() && part.slices().next().is_none() {
            self.streamed.push((part.member(), file));
        } else if needs_closing {
            self.queue(Bare::File(file));
        } else if continues {
            self.open = Some(file);
        }
    }

    fn abandon(&mut self) {
        self.open.take().into_iter().for_each(|file| file.abandon(&self.target));
    }

    fn queue(&mut self, bare: Bare) {
        self.bare.push(bare);
        if self.bare.len() == SHARE.0 {
            self.start_bare();
        }
    }

    pub(super) fn start_bare(&mut self) {
        let (bare, target) = (std::mem::take(&mut self.bare), self.target.clone());
        self.pool.spawn(move || {
            let mut dirs = target.dirs.fork();
            bare.into_iter().for_each(|bare| match bare {
                Bare::Node(entry) => target.conclude(&entry.path, 0, target.place(&mut dirs, &entry)),
                Bare::File(file) => file.write(&target, &mut dirs, &[], Ok(&[])),
            });
        });
    }

    /// Decodes a block and writes the pieces that wait for it.
    pub(super) fn start_block(&mut self, schedule: &Schedule, layout: &Layout, block: BlockId) -> Result<()> {
        self.target.events.proceed()?;
        let pieces = self.waiting.remove(&block).unwrap_or_default().pieces;
        if !pieces.is_empty() || schedule.is_a_base(block) {
            self.write(pieces, schedule.start(block, layout, &self.pool));
        }
        Ok(())
    }

    /// Takes the blocks out of the plan of which all waiting pieces lie nearby.
    pub(super) fn take_nearby(&mut self) -> Vec<(BlockId, Waiting)> {
        let Some(nearby) = &self.nearby else { return Vec::new() };
        self.waiting
            .extract_if(.., |_, waiting| waiting.pieces.iter().all(|it| nearby.has(it.slice)))
            .collect()
    }

    /// Writes the pieces of such a block. It is fetched after all if one of them has changed meanwhile.
    pub(super) fn start_nearby(
        &self,
        schedule: &Schedule,
        blocks: &Blocks,
        (block, waiting): (BlockId, Waiting),
    ) -> Result<()> {
        let (slices, blocks) = (Vec::from_iter(waiting.pieces.iter().map(|it| it.slice)), blocks.clone());
        let (len, nearby) = (slices.iter().map(|it| it.range().end).max().unwrap_or(0), self.nearby.clone());
        let gather = move || {
            let mut bytes = vec![0; len];
            let is_whole = nearby
                .is_some_and(|it| slices.iter().all(|&slice| it.read(slice, &mut bytes[slice.range()])));
            if is_whole { Ok(Arc::new(bytes.into())) } else { blocks.get(block) }
        };
        self.write(waiting.pieces, Ok((Box::new(gather), schedule.reserve(&self.pool, len as u64))));
        self.target.events.proceed()
    }

    fn write(&self, pieces: Vec<Fragment>, started: Result<(Decode, Reservation)>) {
        let (target, pool) = (self.target.clone(), self.pool.clone());
        self.pool.spawn(move || {
            let decoded =
                Arc::new(started.map_or_else(|error| (Err(error), None), |(it, held)| (it(), Some(held))));
            for share in shares(pieces) {
                let (decoded, target) = (decoded.clone(), target.clone());
                pool.spawn_short(move || {
                    let mut dirs = target.dirs.fork();
                    for pieces in share.chunk_by(|a, b| Arc::ptr_eq(&a.file, &b.file)) {
                        pieces[0].file.write(
                            &target,
                            &mut dirs,
                            pieces,
                            decoded.0.as_ref().map(|it| &it[..]),
                        );
                    }
                });
            }
        });
    }

    /// Restores the files that wait for members of a zip, a 7z or a tar.
    /// `groups` divides the members among jobs, and `read` gives the content of one group.
    pub fn pour(
        &mut self,
        groups: impl Fn(&[usize]) -> Vec<&[usize]>,
        read: impl Fn(&[usize], Visit<'_>) -> Result<()> + Send + Sync + 'static,
    ) -> Result<()> {
        self.streamed.sort_by_key(|(member, _)| *member);
        let (members, files): (Vec<_>, Vec<_>) = self.streamed.drain(..).unzip();
        let (read, mut files) = (Arc::new(read), files.into_iter());
        for group in groups(&members) {
            self.target.events.proceed()?;
            let (group, files) = (group.to_vec(), Vec::from_iter(files.by_ref().take(group.len())));
            let (target, read) = (self.target.clone(), read.clone());
            self.pool.spawn(move || {
                let (mut dirs, mut buffer, mut files) =
                    (target.dirs.fork(), vec![0; 256 << 10], files.iter());
                let outcome = read(&group, &mut |_, content| {
                    files.next().inspect(|file| file.pour(&target, &mut dirs, content, &mut buffer));
                    target.events.proceed()
                });
                // A request to stop is reported below.
                if let (Err(error), Ok(())) = (outcome, target.events.proceed()) {
                    target.events.fail(error);
                }
            });
        }
        self.pool.wait_idle();
        self.target.events.proceed()
    }

    /// Restores everything that has been taken, but for the metadata of directories.
    pub(super) fn settle(&mut self, supplier: &dyn Supplier) -> Result<()> {
        self.abandon();
        self.start_bare();
        supplier.supply(self)?;
        self.pool.wait_idle();
        self.target.publish_batch();
        self.target.sweep();
        let copies = self.make_links();
        self.target.publish_batch();
        if copies.is_empty() {
            return Ok(());
        }
        copies.into_iter().for_each(|entry| self.place(entry, false));
        self.settle(supplier)
    }

    /// Makes the hard links. Gives back those that cannot be made, to be restored as separate files.
    fn make_links(&mut self) -> Vec<Entry> {
        let (mut from, mut to, mut copies) = (self.dirs.fork(), self.dirs.fork(), Vec::new());
        for (first, entry) in std::mem::take(&mut self.links) {
            let is_placed = !lock(&self.target.unplaced).contains(&first);
            match is_placed.then(|| self.target.link([&mut from, &mut to], &first, &entry)) {
                Some(Ok(Placed::Later)) => {}
                Some(Ok(Placed::Now)) => self.target.conclude(&entry.path, entry.size(), Ok(())),
                Some(Err(error)) if error.kind() == ErrorKind::Exists => {
                    self.target.conclude(&entry.path, 0, Err(error))
                }
                // A link's entry has its own extents, so it can be restored as a copy.
                failed => {
                    if let Some(Err(failure)) = failed {
                        self.target.setter.warn("hard links", &failure.at(&entry.path));
                    }
                    copies.push(Entry { link: 0, ..entry });
                }
            }
        }
        copies
    }

    pub(super) fn finish(mut self, supplier: &dyn Supplier) -> Result<Summary> {
        self.settle(supplier)?;
        let known = std::mem::take(&mut *lock(&self.target.directories)).into_values();
        let ours = known
            .filter(|known| known.made.is_some() || (known.selected && self.target.overwrites()))
            .filter_map(|known| Some((known.entry?, known.made)));
        let mut entries: Vec<_> =
            ours.filter(|(entry, _)| !lock(&self.target.unplaced).contains(&entry.path)).collect();
        entries.sort_unstable_by(|(a, _), (b, _)| order(&b.path, &a.path));
        // A directory whose mode or ACL may lock its owner out must wait until all below it are done.
        let closed: Vec<_> = entries
            .extract_if(.., |(entry, _)| entry.mode & 0o100 == 0 || entry.extended.is_some())
            .collect();
        let mut entries = entries.into_iter();
        while entries.len() > 0 {
            let (share, target): (Vec<_>, _) =
                (entries.by_ref().take(SHARE.0).collect(), self.target.clone());
            self.pool.spawn(move || {
                let mut dirs = target.dirs.fork();
                share.iter().for_each(|(entry, made)| target.finish_directory(&mut dirs, entry, *made));
            });
        }
        self.pool.wait_idle();
        closed.iter().for_each(|(entry, made)| self.target.finish_directory(&mut self.dirs, entry, *made));
        self.stripper.note_left_out(&self.target.events);
        Ok(*lock(&self.target.summary))
    }
}

/// Splits a block's pieces among jobs, keeping those of one file together.
fn shares(pieces: Vec<Fragment>) -> Vec<Vec<Fragment>> {
    let (mut shares, mut bytes) = (Vec::<Vec<Fragment>>::new(), 0);
    for piece in pieces {
        let len = u64::from(piece.slice.len);
        let goes_with = |share: &Vec<Fragment>| {
            (share.len() < SHARE.0 && bytes < SHARE.1)
                || share.last().is_some_and(|last| Arc::ptr_eq(&last.file, &piece.file))
        };
        match shares.last_mut().filter(|share| goes_with(share)) {
            Some(share) => share.push(piece),
            None => {
                bytes = 0;
                shares.push(vec![piece]);
            }
        }
        bytes += len;
    }
    shares
}
