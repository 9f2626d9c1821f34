//! A tree changes at random and is added or backed up after each batch of changes. Every kept state must restore as it was.
//!
//! A change to the tree is a row of [`CHANGES`], and a command is a row of [`STEPS`].

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::Duration;

use rustix::fs::{FallocateFlags, FileType, fallocate, lremovexattr};

use crate::support::{Sandbox, Snapshot, assert_same, noise, prose};

/// A change, or `None` if the tree has nothing to apply it to.
type Change = fn(&mut Tree) -> Option<()>;

const CHANGES: [(&str, Change); 17] = [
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

/// Something that is done to the archives or their caches.
type Step = fn(&mut Model);

/// What follows each batch of changes, in this order: a step, and the percentage of batches that get it.
const STEPS: [(&str, Step, usize); 8] = [
    ("pause", Model::pause, 60),
    ("damage a cache", Model::damage_cache, 100),
    ("add or back up", Model::add_or_back_up, 100),
    ("pause", Model::pause, 20),
    ("add or back up again", Model::add_or_back_up, 20),
    ("prune", Model::prune, 25),
    ("roll a copy to some state", Model::roll_copy, 100),
    ("roll the tree back", Model::roll_back, 15),
];

/// Archives that get the same additions, each with a cache directory of its own, named `TWIN.cache`.
const TWINS: [&str; 3] = ["cached", "uncached", "damaged"];

const BATCHES: usize = 16;

/// Seeded random numbers.
struct Dice(u64);

impl Dice {
    fn seed(&mut self) -> u64 {
        self.0 = u64::from_le_bytes(noise(self.0, 8).try_into().unwrap());
        self.0
    }

    fn below(&mut self, limit: usize) -> usize {
        (self.seed() % limit as u64) as usize
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> Option<T> {
        (!choices.is_empty()).then(|| choices[self.below(choices.len())].clone())
    }

    fn bytes(&mut self, len: usize) -> Vec<u8> {
        if self.below(2) == 0 { noise(self.seed(), len) } else { prose(self.seed(), len) }
    }
}

/// The tree `t`. It has few names, sizes and times, so that different files often look alike.
struct Tree {
    s: Sandbox,
    dice: Dice,
    /// The size of a large file.
    large: usize,
}

/// The paths at and below `top` that are `wanted`, sorted.
fn find(s: &Sandbox, top: &str, wanted: fn(&fs::Metadata) -> bool) -> Vec<String> {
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
    fn all(&self, wanted: fn(&fs::Metadata) -> bool) -> Vec<String> {
        find(&self.s, "t", wanted).into_iter().filter(|path| path != "t").collect()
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
        let directories = find(&self.s, "t", fs::Metadata::is_dir);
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
        self.s.rename(&a, "aside").rename(&b, &a).rename("aside", &b);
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
            fs::copy(tree.s.path(&path), tree.s.path("aside")).unwrap();
            tree.s.rename("aside", &path);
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

/// The tree, its archives, and what their states must hold.
struct Model {
    tree: Tree,
    flags: &'static str,
    /// The kept states, each with whether it is a backup.
    states: Vec<(Snapshot, bool)>,
    /// The date of the last backup, in hours.
    clock: usize,
    /// Apart from the tree's dice, since what there is to damage depends on the clock.
    damage: Dice,
    damaged_files: usize,
}

impl Model {
    fn new(seed: u64, flags: &'static str, large: usize) -> Self {
        let mut tree = Tree { s: Sandbox::quick_with_xattrs(), dice: Dice(seed), large };
        for directory in ["t", "t/c", "t/d"] {
            tree.make(directory, FileType::Directory);
        }
        let mut model =
            Self { tree, flags, states: Vec::new(), clock: 0, damage: Dice(!seed), damaged_files: 0 };
        model.write_state("create");
        model
    }

    /// Runs a command on each twin, which must leave them the same.
    fn on_each_twin(&self, command: &str, words: &str) {
        let s = &self.tree.s;
        for twin in TWINS {
            let cache = s.path(format!("{twin}.cache"));
            let run = s.lzar(&format!("{command} {twin}.lzar {words}"));
            run.env("XDG_CACHE_HOME", cache.to_str().unwrap()).exits(0);
        }
        if s.exists("uncached.cache") {
            s.remove("uncached.cache");
        }
        let cached = s.read("cached.lzar");
        for twin in &TWINS[1..] {
            assert!(s.read(&format!("{twin}.lzar")) == cached, "{twin}.lzar differs from cached.lzar");
        }
    }

    /// Runs a command that stores `t` as a new state.
    fn write_state(&mut self, command: &str) {
        self.on_each_twin(command, &format!("t {}", self.flags));
        self.states.push((self.tree.s.snapshot("t"), command.starts_with("backup")));
        println!("state {} is written by {command}", self.states.len());
    }

    fn add_or_back_up(&mut self) {
        self.clock += self.tree.dice.below(16);
        let date = format!("2025-01-{:02}T{:02}:00Z", 1 + self.clock / 24, self.clock % 24);
        match self.tree.dice.below(2) {
            0 => self.write_state("add --sync"),
            _ => self.write_state(&format!("backup --allow-empty --date {date}")),
        }
    }

    /// Drops about a third of the states.
    fn prune(&mut self) {
        let (last, mut number, mut rules) = (self.states.len(), 0, String::from("--keep-last 1"));
        self.states.retain(|_| {
            number += 1;
            let stays = number == last || self.tree.dice.below(3) > 0;
            rules.extend(stays.then(|| format!(" --keep {number}")));
            stays
        });
        println!("  {rules}");
        self.on_each_twin("prune", &rules);
    }

    /// Makes `DIRECTORY/t` what some state holds, whatever it holds now.
    fn roll(&mut self, directory: &str) {
        let (s, at) = (&self.tree.s, self.tree.dice.below(self.states.len()));
        let (expected, is_backup) = &self.states[at];
        let force = if *is_backup { "" } else { "--force" };
        println!("  state {}", at + 1);
        s.ok(&format!("extract cached.lzar --at {} -C {directory} --update --delete {force}", at + 1));
        assert_same(expected, &s.snapshot(&format!("{directory}/t")));
    }

    fn roll_copy(&mut self) {
        self.roll("copy");
    }

    fn roll_back(&mut self) {
        self.roll(".");
    }

    /// Lets the latest changes grow old enough for their files to get stamps.
    fn pause(&mut self) {
        std::thread::sleep(Duration::from_millis(60));
    }

    fn damage_cache(&mut self) {
        let (s, dice, stamps) = (&self.tree.s, &mut self.damage, "damaged.cache/lzar/stamps");
        if !s.exists(stamps) {
            return;
        }
        for path in find(s, stamps, |stat| stat.is_file() && stat.len() > 0) {
            let mut bytes = s.read(&path);
            let at = dice.below(bytes.len());
            match dice.below(4) {
                0 => bytes.truncate(at),
                1 => bytes[at..].fill(0),
                2 => bytes.extend(dice.bytes(at)),
                _ => bytes[at] ^= 1 << dice.below(8),
            }
            s.write(&path, bytes);
            self.damaged_files += 1;
        }
    }

    fn assert_every_state_restores(&self) {
        let s = &self.tree.s;
        s.ok("verify cached.lzar");
        for (number, (expected, _)) in (1..).zip(&self.states) {
            println!("restoring state {number}");
            s.ok(&format!("extract cached.lzar --at {number} -C out"));
            assert_same(expected, &s.snapshot("out/t"));
            s.remove("out");
        }
    }
}

/// Plays one history. What it prints is shown if the test fails.
fn play(seed: u64, flags: &'static str, large: usize) {
    let mut model = Model::new(seed, flags, large);
    // Changes are dealt like cards, so that each has had its turn before any comes again.
    let (mut deck, mut unused) = (Vec::new(), CHANGES.map(|(name, _)| name).to_vec());
    unused.extend(STEPS.map(|(name, ..)| name));
    for _ in 0..BATCHES {
        for _ in 0..=model.tree.dice.below(9) {
            if deck.is_empty() {
                deck.extend(CHANGES);
            }
            let (name, change) = deck.swap_remove(model.tree.dice.below(deck.len()));
            if change(&mut model.tree).is_some() {
                println!("  {name}");
                unused.retain(|other| *other != name);
            }
        }
        for (name, step, percent) in STEPS {
            if model.tree.dice.below(100) < percent {
                println!("{name}");
                step(&mut model);
                unused.retain(|other| *other != name);
            }
        }
    }
    assert!(unused.is_empty(), "seed {seed} never gets to {unused:?}");
    model.assert_every_state_restores();
    assert!(model.damaged_files > 0, "no addition has left stamps, so none has been tested");
}

#[test]
fn every_state_restores_with_default_options() {
    // Files of over 4 MiB are read piece by piece.
    play(1, "", 4_500_000);
}

#[test]
fn every_state_restores_from_small_blocks() {
    play(2, "--block-size 4K", 600_000);
}

#[test]
fn every_state_restores_without_deduplication() {
    play(3, "--no-dedup", 600_000);
}

#[test]
fn every_state_restores_with_recovery_data() {
    play(4, "--recovery 10", 600_000);
}

#[test]
fn every_state_restores_with_the_best_preset() {
    play(5, "--best", 300_000);
}
