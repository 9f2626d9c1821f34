//! `lzar convert`.

use std::path::PathBuf;

use lzar::{Error, Format, Input, Location, Result, WriteOptions};

use crate::args::archive::AnyArchiveArgs;
use crate::args::copying::CopyArgs;
use crate::args::format;
use crate::session::Session;
use crate::ui::show::named;

/// Turn an archive, a zip, a 7z or a tar into another format, without unpacking it
///
/// The input is known by its content, and the output's format by its name.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar convert photos.zip photos.lzar --best
  lzar convert backup.lzar --at monday monday.tar.gz
  curl https://example.org/src.tar.xz | lzar convert - src.zip")]
pub struct Args {
    #[command(flatten)]
    input: AnyArchiveArgs,
    /// The archive to write, or - for standard output
    output: PathBuf,
    /// Write this format, whatever the output's name
    #[arg(long, value_parser = format::parser())]
    format: Option<Format>,
    #[command(flatten)]
    copying: CopyArgs,
}

impl Args {
    fn format(&self) -> Result<Format> {
        let for_a_repository = Location::new(&self.output).is_series().then_some(Format::Lzar);
        format::chosen(&self.output, self.format)?.or(for_a_repository).ok_or_else(|| {
            let why = format!("the name does not tell the format; --format takes {}", format::names());
            named(&self.output, &Error::invalid(why))
        })
    }
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    let (format, copy) = (args.format()?, args.copying.prepare(&args.input.source, session)?);
    let plain = WriteOptions::new().format(format);
    match args.input.open_with(copy.options.clone())? {
        Input::Foreign(foreign) => {
            copy.write(&args.output, plain, "converted", |writer, all| writer.add_foreign(&foreign, all))
        }
        Input::Lzar(opened) => {
            let archive = opened.into_archive()?;
            let write = if format == Format::Lzar { WriteOptions::like(&archive)? } else { plain };
            copy.write(&args.output, write, "converted", |writer, all| writer.add_selected(&archive, all))
        }
    }
}
