//! Commands typed the way tar, zip, 7-Zip or a compressor would take them, and what to type instead.

use std::ffi::OsString;
use std::path::Path;

use clap::error::{ContextKind, ErrorKind};
use lzar::Format;

use super::hints::has_extension;
use super::show;
use crate::args::format;

/// Our commands, each with the letters and the words that other tools have for it.
const COMMANDS: [(&str, &str, &[&str]); 7] = [
    ("cat", "O", &[]),
    ("extract", "x", &["e", "decompress", "uncompress", "unpack", "unzip", "untar"]),
    ("list", "tl", &["l"]),
    ("create", "c", &["compress", "pack", "zip"]),
    ("add", "rua", &["append", "update"]),
    ("diff", "d", &["compare"]),
    ("verify", "", &["test", "check"]),
];

const LEVELS: &str =
    "the levels are -1 to -9, and --ultra; for a level of zstd, give `--codec zstd:level=19`";

/// Whether a word is a run of tar's one-letter options, with or without its dash.
fn is_cluster(word: &str) -> bool {
    let letters = word.strip_prefix('-').unwrap_or(word);
    (1..=6).contains(&letters.len()) && letters.chars().all(|c| "cxtrudvfzjJapkO".contains(c))
}

/// What to type instead, for arguments that have failed to parse.
pub fn hint(args: &[OsString], error: &clap::Error, lzar: &clap::Command) -> Option<String> {
    let words: Vec<_> = args.iter().skip(1).map(|arg| show::path(arg.as_ref())).collect();
    let (first, rest) = words.split_first()?;
    if has_extension(Path::new(first)) || format::suggested_by(Path::new(first)).is_some() {
        return Some(format!("a command comes first, like `lzar extract {first}` or `lzar list {first}`"));
    }
    let ours = lzar.find_subcommand(first).map(clap::Command::get_name);
    if rest.iter().any(|word| matches!(word.strip_prefix('-').map(str::parse), Some(Ok(0u8 | 10..)))) {
        return Some(LEVELS.into());
    }
    let unknown = error.get(ContextKind::InvalidArg).filter(|_| error.kind() == ErrorKind::UnknownArgument);
    let for_option = || for_option(&unknown?.to_string(), &words, ours);
    match ours {
        Some(_) => for_option().or_else(|| for_command(first, rest, ours)),
        None => for_command(first, rest, None).or_else(for_option),
    }
}

/// The hint for an option that lzar lacks. `command` is the lzar command that the option was given to.
fn for_option(option: &str, words: &[String], command: Option<&str>) -> Option<String> {
    let name = option.strip_prefix('-')?;
    let mut from_it = words.iter().skip_while(|word| !word.starts_with(option));
    let attached =
        from_it.next().map(|word| word[option.len()..].trim_start_matches('=')).unwrap_or_default();
    let value = if attached.is_empty() { from_it.next().map_or("", String::as_str) } else { attached };
    let packs = matches!(command, Some("create" | "add" | "backup" | "convert") | None);
    let advice = match option {
        "-m" => LEVELS,
        _ if name.parse::<u8>().is_ok() => "a level follows the command that packs, as in `lzar create -9`",
        "-T" | "-j" if value.parse::<u16>().is_ok() => {
            "for the number of threads, give --threads N; by default all cores work"
        }
        "-T" => "to read names from a file, give --files-from FILE; for the number of threads, --threads N",
        "-X" => "to read patterns to leave out from a file, give --exclude-from FILE",
        "-x" if packs && command.is_some() => "to leave files out, give --exclude GLOB",
        "-O" | "--to-stdout" => "to write files to standard output, use `lzar cat ARCHIVE PATH`",
        "-d" | "--output-dir" if command == Some("extract") => "to extract into a directory, give -C DIR",
        "-o" | "--output" if command == Some("extract") => {
            "to extract into a directory, give -C DIR; to replace files, --overwrite"
        }
        "-o" | "--output" if command == Some("convert") => {
            "the output comes second, with no -o: `lzar convert INPUT OUTPUT`"
        }
        "-o" | "--output" if packs => "the archive comes first, with no -o: `lzar create ARCHIVE PATH...`",
        "-r" | "--recursive" if packs => "directories are taken with all below them, so no -r is needed",
        "-d" => "to decompress, use `lzar extract ARCHIVE`",
        _ => return None,
    };
    Some(format!("there is no {option}; {advice}"))
}

/// The lzar command that the user meant by the word `first` and the flag `letters`: `xzf` means `extract`.
fn meant(first: &str, letters: &str) -> Option<&'static str> {
    let (word, has) = (first.trim_start_matches("--"), |letter| letters.contains(letter));
    let spelt = COMMANDS.iter().find(|(name, _, others)| word == *name || others.contains(&word));
    match spelt.map(|it| it.0) {
        Some("extract") if has('l') => Some("list"),
        // `d` means "compare" only to tar, where it comes with `f`. Alone it means "decompress".
        None if is_cluster(first) && has('d') && !has('f') => Some("extract"),
        None if is_cluster(first) || first == "-l" => {
            COMMANDS.iter().find(|it| it.1.chars().any(has)).map(|it| it.0)
        }
        spelt => spelt,
    }
}

fn quoted(word: &str) -> String {
    if word.contains([' ', '*', '?', '$', '&', ';', '(']) { format!("'{word}'") } else { word.into() }
}

/// The hint for a command that is spelt in another tool's way.
fn for_command(first: &str, rest: &[String], ours: Option<&str>) -> Option<String> {
    let is_seven_zips = |word: &str| word.starts_with("-mx") || ["-tzip", "-t7z"].contains(&word);
    let is_flag = |word: &&String| {
        word.starts_with('-') && is_cluster(word)
            || ["--file", "-l"].contains(&&word[..])
            || is_seven_zips(word)
    };
    let (flags, rest) = rest.split_at(rest.iter().take_while(is_flag).count());
    // An lzar command with no flag but `-v` or `-l` shows no habit from another tool.
    if ours.is_some() && flags.iter().all(|flag| flag == "-v" || flag == "-l") {
        return None;
    }
    let all = std::iter::once(first).chain(flags.iter().map(String::as_str));
    let letters: String = all.filter(|word| is_cluster(word) || *word == "-l").collect();
    let command = ours.or_else(|| meant(first, &letters))?;
    let archive = Path::new(rest.first().map_or("", |word| word.trim_start_matches("--file=")));
    let foreign = format::suggested_by(archive).filter(|(format, _)| *format != Format::Lzar).map(|it| it.1);
    let mut words: Vec<_> = rest.iter().map(|word| quoted(word.trim_start_matches("--file="))).collect();
    // Zip and 7-Zip also use "add" to make a new archive.
    let command = if command == "add" && !archive.exists() { "create" } else { command };
    let shown = words.first().cloned().unwrap_or_else(|| "ARCHIVE".into());
    match (command, foreign) {
        ("add" | "diff", Some(name)) => {
            return Some(format!(
                "`lzar {command}` takes only lzar archives; `lzar convert` makes one of a {name}"
            ));
        }
        ("verify", Some(name)) => {
            return Some(format!("to check a {name}, read it all: `lzar cat {shown} '*' > /dev/null`"));
        }
        ("extract", _) if first == "d" && words.len() > 1 => {
            let others = "`lzar prune --exclude` deletes from an lzar archive, and `lzar convert --exclude` from a copy of any";
            return Some(format!("to decompress, use `lzar extract {}`; {others}", words.join(" ")));
        }
        ("extract", _) => words.iter_mut().filter(|word| *word == "-d").for_each(|word| *word = "-C".into()),
        ("create", Some(_)) => {}
        ("create", _) if let Some(ending) = format::not_written(archive).filter(|_| words.len() > 1) => {
            return Some(format!(
                "lzar does not write .{ending}; `lzar create --format` takes {}",
                format::names()
            ));
        }
        ("create", _) if shown == "-" && letters.contains('z') => words.insert(0, "--format tar.gz".into()),
        // `gzip FILE` names no output, so the hint makes one up.
        ("create", _) if words.len() == 1 && archive.exists() => {
            words.insert(0, quoted(&format!("{}.lzar", rest[0].trim_end_matches('/'))));
        }
        _ => {}
    }
    let (no_f, words) = (
        if letters.contains('f') { ", with no -f" } else { "" },
        if words.is_empty() { shown } else { words.join(" ") },
    );
    let checks = if command == "list" && !letters.contains(['f', 'l']) && letters.contains('t') {
        "; `lzar verify` tests an lzar archive"
    } else {
        ""
    };
    Some(format!("lzar takes a command and then the archive{no_f}: `lzar {command} {words}`{checks}"))
}
