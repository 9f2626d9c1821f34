//! The writer that programs use: joins a new state to where its entries come from and where its bytes go.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use lzar_base::sys::AsHandle;
use lzar_base::{Location, lock};
use lzar_core::output::{self, Site, from_archive};
use lzar_core::read::jobs;
use lzar_core::transfer::EntrySink;
use lzar_core::write::ingest::{Dense, Runs};
use lzar_core::write::pack::Target;
use lzar_core::write::{self, Archiver};
use lzar_disk::StatCache;
use lzar_foreign::foreign::contents;
use lzar_foreign::{Ending, Exporter};
use lzar_format::Losses;
use lzar_store::{Output, Plain};

use crate::{
    Advice, Archive, Entry, EntryKind, Error, ErrorKind, Foreign, Format, Options, Result, ScanOptions,
    Selection, Summary, WriteOptions,
};

/// Writes one state: a new archive, or an addition to one. A new one may also be a zip or a tar; see [`Format`].
///
/// Nothing counts until [`finish`](Self::finish). Dropping the writer before that removes a file from
/// [`create`](Self::create), and takes back an addition from [`append`](Self::append).
///
/// ```
/// use lzar::{Archive, ExtractOptions, Options, ScanOptions, WriteOptions, Writer};
///
/// # let scratch = tempfile::tempdir()?;
/// # let (file, target) = (scratch.path().join("spec.lzar"), scratch.path().join("out"));
/// let options = Options::new();
/// let mut writer = Writer::create(&file, false, &WriteOptions::new().recovery(5), &options)?;
/// writer.add_paths(&["spec"], &ScanOptions::new())?;
/// let written = writer.finish()?;
///
/// let restored = Archive::open(&file, &options)?.extract(&target, &ExtractOptions::new())?;
/// assert_eq!(restored.entries, written.entries);
/// # Ok::<(), lzar::Error>(())
/// ```
pub struct Writer<'a, W = ()> {
    backend: Backend<'a>,
    site: Site,
    /// Where a new archive appears, unless it goes to a sink.
    location: Option<Location>,
    stamps: Option<StatCache>,
    /// True if a list of paths was empty, or a path was not stored.
    fell_short: bool,
    /// `None` unless this is a repack. Then true if the archive that is read is the one that will be replaced.
    repacks_in_place: Option<bool>,
    sink: Lent<W>,
}

enum Backend<'a> {
    Own(Box<Archiver<'a>>),
    /// For a zip or a tar.
    Other(Box<Exporter<'a>>),
}

impl<'a> Backend<'a> {
    fn new(out: Box<dyn Output + 'a>, write: &WriteOptions, options: &Options) -> Result<Self> {
        match write.0.format {
            Format::Lzar => Ok(Self::Own(Archiver::new(out.into(), None, &write.0, &options.0)?.into())),
            _ => Ok(Self::Other(Exporter::new(out, &write.0, &options.0)?.into())),
        }
    }

    fn sink(&mut self) -> &mut dyn EntrySink {
        match self {
            Self::Own(archiver) => &mut **archiver,
            Self::Other(exporter) => &mut **exporter,
        }
    }
}

/// Fails unless the format is the one that has states.
fn require_states(write: &WriteOptions) -> Result<()> {
    match write.0.format {
        Format::Lzar => Ok(()),
        _ => Err(Error::invalid("only an lzar archive can be a repository, or be added to")),
    }
}

/// An unsafe path that the caller has given is the caller's mistake, and not an archive's.
fn invalid(error: Error) -> Error {
    if error.kind() == ErrorKind::Unsafe { error.with_kind(ErrorKind::Invalid) } else { error }
}

/// A sink that the writer writes to and can still give back.
struct Lent<W>(Arc<Mutex<Option<W>>>);

impl<W: Write> Write for Lent<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        lock(&self.0).as_mut().map_or(Ok(0), |sink| sink.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        lock(&self.0).as_mut().map_or(Ok(()), Write::flush)
    }
}

impl<W> std::fmt::Debug for Writer<'_, W> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Writer").finish_non_exhaustive()
    }
}

impl<'a> Writer<'a> {
    /// Starts an archive that goes to `out`, front to back. [`Archive`] has an example.
    pub fn new(out: impl Write + Send + 'a, write: &WriteOptions, options: &Options) -> Result<Self> {
        Ok(Self::around(
            Backend::new(Box::new(Plain(out, options.0.sink_readers())), write, options)?,
            Site::default(),
            Lent(Arc::default()),
        ))
    }

    /// Starts an archive that appears at `path` once it is finished. With `replace`, it then takes the
    /// place of what is there, atomically. `path` may be a URL or a new repository; see [`Location`].
    pub fn create(
        path: impl AsRef<Path>,
        replace: bool,
        write: &WriteOptions,
        options: &Options,
    ) -> Result<Self> {
        let location = Location::new(path);
        if location.is_series() {
            require_states(write)?;
        }
        let (backend, site) = match output::first_state(&location, replace, &write.0, &options.0)? {
            (Target::Archive(out), site) => (Backend::new(out, write, options)?, site),
            (target, site) => (Backend::Own(Archiver::new(target, None, &write.0, &options.0)?.into()), site),
        };
        let writer = Self::around(backend, site, Lent(Arc::default()));
        Ok(Self { location: Some(location), ..writer })
    }

    /// Starts a new state at the end of the archive at `path`, which is a file or a repository. Entries replace those
    /// of the same path, and what the archive already holds is not stored again. The codec, the
    /// block size and the recovery data are those of the last state, unless `write` sets them.
    ///
    /// A file is locked meanwhile. In a repository, [`finish`](Self::finish) fails if another writer has added a state.
    pub fn append(path: impl AsRef<Path>, write: &WriteOptions, options: &Options) -> Result<Self> {
        let location = Location::new(path);
        let (out, site, base) =
            require_states(write).and_then(|()| output::next_state(&location, &write.0, &options.0))?;
        let archiver = Archiver::new(out, Some(base), &write.0, &options.0)
            .map_err(|error| error.at(location.label()))?;
        Ok(Self::around(Backend::Own(archiver.into()), site, Lent(Arc::default())))
    }

    /// Starts a backup: a dated state that holds exactly what it is given, in the archive at `path`. If there is none,
    /// it is made, for its owner alone to read. Symlinks among the given paths are followed, and the directories that
    /// lead to them are stored too. [`Archive::prune`] has an example.
    ///
    /// What cannot be read is a failure, and keeps the version that it has in the last state of the
    /// [job](WriteOptions::job). So does a path that is gone, a given directory that has become empty, and a mount
    /// point that is no longer one, unless the scan [allows](ScanOptions::allow_empty) that.
    pub fn backup(path: impl AsRef<Path>, write: &WriteOptions, options: &Options) -> Result<Self> {
        let location = Location::new(&path);
        match location.is_series()
            || location.require_appendable().and_then(|()| options.0.has_something_at(&location))?
        {
            false => Self::create(path, false, &WriteOptions(write.0.for_backup()), options),
            true => Self::append(path, &WriteOptions(write.0.for_backup()), options),
        }
    }

    /// Lets the [recipients](crate::Keys::recipient) in `options` read all of the sealed archive at `path`, by
    /// adding slots to a repository, or a state that changes no entry to a file. The keys must also open it.
    pub fn add_recipients(path: impl AsRef<Path>, options: &Options) -> Result<()> {
        let location = Location::new(path);
        let (out, site, base) = output::next_state(&location, &WriteOptions::new().0, &options.0)?;
        let base = Arc::new(base);
        let mark =
            write::add_recipients(out, base.clone(), &options.0).map_err(|it| it.at(location.label()))?;
        mark.inspect(|&mark| site.remember_addition(mark, &base));
        base.events.conclude(())
    }
}

impl<'a, W: Write + Send + 'a> Writer<'a, W> {
    /// Like [`new`](Writer::new), for a caller who wants `sink` back. [`Archive::entry`] has an example.
    pub fn with_sink(sink: W, write: &WriteOptions, options: &Options) -> Result<Self> {
        let sink = Arc::new(Mutex::new(Some(sink)));
        let backend =
            Backend::new(Box::new(Plain(Lent(sink.clone()), options.0.sink_readers())), write, options)?;
        Ok(Self::around(backend, Site::default(), Lent(sink)))
    }

    /// Like [`finish`](Self::finish), and gives the sink back, flushed.
    pub fn finish_with_sink(self) -> Result<(Summary, W)> {
        let sink = self.sink.0.clone();
        let summary = self.finish()?;
        Ok((summary, lock(&sink).take().expect("only this takes the sink")))
    }
}

impl<'a, W> Writer<'a, W> {
    fn around(backend: Backend<'a>, site: Site, sink: Lent<W>) -> Self {
        Self { backend, site, location: None, stamps: None, fell_short: false, repacks_in_place: None, sink }
    }

    /// Adds an entry. `content` is read to its end for a file, and not at all for other kinds.
    ///
    /// If reading fails, the file stays in the archive, marked as [not whole](Entry::is_whole).
    pub fn add(&mut self, entry: Entry, content: impl Read) -> Result<()> {
        self.backend.sink().add(entry, Vec::new(), &mut Dense(content)).map_err(invalid)
    }

    /// Adds a file that counts only if `content` is read to its end, such as a program's output.
    ///
    /// If reading fails, a backup or an addition keeps the file's older version and goes on, with a failure. For any
    /// other writer that is an error, after which it cannot be finished. Empty content counts as a failure if the older
    /// version is not empty, unless `scan` [allows that](ScanOptions::allow_empty).
    pub fn add_stream(&mut self, entry: Entry, mut content: impl Read, scan: &ScanOptions) -> Result<()> {
        if entry.kind != EntryKind::File {
            return Err(Error::invalid("only a file has content").at(entry.path()));
        }
        let entry = Entry { extents: Vec::new(), link: 0, ..entry };
        self.backend.sink().add_stream(entry, &mut content, scan.allow_empty).map_err(invalid)
    }

    /// Adds a file of `size` bytes that is all hole, but for `runs` of data. Each run is an offset and the
    /// bytes there; they come in order and do not overlap.
    pub fn add_sparse(
        &mut self,
        entry: Entry,
        size: u64,
        runs: impl IntoIterator<Item = (u64, impl Read)>,
    ) -> Result<()> {
        self.backend.sink().add(entry, Vec::new(), &mut Runs::new(size, runs.into_iter())).map_err(invalid)
    }

    /// Like [`add`](Self::add), for an entry that also has `other_paths` as hard links.
    pub fn add_linked(
        &mut self,
        entry: Entry,
        other_paths: impl IntoIterator<Item = impl AsRef<[u8]>>,
        content: impl Read,
    ) -> Result<()> {
        if entry.is_dir() {
            return Err(Error::invalid("a directory cannot have hard links").at(entry.path()));
        }
        let others = other_paths.into_iter().map(|path| path.as_ref().into()).collect();
        self.backend.sink().add(entry, others, &mut Dense(content)).map_err(invalid)
    }

    /// Adds each path, and all below it. A leading `/` or `../` is not stored.
    ///
    /// A file that cannot be read, or changes meanwhile, is a failure that does not stop the rest. An
    /// addition reads every file to see whether it has changed, unless it has a
    /// [cache](ScanOptions::cache_dir).
    pub fn add_paths(&mut self, paths: &[impl AsRef<Path>], scan: &ScanOptions) -> Result<()> {
        lzar_disk::limit_readers(self.backend.sink().readers(), paths, scan);
        self.fell_short |= match &mut self.backend {
            Backend::Own(archiver) => {
                lzar_disk::add_paths(archiver, &self.site, &mut self.stamps, paths, scan)?
            }
            Backend::Other(exporter) => exporter.add_paths(&self.site, paths, scan)?,
        };
        Ok(())
    }

    /// Adds the members of a ustar, pax or GNU tar, or of several that were joined. They may be
    /// compressed with gzip, bzip2, xz, lzma, zstd or lz4. Of `scan`, the exclusions and
    /// [`xattrs`](ScanOptions::xattrs) apply.
    ///
    /// A member that the tar repeats ends as its last version, and an absolute name loses its leading
    /// `/`. A member that would reach outside the tree is a failure that does not stop the rest. A tar
    /// that is damaged, or cut inside a member, is an error, after which the writer is best dropped.
    /// A tar without an end marker may lack members. For a new archive that is a failure, which the state records.
    /// For one that would be replaced or added to, it is an error.
    ///
    /// ```
    /// use lzar::{Archive, Entry, EntryKind, ExtractOptions, Options, ScanOptions, WriteOptions, Writer};
    ///
    /// let (options, mut first, mut tar, mut second) = (Options::new(), Vec::new(), Vec::new(), Vec::new());
    /// let mut writer = Writer::new(&mut first, &WriteOptions::new(), &options)?;
    /// writer.add(Entry::new("a.txt", EntryKind::File), &b"hello"[..])?;
    /// writer.finish()?;
    /// Archive::new(first, &options)?.write_tar(&mut tar, &ExtractOptions::new())?;
    ///
    /// let mut writer = Writer::new(&mut second, &WriteOptions::new(), &options)?;
    /// writer.add_tar(&tar[..], &ScanOptions::new())?;
    /// assert_eq!(writer.finish()?.content_bytes, 5);
    /// # Ok::<(), lzar::Error>(())
    /// ```
    pub fn add_tar(&mut self, input: impl Read, scan: &ScanOptions) -> Result<()> {
        // A file that has been stamped may now be replaced by other content.
        self.stamps = None;
        let ending = match &mut self.backend {
            Backend::Own(archiver) => lzar_foreign::add_tar(archiver, input, scan)?,
            Backend::Other(exporter) => exporter.add_tar(input, scan)?,
        };
        self.end_import(ending)
    }

    /// Keeps members that may not be all from taking the place of an older archive or state.
    fn end_import(&mut self, ending: Ending) -> Result<()> {
        if let Ending::Incomplete(why) = ending {
            // Nothing tells whether a remote location holds an older archive.
            let may_replace =
                self.site.replaced.is_some() || self.location.as_ref().is_some_and(Location::is_remote);
            match &mut self.backend {
                Backend::Own(archiver) if !may_replace && archiver.base().is_none() => {
                    archiver.account().found.merge(Losses::gap(false));
                    archiver.events().fail(why);
                }
                Backend::Other(exporter) if !may_replace => exporter.events().fail(why),
                _ => return Err(why.adding("nothing was written")),
            }
        }
        self.fell_short |= self.backend.sink().summary().failed > 0;
        Ok(())
    }

    /// Adds the selected members of a zip, a 7z or a tar. Content that is damaged is an error, after which the writer
    /// is best dropped. An encrypted one becomes a plain archive only if the keys [say so](crate::Keys::decrypt).
    pub fn add_foreign(&mut self, foreign: &Foreign, selection: &Selection) -> Result<()> {
        let foreign = &foreign.0;
        self.spare_the_input(foreign.found.identity)?;
        self.stamps = None;
        let ending = match &mut self.backend {
            Backend::Own(archiver) => contents::add_to(foreign, archiver, selection)?,
            Backend::Other(exporter) => contents::copy_members(foreign, selection, true, &mut **exporter)?,
        };
        self.end_import(ending)
    }

    /// Fails if the output would replace the input, whose `identity` is its inode. A conversion to another format may
    /// lose something.
    fn spare_the_input(&self, identity: Option<(u64, u64)>) -> Result<()> {
        match self.site.replaced.as_ref().and_then(|old| old.status()) {
            Some(old) if Some(old.inode) == identity => {
                Err(Error::invalid("the output is the input itself; give another name"))
            }
            _ => Ok(()),
        }
    }

    /// Adds every entry of `archive`'s chosen state. Any damage that bears on them is an error. So is
    /// other damage, which may hide a later state, unless a state is [chosen](Options::at).
    pub fn add_archive(&mut self, archive: &Archive) -> Result<()> {
        self.add_selected(archive, &Selection::new())
    }

    /// Like [`add_archive`](Self::add_archive), for some of the entries. A warning names each entry that shares
    /// content with an excluded path of any state.
    pub fn add_selected(&mut self, archive: &Archive, selection: &Selection) -> Result<()> {
        let archive = &archive.0;
        if let Some(own) =
            self.location.as_ref().filter(|own| own.is_remote() && from_archive::lies_at(archive, own))
        {
            return Err(Error::invalid("a remote archive is not rewritten in place; give a new location")
                .at(own.label()));
        }
        let replaced = self.site.replaced.as_ref().and_then(|old| old.status());
        let itself = replaced.filter(|status| Some(status.inode) == archive.identity);
        if itself.is_some_and(|status| status.size != archive.len()) {
            return Err(Error::new(
                ErrorKind::Io,
                "the archive has changed since it was opened; nothing was written",
            ));
        }
        if itself.is_some() {
            jobs::require_one_job(archive)?;
        }
        let spared = self.spare_the_input(archive.identity);
        self.repacks_in_place = Some(itself.is_some());
        match &mut self.backend {
            Backend::Own(archiver) => write::add_archive(archiver, archive, selection),
            Backend::Other(exporter) => {
                spared.and_then(|()| write::export_archive(&mut **exporter, archive, selection))
            }
        }
    }

    /// Keeps an open file out of the archive, as `create` and `append` do with the archive itself.
    pub fn leave_out(&mut self, file: impl AsHandle) -> Result<()> {
        self.site.leave_out(file)
    }

    /// Writes what is left, and makes the archive or the addition final. A file is synced first.
    ///
    /// A backup or an addition that could read nothing, or would leave no entry at all, is an error and adds nothing.
    pub fn finish(mut self) -> Result<Summary> {
        if let Backend::Own(archiver) = &mut self.backend {
            archiver.flush()?;
        }
        self.spare_the_old_archive()?;
        let archiver = match self.backend {
            Backend::Own(archiver) => archiver,
            Backend::Other(exporter) => return exporter.finish(),
        };
        let (base, events, options) =
            (archiver.base().cloned(), archiver.events().clone(), archiver.options().clone());
        let (is_backup, finished) = (archiver.is_backup(), write::finish(*archiver)?);
        match (&base, &self.location) {
            (Some(base), _) => self.site.remember_addition(finished.mark, base),
            (_, Some(location)) => {
                self.site.remember_new(location, finished.mark, finished.drawn, is_backup, &options)
            }
            _ => {}
        }
        if let Some(stamps) = self.stamps.filter(|_| !options.dry_run) {
            stamps.save(&finished, &events);
        }
        events.conclude(finished.summary)
    }

    /// Keeps an archive that holds nothing from replacing one that holds something.
    fn spare_the_old_archive(&mut self) -> Result<()> {
        let (is_empty, refuse) =
            (self.backend.sink().summary().entries == 0, |why| Err(Error::new(ErrorKind::Io, why)));
        let has_files =
            if let Backend::Own(archiver) = &self.backend { archiver.has_files() } else { !is_empty };
        match self.site.replaced.as_ref().filter(|_| !has_files) {
            Some(_) if self.fell_short && is_empty => {
                refuse("nothing could be stored, so the old archive stays")
            }
            Some(old)
                if self.repacks_in_place.is_some_and(|in_place| in_place || is_empty)
                    && old.holds_files() =>
            {
                refuse("the state holds no file, so the archive that it would replace stays")
                    .map_err(|error| error.advising(Advice::ChooseState(None)))
            }
            Some(old) if old.holds_files() => refuse(
                "the new archive holds no file, so the one that it would replace stays; is a disk not mounted? \
                 If not, delete the old archive first",
            ),
            _ => Ok(()),
        }
    }
}
