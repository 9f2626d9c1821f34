//! Three backups and two prunes at once, with their calls to the store interleaved by a seed.
//!
//! Calls fail, writers are killed, uploads arrive late, listings are no snapshots, the store's clock jumps, and each
//! machine's clock is wrong. `LZAR_SEEDS` is the number of histories. The names of objects stay random, so a history
//! that fails prints its calls.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use lzar::{Archive, Entry, EntryKind, Keys, Options, PruneOptions, Result, WriteOptions, Writer};

use super::simulated_store::{Client, Stage};
use crate::cli::support::dice::Dice;
use crate::cli::support::noise;

const URL: &str = "s3://simulated/r/";
const SECRET: &str = "secret";
/// The number of a client that does not take part in the interleaving.
const ALONE: usize = 9;

type Files = BTreeMap<String, Vec<u8>>;

struct Backup {
    job: usize,
    /// Backups that run at once have the same night.
    night: usize,
    label: String,
    date: i64,
    files: Files,
}

/// What has happened in some histories.
#[derive(Debug, Default)]
struct Counts {
    acknowledged: usize,
    failed: usize,
    pruned: usize,
    failed_prunes: usize,
}

struct History {
    stage: Arc<Stage>,
    dice: Dice,
    /// The keys of a prune, and those of a backup.
    keys: [Keys; 2],
    backups: Vec<(Backup, bool)>,
    scrubs: bool,
}

fn options(client: &Client, keys: &Keys) -> Options {
    let (mut options, client) = (Options::new().threads(1).keys(keys.clone()), client.clone());
    options.0.connect = Some(Arc::new(move |_, _, _, _| Ok(Arc::new(client.clone()))));
    options
}

impl Backup {
    fn run(&self, options: &Options) -> Result<()> {
        let write = WriteOptions::new().job(&self.job.to_string()).label(&self.label).date(self.date);
        let mut writer =
            Writer::backup(URL, &write.codec(lzar::Registry::new().chain("zstd:level=1")?), options)?;
        self.files
            .iter()
            .try_for_each(|(name, bytes)| writer.add(Entry::new(name, EntryKind::File), &bytes[..]))?;
        writer.finish().map(drop)
    }
}

fn prune(rules: &PruneOptions, options: &Options) -> Result<()> {
    Archive::open(URL, options)?.prune(URL, false, rules).map(drop)
}

fn restore(archive: &Archive, label: &str) -> Result<Files> {
    let (state, mut files) = (archive.at(label)?, Files::new());
    state.read_each(&state.select_to_restore(&lzar::Selection::new())?, |entry, content| {
        Ok(content
            .read_to_end(files.entry(String::from_utf8_lossy(entry.path()).into()).or_default())
            .map(drop)?)
    })?;
    Ok(files)
}

impl History {
    fn alone(&self, keys: usize) -> Options {
        options(&Client(self.stage.clone(), ALONE), &self.keys[keys])
    }

    /// Files come from a small stock, so that a backup often wants what only a dropped state has. Some are edited.
    fn backup(&mut self, job: usize, night: usize) -> Backup {
        let (dice, mut files) = (&mut self.dice, Files::from([(SECRET.into(), noise(99, 300))]));
        for _ in 0..1 + dice.below(4) {
            let stock = dice.below(7);
            let mut bytes = noise(stock as u64, if stock == 0 { 40_000 } else { 2000 });
            bytes[1000] ^= if dice.below(4) == 0 { night as u8 } else { 0 };
            files.insert(format!("file{stock}"), bytes);
        }
        let date = 1_500_000_000 + 86_400 * (night as i64 + dice.below(7) as i64);
        Backup { job, night, label: format!("n{night}-{}", dice.seed()), date, files }
    }

    fn rules(&mut self) -> PruneOptions {
        let grace = Duration::from_secs(3600 * self.dice.pick(&[0, 0, 1, 24]).unwrap());
        PruneOptions::new().keep_last(1 + self.dice.below(4) / 3).despite_wrong_dates(true).grace(grace)
    }

    fn new(seed: u64) -> Self {
        let mut dice = Dice(seed);
        let (stage, keys) = (Stage::new(Dice(dice.seed())), [Keys::new(), Keys::new()]);
        let mut history = Self { stage, dice, keys, backups: Vec::new(), scrubs: false };
        let (mut identity, mut append_key, is_sealed) = (Vec::new(), Vec::new(), seed.is_multiple_of(4));
        if is_sealed {
            let recipient = Keys::new_identity(&mut identity).unwrap();
            history.keys =
                [Keys::new().identity(&identity).unwrap(), Keys::new().recipient(&recipient).unwrap()];
        }
        for (night, job) in [0, 1, 0, 1, 0].into_iter().enumerate().take(2 + history.dice.below(4)) {
            let backup = history.backup(job, night);
            backup.run(&history.alone(1)).unwrap();
            history.backups.push((backup, true));
            if is_sealed && night == 0 {
                Archive::open(URL, &history.alone(0)).unwrap().append_key(&mut append_key).unwrap();
                history.keys[1] = Keys::new().append_key(&append_key).unwrap();
            }
            if night == 2 && history.dice.below(2) == 0 {
                prune(&history.rules(), &history.alone(0)).unwrap();
                history.stage.world().clock += 3_600_000 * history.dice.below(48) as i64;
            }
        }
        history
    }

    fn interleave(&mut self, counts: &mut Counts) {
        let third = self.dice.below(3);
        let backups = [0, 1, third].map(|job| self.backup(job, 9));
        let mut rules = [self.rules(), self.rules()];
        self.scrubs = self.dice.below(6) == 0;
        if self.scrubs {
            rules[0] = rules[0].clone().exclude(SECRET).unwrap();
        }
        let mut world = self.stage.world();
        (world.running, world.turn) = ((0..5).collect(), self.dice.below(5));
        world.odds =
            (self.dice.pick(&[20, 60, 200]).unwrap(), self.dice.pick(&[2000, 6000, usize::MAX]).unwrap());
        drop(world);
        let act = |number: usize| {
            let client = Client(self.stage.clone(), number);
            drop(client.wait(self.stage.world()));
            let outcome =
                std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| match backups.get(number) {
                    Some(backup) => backup.run(&options(&client, &self.keys[1])),
                    None => prune(&rules[number - 3], &options(&client, &self.keys[0])),
                }));
            self.stage.world().trace.push(format!("{number} ends with {outcome:?}"));
            client.leave();
            outcome.unwrap().is_ok()
        };
        let act = &act;
        let outcomes = std::thread::scope(|scope| {
            [0, 1, 2, 3, 4].map(|it| scope.spawn(move || act(it))).map(|it| it.join().unwrap())
        });
        self.backups.extend(backups.into_iter().zip(outcomes));
        let succeeded = |some: &[bool]| some.iter().filter(|&&is_ok| is_ok).count();
        (counts.acknowledged, counts.failed) =
            (counts.acknowledged + succeeded(&outcomes[..3]), counts.failed + 3 - succeeded(&outcomes[..3]));
        (counts.pruned, counts.failed_prunes) =
            (counts.pruned + succeeded(&outcomes[3..]), counts.failed_prunes + 2 - succeeded(&outcomes[3..]));
    }

    /// An acknowledged state restores exactly, unless it is gone and its job has one as recent that does.
    fn check(&self) -> std::result::Result<(), String> {
        let archive = Archive::open(URL, &self.alone(0)).map_err(|error| error.to_string())?;
        let info = archive.log().or_else(lzar::Error::into_partial).map_err(|error| error.to_string())?;
        let stands = |backup: &Backup| info.iter().any(|it| it.state.label.as_ref() == Some(&backup.label));
        let mut whole = Vec::new();
        for (backup, is_acknowledged) in self.backups.iter().filter(|(backup, _)| stands(backup)) {
            let mut scrubbed = backup.files.clone();
            scrubbed.retain(|name, _| !self.scrubs || name != SECRET);
            match restore(&archive, &backup.label) {
                Ok(files) if files == backup.files || files == scrubbed => whole.push(backup),
                Ok(_) => return Err(format!("{} has wrong content", backup.label)),
                Err(error) if *is_acknowledged => return Err(format!("{}: {error}", backup.label)),
                Err(_) => {}
            }
        }
        let is_lost = |it: &Backup| !whole.iter().any(|other| other.job == it.job && other.night >= it.night);
        let lost = self.backups.iter().find(|(backup, is_acknowledged)| *is_acknowledged && is_lost(backup));
        lost.map_or(Ok(()), |(backup, _)| {
            Err(format!("{} is gone, and nothing takes its place", backup.label))
        })
    }
}

#[test]
fn every_acknowledged_state_restores_exactly_or_was_pruned() {
    let (seeds, mut counts) =
        (std::env::var("LZAR_SEEDS").map_or(300, |it| it.parse().unwrap()), Counts::default());
    for seed in 0..seeds {
        let mut history = History::new(seed);
        history.interleave(&mut counts);
        let outcome = history.check().and_then(|()| {
            history.stage.world().land_the_rest();
            // It may refuse, if a writer that was killed has left a state that is not whole.
            let last = prune(&history.rules().grace(Duration::ZERO), &history.alone(0));
            history.stage.world().trace.push(format!("the last prune ends with {last:?}"));
            history.check()
        });
        assert!(outcome.is_ok(), "{}\nseed {seed}: {outcome:?}", history.stage.world().trace.join("\n"));
    }
    println!("{counts:?}");
    assert!(counts.acknowledged > counts.failed && counts.pruned > counts.failed_prunes && counts.failed > 0);
}
