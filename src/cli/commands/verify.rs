//! `lzar verify`.

use std::io::Write;
use std::path::{Path, PathBuf};

use lzar::{Error, ErrorKind, Location, Opened, Report, Result, escape};
use serde_json::json;

use crate::args::archive::open;
use crate::args::keys::OpenArgs;
use crate::session::{Session, Status};
use crate::sys;
use crate::ui::show::{self, count, named};

pub const UNAUTHENTICATED: &str =
    "the content was not authenticated, which takes a key that reads it, or --signers";

/// Check every byte of archives, and name what is lost
///
/// Finding damage needs no key. Showing that an archive is authentic needs its key, or --signers.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar verify backup.lzar
  lzar verify s3://backups/srv/ --sample 5
  lzar verify --json *.lzar")]
pub struct Args {
    /// The archives; - is standard input
    #[arg(value_name = "ARCHIVE", required = true)]
    archives: Vec<PathBuf>,
    /// Read only this share of the content, and another one each time; all entries are still checked
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    sample: Option<f64>,
    /// Print one JSON object per archive
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    opening: OpenArgs,
}

fn percent(text: &str) -> Result<f64> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok().filter(|&it| it > 0.0 && it <= 100.0);
    number.ok_or_else(|| Error::invalid("give a number above 0 and up to 100"))
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    let (options, mut out) = (session.options()?.keys(args.opening.optional_keys(session)?), session.out());
    for path in &sys::expand(&args.archives, Path::new(".")) {
        let opened = open(path, &options);
        let has_opened = opened.is_ok();
        let is_repository = matches!(&opened, Ok(Opened::Archive(archive)) if archive.is_repository());
        let report = opened.and_then(|opened| verify(opened, args.sample, session)).unwrap_or_else(|error| {
            let mut report = Report::default();
            report.problems.push(error);
            report
        });
        session.hide_progress();
        let location = Location::new(path);
        let name = location.name().as_os_str().as_encoded_bytes().to_vec();
        let about = |problem: &Error| {
            // The library names a remote location if it cannot be opened, and in each failed request.
            let is_named = problem.path() == Some(&name)
                || (location.is_remote() && (!has_opened || problem.is_failed_read()));
            if is_named { problem.clone() } else { named(path, problem) }
        };
        for problem in &report.problems {
            match problem.path().filter(|file| {
                report.repairable && report.lost.binary_search_by(|it| it[..].cmp(file)).is_ok()
            }) {
                Some(file) => {
                    let message = format!("{}: cannot be read until the repair", escape(file));
                    session.fail(&named(path, &Error::new(problem.kind(), message)));
                }
                None => session.fail(&about(problem)),
            }
        }
        for missing in &report.missing {
            session.warn(format_args!(
                "{}: {}: lost to earlier damage or to an interruption",
                show::path(path),
                escape(missing)
            ));
        }
        session.sum_up();
        if args.json {
            show::json_about(&mut out, "archive", &name, to_json(&report, args.sample))?;
        } else if !(session.global.quiet && report.problems.is_empty() && report.incomplete.is_empty()) {
            let sample =
                args.sample.map(|percent| format!(" (by a sample of {percent}%)")).unwrap_or_default();
            writeln!(out, "{}: {}{sample}", show::path(path), verdict(&report, path, is_repository))?;
        }
        out.flush()?;
    }
    Ok(())
}

fn verify(opened: Opened, sample: Option<f64>, session: &Session) -> Result<Report> {
    session.show_progress();
    match (opened, sample) {
        (Opened::Archive(archive), Some(percent)) => archive.verify_sample(percent),
        (Opened::Archive(archive), None) => archive.verify(),
        // A pipe has to be read whole anyway.
        (Opened::Stream(stream), _) => stream.verify(),
    }
}

fn to_json(report: &Report, sample: Option<f64>) -> serde_json::Value {
    let text = |paths: &[Vec<u8>]| {
        paths.iter().map(|path| String::from_utf8_lossy(path).into_owned()).collect::<Vec<_>>()
    };
    let problems: Vec<_> = report.problems.iter().map(Error::to_string).collect();
    let (ok, repairable) = (problems.is_empty(), report.repairable);
    let mut object = json!({
        "ok": ok, "repairable": repairable, "lost": text(&report.lost), "lost_unnamed": report.lost_unnamed,
        "problems": problems, "incomplete": !report.incomplete.is_empty(), "incomplete_states": report.incomplete,
        "missing": text(&report.missing), "lost_states": report.lost_states,
    });
    sample.into_iter().for_each(|percent| object["sample"] = percent.into());
    if let Some(authenticated) = report.authenticated {
        object["authenticated"] = authenticated.into();
    }
    for (key, paths) in [("lost_base64", &report.lost), ("missing_base64", &report.missing)] {
        if paths.iter().any(|path| str::from_utf8(path).is_err()) {
            object[key] = paths.iter().map(|path| show::base64(path)).collect();
        }
    }
    object
}

/// What damage has cost, as a clause.
pub fn losses(report: &Report) -> String {
    let named = count(report.lost.len() as u64, "file is", "files are");
    match (report.lost.is_empty(), report.lost_unnamed) {
        (true, false) => "no file is lost".into(),
        (true, true) => "entries that cannot be named may be lost".into(),
        (false, false) => format!("{named} lost"),
        (false, true) => format!("{named} lost, and maybe entries that cannot be named"),
    }
}

fn verdict(report: &Report, path: &Path, is_repository: bool) -> String {
    let lost = losses(report);
    let repair =
        format!("`lzar repair {}{}`", show::path(path), if is_repository { "" } else { " -o fixed.lzar" });
    let has = |kind| report.problems.iter().any(|problem| problem.kind() == kind);
    let is_partial = [ErrorKind::Limit, ErrorKind::Unsupported, ErrorKind::Io].into_iter().any(has);
    match report.problems.iter().map(Status::of).max() {
        None => match &report.incomplete[..] {
            [] => match report.authenticated {
                None => "ok".into(),
                Some(true) => "ok, and authenticated".into(),
                Some(false) => format!("ok, but {UNAUTHENTICATED}"),
            },
            [only] => format!("sound, but state {only} is incomplete"),
            [first, .., last] => {
                format!("sound, but {} states from {first} to {last} are incomplete", report.incomplete.len())
            }
        },
        _ if report.lost_states => "its bytes are sound, but it has lost states".into(),
        _ if report.repairable => {
            let affected = count(report.lost.len() as u64, "file is", "files are");
            format!("damaged, {affected} affected; repairable: its recovery data restores it with {repair}")
        }
        _ if has(ErrorKind::Damaged) && is_partial => {
            "damaged; whether it is repairable could not be checked".into()
        }
        _ if has(ErrorKind::Damaged) && is_repository && report.lost.is_empty() && !report.lost_unnamed => {
            format!("damaged, but {lost}; {repair} mends it")
        }
        _ if has(ErrorKind::Damaged) => {
            format!("damaged, {lost}; not repairable, but {repair} saves what survives")
        }
        Some(Status::Damaged) => "refused".into(),
        _ => "could not be checked".into(),
    }
}
