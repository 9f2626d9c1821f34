//! `lzar log`.

use std::ffi::OsString;
use std::io::{self, Write};

use lzar::{Error, ErrorKind, PathLog, Result, StateLog, escape};
use serde_json::json;

use crate::args::archive::ArchiveArgs;
use crate::session::Session;
use crate::sys;
use crate::ui::hints;
use crate::ui::show::{self, change, date, date_json, size};

/// List the states, or those that changed some paths
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar log backup.lzar
  lzar log backup.lzar Documents/notes.txt
  lzar log backup.lzar '*.kdbx'")]
pub struct Args {
    #[command(flatten)]
    source: ArchiveArgs,
    /// A file, a directory with all below it, or a pattern
    #[arg(value_name = "PATH | GLOB")]
    path: Option<OsString>,
    /// Print one JSON object per state
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    hints::refuse_swapped("log", &args.source.archive, args.path.as_slice())?;
    let (archive, mut out) = (args.source.open(session)?.into_listing()?, session.out());
    match args.path.as_deref().map(sys::entry_name).as_deref() {
        None => states(&archive.log().or_else(Error::into_partial)?, args.json, &mut out)?,
        Some(path) => match &archive.log_path(path).or_else(Error::into_partial)?[..] {
            [] => return Err(Error::new(ErrorKind::NotFound, format!("{}: no state has it", escape(path)))),
            log => versions(log, path, args.json, &mut out)?,
        },
    }
    Ok(out.flush()?)
}

fn states(log: &[StateLog], json: bool, out: &mut impl Write) -> io::Result<()> {
    if !json {
        writeln!(out, " state  date                    added   changed   removed       stored")?;
    }
    let job = show::jobs(log.iter().map(|line| &line.state));
    for StateLog { state, added, changed, removed, failed, .. } in log {
        if json {
            let paths: Vec<_> = state.paths.iter().map(|path| String::from_utf8_lossy(path)).collect();
            let mut line = json!({
                "number": state.number, "label": state.label, "date": date_json(state.date), "added": added,
                "changed": changed, "removed": removed, "archive_bytes": state.archive_bytes, "incomplete": state.incomplete,
                "job": state.job, "host": state.host, "paths": paths, "failed": failed,
            });
            if state.paths.iter().any(|path| str::from_utf8(path).is_err()) {
                line["paths_base64"] = state.paths.iter().map(|path| show::base64(path)).collect();
            }
            show::json(out, &line)?;
        } else {
            let (number, date, stored) = (state.number, date(state.date), size(state.archive_bytes));
            let failed =
                if *failed > 0 { format!("  {failed} missing, torn or older") } else { String::new() };
            let remarks = job(state) + &failed + &show::remarks(state);
            writeln!(
                out,
                "{number:>6}  {date:<19} {added:>9} {changed:>9} {removed:>9}  {stored:>11}{remarks}"
            )?;
        }
    }
    Ok(())
}

fn versions(log: &[PathLog], asked: &[u8], json: bool, out: &mut impl Write) -> io::Result<()> {
    let job = show::jobs(log.iter().map(|line| &line.state));
    let is_pattern = asked.iter().any(|byte| b"*?[{".contains(byte)) && log.iter().any(|it| it.path != asked);
    for version @ PathLog { state, .. } in log {
        let (number, what) = (state.number, change(version.change));
        if json {
            let date = date_json(state.date);
            let line = json!({ "number": number, "date": date, "change": what, "size": version.size, "label": state.label });
            show::json_about(out, "path", &version.path, line)?;
        } else {
            let (date, size, remarks) =
                (date(state.date), size(version.size), job(state) + &show::remarks(state));
            let path = if is_pattern { format!("  {}", escape(&version.path)) } else { String::new() };
            writeln!(out, "{number:>6}  {date:<19}  {what:<7}  {size:>11}{path}{remarks}")?;
        }
    }
    Ok(())
}
