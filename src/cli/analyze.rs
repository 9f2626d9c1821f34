//! `lzar analyze`: LZ77 statistics of files, and the limit of compression that they predict.

use std::io::{self, Write};
use std::path::PathBuf;

use lzar::{Analysis, Result, escape};
use serde_json::{Value, json};

use crate::bench::{naming, read};
use crate::session::Session;
use crate::show;

/// Show a file's LZ77 statistics and the limit of compression that they predict
///
/// The method is from Fenwick, "Differential Ziv-Lempel Text Compression". The paper states a minimum
/// match of 2, but its tables are only approached with 3, which is therefore the default.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar analyze book.txt
  lzar analyze --window 1M --min-match 4 --json *.log")]
pub struct Args {
    /// Files to parse, each read whole
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The shortest match that counts as a phrase
    #[arg(long, value_name = "N", default_value = "3", value_parser = clap::value_parser!(u16).range(2..=256))]
    min_match: u16,
    /// Displacements are below this
    #[arg(long, value_name = "SIZE", default_value = "16K", value_parser = lzar::parse_size)]
    window: u64,
    /// Print one JSON object per file
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    let (min_match, window) = (args.min_match.into(), usize::try_from(args.window).unwrap_or(usize::MAX));
    // Wrong options are one mistake, not one for each file.
    Analysis::of(&[], min_match, window)?;
    let mut out = session.out();
    for path in &args.files {
        let name = path.as_os_str().as_encoded_bytes();
        let analyze = |data: Vec<u8>| match Analysis::of(&data, min_match, window) {
            Ok(analysis) => Ok((data.len() as u64, analysis)),
            Err(error) => Err(naming(path, &error)),
        };
        match read(path).and_then(analyze) {
            Ok((bytes, analysis)) if args.json => {
                show::json_about(&mut out, "file", name, to_json(bytes, &analysis))?;
            }
            Ok((bytes, analysis)) => {
                writeln!(out, "{}: {bytes} bytes", escape(name))?;
                describe(bytes, &analysis, &mut out)?;
            }
            Err(error) => session.fail(&error),
        }
        out.flush()?;
    }
    Ok(())
}

fn to_json(bytes: u64, analysis: &Analysis) -> Value {
    json!({
        "input_bytes": bytes, "literals": analysis.literals(), "phrases": analysis.phrases(),
        "longest_phrase": analysis.longest_phrase(), "displacement_bits": analysis.displacement_bits(),
        "displacement_widths": analysis.displacement_widths(),
        "displacement_entropy": analysis.displacement_entropy(), "length_entropy": analysis.length_entropy(),
        "literal_bits": analysis.literal_bits(), "phrase_bits": analysis.phrase_bits(),
        "limit_bits_per_byte": analysis.limit_bits_per_byte(),
    })
}

fn describe(bytes: u64, analysis: &Analysis, out: &mut impl Write) -> io::Result<()> {
    let (literals, phrases, bits) = (analysis.literals(), analysis.phrases(), analysis.displacement_bits());
    let each = |total: f64| total / phrases.max(1) as f64;
    let (mean, longest) = (each((bytes - literals) as f64), analysis.longest_phrase());
    let widths =
        analysis.displacement_widths().iter().zip(1..).map(|(count, width)| format!("{width}:{count}"));
    let (of_widths, of_lengths) = (analysis.displacement_entropy(), analysis.length_entropy());
    let (for_literals, for_phrases) = (analysis.literal_bits(), analysis.phrase_bits());
    let rows = [
        ("literals", literals.to_string()),
        ("phrases", format!("{phrases}, {mean:.2} bytes on average, the longest {longest}")),
        ("displacement bits", format!("{bits}, {:.3} on average", each(bits as f64))),
        ("phrases by those bits", widths.collect::<Vec<_>>().join(" ")),
        (
            "entropy in bits",
            format!("{of_widths:.3} for a displacement's width, {of_lengths:.3} for a length"),
        ),
        ("ideal literal bits", format!("{for_literals:.0}")),
        ("ideal phrase bits", format!("{for_phrases:.0}, {:.2} on average", each(for_phrases))),
        ("predicted limit", format!("{:.2} bits per byte", analysis.limit_bits_per_byte())),
    ];
    rows.iter().try_for_each(|(name, value)| writeln!(out, "  {name:22} {value}"))
}
