//! A tree that changes at random. A change is a row of [`CHANGES`].

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::Duration;

use rustix::fs::{FallocateFlags, FileType, fallocate, lremovexattr};
use tempfile::TempDir;

use crate::cli::support::Sandbox;
use crate::cli::support::dice::Dice;

/// A change, or `None` if the tree has nothing to apply it to.
type Change = fn(&mut Tree) -> Option<()>;

pub const CHANGES: [(&str, Change); 17] = [
    ("create", Tree::create),
    ("create a large file", Tree::create_large),
    ("edit, keeping size and time", Tree::edit),
    ("edit the largest file, keeping size and time", Tree::edit_largest),
    ("append", Tree::append),
    ("truncate", Tree::truncate),
    ("swap files of equal size and time", Tree::swap_files),
    ("swap directories", Tree::swap_directories),
    ("rebuild with pinned times", Tree::rebuild),
    ("rename", Tree::rename),
    ("change kind", Tree::change_kind),
    ("link", Tree::link),
    ("break a link", Tree::break_link),
    ("make holes", Tree::make_holes),
    ("change mode", Tree::change_mode),
    ("change attributes", Tree::change_xattrs),
    ("remove", Tree::remove),
];

/// A tree below `disk`. It has few names, sizes and times, so that different files often look alike.
pub struct Tree {
    pub s: Sandbox,
    pub dice: Dice,
    /// The directory that the changes apply to.
    pub top: &'static str,
    /// The changes that are yet to be dealt.
    deck: Vec<(&'static str, Change)>,
    /// Where the symlink `disk` leads. The sandbox is in memory, and files there get no stamps.
    _disk: TempDir,
    /// The size of a large file.
    large: usize,
}

/// The paths at and below `top` that are `wanted`, sorted.
pub fn find(s: &Sandbox, top: &str, wanted: fn(&fs::Metadata) -> bool) -> Vec<String> {
    let stat = s.stat(top);
    let mut found = Vec::from_iter(wanted(&stat).then(|| top.to_owned()));
    if stat.is_dir() {
        for entry in fs::read_dir(s.path(top)).unwrap() {
            found.extend(find(s, &format!("{top}/{}", entry.unwrap().file_name().display()), wanted));
        }
    }
    found.sort();
    found
}

fn is_within(path: &str, directory: &str) -> bool {
    std::path::Path::new(path).starts_with(directory)
}

impl Tree {
    pub fn new(seed: u64, large: usize) -> Self {
        let disk = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let s = Sandbox::quick_with_xattrs();
        s.symlink("disk", disk.path());
        Self { s, dice: Dice(seed), top: "disk", deck: Vec::new(), _disk: disk, large }
    }

    /// Makes a small tree at `top`, and turns to it.
    pub fn plant(&mut self, top: &'static str) {
        self.top = top;
        ["", "/c", "/d"].iter().for_each(|below| self.make(&format!("{top}{below}"), FileType::Directory));
    }

    /// Makes the next change, and names it if it applied. Changes are dealt like cards, so that each has had its turn
    /// before any comes again.
    pub fn change(&mut self) -> Option<&'static str> {
        if self.deck.is_empty() {
            self.deck.extend(CHANGES);
        }
        let (name, change) = self.deck.swap_remove(self.dice.below(self.deck.len()));
        change(self)?;
        println!("  {name} in {}", self.top);
        Some(name)
    }

    /// Lets the latest changes grow old enough for their files to get stamps.
    pub fn settle(&self) {
        std::thread::sleep(Duration::from_millis(60));
    }

    /// Whether any file in a cache holds a stamp.
    pub fn has_stamps(&self, cache: &str) -> bool {
        /// A first line and three hashes.
        const WITHOUT_STAMPS: u64 = 14 + 3 * 32;
        let stamps = format!("{cache}/lzar/stamps");
        self.s.exists(&stamps)
            && !find(&self.s, &stamps, |stat| stat.is_file() && stat.len() > WITHOUT_STAMPS).is_empty()
    }

    pub fn all(&self, wanted: fn(&fs::Metadata) -> bool) -> Vec<String> {
        find(&self.s, self.top, wanted).into_iter().filter(|path| path != self.top).collect()
    }

    fn any(&mut self, wanted: fn(&fs::Metadata) -> bool) -> Option<String> {
        self.dice.pick(&self.all(wanted))
    }

    fn any_pair(
        &mut self,
        paths: &[String],
        fit: fn(&Sandbox, &str, &str) -> bool,
    ) -> Option<(String, String)> {
        let pairs = paths.iter().flat_map(|a| paths.iter().map(move |b| (a.clone(), b.clone())));
        let pairs: Vec<_> = pairs.filter(|(a, b)| a < b && fit(&self.s, a, b)).collect();
        self.dice.pick(&pairs)
    }

    fn free_name(&mut self) -> Option<String> {
        let directories = find(&self.s, self.top, fs::Metadata::is_dir);
        // In an archive's order `a/b` comes before `a.b`, though not in the order of bytes.
        let names = directories
            .iter()
            .flat_map(|above| ["a", "a.b", "b", "c", "d"].map(|name| format!("{above}/{name}")));
        let free: Vec<_> = names.filter(|name| !self.s.exists(name)).collect();
        self.dice.pick(&free)
    }

    fn open(&self, path: &str) -> File {
        File::options().write(true).open(self.s.path(path)).unwrap()
    }

    fn write_pinned(&mut self, path: &str, len: usize) {
        self.s.write(path, self.dice.bytes(len)).touch(path, 1, 0);
    }

    fn keeping_time(&mut self, path: &str, change: impl FnOnce(&mut Self)) {
        let before = self.s.stat(path);
        change(self);
        self.s.touch(path, before.mtime(), before.mtime_nsec());
    }

    fn make(&mut self, path: &str, kind: FileType) {
        match kind {
            FileType::Directory => {
                ["a", "b"].iter().for_each(|name| self.write_pinned(&format!("{path}/{name}"), 64))
            }
            FileType::Symlink => _ = self.s.symlink(path, format!("nowhere-{}", self.dice.below(10))),
            FileType::Fifo => _ = self.s.node(path, kind, 0),
            _ => {
                let len = [0, 64, 64, 5000][self.dice.below(4)];
                self.write_pinned(path, len);
            }
        }
        self.s.touch(path, 1, 0);
    }

    fn swap(&self, (a, b): (String, String)) {
        self.s.rename(&a, "disk/aside").rename(&b, &a).rename("disk/aside", &b);
    }

    fn flip_a_byte(&mut self, path: &str) {
        let content = self.s.read(path);
        let at = self.dice.below(content.len());
        self.keeping_time(path, |tree| tree.open(path).write_all_at(&[!content[at]], at as u64).unwrap());
    }

    fn create(&mut self) -> Option<()> {
        let (path, kind) =
            (self.free_name()?, self.dice.pick(&[FileType::RegularFile, FileType::Directory])?);
        self.make(&path, kind);
        Some(())
    }

    fn create_large(&mut self) -> Option<()> {
        let large = self.large;
        // A new one takes the place of the last, which keeps the test quick.
        let older =
            self.all(fs::Metadata::is_file).into_iter().find(|path| self.s.size(path) >= large as u64);
        older.or_else(|| self.free_name()).map(|path| self.write_pinned(&path, large))
    }

    fn edit(&mut self) -> Option<()> {
        self.any(|stat| stat.is_file() && stat.len() > 0).map(|path| self.flip_a_byte(&path))
    }

    fn edit_largest(&mut self) -> Option<()> {
        let files = self.all(|stat| stat.is_file() && stat.len() > 0);
        files.iter().max_by_key(|path| self.s.size(path)).map(|path| self.flip_a_byte(path))
    }

    fn append(&mut self) -> Option<()> {
        let path = self.any(fs::Metadata::is_file)?;
        self.open(&path).write_all_at(&self.dice.bytes(300), self.s.size(&path)).unwrap();
        Some(())
    }

    fn truncate(&mut self) -> Option<()> {
        let path = self.any(|stat| stat.is_file() && stat.len() > 0)?;
        let len = self.dice.seed() % self.s.size(&path);
        self.keeping_time(&path, |tree| tree.open(&path).set_len(len).unwrap());
        Some(())
    }

    fn swap_files(&mut self) -> Option<()> {
        let look_alike = |s: &Sandbox, a: &str, b: &str| {
            let [first, second] = [a, b].map(|path| (s.size(path), s.stat(path).modified().unwrap()));
            first == second && s.read(a) != s.read(b)
        };
        self.any_pair(&self.all(fs::Metadata::is_file), look_alike).map(|pair| self.swap(pair))
    }

    /// The files inside get other paths, and keep even their change times.
    fn swap_directories(&mut self) -> Option<()> {
        self.any_pair(&self.all(fs::Metadata::is_dir), |_, a, b| !is_within(b, a)).map(|pair| self.swap(pair))
    }

    /// Deletes a directory's files and writes them again, which may give them their old inode numbers.
    fn rebuild(&mut self) -> Option<()> {
        let directory = self.any(fs::Metadata::is_dir)?;
        for path in find(&self.s, &directory, fs::Metadata::is_file) {
            let len = self.s.size(&path) as usize;
            self.s.remove(&path);
            self.write_pinned(&path, len);
        }
        for path in find(&self.s, &directory, fs::Metadata::is_dir) {
            self.s.touch(&path, 1, 0);
        }
        Some(())
    }

    fn rename(&mut self) -> Option<()> {
        let (from, to) = (self.any(|_| true)?, self.free_name()?);
        (!is_within(&to, &from)).then(|| _ = self.s.rename(&from, &to))
    }

    fn change_kind(&mut self) -> Option<()> {
        let path = self.any(|_| true)?;
        let mut kinds = vec![FileType::RegularFile, FileType::Directory, FileType::Symlink, FileType::Fifo];
        kinds.retain(|&kind| kind != FileType::from_raw_mode(self.s.stat(&path).mode()));
        self.s.remove(&path);
        self.dice.pick(&kinds).map(|kind| self.make(&path, kind))
    }

    fn link(&mut self) -> Option<()> {
        let (first, name) = (self.any(|stat| !stat.is_dir())?, self.free_name()?);
        self.s.link(&name, &first);
        Some(())
    }

    /// Puts a copy in place of one name, so that nothing differs but which names share a file.
    fn break_link(&mut self) -> Option<()> {
        let path = self.any(|stat| stat.is_file() && stat.nlink() > 1)?;
        self.keeping_time(&path, |tree| {
            fs::copy(tree.s.path(&path), tree.s.path("disk/aside")).unwrap();
            tree.s.rename("disk/aside", &path);
        });
        Some(())
    }

    /// Punches a hole in a file, or gives a file that is too small for that a hole at its end.
    fn make_holes(&mut self) -> Option<()> {
        let path = self.any(fs::Metadata::is_file)?;
        let punch = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        self.keeping_time(&path, |tree| match tree.s.size(&path) {
            0..4096 => tree.open(&path).set_len(100_000).unwrap(),
            len => fallocate(tree.open(&path), punch, tree.dice.seed() % (len / 4096) * 4096, 16384).unwrap(),
        });
        Some(())
    }

    fn change_mode(&mut self) -> Option<()> {
        let path = self.any(|stat| !stat.is_symlink())?;
        self.s.chmod(&path, 0o700 | self.dice.below(0o100) as u32);
        Some(())
    }

    fn change_xattrs(&mut self) -> Option<()> {
        let path = self.any(|stat| stat.is_file() || stat.is_dir())?;
        let key = self.dice.pick(&["user.a", "user.b"])?;
        if lremovexattr(self.s.path(&path), key).is_err() || self.dice.below(2) == 0 {
            self.s.xattr(&path, key, self.dice.bytes(8));
        }
        Some(())
    }

    fn remove(&mut self) -> Option<()> {
        self.any(|_| true).map(|path| _ = self.s.remove(&path))
    }
}
