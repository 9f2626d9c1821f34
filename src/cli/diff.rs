//! `lzar diff`.

use std::ffi::OsString;
use std::io::Write;
use std::path::PathBuf;

use lzar::{Change, Result, ScanOptions, escape};
use serde_json::json;

use crate::session::{Session, Status};
use crate::show;
use crate::source::{Source, selection};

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
    /// Leave out what matches, at any depth
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<OsString>,
    /// Compare with what symlinks point to
    #[arg(long)]
    dereference: bool,
    /// Do not compare extended attributes
    #[arg(long)]
    no_xattrs: bool,
    /// Print one JSON object per difference
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    let selection = selection(&args.paths, &args.exclude)?;
    let scan = ScanOptions::new().base(&args.directory).dereference(args.dereference).xattrs(!args.no_xattrs);
    let archive = args.source.open(session)?.whole()?;
    session.show_progress();
    let differences = archive.diff(&selection, &scan)?;
    session.hide_progress();
    let mut out = session.out();
    for found in &differences {
        session.raise(Status::NotDone);
        let change = match found.change {
            Change::Added => "added",
            Change::Removed => "removed",
            _ => "changed",
        };
        if args.json {
            let rest = json!({ "change": change, "content": found.content, "metadata": !found.metadata.is_empty(), "fields": found.metadata });
            show::json_about(&mut out, "path", &found.path, rest)?;
            continue;
        }
        let metadata =
            (!found.metadata.is_empty()).then(|| format!("metadata: {}", found.metadata.join(", ")));
        let what: Vec<_> = found.content.then(|| "content".to_owned()).into_iter().chain(metadata).collect();
        let what = if what.is_empty() { String::new() } else { format!("  ({})", what.join("; ")) };
        writeln!(out, "{change:<8} {}{what}", escape(&found.path))?;
    }
    Ok(out.flush()?)
}
