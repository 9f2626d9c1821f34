//! `lzar bench`: the size and speed of codecs on files, and of levels on directories, each round trip checked.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use lzar::{Archive, Chain, Error, ErrorKind, Options, Result, ScanOptions, WriteOptions, Writer, escape};
use serde_json::json;

use crate::args::archive::is_dash;
use crate::session::Session;
use crate::ui::plot::{self, Point};
use crate::ui::show::{self, named};
use crate::whole_file;

/// A round trip is repeated until it has taken this long, or has run `MAX_RUNS` times.
const ENOUGH_SECONDS: f64 = 0.05;
const MAX_RUNS: usize = 5;

/// Measure the size and speed of codecs on files, or of levels on directories
///
/// Each file goes through each codec as one block, on one thread, and must come back unchanged. Quick
/// runs are repeated, and the fastest counts. A directory is packed into a temporary archive at each
/// level, or with each --codec, on all threads, and that is verified. A MB is 1,000,000 bytes of input.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar bench data.csv
  lzar bench --plot levels.svg my-project
  lzar bench --codec zstd:level=19 --codec lzw:bits=12,full=age --plot sizes.svg *.txt")]
pub struct Args {
    /// Files to encode, each read whole, or directories to pack; - is standard input
    #[arg(required = true, value_name = "FILE|DIRECTORY")]
    files: Vec<PathBuf>,
    /// A codec to measure; may be repeated [default: every codec on a file, and every level on a directory]
    #[arg(long, value_name = "SPEC")]
    codec: Vec<String>,
    /// Print one JSON object per file and codec
    #[arg(long)]
    json: bool,
    /// Draw size against speed over all files, with the frontier marked
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Replace the plot if it exists
    #[arg(long, requires = "plot")]
    force: bool,
}

#[derive(Clone, Copy, Default)]
struct Measure {
    input: u64,
    output: u64,
    /// To encode and to decode.
    seconds: [f64; 2],
}

impl Measure {
    fn plus(self, other: Self) -> Self {
        let seconds = [0, 1].map(|way| self.seconds[way] + other.seconds[way]);
        Self { input: self.input + other.input, output: self.output + other.output, seconds }
    }

    /// `None` for no input, which has no ratio and no speed.
    fn point(self, label: &str) -> Option<Point<'_>> {
        let input = (self.input > 0).then_some(self.input as f64)?;
        let speeds = self.seconds.map(|seconds| input / 1e6 / seconds.max(1e-9));
        Some(Point { label, percent: 100.0 * self.output as f64 / input, speeds })
    }
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    if args.plot.as_deref().is_some_and(is_dash) {
        return Err(Error::invalid("--plot needs a file, since the table goes to standard output"));
    }
    let codecs = codecs(&args.codec, session)?;
    if let Some(path) = args.plot.as_ref().filter(|path| !args.force && path.symlink_metadata().is_ok()) {
        return Err(named(path, &Error::new(ErrorKind::Exists, "it exists; --force replaces it")));
    }
    let levels = || (1..=9).map(|level| (format!("-{level}"), WriteOptions::new().level(level))).collect();
    let given = || {
        codecs.iter().map(|(spec, chain)| (spec.clone(), WriteOptions::new().codec(chain.clone()))).collect()
    };
    let ways: Vec<_> = if args.codec.is_empty() { levels() } else { given() };
    let mut report = Report::start(session.out(), args.json, &codecs)?;
    // A codec that failed on a file has no total, as it would not compare with the others.
    let (mut totals, mut files) = (Vec::<(&String, Option<Measure>)>::new(), 0);
    let mut record = |path: &Path, spec, measured: Result<Measure>| {
        let measured = measured.inspect_err(|error| session.fail(&named(path, error))).ok();
        match totals.iter_mut().find(|(other, _)| *other == spec) {
            Some((_, total)) => *total = total.zip(measured).map(|(total, measured)| total.plus(measured)),
            None => totals.push((spec, measured)),
        }
        measured.map_or(Ok(()), |measured| report.row(path, spec, measured))
    };
    for path in &args.files {
        if path.is_dir() && !is_dash(path) {
            // A failure ends the measurement, and is reported as that.
            let options = session.options()?.on_event(|_| {});
            ways.iter()
                .try_for_each(|(spec, write)| record(path, spec, measure_directory(path, write, &options)))?;
        } else if let Ok(data) = whole_file::read(path, session).inspect_err(|error| session.fail(error)) {
            let memory = session.global.memory_limit;
            codecs.iter().try_for_each(|(spec, chain)| record(path, spec, measure(chain, &data, memory)))?;
        } else {
            continue;
        }
        files += 1;
    }
    let totals: Vec<_> = totals.into_iter().filter_map(|(spec, total)| Some((spec, total?))).collect();
    if files > 1 && !args.json {
        totals.iter().try_for_each(|(spec, total)| report.row(Path::new("(total)"), spec, *total))?;
    }
    let Some(path) = &args.plot else { return Ok(()) };
    let points: Vec<_> = totals.iter().filter_map(|(spec, total)| total.point(spec)).collect();
    let title = match &args.files[..] {
        [file] => show::path(file),
        _ => format!("{files} files"),
    };
    save(path, &title, &points, args.force).map_err(|error| named(path, &error))
}

/// Each spec as typed, with its chain.
fn codecs(specs: &[String], session: &Session) -> Result<Vec<(String, Chain)>> {
    let (registry, mut specs) = (session.registry()?, specs.to_vec());
    if specs.is_empty() {
        for codec in registry.codecs() {
            // A plugin may be loaded in several builds and versions.
            if !specs.iter().any(|spec| spec == codec.name()) {
                specs.push(codec.name().to_owned());
            }
        }
    }
    specs.into_iter().map(|spec| registry.chain(&spec).map(|chain| (spec, chain))).collect()
}

fn measure(chain: &Chain, data: &[u8], memory: Option<u64>) -> Result<Measure> {
    // The file and its decoded copy are held too.
    let needed = chain.memory(data.len()).saturating_add(2 * data.len() as u64);
    if let Some(limit) = memory.filter(|&limit| needed > limit) {
        return Err(whole_file::over_limit(&chain.to_string(), limit));
    }
    let broken = |why: String| Error::new(ErrorKind::Codec, format!("{chain} failed its round trip: {why}"));
    let mut best = Measure { input: data.len() as u64, output: 0, seconds: [f64::INFINITY; 2] };
    let began = Instant::now();
    for _ in 0..MAX_RUNS {
        let start = Instant::now();
        let encoded = chain.encode(data)?;
        let middle = Instant::now();
        let decoded = chain.decode(&encoded).map_err(|error| broken(error.to_string()))?;
        let took = [middle - start, middle.elapsed()];
        if decoded != data {
            return Err(broken("it gave back other bytes".into()));
        }
        best.output = encoded.bytes().len() as u64;
        best.seconds = [0, 1].map(|way| best.seconds[way].min(took[way].as_secs_f64()));
        if began.elapsed().as_secs_f64() >= ENOUGH_SECONDS {
            break;
        }
    }
    Ok(best)
}

fn measure_directory(path: &Path, write: &WriteOptions, options: &Options) -> Result<Measure> {
    let (file, start) = (tempfile::tempfile()?, Instant::now());
    let mut writer = Writer::new(&file, write, options)?;
    writer.add_paths(&["."], &ScanOptions::new().base(path))?;
    let (summary, middle) = (writer.finish()?, Instant::now());
    Archive::new(file, options)?.verify()?.problems.into_iter().try_for_each(Err)?;
    let seconds = [middle - start, middle.elapsed()].map(|took| took.as_secs_f64());
    Ok(Measure { input: summary.content_bytes, output: summary.archive_bytes, seconds })
}

fn save(path: &Path, title: &str, points: &[Point], force: bool) -> Result<()> {
    if points.is_empty() {
        return Err(Error::new(ErrorKind::NotFound, "there is nothing to plot, as no bytes were measured"));
    }
    let mut file =
        std::fs::File::options().write(true).create(true).truncate(true).create_new(!force).open(path)?;
    Ok(file.write_all(plot::svg(title, points).as_bytes())?)
}

/// Prints each row as soon as it is measured.
struct Report<W> {
    out: W,
    json: bool,
    /// The width of the codec column.
    width: usize,
}

impl<W: Write> Report<W> {
    fn start(out: W, json: bool, codecs: &[(String, Chain)]) -> io::Result<Self> {
        let width = codecs.iter().map(|(spec, _)| escape(spec.as_bytes()).len()).fold(5, usize::max);
        let mut report = Self { out, json, width };
        if !json {
            report.line(["CODEC", "INPUT", "OUTPUT", "SIZE", "ENCODE MB/s", "DECODE MB/s", "FILE"])?;
        }
        Ok(report)
    }

    fn line(&mut self, [codec, input, output, size, encode, decode, file]: [&str; 7]) -> io::Result<()> {
        let width = self.width;
        writeln!(
            self.out,
            "{codec:width$} {input:>11} {output:>11} {size:>7} {encode:>12} {decode:>12}  {file}"
        )
    }

    fn row(&mut self, file: &Path, spec: &str, measure: Measure) -> io::Result<()> {
        let Measure { input, output, seconds } = measure;
        if self.json {
            let object = json!({
                "codec": spec, "input_bytes": input, "output_bytes": output,
                "encode_seconds": seconds[0], "decode_seconds": seconds[1],
            });
            show::json_about(&mut self.out, "file", file.as_os_str().as_encoded_bytes(), object)?;
        } else {
            let [size, encode, decode] = match measure.point(spec) {
                Some(Point { percent, speeds: [encode, decode], .. }) => {
                    [format!("{percent:.1}%"), format!("{encode:.1}"), format!("{decode:.1}")]
                }
                None => ["-"; 3].map(String::from),
            };
            let (spec, file) = (escape(spec.as_bytes()), show::path(file));
            self.line([&spec, &input.to_string(), &output.to_string(), &size, &encode, &decode, &file])?;
        }
        self.out.flush()
    }
}
