//! `lzar copy`.

use std::io::Write;
use std::path::PathBuf;

use lzar::{CopiedState, Error, Options, Result};
use serde_json::json;

use crate::args::archive::{is_stdout, open};
use crate::args::format;
use crate::args::keys::{OpenArgs, RewriteArgs};
use crate::args::packing::keep_private;
use crate::args::rate::RateArgs;
use crate::session::Session;
use crate::ui::show::{self, count, date, date_json, size};

/// Copy the states that another archive lacks
///
/// Each side is a file or a repository, and only content that TO lacks is sent. TO is made if there is none, for the
/// same recipients unless others are given. A copy that is interrupted goes on when it is run again. A series of
/// release 1.1 that is copied onto itself becomes a repository.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar copy /mnt/disk/backups/ s3://offsite/backups/ --limit-rate 2M
  lzar copy sftp://nas/~/backups/ laptop.lzar --job laptop --at latest")]
pub struct Args {
    /// The archive to copy from
    from: PathBuf,
    /// The file or repository to copy to
    to: PathBuf,
    /// Copy only this state: a number, a label, latest~N or a date
    #[arg(long, value_name = "STATE")]
    at: Vec<String>,
    /// Choose among the states of this job alone
    #[arg(long, value_name = "NAME")]
    job: Option<String>,
    /// Only show what would be copied
    #[arg(long)]
    dry_run: bool,
    /// Print one JSON object per state
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rate: RateArgs,
    #[command(flatten)]
    opening: OpenArgs,
    #[command(flatten)]
    rewriting: RewriteArgs,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    session.set_dry_run(args.dry_run, "copy");
    format::require_lzar_if_new(&args.to, session)?;
    let keys = args.rewriting.keys_to_copy(&args.opening, session)?;
    let options = args.job.as_deref().into_iter().fold(session.options()?.keys(keys), Options::job);
    if is_stdout(&args.to) {
        return Err(Error::invalid("a copy goes to a file or a repository, not a pipe"));
    }
    let archive = open(&args.from, &args.rate.apply(options))?.into_archive()?;
    keep_private(&args.from);
    session.begin_work();
    let copied = archive
        .copy(&args.to, &Vec::from_iter(args.at.iter().map(String::as_str)))
        .or_else(Error::into_partial)?;
    let (mut out, job) = (session.out(), show::jobs(copied.states.iter().map(|it| &it.state)));
    session.hide_progress();
    for CopiedState { state, copied, .. } in &copied.states {
        if args.json {
            let line = json!({ "number": state.number, "job": state.job, "date": date_json(state.date), "copied": copied });
            show::json(&mut out, &line)?;
        } else if *copied && (args.dry_run || session.global.verbose) {
            writeln!(
                out,
                "copy {:>6}  {}{}{}",
                state.number,
                date(state.date),
                job(state),
                show::remarks(state)
            )?;
        }
    }
    out.flush()?;
    let (new, all) = (copied.states.iter().filter(|it| it.copied).count(), copied.states.len() as u64);
    let bytes = if args.dry_run { String::new() } else { format!(", {}", size(copied.archive_bytes)) };
    session.end_work(format_args!(
        "{} {new} of {}{bytes}",
        session.verb("copied", "copy"),
        count(all, "state", "states")
    ));
    Ok(())
}
