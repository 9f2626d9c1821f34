//! An archive opened for reading.

use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use super::layout::{Layout, State};
use super::reader::Reader;
use super::source::Source;
use super::{EntryReader, ReadAt, Selection, Sequence, Stream};
use crate::format::entry::Entry;
use crate::{Error, ErrorKind, Options, Result};

/// An archive that can be read in any order. For a pipe, see [`Stream`].
///
/// A damaged archive opens too. Each operation then reports the damage that it meets as a failure
/// (see [`Options`]) and goes on with whatever is provably whole.
///
/// ```
/// use std::io::{Read, Seek, SeekFrom};
/// use lzar::{Archive, Entry, EntryKind, Options, WriteOptions, Writer};
///
/// let mut bytes = Vec::new();
/// let mut writer = Writer::new(&mut bytes, &WriteOptions::new(), &Options::new())?;
/// writer.add(Entry::new("notes/a.txt", EntryKind::File), &b"hello, world"[..])?;
/// writer.finish()?;
///
/// let archive = Archive::new(bytes, &Options::new())?;
/// for entry in archive.entries()? {
///     let (mut content, mut text) = (archive.read(&entry), String::new());
///     content.seek(SeekFrom::Start(7))?;
///     content.read_to_string(&mut text)?;
///     assert_eq!((entry.path(), &text[..]), (&b"notes/a.txt"[..], "world"));
/// }
/// # Ok::<(), lzar::Error>(())
/// ```
#[derive(Clone)]
pub struct Archive {
    pub(crate) reader: Arc<Reader>,
    pub(crate) layout: Arc<Layout>,
    /// Its device and inode, if it is a file.
    pub(crate) identity: Option<(u64, u64)>,
}

impl std::fmt::Debug for Archive {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Archive").field("states", &self.layout.states.len()).finish_non_exhaustive()
    }
}

impl Archive {
    /// Opens a file. One that cannot seek is first read into a temporary file. While an addition is
    /// under way, the archive ends with its last finished state.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let open = || {
            let file = File::open(&path)?;
            let metadata = file.metadata()?;
            let identity = Some((metadata.dev(), metadata.ino()));
            if metadata.is_dir() {
                return Err(Error::new(ErrorKind::NotAnArchive, "not an lzar archive: it is a directory"));
            }
            match std::io::Seek::stream_position(&mut &file) {
                Ok(_) => Ok(Self { identity, ..Self::from_file(&file, options)? }),
                Err(_) => Stream::new(file, options).into_archive(),
            }
        };
        open().map_err(|error| error.at(path.as_ref().as_os_str().as_bytes()))
    }

    /// Opens an archive in memory, or wherever else `source` reads from.
    pub fn new(source: impl ReadAt + 'static, options: &Options) -> Result<Self> {
        Self::from_source(Source::new(source)?, options)
    }

    fn from_file(file: &File, options: &Options) -> Result<Self> {
        let mut tries = 0;
        loop {
            let archive = Self::from_source(Source::file(file.try_clone()?, options.mmap)?, options)?;
            let (layout, source) = (&archive.layout, &archive.reader.source);
            let finished = layout.finished().last().and_then(|state| state.end).filter(|_| layout.torn);
            let Some((end, _)) = finished else { return Ok(archive) };
            if is_being_written(file) {
                options.events().note("an addition is under way; reading the archive as it was before that");
                return Self::from_source(source.cut(end.end()), options);
            }
            // The addition may have ended since the archive was measured.
            if tries == 3 || file.metadata()?.len() == source.len() {
                return Ok(archive);
            }
            tries += 1;
        }
    }

    pub(crate) fn from_source(source: Source, options: &Options) -> Result<Self> {
        let reader = Reader::new(source, options);
        Ok(Self { layout: Layout::read(&reader)?.into(), reader, identity: None })
    }

    /// The states up to the chosen one.
    pub(crate) fn states(&self) -> Result<&[State]> {
        self.layout.up_to(self.reader.options.state.as_deref())
    }

    /// Every entry, sorted so that a directory comes just before what it holds.
    pub fn entries(&self) -> Result<Vec<Entry>> {
        self.select(&Selection::new())
    }

    /// The selected entries, in the same order. For plain names, only the catalogs that may hold them
    /// are decoded.
    pub fn select(&self, selection: &Selection) -> Result<Vec<Entry>> {
        let events = self.reader.options.events();
        let entries = self.listing(selection, &events)?.entries;
        events.outcome().map(|()| entries)
    }

    /// The content of one of this archive's entries. Only the blocks that are read get decoded, and no
    /// byte is returned before its block's hash has held. Reading fails for an entry of another archive.
    pub fn read(&self, entry: &Entry) -> EntryReader {
        EntryReader::new(self.clone(), entry)
    }

    /// Hands `visit` the content of each entry in turn. Unlike many calls of [`read`](Self::read), it
    /// decodes ahead in parallel, and each block once.
    pub fn read_each(
        &self,
        entries: &[Entry],
        mut visit: impl FnMut(&Entry, &mut dyn Read) -> Result<()>,
    ) -> Result<()> {
        let events = self.reader.options.events();
        let mut origins = entries.chunk_by(|a, b| a.origin == b.origin);
        origins.try_for_each(|alike| self.require_own(&alike[0]))?;
        self.require_codecs(entries)?;
        let mut sequence = Sequence::new(self, entries);
        for entry in entries {
            events.proceed()?;
            visit(entry, &mut sequence.content(entry))?;
        }
        Ok(())
    }

    /// What marks the entries of `state`. The digest serves for every copy of the archive, however often
    /// it is opened. A state that has lost its end record has only this reader to go by.
    pub(crate) fn origin(&self, state: &State) -> u64 {
        let digest = state.end.and_then(|(_, end)| end.digest.first_chunk().copied());
        digest.map_or(self.reader.token, u64::from_le_bytes).max(1)
    }

    /// Fails unless `entry` was listed from this archive. Another's extents would lead to wrong bytes.
    pub(crate) fn require_own(&self, entry: &Entry) -> Result<()> {
        match self.layout.states.iter().rev().any(|state| self.origin(state) == entry.origin) {
            true => Ok(()),
            false => Err(Error::invalid("the entry was not listed from this archive").at(entry.path())),
        }
    }

    /// Fails if the content of `entries` needs a codec that is not at hand.
    pub(crate) fn require_codecs(&self, entries: &[Entry]) -> Result<()> {
        let blocks: std::collections::BTreeSet<_> =
            entries.iter().flat_map(Entry::slices).map(|slice| slice.block).collect();
        let failures =
            blocks.into_iter().filter_map(|block| self.reader.open(self.layout.block(block).ok()?).err());
        failures.into_iter().find(|error| error.kind() == ErrorKind::MissingCodec).map_or(Ok(()), Err)
    }
}

/// Whether a writer holds the file's lock.
fn is_being_written(file: &File) -> bool {
    matches!(file.try_lock_shared().map(|()| file.unlock()), Err(std::fs::TryLockError::WouldBlock))
}
