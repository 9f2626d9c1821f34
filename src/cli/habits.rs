//! Commands typed the way tar or zip would take them: they get a hint, and nothing is touched.

use std::ffi::OsString;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use lzar::{Error, ErrorKind, Result};

use crate::show;
use crate::source::is_dash;

/// What to type instead, for arguments that have failed to parse.
pub fn hint(args: &[OsString]) -> Option<String> {
    let words: Vec<_> = args.iter().skip(1).map(|arg| show::path(arg.as_ref())).collect();
    let is_cluster = |word: &str| {
        let letters = word.strip_prefix('-').unwrap_or(word);
        !letters.is_empty() && letters.len() <= 6 && letters.chars().all(|c| "cxtrudvfzjJapk".contains(c))
    };
    let (first, rest) = words.split_first()?;
    let flags =
        rest.iter().take_while(|word| word.starts_with('-') && is_cluster(word) || *word == "--file").count();
    let letters: String =
        words[..=flags].iter().filter(|word| is_cluster(word)).map(String::as_str).collect();
    let known = ["create", "extract", "list", "add", "diff"];
    let command = match known.into_iter().find(|command| first.trim_start_matches("--") == *command) {
        Some(command) if flags > 0 || first.starts_with("--") => command,
        None if is_cluster(first) && (flags > 0 || !matches!(&first[..], "c" | "x" | "add" | "cat")) => {
            let modes = [
                ('x', "extract"),
                ('t', "list"),
                ('c', "create"),
                ('r', "add"),
                ('u', "add"),
                ('d', "diff"),
                ('a', "add"),
            ];
            modes.into_iter().find(|(letter, _)| letters.contains(*letter))?.1
        }
        None if has_extension(Path::new(first)) => {
            return Some(format!(
                "a command comes first, like `lzar extract {first}` or `lzar list {first}`"
            ));
        }
        _ => return None,
    };
    let rest = if rest.len() > flags { rest[flags..].join(" ") } else { "ARCHIVE".into() };
    Some(format!("lzar takes a command and then the archive, with no -f: `lzar {command} {rest}`"))
}

fn has_extension(path: &Path) -> bool {
    path.as_os_str().as_bytes().ends_with(b".lzar")
}

fn starts_like_an_archive(path: &Path) -> bool {
    let mut start = [0; 5];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"\x89LZAR"
}

/// Refuses a command whose archive is one of the user's other files while a later argument is named
/// like an archive. With `--force`, that would replace the file.
pub fn refuse_swapped(command: &str, archive: &Path, paths: &[impl AsRef<Path>]) -> Result<()> {
    let Some(meant) = paths.iter().map(AsRef::as_ref).rfind(|path| has_extension(path)) else {
        return Ok(());
    };
    let is_other_file = archive.is_dir() || (archive.is_file() && !starts_like_an_archive(archive));
    if is_dash(archive) || has_extension(archive) || !is_other_file {
        return Ok(());
    }
    let (meant, first) = (show::path(meant), show::path(archive));
    let first = if command == "extract" && archive.is_dir() { format!("-C {first}") } else { first };
    Err(Error::new(
        ErrorKind::Invalid,
        format!("the archive comes first; did you mean `lzar {command} {meant} {first}`?"),
    ))
}
