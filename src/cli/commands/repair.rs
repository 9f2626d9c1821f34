//! `lzar repair`.

use std::path::PathBuf;

use lzar::{Error, Location, Result};

use crate::args::archive::{is_stdout, open};
use crate::args::format;
use crate::args::keys::{OpenArgs, ResignArgs};
use crate::args::packing::{binary_stdout, keep_private, must_complete};
use crate::commands::verify::{UNAUTHENTICATED, losses};
use crate::session::{Session, Status};
use crate::ui::show::path;

/// Restore a damaged archive from its recovery data
///
/// The damaged file is only read. Without enough recovery data, the output is a sound archive of what survives, and
/// the exit code is 3. An encrypted archive needs its key only in that case.
///
/// Without -o, a repository is repaired in place. What is lost for good is then given up only with --force.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar repair photos.lzar -o fixed.lzar
  lzar repair s3://backups/srv/")]
pub struct Args {
    /// The damaged archive, or - for standard input
    damaged: PathBuf,
    /// The archive to write, or - for standard output
    #[arg(short, long, value_name = "FIXED")]
    output: Option<PathBuf>,
    /// Replace the output if it exists; in a repository, give up what is lost
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    opening: OpenArgs,
    #[command(flatten)]
    resigning: ResignArgs,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    let own = Some(&args.damaged).filter(|damaged| Location::new(damaged).is_series());
    let output =
        args.output.as_ref().or(own).ok_or_else(|| Error::invalid("give the archive to write with -o"))?;
    format::require_lzar_copy(&args.damaged, output)?;
    let stdout = is_stdout(output).then(binary_stdout).transpose()?;
    let keys = args.resigning.add_to(args.opening.optional_keys(session)?)?;
    let archive = open(&args.damaged, &session.options()?.keys(keys))?.into_archive()?;
    keep_private(&args.damaged);
    session.begin_work();
    let report = match stdout {
        Some(out) => archive.repair(out),
        None => archive.repair_to(output, args.force),
    };
    must_complete(output, report).map(|report| {
        report.problems.iter().for_each(|problem| session.fail(problem));
        if report.problems.is_empty() && report.authenticated == Some(false) {
            session.note(UNAUTHENTICATED);
        }
        let (is_in_place, output) = (*output == args.damaged, path(output));
        if is_in_place && report.problems.is_empty() {
            session.end_work(if report.repairable {
                "repaired it, and no file is lost"
            } else {
                "found no damage"
            });
        } else if !report.problems.is_empty() {
            session.raise(Status::Damaged);
            let lost = losses(&report);
            session.end_work(format_args!(
                "the original cannot be restored, and {lost}; wrote what survives to {output}"
            ));
        } else if report.repairable {
            session.end_work(format_args!("restored the original, byte for byte, to {output}"));
        } else {
            session.end_work(format_args!("found no damage; copied the archive to {output}"));
        }
    })
}
