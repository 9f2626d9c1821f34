//! `lzar add`.

use std::path::PathBuf;

use lzar::{Error, ErrorKind, Location, Result, WriteOptions, Writer};

use crate::args::archive::is_dash;
use crate::args::format;
use crate::args::inputs::{AddArgs, Inputs, Purpose};
use crate::args::keys::{OpenArgs, SignArgs};
use crate::args::packing::{DeltaArgs, PackArgs, add_state};
use crate::session::Session;
use crate::ui::hints;
use crate::ui::show::named;

/// Append what is new or changed, as a new state
///
/// Earlier states stay readable with --at. The codec, the block size and the recovery data are the
/// archive's own unless others are given.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar add backup.lzar notes.txt
  lzar add --sync --label monday backup.lzar -C ~ Documents")]
pub struct Args {
    /// The file or repository to add to
    archive: PathBuf,
    #[command(flatten)]
    adding: AddArgs,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    packing: PackArgs,
    #[command(flatten)]
    deltas: DeltaArgs,
    #[command(flatten)]
    opening: OpenArgs,
    #[command(flatten)]
    signing: SignArgs,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    if is_dash(&args.archive) {
        return Err(Error::invalid("only a file can be added to, not a pipe"));
    }
    hints::refuse_swapped("add", &args.archive, &args.inputs.paths)?;
    format::require_lzar_if_new(&args.archive, session)?;
    if Location::new(&args.archive).require_local().is_ok()
        && args.archive.try_exists().is_ok_and(|exists| !exists)
    {
        return Err(named(
            &args.archive,
            &Error::new(
                ErrorKind::Io,
                "no such archive; `lzar create` starts one, and so does `lzar backup`",
            ),
        ));
    }
    let write = args.deltas.apply(args.packing.overrides(session)?(WriteOptions::new()));
    let inputs = args.inputs.gather(Purpose::Add(&args.adding), session)?;
    let options =
        args.adding.with_cache(session.options()?).keys(args.signing.add_to(args.opening.keys(session)?)?);
    session.begin_work();
    add_state(Writer::append(&args.archive, &write, &options)?, inputs, ["added", "add"], session).map(drop)
}
