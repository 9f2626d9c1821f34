//! `lzar diff`.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;

use lzar::{Change, Difference, Result, escape};
use serde_json::json;

use crate::args::archive::{Source, selection};
use crate::args::name_lists;
use crate::args::scan_options::Scanning;
use crate::session::{Session, Status};
use crate::ui::{hints, show};

/// Name what was added, removed or changed on disk, against an archive
///
/// Content is compared byte for byte. The exit code is 1 if anything differs.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar diff backup.lzar -C ~
  lzar diff src.lzar src/codec --json")]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Only these paths, and what is below them
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Compare with the files below this directory
    #[arg(short = 'C', long, value_name = "DIR", default_value = ".", hide_default_value = true)]
    directory: PathBuf,
    #[command(flatten)]
    scanning: Scanning,
    /// Print one JSON object per difference
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    hints::refuse_swapped("diff", &args.source.archive, &args.paths)?;
    name_lists::one_standard_input(
        args.scanning.exclusions.exclude_from.iter().chain([&args.source.archive]),
    )?;
    let (selection, scan) = (selection(&args.paths)?, args.scanning.options(&args.directory, session)?);
    let archive = args.source.open(session)?.whole()?;
    session.show_progress();
    let differences = archive.diff(&selection, &scan)?;
    session.hide_progress();
    let mut out = session.out();
    for found in &differences {
        session.raise(Status::NotDone);
        print(found, args.json, &mut out)?;
    }
    Ok(out.flush()?)
}

fn print(found: &Difference, json: bool, out: &mut impl Write) -> io::Result<()> {
    let Difference { path, content, metadata, .. } = found;
    let change = match found.change {
        Change::Added => "added",
        Change::Removed => "removed",
        _ => "changed",
    };
    if json {
        let any = !metadata.is_empty();
        let rest = json!({ "change": change, "content": content, "metadata": any, "fields": metadata });
        return show::json_about(out, "path", path, rest);
    }
    let what = match (content, metadata.join(", ")) {
        (false, fields) if fields.is_empty() => String::new(),
        (true, fields) if fields.is_empty() => "  (content)".into(),
        (false, fields) => format!("  (metadata: {fields})"),
        (true, fields) => format!("  (content; metadata: {fields})"),
    };
    writeln!(out, "{change:<8} {}{what}", escape(path))
}
