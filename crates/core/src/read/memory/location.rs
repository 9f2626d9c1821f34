//! What this machine has written to a location. An archive cannot show that it is an older copy of itself, nor an
//! empty folder that its disk is not mounted.

use std::path::{Path, PathBuf};

use lzar_base::sys::{self, Status, bytes};
use lzar_base::{Cursor, Error, ErrorKind, Events, Hash, Location, Put, Result, crc, escape, hash};
use lzar_format::{ArchiveId, Begin, Descent, Scope};
use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::files::{notes_about, write_note};
use crate::options::Options;
use crate::read::archive::Archive;
use crate::read::jobs::{job_in, recorded_jobs};
use crate::read::layout::digest_in_repository;
use crate::repository::Survey;

/// How many archives are remembered for one location, such as those on disks that take turns.
const ARCHIVES: usize = 64;

/// An archive as it was after one of its states.
#[derive(Clone, Copy, Default, PartialEq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Mark {
    pub id: ArchiveId,
    pub descent: Descent,
    pub state: U32,
    pub digest: Hash,
}

impl Mark {
    /// That of the last finished state, unless its end is lost.
    pub fn of(archive: &Archive) -> Result<Option<Self>> {
        let Some(last) = archive.layout.finished().last() else { return Ok(None) };
        let mark =
            |digest| Self { id: archive.id(), descent: archive.descent(), state: last.number.into(), digest };
        Ok(last.digest(&archive.reader)?.map(mark))
    }

    /// That of a state in the repository with this id. The checksum of its job's name takes the place of its number.
    pub fn in_repository(id: ArchiveId, begin: &Begin, scope: Option<&[u8]>) -> Result<Self> {
        let job = scope.map(Scope::parse).transpose()?.as_ref().and_then(job_in).unwrap_or_default();
        let (descent, state) =
            (Descent { original: id, generation: 0.into() }, crc(job.name().as_bytes()).into());
        Ok(Self { id, descent, state, digest: digest_in_repository(begin) })
    }

    /// A prune may have dropped a state of a repository, but then its job has a later one.
    fn is_in_repository(&self, archive: &Archive) -> Result<bool> {
        if archive
            .finished()
            .iter()
            .any(|state| digest_in_repository(&state.begin)[..16] == self.digest[..16])
        {
            return Ok(true);
        }
        let later =
            archive.finished().iter().filter(|it| digest_in_repository(&it.begin)[16..] >= self.digest[16..]);
        let jobs = recorded_jobs(archive, later)?.into_iter();
        Ok(jobs.map(Option::unwrap_or_default).any(|job| self.state == crc(job.name().as_bytes())))
    }

    fn is_in(&self, archive: &Archive) -> Result<bool> {
        if archive.survey.is_some() {
            return Ok(self.id == archive.id() && self.is_in_repository(archive)?);
        }
        let at = (self.state.get() as usize).checked_sub(1).filter(|_| self.id == archive.id());
        let Some(state) = at.and_then(|at| archive.layout.finished().get(at)) else { return Ok(false) };
        Ok(state.digest(&archive.reader)? == Some(self.digest))
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Written {
    disk: [u8; 8],
    mark: Mark,
}

#[derive(Default)]
struct LocationNote {
    /// The mount point that the location lay below. Empty for a URL.
    mount: Vec<u8>,
    /// The last state written to each archive that has been there, oldest first.
    written: Vec<Written>,
    /// The sealed archives whose secrets have been replaced.
    retired: Vec<ArchiveId>,
}

impl LocationNote {
    fn read(path: &Path) -> Option<Self> {
        let content = std::fs::read(path).ok()?;
        let mut content = Cursor(&content);
        Some(Self {
            mount: content.string().ok()?.to_vec(),
            written: <[Written]>::ref_from_bytes(content.string().ok()?).ok()?.to_vec(),
            retired: content.string().ok()?.as_chunks().0.to_vec(),
        })
    }

    fn encode(&self) -> Vec<u8> {
        let mut content = Vec::new();
        [&self.mount, self.written.as_bytes(), self.retired.as_flattened()]
            .iter()
            .for_each(|it| content.string(it));
        content
    }
}

/// The memory of one location. The default remembers nothing.
#[derive(Default)]
pub struct LocationRecord {
    /// A file and its content for each name of the location.
    notes: Vec<(PathBuf, Option<LocationNote>)>,
    mount: PathBuf,
    /// Tells the disk that is mounted there from others that take turns with it.
    disk: [u8; 8],
}

impl LocationRecord {
    pub fn of(location: &Location, options: &Options) -> Self {
        let can_be_added_to = location.is_series() || location.is_file();
        let directory = options.keys.memory.as_ref().filter(|_| can_be_added_to);
        let files = directory.and_then(|directory| notes_about(location, directory).ok()).unwrap_or_default();
        let read =
            |file: PathBuf| (file.with_extension("last"), LocationNote::read(&file.with_extension("last")));
        let mut own = Self { notes: files.into_iter().map(read).collect(), ..Self::default() };
        if !location.is_remote()
            && !own.notes.is_empty()
            && let Ok(path) = sys::real_path(location.path())
        {
            own.mount = sys::mount_point(&path).to_owned();
            let top = Status::of_path(&own.mount).map_or(0, |status| status.inode.1);
            let disk = [sys::volume_id(&own.mount).unwrap_or(0), top].map(u64::to_le_bytes);
            own.disk = *hash(disk.as_flattened()).first_chunk().expect("a hash is 32 bytes");
        }
        own
    }

    fn all(&self) -> impl Iterator<Item = (&PathBuf, &LocationNote)> {
        self.notes.iter().filter_map(|(file, note)| Some((file, note.as_ref()?)))
    }

    /// Whether this machine has written there.
    pub fn is_known(&self) -> bool {
        self.all().next().is_some()
    }

    fn way_on(&self) -> String {
        let files: Vec<_> = self.all().map(|(file, _)| escape(bytes(file))).collect();
        format!("delete {}", files.join(" and "))
    }

    /// For a location that holds no archive. It fails if the archive was last written to a file system that is no
    /// longer mounted there, or that another now hides.
    pub fn require_the_same_mount(&self) -> Result<()> {
        let mut earlier = self.all().map(|(_, note)| sys::path(&note.mount));
        let is_nested = |mount: &PathBuf| mount.starts_with(&self.mount) != self.mount.starts_with(mount);
        let Some(earlier) = earlier.find(is_nested) else { return Ok(()) };
        let (earlier, now) = (escape(bytes(&earlier)), escape(bytes(&self.mount)));
        let message = format!(
            "the archive was on the file system at {earlier}, but its folder is now on the one at {now}, so nothing \
             was written; is a disk not mounted? To start a new archive here, {}",
            self.way_on()
        );
        Err(Error::new(ErrorKind::Io, message))
    }

    /// Fails if `archive` is a copy from before its secrets were replaced. A recipient who has been removed could
    /// read all that is added to it.
    pub fn require_current_secrets(&self, archive: &Archive) -> Result<()> {
        let is_sealed = archive.reader.keyring.unlocked().is_some();
        if !is_sealed || !self.all().any(|(_, note)| note.retired.contains(&archive.id())) {
            return Ok(());
        }
        Err(Error::refused(format!(
            "refused: it is not the archive that was here before, but a copy from before its recipients were \
             changed, so nothing was added; if you have put it back yourself, {}",
            self.way_on()
        )))
    }

    /// A message if `archive` is one that this machine has written to, but lacks the state that it wrote last.
    pub fn lost_states(&self, archive: &Archive) -> Result<Option<String>> {
        let (own, Some((_, Some(note)))) = (archive.descent(), self.notes.first()) else { return Ok(None) };
        let has_any = |archive: &Archive| {
            note.written.iter().try_fold(false, |has, it| Ok::<_, Error>(has || it.mark.is_in(archive)?))
        };
        if has_any(archive)? {
            return Ok(None);
        }
        // Another job of this machine may have ended since the repository was listed.
        if let Some(survey) = archive.survey.as_ref().filter(|_| !note.written.is_empty())
            && (survey.repository.secrets().is_err() || has_any(&Survey::archive(&survey.repository)?)?)
        {
            return Ok(None);
        }
        // An archive of a later generation has been pruned or repaired, maybe by another machine.
        let is_owed = |Written { disk, mark: Mark { descent, .. } }: &&Written| {
            *disk == self.disk && descent.original == own.original && descent.generation >= own.generation
        };
        let Some(number) = note.written.iter().rfind(is_owed).map(|it| it.mark.state) else {
            return Ok(None);
        };
        if archive.survey.is_some() {
            let why = "the repository has lost states: it has neither the one that this machine last wrote to it, nor a later \
                       one of that job; has the job been dropped, or an older copy been put in its place?";
            return Ok(Some(why.into()));
        }
        Ok(Some(format!(
            "the archive has lost states: it lacks the one that this machine last wrote to it, as state {number}; \
             has an older copy been put in its place?"
        )))
    }

    /// Notes that the sealed archive with this id has been replaced by one with other secrets.
    pub fn retire(&mut self, id: ArchiveId) {
        for note in self.notes.iter_mut().map(|(_, note)| note.get_or_insert_default()) {
            note.retired.extend((!note.retired.contains(&id)).then_some(id));
        }
    }

    /// Notes that `mark` has been written: as an addition to `base`, or else as a new archive.
    pub fn record(mut self, mark: Mark, base: Option<&Archive>, events: &Events) {
        let mut written = self.written();
        let Descent { original, generation } = mark.descent;
        let is_ancestor =
            |it: &Written| it.mark.descent.original == original && it.mark.descent.generation < generation;
        let ancestors = written.iter().filter(|it| is_ancestor(it)).map(|it| it.mark.id).chain([original]);
        Vec::from_iter(ancestors.filter(|&id| id != mark.id)).into_iter().for_each(|id| self.retire(id));
        if let Some(base) = base {
            let is_outdone =
                |it: &Written| is_ancestor(it) || (base.survey.is_some() && it.mark.id == mark.id);
            written.retain(|it| it.disk != self.disk || !is_outdone(it));
            // If a read fails here, the older mark merely stays beside the new one.
            let extended =
                written.iter().rposition(|it| it.disk == self.disk && it.mark.is_in(base).unwrap_or(false));
            extended.map(|at| written.remove(at));
        }
        written.push(Written { disk: self.disk, mark });
        written.drain(..written.len().saturating_sub(ARCHIVES));
        for note in self.notes.iter_mut().flat_map(|it| &mut it.1) {
            note.retired.retain(|&id| id != mark.id);
        }
        self.save(&written, events);
    }

    /// Notes that the user has had the archive replaced by the repair of another, which owes none of its states.
    pub fn forget_states(self, events: &Events) {
        let elsewhere: Vec<_> = self.written().into_iter().filter(|it| it.disk != self.disk).collect();
        if self.is_known() {
            self.save(&elsewhere, events);
        }
    }

    fn written(&self) -> Vec<Written> {
        self.notes.first().and_then(|it| Some(it.1.as_ref()?.written.clone())).unwrap_or_default()
    }

    fn save(self, written: &[Written], events: &Events) {
        for (file, note) in self.notes {
            let mut retired = note.unwrap_or_default().retired;
            retired.drain(..retired.len().saturating_sub(16 * ARCHIVES));
            let note =
                LocationNote { mount: bytes(&self.mount).to_vec(), written: written.to_vec(), retired };
            if let Err(error) = write_note(&file, &note.encode()) {
                let error = Error::from(error).at(bytes(&file));
                return events
                    .warn(format_args!("this machine cannot remember what it has written: {error}"));
            }
        }
    }
}
