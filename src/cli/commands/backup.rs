//! `lzar backup`.

use std::path::PathBuf;

use lzar::{Error, Location, Result, WriteOptions, Writer};

use crate::args::archive::is_stdout;
use crate::args::format;
use crate::args::inputs::{AddArgs, Inputs, Purpose};
use crate::args::keys::{OpenArgs, SealArgs, SignArgs};
use crate::args::packing::{DeltaArgs, PackArgs, add_state};
use crate::session::Session;
use crate::ui::hints;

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
    /// The file or series, which need not exist yet
    archive: PathBuf,
    /// The job that this backup belongs to [default: this host and the full paths]
    #[arg(long, value_name = "NAME")]
    job: Option<String>,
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
    if is_stdout(&args.archive) {
        return Err(Error::invalid("a backup goes to a file, not a pipe"));
    }
    hints::refuse_swapped("backup", &args.archive, &args.inputs.paths)?;
    format::require_lzar_if_new(&args.archive, session)?;
    let write = args.job.as_deref().into_iter().fold(WriteOptions::new(), WriteOptions::job);
    let write = args.deltas.apply(args.packing.overrides(session)?(write));
    let inputs = args.inputs.gather(Purpose::Backup(&args.adding), session)?;
    let (options, location) = (session.options()?, Location::new(&args.archive));
    // A remote object that is not a series is not looked up: the library refuses to back up to it, and says why.
    let keys = match (location.is_remote() && !location.is_series()) || location.exists(&options)? {
        true => args.sealing.keys_to_go_on(&args.opening, session),
        false => args.sealing.keys_to_create(&args.opening, session),
    };
    let options = options.keys(args.signing.add_to(keys?)?);
    session.begin_work();
    add_state(Writer::backup(&args.archive, &write, &options)?, inputs, ["backed up", "back up"], session)
}
