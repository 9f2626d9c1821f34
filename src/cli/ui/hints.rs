//! Commands typed the way tar or zip would take them: they get a hint, and nothing is touched.

use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use lzar::{Error, ErrorKind, Result};

use crate::args::archive::is_dash;
use crate::ui::show;

/// The commands that tar has too, and its letter for each; `a` is 7-Zip's.
const MODES: [(&str, &str); 5] =
    [("extract", "x"), ("list", "t"), ("create", "c"), ("add", "rua"), ("diff", "d")];

/// Whether a word is a run of tar's one-letter options, with or without its dash.
fn is_cluster(word: &str) -> bool {
    let letters = word.strip_prefix('-').unwrap_or(word);
    (1..=6).contains(&letters.len()) && letters.chars().all(|c| "cxtrudvfzjJapk".contains(c))
}

/// What to type instead, for arguments that have failed to parse.
pub fn hint(args: &[OsString], lzar: &clap::Command) -> Option<String> {
    let words: Vec<_> = args.iter().skip(1).map(|arg| show::path(arg.as_ref())).collect();
    let (first, rest) = words.split_first()?;
    if has_extension(Path::new(first)) {
        return Some(format!("a command comes first, like `lzar extract {first}` or `lzar list {first}`"));
    }
    let is_flag = |word: &&String| word.starts_with('-') && is_cluster(word) || *word == "--file";
    let (flags, rest) = rest.split_at(rest.iter().take_while(is_flag).count());
    let is_ours = lzar.find_subcommand(first).is_some();
    // With one of our commands and no flag of tar's alone, the mistake is some other.
    if is_ours && flags.iter().all(|flag| flag == "-v") {
        return None;
    }
    let spelt = MODES.iter().find(|(command, _)| first.trim_start_matches("--") == *command);
    let lettered = || {
        let clusters = || std::iter::once(first).chain(flags).filter(|word| is_cluster(word));
        let is_meant = |letters: &str| clusters().any(|word| word.contains(|c| letters.contains(c)));
        MODES.iter().find(|(_, letters)| is_cluster(first) && first != "cat" && is_meant(letters))
    };
    let (command, _) = spelt.or_else(lettered)?;
    let rest: Vec<_> = rest.iter().map(|word| word.trim_start_matches("--file=")).collect();
    let rest = if rest.is_empty() { "ARCHIVE".into() } else { rest.join(" ") };
    Some(format!("lzar takes a command and then the archive, with no -f: `lzar {command} {rest}`"))
}

fn has_extension(path: &Path) -> bool {
    path.as_os_str().as_bytes().ends_with(b".lzar")
}

pub fn starts_like_an_archive(path: &Path) -> bool {
    let mut start = [0; 5];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"\x89LZAR"
}

/// Refuses a command whose archive is one of the user's other files while a later argument is an
/// archive, or is named like one. With `--force`, that would replace the file.
pub fn refuse_swapped(command: &str, archive: &Path, paths: &[impl AsRef<Path>]) -> Result<()> {
    let is_other_file = archive.is_dir() || (archive.is_file() && !starts_like_an_archive(archive));
    if is_dash(archive) || has_extension(archive) || !is_other_file {
        return Ok(());
    }
    let mut others: Vec<&Path> = paths.iter().map(AsRef::as_ref).collect();
    let Some(at) = others.iter().rposition(|path| has_extension(path) || starts_like_an_archive(path)) else {
        return Ok(());
    };
    let meant = show::path(others.remove(at));
    let flag = if command == "extract" && archive.is_dir() { "-C " } else { "" };
    let rest: Vec<_> = [archive].into_iter().chain(others).map(show::path).collect();
    let hint =
        format!("the archive comes first; did you mean `lzar {command} {meant} {flag}{}`?", rest.join(" "));
    Err(Error::new(ErrorKind::Invalid, hint))
}
