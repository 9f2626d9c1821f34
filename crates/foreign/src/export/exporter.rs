//! Takes entries for a zip or a tar, from the disk, from memory or from another archive, and says what is not kept.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufWriter, Read, Write};
use std::path::Path;

use jiff::tz::TimeZone;
use lzar_base::text::to_windows_time;
use lzar_base::{Advice, Entry, EntryKind, Error, ErrorKind, Event, Events, Extent, Result, escape};
use lzar_core::options::Options;
use lzar_core::output::Site;
use lzar_core::transfer::EntrySink;
use lzar_core::write::ingest::{Content, Dense, Filled};
use lzar_core::write::protection::CopyKind;
use lzar_core::write::{Format, Summary, WriteOptions};
use lzar_disk::ScanOptions;
use lzar_format::Fidelity;
use lzar_format::path::{PathSet, SafePath};
use lzar_store::{Output, Readers, Source};

use super::compress::Compressor;
use super::zip::ZipWriter;
use crate::container::Ending;
use crate::foreign::contents;
use crate::spool::{self, Spool};
use crate::tar::{NewMember, SparseMap, TarWriter};

/// Attributes that a system gives to every file by itself. Nobody misses them in a zip.
const SYSTEM_LABELS: [&[u8]; 6] = [
    b"security.selinux",
    b"security.SMACK64",
    b"com.apple.provenance",
    b"com.apple.quarantine",
    b"com.apple.macl",
    b"com.apple.lastuseddate#PS",
];

/// An output, and how much has been written to it.
struct Counted<'a>(Box<dyn Output + 'a>, u64);

impl Write for Counted<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|count| self.1 += *count as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

enum Sink<'a> {
    Zip(ZipWriter<BufWriter<Counted<'a>>>),
    Tar(TarWriter<Compressor<Counted<'a>>>),
}

pub struct Exporter<'a> {
    sink: Sink<'a>,
    readers: Readers,
    paths: PathSet,
    /// The first name of each link group.
    firsts: HashMap<u64, Box<[u8]>>,
    last_link: u64,
    fidelity: Fidelity,
    warned: HashSet<&'static str>,
    /// The failure after which the output cannot be completed.
    fatal: Option<Error>,
    summary: Summary,
    options: Options,
    events: Events,
}

impl<'a> Exporter<'a> {
    pub fn new(out: Box<dyn Output + 'a>, write: &WriteOptions, options: &Options) -> Result<Self> {
        let ((level, fidelity), events) = (write.for_export(&options.keys)?, options.events());
        let readers = out.readers();
        let zone = if fidelity.is_reproducible() { TimeZone::UTC } else { TimeZone::system() };
        let sink = match write.format {
            Format::Zip => {
                let out = BufWriter::with_capacity(256 << 10, Counted(out, 0));
                Sink::Zip(ZipWriter::new(out, level, zone, options, events.clone()))
            }
            format => {
                let out = Compressor::new(Counted(out, 0), format, level, options)?;
                Sink::Tar(TarWriter::new(out, events.clone()))
            }
        };

        Ok(Self {
            sink,
            readers,
            paths: PathSet::default(),
            firsts: HashMap::new(),
            fidelity,
            last_link: 0,
            warned: HashSet::new(),
            fatal: None,
            summary: Summary::default(),
            options: options.clone(),
            events,
        })
    }

    fn is_zip(&self) -> bool {
        matches!(self.sink, Sink::Zip(_))
    }

    /// Reports what a zip cannot hold of an entry. True if the whole entry is left out.
    fn report_losses(&mut self, entry: &Entry, is_a_hard_link: bool) -> bool {
        let is_special = !matches!(entry.kind, EntryKind::File | EntryKind::Directory | EntryKind::Symlink);
        let has_xattrs = entry.xattrs().any(|(name, _)| !SYSTEM_LABELS.contains(&name));
        let losses = [
            (is_special, "left out: a zip cannot hold devices and FIFOs; a tar can"),
            (has_xattrs, "a zip cannot hold its extended attributes or ACLs; a tar can"),
            (
                str::from_utf8(&entry.path).is_err(),
                "its name is not UTF-8, so readers of a zip will guess at it; a tar keeps any name",
            ),
            (to_windows_time(entry.modified()).is_none(), "a zip cannot hold its time; a tar can"),
        ];
        if let Some((_, why)) = losses.into_iter().find(|(is_lost, _)| *is_lost) {
            let advice = (has_xattrs && !is_special).then_some(Advice::NoXattrs);
            self.events.fail(Error::io(why).advising(advice).at(&entry.path));
        }
        // Every name still gets the right content, so these are no failures.
        let changes = [
            (is_a_hard_link && !is_special, "hard links, so each name gets a copy"),
            (entry.extents.iter().any(|it| matches!(it, Extent::Hole(_))), "holes, so they become zeros"),
        ];
        for (_, what) in changes.into_iter().filter(|&(applies, what)| applies && self.warned.insert(what)) {
            self.events.warn(format_args!("a zip cannot hold {what}; the first is {}", escape(&entry.path)));
        }
        is_special
    }

    /// Checks an entry, and claims its path.
    fn admit(&mut self, entry: &mut Entry) -> Result<()> {
        self.readers.admit(entry);
        self.fidelity.apply(entry);
        entry.check().map_err(|error| error.at(&entry.path))?;
        if self.is_zip() && entry.path.len() >= u16::MAX.into() {
            return Err(Error::limit("the path is too long for a zip").at(&entry.path));
        }
        self.paths.admit(SafePath::new(&entry.path)?, entry.is_dir(), false).map(drop)
    }

    /// Writes an admitted entry. If `is_known`, its extents give its size. The inner error is the failure to read the content.
    fn put(&mut self, mut entry: Entry, is_known: bool, content: &mut dyn Content) -> Result<Option<Error>> {
        self.fatal.clone().map_or(Ok(()), Err)?;
        let first = entry
            .stored_link()
            .map(|link| self.firsts.entry(link).or_insert_with(|| entry.path.clone()).clone());
        let (first, size) = (first.filter(|first| *first != entry.path), entry.size());
        // A reproducible output has no holes, since where they lie depends on the file system.
        if self.fidelity.is_reproducible() {
            entry.set_runs(size, &SparseMap::dense(size).runs);
        }
        if self.is_zip() && self.report_losses(&entry, first.is_some()) {
            return Ok(None);
        }
        let written = match &mut self.sink {
            Sink::Zip(zip) if entry.kind == EntryKind::File => {
                zip.add(&entry, is_known.then_some(size), Filled::new(content))
            }
            Sink::Zip(zip) => zip.add(&entry, Some(0), entry.target().unwrap_or_default()).map(|_| (0, None)),
            Sink::Tar(tar) => tar
                .member(&NewMember { entry: &entry, path: &entry.path, link: first.as_deref() }, content)
                .map(|failure| (size, failure)),
        };
        let (size, failure) = written.inspect_err(|error| self.fatal = Some(error.clone()))?;
        self.events.send(Event::Entry(&entry.path));
        self.summary.entries += 1;
        self.summary.content_bytes = self.summary.content_bytes.saturating_add(size);
        Ok(failure.map(|error| error.at(&entry.path)))
    }

    /// True if there was no path, or a path was not stored.
    pub fn add_paths(&mut self, site: &Site, paths: &[impl AsRef<Path>], scan: &ScanOptions) -> Result<bool> {
        let (events, is_bare, before) =
            (self.events.clone(), self.fidelity.is_reproducible(), self.summary());
        let mut groups = HashMap::new();
        lzar_disk::each_file(paths, scan, (site, is_bare), &events, |mut entry, inode, content| {
            if let Err(error) = self.admit(&mut entry) {
                // Two trees that share a name are merged, like their directories on extraction.
                let merges = entry.is_dir() && self.paths.has_directory(&entry.path);
                let kind =
                    if error.kind() == ErrorKind::Limit { ErrorKind::Limit } else { ErrorKind::Exists };
                return Ok(Some(error.with_kind(kind)).filter(|_| !merges));
            }
            entry.link = inode.map_or(0, |inode| *groups.entry(inode).or_insert_with(|| self.fresh_link()));
            self.put(entry, true, content)
        })?;
        Ok(self.summary().entries == before.entries || self.summary().failed > before.failed)
    }

    /// The tar is kept in a temporary file, since a later member may replace or link to an earlier one.
    pub fn add_tar(&mut self, mut input: impl Read, scan: &ScanOptions) -> Result<Ending> {
        let mut copy = tempfile::tempfile().map_err(spool::failed)?;
        io::copy(&mut input, &mut copy)
            .map_err(|error| Error::from(error).context("cannot keep the tar (see TMPDIR)"))?;
        let tar = crate::foreign::open_tar(Source::new(copy)?, &self.options)?;
        contents::copy_members(&tar, &scan.exclude, scan.xattrs, self)
    }

    pub fn finish(self) -> Result<Summary> {
        let mut summary = self.summary();
        self.fatal.map_or_else(|| self.events.proceed(), Err)?;
        let unwritten = |error: io::Error| Error::from(error).context("cannot write the archive");
        let Counted(mut out, archive_bytes) = match self.sink {
            Sink::Zip(zip) => zip.finish()?.into_inner().map_err(|error| unwritten(error.into_error()))?,
            Sink::Tar(tar) => tar.finish()?.finish().map_err(unwritten)?,
        };
        out.flush().map_err(unwritten).and_then(|()| out.commit())?;
        summary.archive_bytes = archive_bytes;
        self.events.conclude(summary)
    }
}

impl EntrySink for Exporter<'_> {
    fn options(&self) -> &Options {
        &self.options
    }

    fn summary(&self) -> Summary {
        let mut summary = self.summary;
        summary.failed = self.events.failures();
        summary
    }

    fn events(&self) -> &Events {
        &self.events
    }

    fn readers(&self) -> &Readers {
        &self.readers
    }

    fn copy_kind(&self) -> CopyKind {
        CopyKind::Foreign
    }

    fn repeats_content(&self) -> bool {
        self.is_zip()
    }

    fn fresh_link(&mut self) -> u64 {
        self.last_link += 1;
        self.last_link
    }

    /// The content is spooled first if it is needed for several
    /// names, or for a tar, whose header states the size.
    fn add(&mut self, mut entry: Entry, others: Vec<Box<[u8]>>, content: &mut dyn Content) -> Result<()> {
        entry.extents.clear();
        self.admit(&mut entry)?;
        entry.link = if others.is_empty() { 0 } else { self.fresh_link() };
        if others.is_empty() && (self.is_zip() || entry.kind != EntryKind::File) {
            return self.put(entry, false, content)?.map_or(Ok(()), Err);
        }
        let mut spool = Spool::new()?;
        let content = if entry.kind == EntryKind::File { content } else { &mut Dense(io::empty()) };
        let kept = spool.keep(content)?;
        entry.set_runs(kept.map.size, &kept.map.runs);
        for path in [None].into_iter().chain(others.into_iter().map(Some)) {
            let mut named =
                Entry { path: path.clone().unwrap_or_else(|| entry.path.clone()), ..entry.clone() };
            path.map(|_| self.admit(&mut named)).transpose()?;
            spool.show(&kept, |content| self.put(named, true, content))?.map_or(Ok(()), Err)?;
        }
        kept.failure.map_or(Ok(()), |error| Err(error.at(&entry.path)))
    }

    fn add_stream(&mut self, entry: Entry, content: &mut dyn Read, _: bool) -> Result<()> {
        self.add(entry, Vec::new(), &mut Dense(content)).inspect_err(|error| self.fatal = Some(error.clone()))
    }

    /// A copy that lacks some of its content must not be completed.
    fn copy(&mut self, mut entry: Entry, content: Option<&mut dyn Content>) -> Result<()> {
        let is_orphan = content.is_none() && !self.firsts.contains_key(&entry.link);
        let orphan = || Err(Error::io("left out, like the first name of its file").at(&entry.path));
        if let Err(error) = if is_orphan { orphan() } else { self.admit(&mut entry) } {
            self.events.fail(error);
            return Ok(());
        }
        entry.require_whole().unwrap_or_else(|error| self.events.fail(error.at(&entry.path)));
        let failure =
            self.put(entry, true, content.map_or(&mut Dense(io::empty()) as &mut dyn Content, |it| it))?;
        failure.map_or(Ok(()), |error| Err(self.fatal.insert(error).clone()))
    }
}
