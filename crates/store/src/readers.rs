//! Who may read an output: nobody who could not read all that it holds.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use lzar_base::sys::{self, Status};
use lzar_base::{Entry, EntryKind, Error, Events};

/// The mode bits that let the group read and write, and those that let everyone else.
const GROUP: u32 = 0o060;
const OTHERS: u32 = 0o006;

struct Shared {
    /// The output's group, and its [real](sys::real_path) folder.
    group: u32,
    folder: PathBuf,
    /// The bits that are never withheld.
    granted: u32,
    withheld: AtomicU32,
    /// An output that others can open already, and that must therefore be narrowed before it gets the secret.
    visible: Option<(Arc<File>, Events)>,
}

/// The mode bits that an output must not have. The default is for an output without a mode, such as a pipe.
#[derive(Clone, Default)]
pub struct Readers(Option<Arc<Shared>>);

impl Readers {
    /// For a file that exists, and is about to be added to.
    pub fn of_visible(path: &Path, own: &Status, file: Arc<File>, events: Events) -> Self {
        Self::new(path, own, Some(own), Some((file, events)))
    }

    /// For the files that will be made in a folder, which need not exist yet.
    pub fn of_folder(path: &Path) -> Option<Self> {
        let folder = path.ancestors().find_map(|folder| Status::of_path(folder).ok())?;
        let own = Status { gid: if folder.mode & 0o2000 == 0 { sys::group() } else { folder.gid }, ..folder };
        Some(Self::new(path, &own, Some(&folder), None))
    }

    /// For a sink that the caller has opened.
    pub fn of_sink(file: &Arc<File>, events: Events) -> Option<Self> {
        let status = Status::of(&**file).ok().filter(Status::is_file)?;
        Some(Self::of_visible(Path::new(""), &status, file.clone(), events))
    }

    /// For a file on another machine, which shares no group and no folder with this one.
    pub fn elsewhere() -> Self {
        let (folder, withheld) = (PathBuf::new(), AtomicU32::new(0));
        Self(Some(Shared { group: u32::MAX, folder, granted: 0, withheld, visible: None }.into()))
    }

    /// For a file at `path`. `earlier` is the file whose mode and group it has taken over, if any.
    pub(crate) fn new(
        path: &Path,
        own: &Status,
        earlier: Option<&Status>,
        visible: Option<(Arc<File>, Events)>,
    ) -> Self {
        // An archive that is closed to the world, and belongs to another group than ours, is shared on purpose.
        let is_shared =
            earlier.is_some_and(|it| it.mode & OTHERS == 0 && it.gid != sys::group() && it.gid == own.gid);
        let mut folder = sys::real_path(path).unwrap_or_default();
        folder.pop();
        let (group, granted, withheld) = (own.gid, if is_shared { GROUP } else { 0 }, AtomicU32::new(0));
        Self(Some(Shared { group, folder, granted, withheld, visible }.into()))
    }

    /// `mode` without the bits that are withheld.
    pub fn narrow(&self, mode: u32) -> u32 {
        mode & !self.0.as_ref().map_or(0, |shared| shared.withheld.load(SeqCst))
    }

    fn withhold(&self, bits: u32) {
        let Some(shared) = &self.0 else { return };
        let bits = bits & !shared.granted & !shared.withheld.load(SeqCst);
        if bits == 0 {
            return;
        }
        shared.withheld.fetch_or(bits, SeqCst);
        let Some((file, events)) = &shared.visible else { return };
        let narrow = |mode| if mode & bits == 0 { Ok(()) } else { sys::set_mode(file, self.narrow(mode)) };
        if let Err(error) = Status::of(&**file).and_then(|status| narrow(status.mode)) {
            let why = "others can read the archive, but not all that is added to it, and its mode cannot be changed";
            events.fail(Error::from(error).context(why));
        }
    }

    /// Also withholds what `other` does so far.
    pub fn follow(&self, other: &Self) {
        self.withhold(!other.narrow(u32::MAX));
    }

    /// Shuts out all who lack the permissions `needed`, such as 4 for reading, on something with this mode and group.
    fn require(&self, needed: u32, mode: u32, group: Option<u32>) {
        let [by_group, by_others] = [3, 0].map(|shift| mode >> shift & needed == needed);
        let is_same_group = self.0.as_ref().is_some_and(|shared| Some(shared.group) == group);
        match (by_group, by_others) {
            (true, true) => {}
            (true, false) if is_same_group => self.withhold(OTHERS),
            _ => self.withhold(GROUP | OTHERS),
        }
    }

    /// Says that the output will hold `entry`.
    pub fn admit(&self, entry: &Entry) {
        // With an ACL, the group's bits are only an upper bound.
        let has_acl = entry.xattrs().any(|(name, _)| name == sys::ACL);
        self.admit_as(entry.kind, entry.mode(), (!has_acl).then_some(entry.group().0));
    }

    /// Like [`Self::admit`], for an entry of this kind, mode and group.
    pub fn admit_as(&self, kind: EntryKind, mode: u32, group: Option<u32>) {
        match kind {
            EntryKind::File => self.require(4, mode, group),
            EntryKind::Directory => self.require(5, mode, group),
            _ => {}
        }
    }

    /// Says that the output will hold something from within the directory at this [real](sys::real_path) path.
    pub fn admit_from(&self, directory: &Path) {
        let Some(shared) = &self.0 else { return };
        for above in directory.ancestors().take_while(|above| !shared.folder.starts_with(above)) {
            Status::of_path(above)
                .into_iter()
                .for_each(|status| self.require(1, status.mode, Some(status.gid)));
        }
    }
}
