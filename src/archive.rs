//! An archive opened for reading.

use std::io::{Read, Write};
use std::path::Path;

use lzar_core::output::from_archive;
use lzar_core::read::content::{entry_reader, sequence};
use lzar_core::read::{info, log, lookup, open, slots};
use lzar_core::repair::prospects;
use lzar_disk::diff::{disk, states};
use lzar_disk::prune;
use lzar_disk::restore::{extraneous, whole};
use lzar_foreign::tar::export;
use lzar_store::Source;

use crate::*;

/// An archive that can be read in any order. For a pipe, see [`Stream`](crate::Stream).
///
/// Cloning is cheap. All clones, and all readers of their entries, share one bounded cache of decoded blocks.
///
/// A damaged archive opens too. Each operation then reports the damage that it meets as a failure
/// (see [`Options`]) and goes on with whatever is provably whole. A sealed archive opens with no key at all, to be
/// verified or repaired.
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
#[derive(Clone, Debug)]
pub struct Archive(#[doc(hidden)] pub lzar_core::read::Archive);

impl Archive {
    /// Opens a file, a URL or a repository; see [`Location`]. An input that cannot seek is first read into a temporary
    /// file. While an addition is under way, the archive ends with its last finished state.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        open::open(path.as_ref(), &options.0).map(Self)
    }

    /// Opens an archive in memory, or wherever else `source` reads from.
    pub fn new(source: impl ReadAt + 'static, options: &Options) -> Result<Self> {
        lzar_core::read::Archive::from_source(Source::new(source)?, &options.0).map(Self)
    }

    /// The same archive, showing another state, which is named as for [`Options::at`]. Little or nothing is
    /// read again.
    pub fn at(&self, state: &str) -> Result<Self> {
        self.0.at(state).map(Self)
    }

    /// Every entry, sorted so that a directory comes just before what it holds.
    pub fn entries(&self) -> Result<Vec<Entry>> {
        self.select(&Selection::new())
    }

    /// The selected entries, in the same order. For plain names, only the catalogs that may hold them
    /// are decoded.
    pub fn select(&self, selection: &Selection) -> Result<Vec<Entry>> {
        lookup::select(&self.0, selection)
    }

    /// Like [`select`](Self::select), for a caller who will use the content. A selected path that the state records as
    /// missing, or as older than itself, is then a failure and not a warning.
    pub fn select_to_restore(&self, selection: &Selection) -> Result<Vec<Entry>> {
        lookup::select_to_restore(&self.0, selection)
    }

    /// The entry with exactly this path, if there is one. Only the catalogs that may hold it are decoded.
    ///
    /// ```
    /// # use lzar::{Archive, Entry, EntryKind, Options, WriteOptions, Writer};
    /// let mut writer = Writer::with_sink(Vec::new(), &WriteOptions::new(), &Options::new())?;
    /// writer.add(Entry::new("notes/a.txt", EntryKind::File), &b"hello"[..])?;
    /// let (_, bytes) = writer.finish_with_sink()?;
    ///
    /// let archive = Archive::new(bytes, &Options::new())?;
    /// assert_eq!(archive.entry("notes/a.txt")?.map(|entry| entry.size()), Some(5));
    /// assert_eq!(archive.children("")?[0].path(), b"notes");
    /// # Ok::<(), lzar::Error>(())
    /// ```
    pub fn entry(&self, path: impl AsRef<[u8]>) -> Result<Option<Entry>> {
        lookup::entry(&self.0, path.as_ref())
    }

    /// The entries directly in a directory, in order; the empty path is the top. A directory that has no entry
    /// of its own, but has entries below it, is given as [`Entry::new`] makes it.
    pub fn children(&self, directory: impl AsRef<[u8]>) -> Result<Vec<Entry>> {
        lookup::children(&self.0, directory.as_ref())
    }

    /// Every entry, decoded as it is asked for. A directory comes before what it holds.
    ///
    /// An entry is given as soon as no later catalog can change it. So in an archive that was written once, in
    /// order, the first entries come at once and memory stays small. A failure is an item, and the rest follow.
    pub fn iter(&self) -> Result<Entries> {
        lookup::iter(&self.0)
    }

    /// The content of one of this archive's entries. Only the blocks that are read get decoded, and no byte is
    /// returned before its block's hash has been checked. Reading fails for an entry of another archive.
    pub fn read(&self, entry: &Entry) -> EntryReader {
        entry_reader::read(&self.0, entry)
    }

    /// Hands `visit` the content of each entry in turn. Unlike many calls of [`read`](Self::read), it
    /// decodes ahead in parallel, and each block once.
    pub fn read_each(
        &self,
        entries: &[Entry],
        visit: impl FnMut(&Entry, &mut dyn Read) -> Result<()>,
    ) -> Result<()> {
        sequence::read_each(&self.0, entries, visit)
    }

    /// Restores entries below `directory`, which is made if it is missing. Each block is decoded once.
    /// A directory that has to be made for a selected entry gets its metadata from the archive too.
    ///
    /// A missing codec, or more content than the options allow or the disk holds, is an error before anything is written.
    /// It is a failure if the state records a selected path as missing, torn or older than itself.
    pub fn extract(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Summary> {
        whole::extract(&self.0, directory.as_ref(), options)
    }

    /// Finds what `directory` holds and the chosen state lacks, for [`ExtractOptions::delete`]. It looks only
    /// below the selected directories, through no symlink. It takes nothing from another mount.
    ///
    /// It spares what `options` exclude or [spare](ExtractOptions::spare), sockets, the archive, and all that a
    /// backup has left out or would leave out. Other states do not record that: see [`Surplus::is_certain`].
    ///
    /// ```
    /// use lzar::{Archive, Existing, ExtractOptions, Options, ScanOptions, WriteOptions, Writer};
    ///
    /// # let scratch = tempfile::tempdir()?;
    /// # let (file, home) = (scratch.path().join("a.lzar"), scratch.path());
    /// # std::fs::create_dir(home.join("notes"))?;
    /// let mut writer = Writer::backup(&file, &WriteOptions::new(), &Options::new())?;
    /// writer.add_paths(&["notes"], &ScanOptions::new().base(home))?;
    /// writer.finish()?;
    /// std::fs::write(home.join("notes/new.txt"), "made after the backup")?;
    ///
    /// let (archive, update) = (Archive::open(&file, &Options::new())?, ExtractOptions::new().existing(Existing::Update));
    /// let surplus = archive.surplus(home, &update)?;
    /// assert!(surplus.is_certain());
    /// assert_eq!(archive.extract(home, &update.delete(surplus))?.removed, 1);
    /// # Ok::<(), lzar::Error>(())
    /// ```
    pub fn surplus(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Surplus> {
        extraneous::surplus(&self.0, directory.as_ref(), options)
    }

    /// Writes the selected entries to `out` as a pax tar, with holes, attributes and hard links.
    /// [`Writer::add_tar`](crate::Writer::add_tar) has an example.
    ///
    /// A tar cannot take back a member that it has begun, so content that is lost is an error, which
    /// leaves the tar without its end. [`ExtractOptions::same_owner`] has no bearing.
    pub fn write_tar(&self, out: impl Write, options: &ExtractOptions) -> Result<Summary> {
        export::write_tar(&self.0, out, options)
    }

    /// Like [`write_tar`](Self::write_tar), to a file that appears only once it is complete. An existing file is
    /// replaced only with [`Existing::Overwrite`], and this archive itself never is.
    pub fn write_tar_to(&self, path: impl AsRef<Path>, options: &ExtractOptions) -> Result<Summary> {
        export::write_tar_to(&self.0, path.as_ref(), options)
    }

    /// Whether it is a repository, and not a single archive or a series.
    pub fn is_repository(&self) -> bool {
        self.0.survey.is_some()
    }

    /// Describes the archive. No block is decoded, so no codec need be at hand.
    pub fn info(&self) -> Result<Info> {
        info::info(&self.0)
    }

    /// The states up to the chosen one, oldest first, each with what it changed. If a [job](crate::options::Options::job) is
    /// chosen, only its states are listed. No block is read.
    pub fn log(&self) -> Result<Vec<StateLog>> {
        log::log(&self.0)
    }

    /// The states, up to the chosen one, that changed an entry at or below `path`. If no such state has the path, it
    /// is taken as a pattern, and the list has an item for each state and each match.
    pub fn log_path(&self, path: impl AsRef<[u8]>) -> Result<Vec<PathLog>> {
        log::log_path(&self.0, path.as_ref())
    }

    /// Describes the slots of a sealed archive. This works without a key, but the result is then not authenticated.
    pub fn slots(&self) -> Result<Vec<SlotInfo>> {
        slots::slots(&self.0)
    }

    /// Writes an [append key](crate::Keys::append_key) file to `out`. With that key, a machine can list the archive
    /// and add to it, but cannot read the content of any file.
    pub fn append_key(&self, out: impl Write) -> Result<()> {
        slots::append_key(&self.0, out)
    }

    /// Compares the selected paths with those below `scan`'s base, byte for byte. New files are looked
    /// for under the paths that were archived. What a reproducible state does not keep is not compared,
    /// nor what a backup has recorded as left out, nor the directories above a backup's paths.
    pub fn diff(&self, selection: &Selection, scan: &ScanOptions) -> Result<Vec<Difference>> {
        disk::diff(&self.0, selection, scan)
    }

    /// What has changed in the selected paths from the state `from` to the chosen one. `from` is named as for
    /// [`Options::at`](crate::Options::at). Blocks are read only where both versions of a file have the same size but
    /// are stored in different places.
    pub fn diff_from(&self, from: &str, selection: &Selection) -> Result<Vec<Difference>> {
        states::diff_from(&self.0, from, selection)
    }

    /// Reads every record of every state, and decodes every block. Problems go in the report, and are not sent as
    /// events; an error means that the check itself failed. A sealed archive can be checked without a key, but is then
    /// not [authenticated](Report::authenticated).
    ///
    /// Damage is [remembered](crate::Keys::remember_in), so that the next backup stores its files again.
    pub fn verify(&self) -> Result<Report> {
        prospects::verify(&self.0, None)
    }

    /// Like [`verify`](Self::verify), but reads only `percent` of the content. It still checks the entries of all states,
    /// and that no pack is missing. If the keys [remember](crate::Keys::remember_in), each call takes the next share, and
    /// otherwise a random one.
    pub fn verify_sample(&self, percent: f64) -> Result<Report> {
        match percent > 0.0 && percent <= 100.0 {
            true => prospects::verify(&self.0, Some(percent / 100.0)),
            false => Err(Error::invalid("a sample is above 0 and up to 100 percent")),
        }
    }

    /// Copies the states that `to` lacks, and only the content that it lacks. `to` is a file or a repository, and is made if
    /// it is missing. `states` are named as for [`Options::at`]; with none, all are taken, or all of the chosen
    /// [job](Options::job).
    ///
    /// A new copy is sealed like this archive, unless the [keys](crate::Keys) name other recipients. Signatures stay between
    /// repositories that have the same secrets, or none. A series that is copied onto itself becomes a repository.
    ///
    /// ```
    /// use lzar::{Archive, Options, ScanOptions, WriteOptions, Writer};
    ///
    /// # let scratch = tempfile::tempdir()?;
    /// # let (here, there) = (scratch.path().join("here/"), scratch.path().join("there/"));
    /// let mut writer = Writer::backup(&here, &WriteOptions::new(), &Options::new())?;
    /// writer.add_paths(&["spec"], &ScanOptions::new())?;
    /// writer.finish()?;
    ///
    /// let archive = Archive::open(&here, &Options::new())?;
    /// assert!(archive.copy(&there, &[])?.states[0].copied);
    /// assert_eq!(archive.copy(&there, &[])?.archive_bytes, 0);
    /// # Ok::<(), lzar::Error>(())
    /// ```
    pub fn copy(&self, to: impl AsRef<Path>, states: &[&str]) -> Result<Copied> {
        lzar_core::copy::copy(&self.0, &lzar_base::Location::new(to), states)
    }

    /// Writes the original archive to `out`, byte for byte, if it is sound or its recovery data can
    /// make it so. Otherwise it writes a sound archive of what survives, and the report has problems.
    pub fn repair(&self, out: impl Write + Send) -> Result<Report> {
        from_archive::repair(&self.0, out)
    }

    /// Like [`repair`](Self::repair), to a file that appears only once it is complete, as with
    /// [`Writer::create`](crate::Writer::create). `path` must not be the damaged archive itself.
    ///
    /// A repository is the exception: it is repaired in place if `path` is its own location. Only with `replace` does that
    /// give up what is lost, and record the loss in the states.
    pub fn repair_to(&self, path: impl AsRef<Path>, replace: bool) -> Result<Report> {
        from_archive::repair_to(&self.0, path.as_ref(), replace)
    }

    /// Writes the states that `options` keep to `path`, with their dates and labels, and numbered from 1.
    ///
    /// If the archive is a file, `path` may be that same file, which is then locked meanwhile. Another file is
    /// replaced only with `replace`, and an object never is. Both archives are verified, and if anything
    /// fails the old one stays as it is. A sealed archive stays sealed for the same recipients, unless the
    /// [keys](crate::Keys) name others. It is an error if the archive is added to while it is written to another place.
    ///
    /// A repository is pruned in place if `path` is its own location, and backups may run meanwhile. Only the packs that it
    /// moves are read. See [`PruneOptions::grace`].
    ///
    /// ```
    /// use lzar::{Archive, Options, PruneOptions, ScanOptions, WriteOptions, Writer};
    ///
    /// # let scratch = tempfile::tempdir()?;
    /// # let file = scratch.path().join("spec.lzar");
    /// for _night in 0..3 {
    ///     let mut writer = Writer::backup(&file, &WriteOptions::new(), &Options::new())?;
    ///     writer.add_paths(&["spec"], &ScanOptions::new())?;
    ///     writer.finish()?;
    /// }
    /// Archive::open(&file, &Options::new())?.prune(&file, false, &PruneOptions::new().keep_last(2))?;
    /// assert_eq!(Archive::open(&file, &Options::new())?.log()?.len(), 2);
    /// # Ok::<(), lzar::Error>(())
    /// ```
    pub fn prune(&self, path: impl AsRef<Path>, replace: bool, options: &PruneOptions) -> Result<Pruned> {
        prune::prune(&self.0, path.as_ref(), replace, options)
    }

    /// Shows the chosen state at `directory`, read-only and to this user alone. It is ready when this returns.
    ///
    /// That needs FUSE, and for a user other than root the program `fusermount3`. Setuid bits and devices have no
    /// effect in a mount. A program that reads damaged content gets `EIO`, and the cause is sent as a failure.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub fn mount(&self, directory: impl AsRef<Path>) -> Result<Mount> {
        lzar_mount::mount(&self.0, directory.as_ref(), lzar_mount::View::of_one_state)
    }

    /// Like [`mount`](Self::mount), with a folder for each state, named by its number, and the symlink `latest`.
    #[cfg(all(feature = "mount", target_os = "linux"))]
    pub fn mount_all_states(&self, directory: impl AsRef<Path>) -> Result<Mount> {
        lzar_mount::mount(&self.0, directory.as_ref(), lzar_mount::View::of_all_states)
    }
}
