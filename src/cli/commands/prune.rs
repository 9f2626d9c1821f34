//! `lzar prune`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use lzar::{Error, Fate, Opened, Options, PruneOptions, Result};
use lzar_base::folders;
use serde_json::json;

use crate::args::archive::{is_stdout, open};
use crate::args::format;
use crate::args::keys::{OpenArgs, RewriteArgs};
use crate::args::name_lists::Exclusions;
use crate::args::packing::keep_private;
use crate::args::rate::RateArgs;
use crate::session::Session;
use crate::ui::show::{self, count, date, date_json, size};

/// Drop old states, or remove paths from all of them, and free the space
///
/// The rules apply within each job. A state stays if any rule keeps it, and a job's last always does. A
/// calendar rule keeps the last state of each of the N latest periods that have one, the oldest state while
/// there are fewer, and every state without a date. The kept states are numbered anew. A file is
/// replaced only once the new one has been checked. A repository is pruned in place, while backups may run:
/// packs that are no longer needed are condemned, and a prune after the time of grace deletes them.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar prune backup.lzar --keep-daily 7 --keep-weekly 5 --keep-monthly 12 --dry-run
  lzar prune backup.lzar --exclude .env")]
pub struct Args {
    /// The archive
    archive: PathBuf,
    /// Keep the N latest states
    #[arg(long, value_name = "N")]
    keep_last: Option<usize>,
    /// Keep every state that is at most this much older than the latest of its job
    #[arg(long, value_name = "DURATION", value_parser = lzar::parse_duration)]
    keep_within: Option<Duration>,
    /// Keep a state of each of N hours
    #[arg(long, value_name = "N")]
    keep_hourly: Option<usize>,
    /// Keep a state of each of N days
    #[arg(long, value_name = "N")]
    keep_daily: Option<usize>,
    /// Keep a state of each of N weeks, which start on Monday
    #[arg(long, value_name = "N")]
    keep_weekly: Option<usize>,
    /// Keep a state of each of N months
    #[arg(long, value_name = "N")]
    keep_monthly: Option<usize>,
    /// Keep a state of each of N years
    #[arg(long, value_name = "N")]
    keep_yearly: Option<usize>,
    /// Keep this state: a number, a label, latest~N or a date
    #[arg(long, value_name = "STATE")]
    keep: Vec<String>,
    /// Apply the rules to this job alone, and keep all states of the others
    #[arg(long, value_name = "NAME")]
    job: Option<String>,
    /// Drop every state of this job, even its last
    #[arg(long, value_name = "NAME")]
    drop_job: Vec<String>,
    #[command(flatten)]
    exclusions: Exclusions,
    /// Leave no byte that the kept states do not need, however much that rewrites
    #[arg(long)]
    purge: bool,
    /// Only show what would be kept and dropped
    #[arg(long)]
    dry_run: bool,
    /// How long a repository keeps condemned packs [default: 1d, and 0s with --exclude or --purge]
    #[arg(long, value_name = "DURATION", value_parser = lzar::parse_duration)]
    grace: Option<Duration>,
    /// Print one JSON object per state
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rate: RateArgs,
    /// Write this archive, and leave the old one as it is; a single object needs this
    #[arg(short, long, value_name = "NEW")]
    output: Option<PathBuf>,
    /// Replace NEW if it exists; let --keep and --keep-last work although dates are wrong
    #[arg(long)]
    force: bool,
    /// The cache of the archive's backups [default: ~/.cache/lzar]
    #[arg(long, value_name = "DIR")]
    cache_dir: Option<PathBuf>,
    #[command(flatten)]
    opening: OpenArgs,
    #[command(flatten)]
    rewriting: RewriteArgs,
}

impl Args {
    fn options(&self, session: &Session) -> Result<PruneOptions> {
        let [last, daily, weekly, monthly, yearly] =
            [self.keep_last, self.keep_daily, self.keep_weekly, self.keep_monthly, self.keep_yearly]
                .map(Option::unwrap_or_default);
        let options = PruneOptions::new().keep_last(last).keep_daily(daily).keep_weekly(weekly);
        let options = options.keep_monthly(monthly).keep_yearly(yearly).despite_wrong_dates(self.force);
        let options = options.keep_hourly(self.keep_hourly.unwrap_or(0)).purge(self.purge);
        let options = self.keep_within.into_iter().fold(options, PruneOptions::keep_within);
        let options = self.grace.into_iter().fold(options, PruneOptions::grace);
        let options = self.keep.iter().fold(options, |options, state| options.keep(state));
        let options = self.drop_job.iter().fold(options, |options, job| options.drop_job(job));
        let options = self
            .cache_dir
            .clone()
            .or_else(folders::cache_dir)
            .into_iter()
            .fold(options, PruneOptions::cache_dir);
        self.exclusions.apply(options, |options, pattern| options.exclude(pattern), session)
    }
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    session.set_dry_run(args.dry_run, "keep");
    let (options, output) = (args.options(session)?, args.output.as_ref().unwrap_or(&args.archive));
    args.output.iter().try_for_each(|output| format::require_lzar_copy(&args.archive, output))?;
    let keys = args.rewriting.keys(&args.opening, session)?;
    let reading = args.job.as_deref().into_iter().fold(session.options()?.keys(keys), Options::job);
    let reading = args.cache_dir.iter().fold(args.rate.apply(reading), Options::cache_dir);
    let archive = match open(&args.archive, &reading)? {
        Opened::Archive(archive) if !is_stdout(output) => archive,
        _ => return Err(Error::invalid("prune reads and writes files, not pipes")),
    };
    let mut out = session.out();
    keep_private(&args.archive);
    session.begin_work();
    let pruned = archive.prune(output, args.force, &options)?;
    session.hide_progress();
    if args.json {
        pruned
            .states
            .iter()
            .try_for_each(|fate| show::json(&mut out, &to_json(fate)))
            .and_then(|()| out.flush())?;
    } else if args.dry_run || !session.global.quiet {
        list(&pruned.states, args.dry_run || session.global.verbose, &mut out).and_then(|()| out.flush())?;
    }
    let kept = pruned.states.iter().filter(|fate| fate.number.is_some()).count();
    let states = format!("{kept} of {}", count(pruned.states.len() as u64, "state", "states"));
    match pruned.archive_bytes {
        Some(after) => {
            let waiting = Some(pruned.condemned_bytes).filter(|&bytes| bytes > 0);
            let waiting =
                waiting.map(|it| format!(" ({} of it goes with a prune after the time of grace)", size(it)));
            let (before, after) = (size(pruned.earlier_bytes), size(after));
            session
                .end_work(format_args!("kept {states}, {before} -> {after}{}", waiting.unwrap_or_default()))
        }
        None if args.dry_run => session.end_work(format_args!("would keep {states}")),
        None => session.end_work("every state stays; verified the archive"),
    }
    Ok(())
}

fn to_json(Fate { state, number, reasons, .. }: &Fate) -> serde_json::Value {
    let date = date_json(state.date);
    json!({ "number": state.number, "job": state.job, "date": date, "kept": number.is_some(), "reasons": reasons })
}

/// Prints the kept states with their new numbers, and with `all` the dropped ones too.
fn list(fates: &[Fate], all: bool, out: &mut impl Write) -> io::Result<()> {
    let job = show::jobs(fates.iter().map(|fate| &fate.state));
    for Fate { state, number, reasons, .. } in fates {
        let (old, date, remarks) = (state.number, date(state.date), job(state) + &show::remarks(state));
        match number {
            Some(new) => {
                writeln!(out, "keep {old:>6} -> {new:<6} {date:<19}  {}{remarks}", reasons.join(", "))?
            }
            None if all => writeln!(out, "drop {old:>6}           {date}{remarks}")?,
            None => {}
        }
    }
    Ok(())
}
