//! A tree changes at random and is added or backed up after each batch of changes. Every kept state must restore as it was.
//!
//! A command is a row of [`STEPS`].

use super::tree::{CHANGES, Tree, find};
use crate::cli::support::dice::Dice;
use crate::cli::support::{Snapshot, assert_same};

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
    has_stamped: bool,
    has_had_deltas: bool,
}

impl Model {
    fn new(seed: u64, flags: &'static str, large: usize) -> Self {
        let mut tree = Tree::new(seed, large);
        tree.plant("disk/t");
        let mut model = Self {
            tree,
            flags,
            states: Vec::new(),
            clock: 0,
            damage: Dice(!seed),
            damaged_files: 0,
            has_stamped: false,
            has_had_deltas: false,
        };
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
        self.on_each_twin(command, &format!("-C disk t {}", self.flags));
        self.has_stamped |= self.tree.has_stamps("cached.cache");
        self.has_had_deltas |= self.tree.s.blocks_with_a_base("cached.lzar") > 0;
        self.states.push((self.tree.s.snapshot("disk/t"), command.starts_with("backup")));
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
        self.roll("disk");
    }

    fn pause(&mut self) {
        self.tree.settle();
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
    let mut unused = CHANGES.map(|(name, _)| name).to_vec();
    unused.extend(STEPS.map(|(name, ..)| name));
    for _ in 0..BATCHES {
        for _ in 0..=model.tree.dice.below(9) {
            let made = model.tree.change();
            unused.retain(|name| Some(*name) != made);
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
    assert!(
        model.has_had_deltas || ["--no-dedup", "--seekable"].contains(&flags),
        "seed {seed} makes no delta"
    );
    assert!(
        model.has_stamped && model.damaged_files > 0,
        "no addition has left stamps, so none has been tested"
    );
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
fn every_state_restores_from_a_seekable_archive() {
    play(1, "--seekable", 900_000);
}

#[test]
fn every_state_restores_with_the_best_preset() {
    play(5, "--best", 300_000);
}
