//! `lzar backup`.

use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use lzar::{Error, Location, Result, Summary, WriteOptions, Writer};
use serde_json::json;

use crate::args::archive::is_stdout;
use crate::args::format;
use crate::args::inputs::{AddArgs, Inputs, Purpose};
use crate::args::keys::{OpenArgs, SealArgs, SignArgs};
use crate::args::packing::{DeltaArgs, PackArgs, add_state};
use crate::args::rate::RateArgs;
use crate::session::Session;
use crate::ui::{hints, show};

/// Save what the paths hold now, as a new dated state
///
/// The archive is made if there is none. The new state holds exactly the given paths: a file that is
/// gone or excluded is dropped from it. What cannot be read keeps its older version, with exit 1, and so
/// does a given path that is gone or empty, or a disk that is not mounted.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar backup /mnt/disk/home.lzar -C ~ Documents Photos --recovery 5
  lzar backup work.lzar src --gitignore --exclude-caches
  lzar backup shop.lzar --output-of 'shop.sql=pg_dump shop'
  lzar backup s3://backups/srv/ /srv --append-key append.key")]
pub struct Args {
    /// The file or repository, which need not exist yet
    archive: PathBuf,
    /// The job that this backup belongs to [default: this host and the full paths]
    #[arg(long, value_name = "NAME")]
    job: Option<String>,
    /// Print one JSON object that says what was saved
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rate: RateArgs,
    #[command(flatten)]
    adding: AddArgs,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    packing: PackArgs,
    #[command(flatten)]
    deltas: DeltaArgs,
    #[command(flatten)]
    sealing: SealArgs,
    #[command(flatten)]
    opening: OpenArgs,
    #[command(flatten)]
    signing: SignArgs,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    let (json, started) = (args.json, Instant::now());
    let outcome = back_up(args, session);
    if json {
        let Summary { state, entries, changed, removed, archive_bytes, failed, .. } =
            outcome.clone().unwrap_or_default();
        let (saved, mut out) = (outcome.is_ok() && !session.is_dry_run(), session.out());
        let line = json!({
            "saved": saved, "number": saved.then_some(state), "added": entries - changed, "changed": changed,
            "removed": removed, "failed": failed + u64::from(outcome.is_err()), "archive_bytes": archive_bytes,
            "seconds": started.elapsed().as_millis() as f64 / 1000.0,
        });
        show::json(&mut out, &line).and_then(|()| out.flush())?;
    }
    outcome.map(drop)
}

fn back_up(args: Args, session: &Session) -> Result<Summary> {
    if is_stdout(&args.archive) {
        return Err(Error::invalid("a backup goes to a file, not a pipe"));
    }
    hints::refuse_swapped("backup", &args.archive, &args.inputs.paths)?;
    format::require_lzar_if_new(&args.archive, session)?;
    let write = args.job.as_deref().into_iter().fold(WriteOptions::new(), WriteOptions::job);
    let write = args.deltas.apply(args.packing.overrides(session)?(write));
    let inputs = args.inputs.gather(Purpose::Backup(&args.adding), session)?;
    let (options, location) =
        (args.rate.apply(args.adding.with_cache(session.options()?)), Location::new(&args.archive));
    // A remote object that is not a folder is not looked up: the library refuses to back up to it, and says why.
    let keys = match (location.is_remote() && !location.is_series()) || location.exists(&options)? {
        true => args.sealing.keys_to_go_on(&args.opening, session),
        false => args.sealing.keys_to_create(&args.opening, session),
    };
    let options = options.keys(args.signing.add_to(keys?)?);
    session.begin_work();
    add_state(Writer::backup(&args.archive, &write, &options)?, inputs, ["backed up", "back up"], session)
}
