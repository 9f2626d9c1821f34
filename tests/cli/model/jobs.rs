//! Several jobs back up into one archive, while disks come and go, files are unreadable or torn, blocks rot, backups
//! are killed, and the archive is pruned and repaired. The [`Ledger`] says what the states must hold.
//!
//! An event is a row of [`STEPS`].

use std::collections::BTreeSet;
use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use super::ledger::{Backup, Damage, Ledger, Restored, backup_of, log};
use super::machine::{JOBS, MOUNT_POINTS, Machine};
use super::mishaps::{cut_the_power, damage_a_block};

/// An event, or `None` if it cannot happen now.
type Step = fn(&mut Model) -> Option<()>;

/// Each step, and how often it is in a round. A round is dealt like cards.
const STEPS: [(&str, Step, usize); 10] = [
    ("back up", Model::back_up_any, 5),
    ("unmount or mount", Model::toggle_a_disk, 3),
    (
        "an unreadable file",
        |model| model.lock(|stat| stat.is_file() && stat.nlink() == 1 && stat.len() > 0),
        1,
    ),
    ("an unreadable directory", |model| model.lock(Metadata::is_dir), 1),
    ("a torn file", Model::tear, 2),
    ("an interruption", Model::interrupt, 2),
    ("damage", |model| model.damage(false), 1),
    ("damage and verify", |model| model.damage(true), 1),
    ("repair", Model::repair, 1),
    ("prune", Model::prune, 3),
];

const ROUNDS: usize = 4;

/// What each history must come to, beside every step, or else it has tested less than it seems to.
const MILESTONES: [&str; 8] = [
    "a backup without its disk",
    "a disk comes back",
    "a partial state",
    "a state is hurt",
    "a hurt job is whole again",
    "a prune drops states",
    "a prune keeps a job whose last state is old",
    "a prune keeps a state that lacks something",
];

struct Model {
    machine: Machine,
    ledger: Ledger,
    flags: &'static str,
    damage: Damage,
    /// The date of the last backup, in hours.
    clock: usize,
    reached: BTreeSet<&'static str>,
}

impl Model {
    fn note(&mut self, milestone: &'static str, is_reached: bool) {
        self.reached.extend(is_reached.then_some(milestone));
    }

    fn below(&mut self, limit: usize) -> usize {
        self.machine.tree.dice.below(limit)
    }

    /// Draws a job, and changes its files.
    fn busy_job(&mut self) -> usize {
        let job = self.below(JOBS.len());
        for _ in 0..self.below(6) {
            if self.machine.turn_to(&JOBS[job]) {
                self.machine.tree.change();
            }
        }
        job
    }

    /// Like [`Self::busy_job`], but turns to a tree of the job that is mounted.
    fn job_with_files(&mut self) -> usize {
        loop {
            let job = self.busy_job();
            if self.machine.turn_to(&JOBS[job]) {
                return job;
            }
        }
    }

    /// Enters a backup that is about to run, and gives its arguments.
    fn plan(&mut self, job: usize, locked: Option<PathBuf>, torn: Option<PathBuf>) -> String {
        self.clock += 1 + self.below(12);
        let (its, day, label) = (&JOBS[job], self.clock / 24, self.ledger.backups.len());
        let unread: Vec<_> = self.machine.absent(its).into_iter().map(PathBuf::from).collect();
        self.note("a backup without its disk", !unread.is_empty());
        let (view, unread) = (self.machine.view(its), unread.into_iter().chain(locked).collect());
        self.ledger.backups.push(Backup {
            job,
            day,
            view,
            unread,
            torn,
            was_killed: false,
            damage: self.damage,
        });
        let date = format!("2025-{:02}-{:02}T{:02}:00Z", 1 + day / 28, 1 + day % 28, self.clock % 24);
        let (paths, flags) = (its.paths.join(" "), self.flags);
        let words = format!(
            "backup a.lzar -C {} {paths} {} --label b{label} --date {date} {flags}",
            its.base, its.flag
        );
        println!("  {words}");
        words
    }

    /// Checks the exit code and the state of the backup that was planned last.
    fn conclude(&mut self, code: Option<i32>, said: &str) {
        print!("{said}");
        let is_news = self.damage == Damage::Hidden && said.contains("stored again");
        if is_news {
            self.damage = Damage::Found;
        }
        let backup = self.ledger.backups.last_mut().unwrap();
        backup.damage = self.damage;
        let (job, expected) = (backup.job, i32::from(!backup.saves_all()));
        assert!(code == Some(expected) || (is_news && code == Some(3)), "exit {code:?}, not {expected}");
        self.ledger.take_new_states(&self.machine.tree.s);
        let is_added = self.ledger.states.last().unwrap().backup == Some(self.ledger.backups.len() - 1);
        assert_eq!(is_added, self.machine.has_files(&JOBS[job]), "a backup saves all that it can");
        let codes: Vec<_> =
            self.ledger.of_job(job).map(|it| self.ledger.states[it.0].restored.code).collect();
        self.note("a hurt job is whole again", self.damage == Damage::Found && codes.starts_with(&[0, 3]));
    }

    fn run(&mut self, words: &str) {
        let (status, ran) = self.machine.command(&format!("lzar {words}")).ends();
        self.conclude(status.code(), &ran.stderr);
    }

    fn back_up(&mut self, job: usize) {
        let words = self.plan(job, None, None);
        self.run(&words);
    }

    fn back_up_any(&mut self) -> Option<()> {
        let job = self.busy_job();
        self.back_up(job);
        Some(())
    }

    /// Disks are mounted most of the time.
    fn toggle_a_disk(&mut self) -> Option<()> {
        let any = self.below(MOUNT_POINTS.len());
        let disk = (0..MOUNT_POINTS.len()).find(|&disk| !self.machine.is_mounted(disk)).unwrap_or(any);
        let is_back = self.machine.toggle(disk);
        println!("  {} is mounted: {is_back}", MOUNT_POINTS[disk]);
        self.note("a disk comes back", is_back);
        Some(())
    }

    /// Draws a job and one of its entries.
    fn victim(&mut self, wanted: fn(&Metadata) -> bool) -> Option<(usize, String, PathBuf)> {
        let job = self.job_with_files();
        let candidates = self.machine.tree.all(wanted);
        let path = self.machine.tree.dice.pick(&candidates)?;
        let stored = JOBS[job].stores(&path).unwrap().into();
        println!("  {path}");
        Some((job, path, stored))
    }

    fn lock(&mut self, wanted: fn(&Metadata) -> bool) -> Option<()> {
        let (job, path, stored) = self.victim(wanted)?;
        let mode = self.machine.tree.s.stat(&path).mode() & 0o7777;
        let words = self.plan(job, Some(stored), None);
        self.machine.tree.s.chmod(&path, 0);
        self.run(&words);
        self.machine.tree.s.chmod(&path, mode);
        Some(())
    }

    fn tear(&mut self) -> Option<()> {
        let (job, path, stored) = self.victim(|stat| stat.is_file() && stat.nlink() == 1)?;
        // Files of over 1 MiB are read in another way.
        let len = [5000, 5000, 1_100_000][self.below(3)];
        let tree = &mut self.machine.tree;
        tree.s.write(&path, tree.dice.bytes(5000).repeat(len / 5000));
        let words = self.plan(job, None, Some(stored));
        let (code, said) = self.machine.tear(&words, &path);
        self.conclude(code, &said);
        Some(())
    }

    /// Kills a backup, and sometimes also the next one, while that puts the archive in order.
    fn interrupt(&mut self) -> Option<()> {
        let is_cut = self.below(4) > 0;
        let (first, second) = (if is_cut { 1 } else { 1 + self.below(2) }, self.below(6));
        for (nth, is_cut) in
            [(first, is_cut), (second, false)].into_iter().filter(|it| (1..=4).contains(&it.0))
        {
            let job = self.job_with_files();
            let tree = &mut self.machine.tree;
            tree.s.write(format!("{}/../fresh", tree.top), tree.dice.bytes(50_000));
            let (words, synced) = (self.plan(job, None, None), self.machine.tree.s.size("a.lzar"));
            self.ledger.backups.last_mut().unwrap().was_killed = true;
            let was_killed = self.machine.kill(&words, nth);
            println!("  killed at sync {nth}: {was_killed}, with a power cut: {is_cut}");
            assert!(was_killed || nth > 2, "a backup syncs twice");
            if is_cut {
                cut_the_power(&self.machine.tree.s, &mut self.machine.tree.dice, synced as usize);
            }
        }
        match log(&self.machine.tree.s) {
            (_, true) => self.ledger.take_new_states(&self.machine.tree.s),
            (_, false) => self.back_up_any()?,
        }
        self.note("a partial state", self.ledger.states.iter().any(|state| state.is_partial));
        Some(())
    }

    /// Damages a block, and then backs up the jobs whose last states that has hurt.
    fn damage(&mut self, verifies: bool) -> Option<()> {
        self.repair();
        let tree = &mut self.machine.tree;
        let victim = damage_a_block(&tree.s, &mut tree.dice, &self.reached);
        self.reached.insert(victim);
        self.ledger.take_losses(&tree.s);
        self.damage = Damage::Hidden;
        if verifies {
            tree.s.lzar("verify a.lzar").exits(3);
            self.damage = Damage::Found;
        }
        self.note("a state is hurt", self.ledger.states.iter().any(|state| state.restored.code == 3));
        for job in 0..JOBS.len() {
            if self.ledger.states[self.ledger.of_job(job).next().unwrap().0].restored.code == 3 {
                self.back_up(job);
            }
        }
        Some(())
    }

    fn repair(&mut self) -> Option<()> {
        (self.damage != Damage::None).then_some(())?;
        let s = &self.machine.tree.s;
        print!("{}", s.lzar("repair a.lzar -o fixed.lzar").exits(3).stderr);
        s.rename("fixed.lzar", "a.lzar");
        self.damage = Damage::None;
        let were_whole: Vec<_> = self.ledger.states.iter().map(|state| state.restored.code == 0).collect();
        self.ledger.take_losses(s);
        for (state, was_whole) in self.ledger.states.iter().zip(were_whole) {
            assert_eq!(state.restored.code, i32::from(!was_whole), "{}", state.restored.said);
        }
        Some(())
    }

    /// Draws rules, and gives them with the positions of the states that they must keep.
    fn rules(&mut self) -> (String, BTreeSet<usize>) {
        let (last, daily) = [(1, 0), (1, 0), (2, 0), (0, 2), (1, 3)][self.below(5)];
        let (named, only_mixed) = (self.below(2 * self.ledger.states.len()), self.below(6) == 0);
        let counts = [("last", last), ("daily", daily)].into_iter().filter(|(_, count)| *count > 0);
        let mut words: Vec<_> = counts.map(|(rule, count)| format!("--keep-{rule} {count}")).collect();
        let mut kept = BTreeSet::new();
        if only_mixed {
            words.push("--job mixed".into());
        } else if named < self.ledger.states.len() {
            words.push(format!("--keep {}", named + 1));
            kept.insert(named);
        }
        for (job, its) in JOBS.iter().enumerate() {
            let mut own: Vec<_> = self.ledger.of_job(job).collect();
            let count = if only_mixed && its.flag.is_empty() { own.len() } else { last.max(1) };
            kept.extend(own.iter().take(count).map(|it| it.0));
            own.dedup_by_key(|(_, backup)| backup.day);
            kept.extend(own.iter().take(daily).map(|it| it.0));
        }
        (words.join(" "), kept)
    }

    fn prune(&mut self) -> Option<()> {
        let (rules, required) = self.rules();
        let (s, ledger) = (&self.machine.tree.s, &mut self.ledger);
        let before = s.read("a.lzar");
        let (status, ran) = s.lzar(&format!("prune a.lzar -v {rules}")).env("TZ", "UTC").ends();
        print!("  {rules}\n{}{}", ran.text(), ran.stderr);
        if !status.success() {
            assert!(self.damage != Damage::None && status.code() == Some(3), "{status}");
            assert!(s.read("a.lzar") == before, "a prune that failed has changed the archive");
            return None;
        }
        self.damage = Damage::None;
        let kept = ran.text().lines().filter_map(|line| line.strip_prefix("keep")?.split_whitespace().next());
        let kept: BTreeSet<_> = kept.map(|number| number.parse::<usize>().unwrap() - 1).collect();
        assert!(kept.is_superset(&required), "the states at {required:?} must stay, not those at {kept:?}");
        let has_dropped = kept.len() < ledger.states.len();
        let is_old = |job| ledger.of_job(job).next().unwrap().0 + JOBS.len() < ledger.states.len();
        let has_old_job = has_dropped && (0..JOBS.len()).any(is_old);
        ledger.assert_whole_copies_stay(&kept);
        ledger.states = kept.iter().map(|&at| ledger.states[at].clone()).collect();
        assert!(log(s).0.iter().map(backup_of).eq(ledger.states.iter().map(|state| state.backup)));
        self.assert_all_is_well();
        self.note("a prune drops states", has_dropped);
        self.note("a prune keeps a job whose last state is old", has_old_job);
        let lacks = self.ledger.states.iter().any(|state| state.restored.code == 1);
        self.note("a prune keeps a state that lacks something", has_dropped && lacks);
        Some(())
    }

    /// Requires a sound archive, in which each state restores as before, and each job's name leads to its last.
    fn assert_all_is_well(&self) {
        let (s, ledger) = (&self.machine.tree.s, &self.ledger);
        s.ok("verify a.lzar");
        ledger.assert_unchanged(s);
        let (log, mut names) = (log(s).0, BTreeSet::new());
        for job in 0..JOBS.len() {
            let (last, _) = ledger.of_job(job).next().expect("a job has lost its last state");
            let name = log[last]["job"].as_str().unwrap();
            assert!(
                names.insert(name) && ledger.of_job(job).all(|(at, _)| log[at]["job"] == name),
                "{log:?}"
            );
            Restored::of(s, &format!("--job {name}")).assert_as(&ledger.states[last].restored);
        }
    }
}

fn play(seed: u64, flags: &'static str) {
    let (machine, ledger, reached) = (Machine::new(seed), Ledger::default(), BTreeSet::new());
    let mut model = Model { machine, ledger, flags, damage: Damage::None, clock: 0, reached };
    (0..JOBS.len()).for_each(|job| model.back_up(job));
    assert!(model.machine.tree.has_stamps(".cache"), "no backup has left stamps, so none would be tested");
    for _ in 0..ROUNDS {
        let mut deck: Vec<_> =
            STEPS.iter().flat_map(|&(name, step, count)| vec![(name, step); count]).collect();
        while !deck.is_empty() {
            let (name, step) = deck.swap_remove(model.below(deck.len()));
            println!("{name}");
            let has_happened = step(&mut model).is_some();
            model.note(name, has_happened);
        }
    }
    model.repair();
    model.assert_all_is_well();
    let all = STEPS.iter().map(|step| step.0).chain(MILESTONES);
    let all = all.chain(
        ["a base is damaged", "a delta is damaged"].into_iter().filter(|_| !flags.contains("--no-dedup")),
    );
    let missed: Vec<_> = all.filter(|it| !model.reached.contains(it)).collect();
    assert!(missed.is_empty(), "seed {seed} never gets to {missed:?}");
}

#[test]
#[ignore = "needs root, to mount, and strace"]
fn no_job_loses_anything_in_silence_with_default_options() {
    play(1, "");
}

#[test]
#[ignore = "needs root, to mount, and strace"]
fn no_job_loses_anything_in_silence_with_small_blocks() {
    play(2, "--block-size 16K");
}

#[test]
#[ignore = "needs root, to mount, and strace"]
fn no_job_loses_anything_in_silence_without_deduplication() {
    play(3, "--no-dedup --block-size 64K");
}
