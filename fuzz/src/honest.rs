//! Archives from the real writer, with a model of what each state holds.

use std::collections::BTreeSet;
use std::fs;

use lzar::{Archive, Entry, EntryKind, Preset, WriteOptions, Writer};

use crate::inputs::{Dice, noise, random_choices};
use crate::reading::{MOST, Member, Reading, Tree};
use crate::{OPTIONS, REGISTRY, scratch};

pub struct Honest {
    pub bytes: Vec<u8>,
    /// What stands after each state, and the archive's length then.
    pub states: Vec<(Tree, usize)>,
}

impl Honest {
    /// Writes up to three states, each with `recovery` percent of parity.
    pub fn draw(dice: &mut Dice<'_>, recovery: u8) -> Self {
        let directory = scratch::directory();
        let (file, mut tree) = (directory.path().join("a.lzar"), Tree::new());
        let mut honest = Self { bytes: Vec::new(), states: Vec::new() };
        for state in 0..dice.pick(&[1, 1, 2, 3]) {
            let write = draw_options(dice).recovery(recovery);
            let is_backup = dice.one_in(3);
            let writer = match state {
                _ if is_backup => Writer::backup(&file, &write.date(state), &OPTIONS),
                0 => Writer::create(&file, false, &write, &OPTIONS),
                _ => Writer::append(&file, &write, &OPTIONS),
            };
            let (mut writer, mut added) = (writer.expect("a state can be begun"), BTreeSet::new());
            let before = tree.clone();
            tree.retain(|_, _| !is_backup);
            // A first backup of nothing would leave no archive.
            for _ in 0..dice.below(7).max(usize::from(is_backup && state == 0)) {
                let entry = draw_entry(dice);
                let is_file = entry.kind() == EntryKind::File;
                let content = if is_file { honest.draw_content(dice, &tree) } else { Vec::new() };
                let outcome = writer.add(entry.clone(), &content[..]);
                assert_eq!(outcome.is_ok(), added.insert(entry.path().to_vec()), "{outcome:?}");
                if outcome.is_ok() {
                    tree.insert(entry.path().to_vec(), Member::new(&entry, content));
                }
            }
            // An addition that would leave no entry is refused, and appends nothing.
            if let Err(error) = writer.finish() {
                assert!(state > 0 && tree.is_empty() && fs::read(&file).unwrap() == honest.bytes, "{error}");
                tree = before;
                continue;
            }
            honest.bytes = fs::read(&file).unwrap();
            honest.states.push((tree.clone(), honest.bytes.len()));
        }
        honest
    }

    /// Among the choices are a duplicate, an edited file, and the archive so far: its records look like the real ones.
    fn draw_content(&self, dice: &mut Dice<'_>, tree: &Tree) -> Vec<u8> {
        match dice.below(9) {
            0 | 1 => dice.bytes(16).repeat(1 + dice.below(40)),
            2 | 3 => noise(dice.below(4), dice.below(1200)),
            4 => tree
                .values()
                .nth(dice.below(tree.len()))
                .map(|member| member.content.clone())
                .unwrap_or_default(),
            5..=7 => {
                let mut content = noise(5, 1100);
                let at = dice.below(content.len());
                content.splice(at..at, dice.bytes(8).iter().copied());
                content
            }
            _ => self.bytes[..self.bytes.len().min(MOST)].to_vec(),
        }
    }

    pub fn last(&self) -> &Tree {
        &self.states.last().expect("there is a state").0
    }

    /// Whether a backup has removed this version of `path`.
    pub fn has_removed(&self, path: &[u8], member: &Member) -> bool {
        self.states
            .array_windows()
            .any(|[(old, _), (new, _)]| old.get(path) == Some(member) && !new.contains_key(path))
    }

    /// Whether `bytes` are the archive as it was after one of its states.
    pub fn was_once(&self, bytes: &[u8]) -> bool {
        self.states.iter().any(|(_, len)| bytes == &self.bytes[..*len])
    }

    /// Panics unless each entry that was delivered is one that was written.
    pub fn check_no_wrong_byte(&self, reading: &Reading) {
        for (path, member) in &reading.tree {
            let written = self.states.iter().any(|(tree, _)| tree.get(path) == Some(member));
            assert!(written, "{} was never written as {member:?}", lzar::escape(path));
        }
    }
}

/// How many of `count` archives from random choices have a delta.
pub fn count_with_deltas(count: usize) -> usize {
    let has_a_delta = |choices: &Vec<u8>| {
        let archive = Archive::new(Honest::draw(&mut Dice(choices), 0).bytes, &OPTIONS);
        archive.and_then(|archive| archive.info()).expect("it is sound").blocks_with_a_base > 0
    };
    random_choices(count).into_iter().filter(has_a_delta).count()
}

fn draw_options(dice: &mut Dice<'_>) -> WriteOptions {
    let (dedup, size) = (!dice.one_in(3), dice.pick(&[1 << 16, 1000, 300]));
    let write = WriteOptions::new().dedup(dedup).delta(dedup).seekable(dice.one_in(8)).block_size(size);
    // These two presets take ten times as long, and have so much code that a fuzzer would choose little else. So
    // they also need a checksum to fit, which it cannot steer.
    let is_lucky = crc32fast::hash(dice.0).is_multiple_of(16);
    match dice.below(16) {
        15 if is_lucky => write.preset(Preset::Best),
        13 if is_lucky => write.preset(Preset::Ultra),
        14 => write.preset(Preset::Balanced),
        choice => write.codec(REGISTRY.chain(["store", "lz4", "delta+lzw"][choice % 3]).unwrap()),
    }
}

fn draw_entry(dice: &mut Dice<'_>) -> Entry {
    let directory = dice.pick(&["d", "d/e", "d-e"]);
    let path = format!("{directory}/{}", dice.below(4));
    let entry = match dice.below(10) {
        7 => Entry::new(directory, EntryKind::Directory),
        8 => Entry::new(path, EntryKind::Symlink).with_target(directory),
        9 => Entry::new(path, EntryKind::CharDevice).with_device(dice.number() as u32, 1),
        _ => Entry::new(path, EntryKind::File),
    };
    if !dice.one_in(3) {
        return entry;
    }
    let entry = entry.with_mode(dice.below(0o10000) as u32).with_xattr(b"user.x", dice.bytes(6));
    let entry = entry.with_modified(dice.number() as i64, (dice.number() % 1_000_000_000) as u32);
    entry.with_owner(dice.number() as u32, dice.number() as u32, dice.bytes(4), b"staff")
}
