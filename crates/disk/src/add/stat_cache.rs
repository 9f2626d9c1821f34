//! Stamps: how each file looked on disk when a state took it in. A file that still looks so is not read.
//!
//! Inode numbers and change times would make an archive depend on the disk and the clock, so stamps live in a cache,
//! in one file for each state. That file is named by the state's digest. If it is missing or damaged, the only cost is
//! that files are read again.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use lzar_base::sys::{self, OpenDir, Status, Writers, bytes};
use lzar_base::{Error, Events, Hash, hash};
use lzar_core::write::Finished;
use lzar_core::write::base::Former;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes};

use crate::scan::stamps_in;

const MAGIC: &[u8] = b"lzar stamps 2\n";
/// File times come from a clock that moves in ticks of up to 10 ms.
const FINE_GRAIN: Duration = Duration::from_millis(50);
/// FAT keeps times to two seconds, and some other file systems to one.
const COARSE_GRAIN: Duration = Duration::from_millis(2050);
/// Until the system has written a mapped page back, which takes half a minute, further writes to it move no time.
const WRITEBACK: Duration = Duration::from_secs(600);
/// The stamps of an archive that has not been added to for this long are deleted.
const SHELF_LIFE: Duration = Duration::from_secs(100 * 24 * 3600);

type Key = [u8; 8];
type Looks = [u8; 16];

/// The hash of a path, and the hash of that path together with the file's status.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Stamp(Key, Looks);

fn short_hash<const N: usize>(bytes: &[u8]) -> [u8; N] {
    *hash(bytes).first_chunk().expect("a hash is 32 bytes")
}

/// Makes the stamps of one scan.
#[derive(Clone, Copy)]
pub struct Stamper {
    /// When the scan started, before any file was examined, as time since 1970.
    started: Duration,
    /// The options that decide what is taken of a file.
    options: u64,
}

impl Stamper {
    pub fn new(xattrs: bool, reproducible: bool) -> Self {
        let started = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            started,
            options: u64::from(xattrs) | u64::from(reproducible) << 1 | u64::from(sys::user()) << 2,
        }
    }

    /// Whether every later change of the file will show in its status.
    fn is_telling(&self, status: &Status) -> bool {
        let (seconds, nanos) = status.changed;
        let is_coarse = nanos % 10_000_000 == 0;
        // Images such as squashfs, and FAT and sshfs, report the modification time as the change time too.
        let is_a_copy = is_coarse && status.changed == status.modified;
        // A second change within the same tick of the clock would leave the time as it is.
        let grain = if is_coarse { COARSE_GRAIN } else { FINE_GRAIN };
        let has_settled =
            seconds > 0 && Duration::new(seconds as u64, nanos) < self.started.saturating_sub(grain);
        // Pseudo files claim to be empty, and change without a trace.
        status.is_file() && status.size > 0 && has_settled && !is_a_copy
    }

    /// Whether every write to an open file from now on will move its times, even one through a memory map.
    pub fn sees_writes(&self, file: &File, status: &Status) -> bool {
        let has_rested =
            || Duration::from_secs(status.changed.0 as u64) < self.started.saturating_sub(WRITEBACK);
        self.is_telling(status)
            && match sys::writers(file) {
                Writers::None => true,
                Writers::Possible => false,
                Writers::Unknown => has_rested(),
            }
    }

    pub fn stamp(&self, path: &[u8], status: &Status) -> Option<Stamp> {
        let Status { inode: (_, inode), size, modified, changed, .. } = *status;
        // The device's number is left out, since it changes from one mount to the next.
        let times = [modified, changed].map(|(seconds, nanos)| [seconds as u64, nanos.into()]);
        let facts =
            [[inode, size], times[0], times[1], [self.options, 0]].map(|pair| pair.map(u64::to_le_bytes));
        let looks = || short_hash(&[facts.as_flattened().as_flattened(), path].concat());
        self.is_telling(status).then(|| Stamp(short_hash(path), looks()))
    }
}

/// The stamps of the state that an addition compares the disk with, and those of the addition itself.
pub struct StatCache {
    directory: PathBuf,
    before: Saved,
    /// For each of those, whether the addition has put its own in its place.
    is_renewed: Vec<bool>,
    new: Vec<Stamp>,
}

/// The stamps of one state.
#[derive(Default)]
struct Saved {
    /// The digest of the state before it in its job, or zeros.
    earlier: Hash,
    /// Sorted.
    stamps: Vec<Stamp>,
}

/// The position of one path's stamp among sorted ones.
fn find(stamps: &[Stamp], key: Key) -> Option<usize> {
    stamps.binary_search_by_key(&u64::from_be_bytes(key), |stamp| u64::from_be_bytes(stamp.0)).ok()
}

impl StatCache {
    pub(crate) fn load(directory: &Path, former: Option<&Former>, events: &Events) -> Self {
        let found = former.map(|former| read(directory, &former.digest, former.entries.len())).transpose();
        let before = found.unwrap_or_else(|error| {
            if error.kind() != io::ErrorKind::NotFound {
                events.note(format_args!("reading every file: {}", Error::from(error).at(bytes(directory))));
            }
            None
        });
        let before = before.unwrap_or_default();
        Self {
            directory: directory.to_owned(),
            is_renewed: vec![false; before.stamps.len()],
            before,
            new: Vec::new(),
        }
    }

    /// Gives the stamps of a state to its copy in another archive. Without them, files are only read again.
    pub(crate) fn pass_on(cache: &Path, from: &Hash, to: &Hash, is_replaced: bool) {
        let directory = stamps_in(cache);
        let Ok(Saved { earlier, stamps: new }) = read(&directory, from, 1 << 24) else { return };
        let stamps = Self { directory, before: Saved::default(), is_renewed: Vec::new(), new };
        if stamps.write(to, &Hash::default()).is_ok() && is_replaced && from != to {
            [from, &earlier].into_iter().for_each(|old| _ = fs::remove_file(file_of(&stamps.directory, old)));
        }
    }

    pub(crate) fn had(&self, stamp: &Stamp) -> bool {
        find(&self.before.stamps, stamp.0)
            .is_some_and(|at| self.before.stamps[at] == *stamp && !self.is_renewed[at])
    }

    pub(crate) fn keep(&mut self, stamp: Stamp) {
        match find(&self.before.stamps, stamp.0) {
            Some(at) => (self.before.stamps[at], self.is_renewed[at]) = (stamp, true),
            None => self.new.push(stamp),
        }
    }

    /// Writes the stamps of a finished state. Files that were not read for it keep their earlier stamps.
    pub fn save(mut self, Finished { mark, paths, former, .. }: &Finished, events: &Events) {
        let has_others = self.is_renewed.contains(&false);
        for row in former.iter().flat_map(|it| it.0.entries.iter()).take_while(|_| has_others) {
            if let Some(at) =
                find(&self.before.stamps, short_hash(row.path())).filter(|&at| !self.is_renewed[at])
            {
                // A hard link may have been found changed under another of its names.
                self.is_renewed[at] = row.entry().link == 0 && !paths.contains(row.path());
            }
        }
        let mut stays = self.is_renewed.iter();
        self.before.stamps.retain(|_| stays.next() == Some(&true));
        // Of two stamps for one path, the later counts.
        self.new.reverse();
        self.new.sort_by_key(|stamp| u64::from_be_bytes(stamp.0));
        self.new.dedup_by_key(|stamp| stamp.0);
        let earlier = former.as_ref().filter(|(_, is_of_job)| *is_of_job).map(|(former, _)| former.digest);
        if let Err(error) = self.write(&mark.digest, &earlier.unwrap_or_default()) {
            let error = Error::from(error).at(bytes(&self.directory));
            events.note(format_args!(
                "the next addition will read every file, since no cache can be kept: {error}"
            ));
        }
        // The stamps of the state before stay, for a copy of the archive that lacks this addition.
        let _ = fs::remove_file(file_of(&self.directory, &self.before.earlier));
        let _ = self.sweep();
    }

    fn write(&self, digest: &Hash, earlier: &Hash) -> io::Result<()> {
        let parts = [MAGIC, digest, earlier, self.before.stamps.as_bytes(), self.new.as_bytes()];
        let sum =
            parts.iter().fold(&mut blake3::Hasher::new(), |hasher, part| hasher.update(part)).finalize();
        sys::make_private_dir(&self.directory)?;
        let mut file = tempfile::Builder::new().prefix(PARTIAL).tempfile_in(&self.directory)?;
        parts
            .into_iter()
            .chain([&sum.as_bytes()[..]])
            .try_for_each(|part| file.as_file_mut().write_all(part))?;
        file.persist(file_of(&self.directory, digest)).map(drop).map_err(|failed| failed.error)
    }

    /// Deletes old files of stamps, and nothing else.
    fn sweep(&self) -> io::Result<()> {
        let open = OpenDir::at(&self.directory)?;
        let oldest =
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(SHELF_LIFE).as_secs() as i64;
        for (name, _) in open.dir().names()? {
            let is_ours = name.starts_with(PARTIAL.as_bytes()) || blake3::Hash::from_hex(&name).is_ok();
            if is_ours && open.dir().status(&name, false)?.modified.0 < oldest {
                open.dir().remove_file(&name)?;
            }
        }
        Ok(())
    }
}

/// How the name of a file starts while it is written.
const PARTIAL: &str = ".lzar-stamps-";

fn file_of(directory: &Path, digest: &Hash) -> PathBuf {
    directory.join(blake3::Hash::from(*digest).to_hex().as_str())
}

/// The stamps of the state with this digest, which has `entries` entries.
fn read(directory: &Path, digest: &Hash, entries: usize) -> io::Result<Saved> {
    let mut file = sys::open_at_once(&file_of(directory, digest))?;
    let status = Status::of(&file)?;
    // Whoever can write stamps can keep changes out of a backup.
    if !status.is_file() || status.uid != sys::user() || status.mode & 0o022 != 0 {
        return Err(io::Error::other("its stamps are not private"));
    }
    // Stamps of removed files linger for one state, so there can be more than entries.
    let (mut head, mut earlier, mut sum) = ([0; MAGIC.len() + 32], [0; 32], [0; 32]);
    let count = status.size.saturating_sub(head.len() as u64 + 64) as usize / size_of::<Stamp>();
    let mut stamps = vec![Stamp::new_zeroed(); count.min(entries + (1 << 22))];
    let read = [&mut head[..], &mut earlier, stamps.as_mut_bytes(), &mut sum]
        .into_iter()
        .try_for_each(|it| file.read_exact(it));
    let actual = blake3::Hasher::new().update(&head).update(&earlier).update(stamps.as_bytes()).finalize();
    if read.is_err() || actual != sum || head[..] != [MAGIC, digest].concat() {
        return Err(io::Error::other("its stamps are damaged, or of another version"));
    }
    stamps.sort_unstable_by_key(|stamp| u64::from_be_bytes(stamp.0));
    Ok(Saved { earlier, stamps })
}

#[cfg(test)]
mod tests {
    use super::*;
    use lzar_base::EntryKind;

    #[test]
    fn only_a_settled_and_true_change_time_gives_a_stamp() {
        let stamper = Stamper { started: Duration::new(1000, 500_000_000), options: 0 };
        let file = Status { kind: Some(EntryKind::File), size: 1, ..Status::default() };
        for (changed, modified, is_stamped) in [
            ((1000, 400_000_001), (1000, 400_000_001), true),
            ((1000, 460_000_001), (5, 0), false),
            ((1001, 1), (5, 0), false),
            ((999, 0), (5, 0), false),
            ((998, 0), (5, 0), true),
            ((998, 0), (998, 0), false),
            ((0, 0), (5, 0), false),
        ] {
            let status = Status { changed, modified, ..file };
            assert_eq!(stamper.stamp(b"f", &status).is_some(), is_stamped, "{changed:?}");
            assert!(stamper.stamp(b"f", &Status { size: 0, ..status }).is_none());
        }
    }
}
