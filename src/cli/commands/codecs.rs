//! `lzar codecs`: lists the codecs, describes one, or checks one.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use lzar::{CodecInfo, Error, Origin, Param, Registry, Result, escape};
use serde_json::{Value, json};

use crate::session::Session;
use crate::ui::show;

/// The check looks at no more of a sample.
const SAMPLE_LEN: u64 = 16 << 20;

/// List the codecs and their parameters, or check one
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar codecs
  lzar codecs zstd
  lzar codecs --plugin rle.wasm --check example.rle
  lzar codecs --plugin fastq.wasm --check example.fastq reads/*.fq")]
pub struct Args {
    /// Describe this codec and its parameters
    name: Option<String>,
    /// Run the conformance checks on a codec: round trips, bounds, garbage input. Sample files are tried whole, cut and
    /// damaged, with right and wrong hints
    #[arg(long, value_names = ["NAME", "SAMPLE"], num_args = 1.., action = clap::ArgAction::Set, conflicts_with = "name")]
    check: Vec<PathBuf>,
    /// Print one JSON object per codec, or per check
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    let registry = session.registry()?;
    let mut out = session.out();
    if let [name, samples @ ..] = &args.check[..] {
        return check(&registry, &name.to_string_lossy(), samples, args.json, &mut out);
    }
    let codecs = match &args.name {
        Some(name) => named(&registry, name)?,
        None => registry.codecs().collect(),
    };
    if args.json {
        codecs.iter().try_for_each(|codec| show::json(&mut out, &to_json(codec)))?;
    } else if args.name.is_some() {
        codecs.iter().try_for_each(|codec| describe(codec, &mut out))?;
    } else {
        let row = |c: &&CodecInfo| {
            let params: Vec<_> = c.params().iter().map(Param::name).collect();
            let params = if params.is_empty() { String::new() } else { format!(" [{}]", params.join(", ")) };
            [c.name().into(), c.version().to_string(), origin(c).into(), format!("{}{params}", c.summary())]
        };
        table(["CODEC", "VERSION", "ORIGIN", "SUMMARY [PARAMETERS]"], codecs.iter().map(row), &mut out)?;
    }
    Ok(out.flush()?)
}

/// Every loaded version and build of `name`.
fn named<'a>(registry: &'a Registry, name: &str) -> Result<Vec<&'a CodecInfo>> {
    let found: Vec<_> = registry.codecs().filter(|codec| codec.name() == name).collect();
    if found.is_empty() {
        // For an unknown name, this fails with an error that suggests the nearest one.
        registry.chain(name)?;
        return Err(Error::invalid(format!("'{name}' is a spec; give one codec's name")));
    }
    Ok(found)
}

fn read_sample(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(SAMPLE_LEN).read_to_end(&mut bytes));
    read.map(|_| bytes).map_err(|error| Error::from(error).at(path.as_os_str().as_encoded_bytes()))
}

fn check(registry: &Registry, name: &str, paths: &[PathBuf], json: bool, out: &mut impl Write) -> Result<()> {
    let contents = paths.iter().map(|path| read_sample(path)).collect::<Result<Vec<_>>>()?;
    let names = paths.iter().map(|path| path.as_os_str().as_encoded_bytes());
    let (samples, mut printed) = (Vec::from_iter(names.zip(contents.iter().map(Vec::as_slice))), Ok(()));
    let verdict = registry.check_codec_on(name, &samples, |title, outcome| {
        let error = outcome.err().map(|error| error.to_string());
        if printed.is_err() {
            return;
        }
        let line = match error {
            _ if json => {
                show::json(out, &json!({"name": name, "check": title, "ok": error.is_none(), "error": error}))
            }
            None => writeln!(out, "ok    {title}"),
            Some(error) => writeln!(out, "FAIL  {title}: {error}"),
        };
        // A native plugin may crash in the next check. The lines printed so far tell its author which check that was.
        printed = line.and_then(|()| out.flush());
    });
    verdict?;
    Ok(printed?)
}

fn origin(codec: &CodecInfo) -> &'static str {
    match codec.origin() {
        Origin::Builtin => "builtin",
        Origin::Wasm => "wasm",
        _ => "native",
    }
}

fn to_json(codec: &CodecInfo) -> Value {
    let param = |p: &Param| {
        json!({
            "name": p.name(), "range": p.range(), "default": p.default_value(),
            "tuning": p.is_tuning(), "help": p.help(),
        })
    };
    json!({
        "name": codec.name(), "version": codec.version(), "origin": origin(codec), "summary": codec.summary(),
        "parameters": codec.params().iter().map(param).collect::<Vec<_>>(),
    })
}

fn describe(codec: &CodecInfo, out: &mut impl Write) -> io::Result<()> {
    let summary = escape(codec.summary().as_bytes());
    writeln!(out, "{} ({}, bitstream version {}): {summary}", codec.name(), origin(codec), codec.version())?;
    if codec.params().is_empty() {
        return writeln!(out, "It has no parameters.");
    }
    let row = |p: &Param| {
        let help = format!("{}{}", p.help(), if p.is_tuning() { " (encoder only)" } else { "" });
        [p.name().into(), p.default_value().into(), p.range(), help]
    };
    table(["PARAMETER", "DEFAULT", "VALUES", "MEANING"], codec.params().iter().map(row), out)
}

/// Aligned columns. A plugin wrote some of the text, so it is escaped.
fn table(head: [&str; 4], rows: impl Iterator<Item = [String; 4]>, out: &mut impl Write) -> io::Result<()> {
    let escaped = rows.map(|row| row.map(|cell| escape(cell.as_bytes()).into_owned()));
    let rows: Vec<_> = std::iter::once(head.map(String::from)).chain(escaped).collect();
    let [first, second, third] = [0, 1, 2].map(|at| rows.iter().map(|row| row[at].len()).max().unwrap_or(0));
    rows.iter().try_for_each(|[a, b, c, d]| writeln!(out, "{a:first$}  {b:second$}  {c:third$}  {d}"))
}
