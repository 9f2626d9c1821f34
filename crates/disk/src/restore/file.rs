//! One regular file being restored, piece by piece, in whatever order its blocks are decoded.
//!
//! A file whose content is all in one verified block is written under its own name. Any other has a
//! temporary name until its last piece is in, so a file that is lost never looks whole.

use std::fs::File;
use std::sync::{Arc, Mutex};

use lzar_base::sys::{self, Dir, Node, Positioned};
use lzar_base::{Entry, EntryKind, Error, Event, Extent, Result, Slice, lock};
use lzar_core::read::content::lost;
use lzar_core::write::ingest::{Content, Span, with_target_from};

use super::metadata::Age;
use super::target::{Placed, Target};
use crate::dirs::Dirs;

pub struct Pending(Mutex<State>);

struct State {
    /// Without its extents.
    entry: Entry,
    size: u64,
    /// The pieces still to be written, plus one while more parts may come, or if the file needs a write of no pieces.
    left: usize,
    temporary: Option<Box<[u8]>>,
    /// The mode that the file was made with.
    mode: u32,
    has_holes: bool,
    ends_in_hole: bool,
    over: bool,
}

pub struct Fragment {
    pub file: Arc<Pending>,
    pub at: u64,
    pub slice: Slice,
}

impl Pending {
    /// The file cannot finish until [`Self::add`] has been given its last part.
    pub fn new(entry: &mut Entry) -> Arc<Self> {
        let (path, extended) = (std::mem::take(&mut entry.path), entry.extended.take());
        let entry = Entry { path, extended, extents: Vec::new(), owner: entry.owner.clone(), ..*entry };
        Arc::new(Self(Mutex::new(State {
            entry,
            size: 0,
            left: 1,
            temporary: None,
            mode: 0,
            has_holes: false,
            ends_in_hole: false,
            over: false,
        })))
    }

    /// Gives each piece of a part to `plan`. True if this is the last part and no piece is left to write. The caller
    /// must then finish the file by calling [`Self::write`] with no pieces.
    pub fn add(self: &Arc<Self>, part: &Entry, continues: bool, mut plan: impl FnMut(Fragment)) -> bool {
        let mut state = lock(&self.0);
        for (at, slice) in part.slices_from(state.size) {
            state.left += 1;
            plan(Fragment { file: self.clone(), at, slice });
        }
        state.size += part.size();
        state.entry.whole = part.whole;
        state.has_holes |= part.extents.iter().any(|extent| matches!(extent, Extent::Hole(_)));
        state.ends_in_hole =
            part.extents.last().map_or(state.ends_in_hole, |last| matches!(last, Extent::Hole(_)));
        let needs_closing = !continues && state.left == 1;
        state.left -= usize::from(!continues && !needs_closing);
        needs_closing
    }

    /// Writes this file's `pieces` of one block, and finishes the file if they are its last.
    pub fn write(&self, target: &Target, dirs: &mut Dirs, pieces: &[Fragment], block: Result<&[u8], &Error>) {
        let state = &mut *lock(&self.0);
        state.left -= pieces.len().max(1);
        if state.over {
            return;
        }
        let path = state.entry.path.clone();
        let checked = block.map_err(Error::clone).and_then(|block| {
            pieces.iter().try_for_each(|piece| piece.slice.of(block).map(drop)).map(|()| block)
        });
        let outcome = checked.map_err(|cause| lost(&path, cause)).and_then(|block| {
            let (dir, _) = target.parent(dirs, &path)?;
            let file = state.open(target, dir)?;
            state
                .fill(target, dir, file, pieces, block)
                .inspect_err(|_| target.discard(dir, &path, state.temporary.as_deref()))
        });
        target.events.send(Event::Progress(pieces.iter().map(|piece| u64::from(piece.slice.len)).sum()));
        state.over = outcome.is_err() || state.left == 0;
        if outcome.is_ok() && state.over && !state.entry.whole {
            let why = "it is restored as it was read, but it changed or failed while it was archived";
            target.events.fail(Error::io(why).at(&path));
        }
        if state.over && !matches!(outcome, Ok(Placed::Later)) {
            target.conclude(&path, state.size, outcome.map(drop));
        }
    }

    /// Restores it whole, from content that is known to be right only once it has ended.
    pub fn pour(&self, target: &Target, dirs: &mut Dirs, content: &mut dyn Content, buffer: &mut [u8]) {
        let state = &mut *lock(&self.0);
        let (size, outcome) = match state.entry.kind {
            EntryKind::Symlink => {
                let link = with_target_from(&state.entry, content);
                (0, link.and_then(|link| target.place(dirs, &link)).map(|()| Placed::Now))
            }
            _ => (state.size, state.pour(target, dirs, content, buffer)),
        };
        if !matches!(outcome, Ok(Placed::Later)) {
            target.conclude(&state.entry.path, size, outcome.map(drop));
        }
    }

    /// Gives up on a file whose next part never came.
    pub fn abandon(&self, target: &Target) {
        let mut state = lock(&self.0);
        state.over = true;
        lock(&target.unplaced).insert(state.entry.path.clone());
    }
}

/// Reads until `buffer` is full, a hole comes or the content ends. Gives the bytes read, and then `Some(0)` for a full
/// buffer, `Some(len)` for a hole, or `None` at the end.
fn gulp(content: &mut dyn Content, buffer: &mut [u8], path: &[u8]) -> Result<(usize, Option<u64>)> {
    let mut count = 0;
    while count < buffer.len() {
        match content.next(&mut buffer[count..]).map_err(|cause| lost(path, cause.into()))? {
            Span::Data(more) => count += more,
            Span::Hole(len) => return Ok((count, Some(len))),
            Span::End => return Ok((count, None)),
        }
    }
    Ok((count, Some(0)))
}

impl State {
    fn pour(
        &mut self,
        target: &Target,
        dirs: &mut Dirs,
        content: &mut dyn Content,
        buffer: &mut [u8],
    ) -> Result<Placed> {
        let path = self.entry.path.clone();
        let (mut count, mut hole) = gulp(content, buffer, &path)?;
        self.left = usize::from(hole.is_some());
        let (dir, _) = target.parent(dirs, &path)?;
        let (file, mut at) = (self.open(target, dir)?, 0);
        self.left = 0;
        let mut copy = || -> Result<()> {
            loop {
                file.write_all_at(&buffer[..count], at)?;
                target.events.send(Event::Progress(count as u64));
                let Some(len) = hole else { return Ok(()) };
                at += count as u64 + len;
                (count, hole) = target.events.proceed().and_then(|()| gulp(content, buffer, &path))?;
            }
        };
        copy()
            .and_then(|()| self.fill(target, dir, file, &[], &[]))
            .inspect_err(|_| target.discard(dir, &path, self.temporary.as_deref()))
    }

    fn open(&mut self, target: &Target, dir: Dir<'_>) -> Result<File> {
        if let Some(temporary) = &self.temporary {
            return Ok(dir.resume_file(temporary)?);
        }
        // Making the file with its final mode saves a call. That mode may forbid writing, so it is used only if the
        // file is not opened again and gets no attributes.
        let direct = self.left == 0;
        self.mode = if direct && self.entry.extended.is_none() { self.entry.mode() & 0o777 } else { 0o600 };
        let (file, temporary) =
            target.begin(dir, &self.entry.path, direct, |name| dir.make_file(name, self.mode))?;
        self.temporary = temporary.map(Vec::into);
        if self.has_holes {
            sys::allow_holes(&file);
        }
        Ok(file)
    }

    fn fill(
        &self,
        target: &Target,
        dir: Dir<'_>,
        file: File,
        pieces: &[Fragment],
        block: &[u8],
    ) -> Result<Placed> {
        for piece in pieces {
            file.write_all_at(&block[piece.slice.range()], piece.at)?;
        }
        if self.left > 0 {
            return Ok(sys::close(file).map(|()| Placed::Later)?);
        }
        if self.ends_in_hole {
            file.set_len(self.size)?;
        }
        if !self.entry.whole && target.would_shorten(dir, &self.entry.path, self.size) {
            let why = "it changed or failed while it was archived, so it does not replace a longer file";
            return Err(Error::io(why));
        }
        let age = Age::New(target.initial_statuses.cohort(&self.entry.path, false, self.mode));
        target.setter.apply(Node::file(&file), &self.entry, age)?;
        target.complete(dir, file, &self.entry.path, self.temporary.as_deref(), self.size)
    }
}
