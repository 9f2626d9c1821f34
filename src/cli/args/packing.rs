//! What the commands that write an archive share: how to pack, where to, and the summary.

use std::ffi::{OsStr, OsString};
use std::io::{self, IsTerminal};
use std::path::Path;

use lzar::{Chain, Error, Options, Preset, Result, Summary, WriteOptions, Writer};

use crate::args::archive::{is_dash, is_stdout};
use crate::args::inputs::Gathered;
use crate::session::Session;
use crate::streams::Stdout;
use crate::sys;
use crate::ui::show::{count, size};

#[derive(clap::Args)]
#[command(next_help_heading = "How to pack")]
pub struct PackArgs {
    /// Trade speed for size, from 1 to 9; -1 to -9 say the same [default: 3]
    #[arg(long, value_name = "N", group = "method", value_parser = clap::value_parser!(u8).range(1..=9))]
    level: Option<u8>,
    #[command(flatten)]
    digit: Digit,
    /// Level 1: keep up with a disk
    #[arg(long, group = "method")]
    fast: bool,
    /// Level 9: make a small archive, recompressing photos, PDF, zip and gzip; takes up to 2.6 GiB of memory
    #[arg(long, group = "method")]
    best: bool,
    /// Make the smallest archive, which is as slow to extract as to create; takes up to 3.9 GiB of memory
    #[arg(long, group = "method")]
    ultra: bool,
    /// Use this codec for every block: name[:key=value,...], chained with + (see `lzar codecs`)
    #[arg(long, value_name = "SPEC", group = "method")]
    codec: Option<String>,
    /// Use this codec for the files that GLOB matches, or `auto` for the level's choice; may be repeated, and the first match counts
    #[arg(long, value_name = "GLOB=SPEC")]
    codec_for: Vec<OsString>,
    /// Write small blocks, so that any one file is quick to read; the archive is a little larger
    #[arg(long, conflicts_with = "ultra")]
    seekable: bool,
    /// Write long blocks, although the archive has small ones
    #[arg(long, conflicts_with = "seekable")]
    no_seekable: bool,
    /// The most content in one block
    #[arg(long, value_name = "SIZE", value_parser = lzar::parse_size)]
    block_size: Option<u64>,
    /// Store duplicates again, so that extraction from a pipe needs no temporary file
    #[arg(long)]
    no_dedup: bool,
    /// Add this much parity, for `lzar repair`
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    recovery: Option<u8>,
    /// Do not store the WebAssembly decoder of a plugin codec
    #[arg(long)]
    no_embed: bool,
    /// Keep only names, content and the executable bit; times are clamped to SOURCE_DATE_EPOCH, or 0
    #[arg(long)]
    reproducible: bool,
    /// Name this state, for --at
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// Date this state: ISO 8601, in local time unless it says otherwise, or now
    #[arg(long, value_name = "DATE", value_parser = lzar::parse_date)]
    date: Option<i64>,
}

/// The level of `-1` to `-9`.
struct Digit(Option<u8>);

const DIGITS: [&str; 9] = ["1", "2", "3", "4", "5", "6", "7", "8", "9"];

impl clap::FromArgMatches for Digit {
    fn from_arg_matches(matches: &clap::ArgMatches) -> Result<Self, clap::Error> {
        match (1..)
            .zip(DIGITS)
            .map(|(level, id)| (level, matches.get_count(id)))
            .find(|(_, count)| *count > 0)
        {
            // `-11` does not mean level 1.
            Some((_, 2..)) => Err(clap::Error::raw(clap::error::ErrorKind::InvalidValue, "give one level\n")),
            given => Ok(Self(given.map(|(level, _)| level))),
        }
    }

    fn update_from_arg_matches(&mut self, matches: &clap::ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|digit| *self = digit)
    }
}

impl clap::Args for Digit {
    fn augment_args(command: clap::Command) -> clap::Command {
        let flag = |(id, short)| {
            clap::Arg::new(id).short(short).action(clap::ArgAction::Count).group("method").hide(true)
        };
        command.args(DIGITS.into_iter().zip('1'..).map(flag))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

/// Splits `GLOB=SPEC`. Both may hold a `=`, so the spec is the longest ending that is one.
fn codec_rule(text: &OsStr, session: &Session) -> Result<(Vec<u8>, Option<Chain>)> {
    let (text, registry) = (text.as_encoded_bytes(), session.registry()?);
    let rule = |at: usize| {
        let spec = String::from_utf8_lossy(&text[at + 1..]);
        Ok((text[..at].to_vec(), (spec != "auto").then(|| registry.chain(&spec)).transpose()?))
    };
    let mut rules = (1..text.len()).filter(|&at| text[at] == b'=').map(rule);
    let wrong = || Error::invalid(format!("--codec-for takes GLOB=SPEC, not '{}'", lzar::escape(text)));
    rules.clone().find(Result::is_ok).or_else(|| rules.next()).ok_or_else(wrong)?
}

/// What a pair of options such as `--x` and `--no-x` says, if either is given.
fn choice(yes: bool, no: bool) -> Option<bool> {
    (yes || no).then_some(yes)
}

/// How an addition stores what has changed.
#[derive(clap::Args)]
#[command(next_help_heading = "How to pack")]
pub struct DeltaArgs {
    /// Compress changed files against their older versions, even if those must be downloaded
    #[arg(long, conflicts_with = "no_dedup")]
    delta: bool,
    /// Compress what has changed by itself, as for a remote archive
    #[arg(long, conflicts_with = "delta")]
    no_delta: bool,
}

impl DeltaArgs {
    pub fn apply(&self, write: WriteOptions) -> WriteOptions {
        choice(self.delta, self.no_delta).into_iter().fold(write, WriteOptions::delta)
    }
}

fn percent(text: &str) -> Result<u8, &'static str> {
    let number = text.strip_suffix('%').unwrap_or(text).parse().ok();
    number.filter(|&percent| percent <= 100).ok_or("give a whole number from 0 to 100")
}

fn source_date_epoch() -> Result<i64> {
    let Some(value) = std::env::var_os("SOURCE_DATE_EPOCH").filter(|value| !value.is_empty()) else {
        return Ok(0);
    };
    let wrong =
        || Error::invalid(format!("SOURCE_DATE_EPOCH is '{}', not a number of seconds", value.display()));
    value.to_str().and_then(|text| text.trim().parse().ok()).ok_or_else(wrong)
}

impl PackArgs {
    /// Checks the packing options, and returns a function that applies them to a `WriteOptions`. The check needs no
    /// archive, so wrong usage is reported before an archive is read.
    pub fn overrides(&self, session: &Session) -> Result<impl FnOnce(WriteOptions) -> WriteOptions> {
        let chain = self.codec.as_deref().map(|spec| session.registry()?.chain(spec)).transpose()?;
        let rules =
            self.codec_for.iter().map(|text| codec_rule(text, session)).collect::<Result<Vec<_>>>()?;
        let latest = self.reproducible.then(source_date_epoch).transpose()?;
        Ok(move |mut write: WriteOptions| {
            let presets = [(self.fast, Preset::Fast), (self.best, Preset::Best), (self.ultra, Preset::Ultra)];
            write = presets
                .into_iter()
                .filter_map(|(asked, preset)| asked.then_some(preset))
                .fold(write, WriteOptions::preset);
            write = self.level.or(self.digit.0).into_iter().fold(write, WriteOptions::level);
            write = rules.into_iter().fold(write, |write, (pattern, chain)| write.codec_for(pattern, chain));
            write = chain.into_iter().fold(write, WriteOptions::codec);
            write = latest.into_iter().fold(write, WriteOptions::reproducible);
            write = self.block_size.into_iter().fold(write, WriteOptions::block_size);
            write = choice(self.seekable, self.no_seekable).into_iter().fold(write, WriteOptions::seekable);
            write = self.recovery.into_iter().fold(write, WriteOptions::recovery);
            write = self.label.as_deref().into_iter().fold(write, WriteOptions::label);
            write = self.date.into_iter().fold(write, WriteOptions::date);
            write.dedup(!self.no_dedup).embed(!self.no_embed)
        })
    }
}

/// Standard output, for an archive.
pub fn binary_stdout() -> Result<Stdout> {
    if io::stdout().is_terminal() {
        return Err(Error::invalid("an archive is not written to a terminal; name a file, or use a pipe"));
    }
    Ok(Stdout)
}

pub fn new_archive(
    path: &Path,
    force: bool,
    write: &WriteOptions,
    options: &Options,
) -> Result<Writer<'static>> {
    if !is_stdout(path) {
        return Writer::create(path, force, write, options);
    }
    let mut writer = Writer::new(binary_stdout()?, write, options)?;
    writer.leave_out(io::stdout()).map(|()| writer)
}

/// Gives others no more access to a new archive than they have to the one that it is made from.
pub fn keep_private(source: &Path) {
    if let Some(metadata) =
        source.metadata().ok().filter(|it| (it.is_file() || it.is_dir()) && !is_dash(source))
    {
        sys::limit_access_to(&metadata);
    }
}

pub fn describe(summary: &Summary) -> String {
    let Summary { content_bytes, archive_bytes, .. } = *summary;
    let share = Some(100.0 * archive_bytes as f64 / content_bytes as f64).filter(|share| *share < 1000.0);
    let share = share.map(|share| format!(" ({share:.1}%)")).unwrap_or_default();
    format!(
        "{}, {} -> {}{share}",
        count(summary.entries, "entry", "entries"),
        size(content_bytes),
        size(archive_bytes)
    )
}

/// Fills a new state and finishes it. `verbs` start the summary of a real run and of a dry run: `["added", "add"]`.
pub fn add_state(
    mut writer: Writer<'_>,
    inputs: Gathered,
    verbs: [&str; 2],
    session: &Session,
) -> Result<Summary> {
    inputs.add_to(&mut writer, session)?;
    let (summary, verb) = (writer.finish().or_else(Error::into_partial)?, session.verb(verbs[0], verbs[1]));
    let Summary { unchanged, removed, .. } = summary;
    session.end_work(format_args!("{verb} {}; {unchanged} unchanged, {removed} removed", describe(&summary)));
    Ok(summary)
}

/// Ends the writing of an archive or a tar to `output`. A closed pipe leaves the output incomplete, so the error
/// loses its I/O kind, by which `Session::finish` would ignore it.
pub fn must_complete<T>(output: &Path, result: Result<T>) -> Result<T> {
    let synced = |done| if is_stdout(output) { Stdout::sync().map(|()| done) } else { Ok(done) };
    result.and_then(synced).map_err(|error| Error::new(error.kind(), crate::ui::advice::with_advice(&error)))
}
