//! What a mount shows: one state, or a folder for each. It turns inode numbers into nodes.
//!
//! The high 32 bits of an inode number are its state's number, or 0 in the top tree. The low 32 bits are its place in
//! the tree, counted from 1.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use lzar_base::{Entry, EntryKind, Error, ErrorKind, Event, Events, Optional, Result, lock};
use lzar_core::read::entries::{Listing, Selection};
use lzar_core::read::layout::State;
use lzar_core::read::timeline::Timeline;
use lzar_core::read::{Archive, lookup};

use crate::tree::{Node, Tree};

/// How many states' trees stay in memory. The others are loaded again when they are needed.
const TREES: usize = 8;

/// A state's tree. The first thread that asks loads it, while the others wait.
type Loaded = Arc<OnceLock<Result<Arc<Tree>>>>;

type Recent = Mutex<VecDeque<(u32, Loaded)>>;

pub struct View {
    archive: Archive,
    top: Arc<Tree>,
    /// With a folder per state, the trees that were used last, by their states' numbers.
    states: Option<Recent>,
    /// How many trees have been loaded.
    loads: AtomicUsize,
    /// `None` inside if the archive is damaged, or its versions do not fit in memory.
    timeline: OnceLock<Option<Timeline>>,
    events: Events,
}

/// A node of a tree.
pub struct Inode {
    pub tree: Arc<Tree>,
    at: u32,
    pub number: u64,
}

impl std::ops::Deref for Inode {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.tree.nodes[self.at as usize]
    }
}

impl Inode {
    pub fn path(&self) -> Vec<u8> {
        self.tree.path(self.at)
    }
}

/// A directory that the archive has no entry for. It is the mounting user's, and has its state's date.
fn folder(name: &str, state: Option<&State>) -> Entry {
    let (user, group) = (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw());
    let date = state.and_then(|state| state.begin.date).unwrap_or(0);
    Entry::new(name, EntryKind::Directory).with_owner(user, group, b"", b"").with_modified(date, 0)
}

fn tree_from(
    Listing { entries, shortfalls, .. }: Listing,
    state: Option<&State>,
    events: &Events,
) -> Arc<Tree> {
    let torn = entries.iter().filter_map(|entry| Some(entry.require_whole().err()?.at(entry.path())));
    // They are failures, but do not keep the rest from being mounted.
    shortfalls.into_iter().chain(torn).for_each(|failure| events.send(Event::Failed(&failure)));
    Tree::new(entries, &folder("", state), events).into()
}

fn tree_of(archive: &Archive, events: &Events) -> Result<Arc<Tree>> {
    let listing = lookup::listing_with(archive, &Selection::new(), false, events)?;
    // Skip the check of codecs for a remote archive: each block's head would take a request.
    let checked = if archive.reader.source.is_remote() { &[] } else { &listing.entries[..] };
    archive.reader.keyring.may_read_blocks().and_then(|()| archive.require_codecs(checked))?;
    Ok(tree_from(listing, archive.states()?.last(), events))
}

impl View {
    /// Shows the chosen state.
    pub fn of_one_state(archive: &Archive, events: &Events) -> Result<Self> {
        Ok(Self::new(archive, tree_of(archive, events)?, None, events))
    }

    fn new(archive: &Archive, top: Arc<Tree>, states: Option<Recent>, events: &Events) -> Self {
        let (loads, timeline) = Default::default();
        Self { archive: archive.clone(), top, states, loads, timeline, events: events.clone() }
    }

    /// Shows a folder for each state.
    pub fn of_all_states(archive: &Archive, events: &Events) -> Result<Self> {
        let states = archive.states()?;
        archive.reader.keyring.may_read_blocks()?;
        archive.report_damage(events);
        let mut entries: Vec<_> = states.iter().map(|it| folder(&it.number.to_string(), Some(it))).collect();
        entries.extend(states.last().map(|last| {
            let latest = Entry { kind: EntryKind::Symlink, ..folder("latest", Some(last)) };
            latest.with_mode(0o777).with_target(last.number.to_string())
        }));
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        let mut top = Tree::new(entries, &folder("", states.last()), events);
        // Counting a state's subdirectories would load it. A link count of 1 tells programs that it is unknown.
        top.nodes[1..].iter_mut().for_each(|node| node.links = 1);
        Ok(Self::new(archive, top.into(), Some(Mutex::default()), events))
    }

    /// The only tree, unless there is a folder per state.
    pub(crate) fn only_tree(&self) -> Option<&Tree> {
        self.states.is_none().then_some(&self.top)
    }

    fn tree(&self, state: u32) -> Result<Arc<Tree>> {
        let Some(states) = self.states.as_ref().filter(|_| state > 0) else { return Ok(self.top.clone()) };
        let loaded = {
            let mut states = lock(states);
            let known =
                states.iter().position(|(number, _)| *number == state).and_then(|at| states.remove(at));
            let loaded = known.map_or_else(Loaded::default, |(_, loaded)| loaded);
            states.truncate(TREES - 1);
            states.push_front((state, loaded.clone()));
            loaded
        };
        let tree = loaded.get_or_init(|| self.load(state)).clone();
        tree.inspect_err(|_| lock(states).retain(|(number, _)| *number != state))
    }

    /// The first few states are read one by one. A program that goes on is walking the history, so all of that is read.
    fn load(&self, number: u32) -> Result<Arc<Tree>> {
        let (archive, states) = (&self.archive, self.archive.finished());
        let is_walking = self.loads.fetch_add(1, Relaxed) >= TREES;
        if is_walking && self.timeline.get().is_none() {
            // A failed read may pass, so it is not remembered. Any other failure means reading the states one by one.
            let _ = self.timeline.set(Timeline::of(archive, archive.reader.ceiling / 8).optional()?);
        }
        let timeline = self.timeline.get().and_then(Option::as_ref);
        match timeline.zip(states.binary_search_by_key(&number, |state| state.number).ok()) {
            Some((timeline, at)) => Ok(tree_from(timeline.listing(at)?, Some(&states[at]), &self.events)),
            None => tree_of(&archive.at(&number.to_string())?, &self.events),
        }
    }

    /// The node at `at` in `tree`, which is that of `state`.
    fn inode(&self, tree: Arc<Tree>, state: u32, at: u32) -> Inode {
        let name = || str::from_utf8(&tree.nodes[at as usize].name).ok()?.parse::<u32>().ok();
        let number = match (self.states.is_some() && state == 0).then(name).flatten() {
            Some(state) => u64::from(state) << 32 | 1,
            None => u64::from(state) << 32 | (u64::from(at) + 1),
        };
        Inode { tree, at, number }
    }

    /// An inode whose content or children are wanted. This loads its state.
    pub(crate) fn open(&self, number: u64) -> Result<Inode> {
        let (state, at) = ((number >> 32) as u32, (number as u32).wrapping_sub(1));
        let tree = Some(self.tree(state)?).filter(|tree| (at as usize) < tree.nodes.len());
        Ok(self.inode(tree.ok_or_else(|| Error::new(ErrorKind::NotFound, "no such inode"))?, state, at))
    }

    /// An inode whose attributes are wanted. For a state's folder they come from the top tree, so the state is not
    /// loaded.
    pub(crate) fn describe(&self, number: u64) -> Result<Inode> {
        let is_a_states_folder = number as u32 == 1 && number > 1;
        let in_top = || self.top.nodes[0].child((number >> 32).to_string().as_bytes());
        match is_a_states_folder.then(in_top).flatten() {
            Some(at) => Ok(self.inode(self.top.clone(), 0, at)),
            None => self.open(number),
        }
    }

    /// Another node of the tree that an [opened](Self::open) inode is in.
    pub(crate) fn beside(&self, opened: &Inode, at: u32) -> Inode {
        self.inode(opened.tree.clone(), (opened.number >> 32) as u32, at)
    }

    /// The directory that an [opened](Self::open) one is in.
    pub(crate) fn parent(&self, opened: &Inode) -> Inode {
        if opened.at == 0 { self.inode(self.top.clone(), 0, 0) } else { self.beside(opened, opened.parent) }
    }
}
