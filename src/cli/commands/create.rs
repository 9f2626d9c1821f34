//! `lzar create`.

use std::path::PathBuf;

use lzar::{Error, Format, Result, WriteOptions, Writer};

use crate::args::archive::is_stdout;
use crate::args::format;
use crate::args::inputs::{Inputs, Purpose};
use crate::args::keys::{OpenArgs, SealArgs, SignArgs};
use crate::args::packing::{PackArgs, describe, must_complete, new_archive};
use crate::session::Session;
use crate::ui::hints;

/// Pack files and directories into a new archive
///
/// A name that ends in .zip, .tar, .tar.gz, .tar.zst or .tar.xz gives that format.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar create src.lzar src
  lzar create --best --recovery 5 photos.lzar -C ~/Pictures 2026
  lzar create report.zip report
  lzar create --encrypt diary.lzar diary
  lzar create shop.lzar --output-of 'shop.sql=pg_dump shop'
  lzar create - project --exclude target | ssh host lzar extract -")]
pub struct Args {
    /// The archive to write: a file, a URL, a new repository, or - for standard output
    archive: PathBuf,
    /// Write this format, whatever the archive's name [default: by the name, or else lzar]
    #[arg(long, value_parser = format::parser())]
    format: Option<Format>,
    /// Replace the archive if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    inputs: Inputs,
    #[command(flatten)]
    packing: PackArgs,
    #[command(flatten)]
    sealing: SealArgs,
    #[command(flatten)]
    signing: SignArgs,
    #[command(flatten)]
    opening: OpenArgs,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    hints::refuse_swapped("create", &args.archive, &args.inputs.paths)?;
    hints::refuse_output_last(&args.archive, &args.inputs.paths, args.format.is_some())?;
    let format = format::chosen(&args.archive, args.format)?.unwrap_or_default();
    let write = args.packing.overrides(session)?(WriteOptions::new().format(format));
    let inputs = args.inputs.gather(Purpose::Create, session)?;
    if !is_stdout(&args.archive) {
        inputs.spare(&args.archive)?;
    }
    let keys = args.signing.add_to(args.sealing.keys_to_create(&args.opening, session)?)?;
    let mut writer = match session.options()?.keys(keys) {
        options if session.is_dry_run() && is_stdout(&args.archive) => {
            Writer::new(std::io::sink(), &write, &options)
        }
        options => new_archive(&args.archive, args.force, &write, &options),
    }?;
    session.begin_work();
    let summary =
        inputs.add_to(&mut writer, session).and_then(|()| writer.finish().or_else(Error::into_partial));
    must_complete(&args.archive, summary).map(|summary| {
        session.end_work(format_args!("{} {}", session.verb("packed", "pack"), describe(&summary)))
    })
}
