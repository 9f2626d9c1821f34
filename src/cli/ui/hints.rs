//! Arguments in the wrong order: they get a hint, and nothing is touched.

use std::io::Read;
use std::path::Path;

use lzar::{Error, ErrorKind, Location, Result};

use crate::args::archive::{is_dash, is_stdout};
use crate::args::format;
use crate::ui::show;

pub fn has_extension(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(b".lzar")
}

pub fn starts_like_an_archive(path: &Path) -> bool {
    let mut start = [0; 5];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == *b"\x89LZAR"
}

/// Refuses arguments in the wrong order, as in `lzar create notes.txt out.lzar`: the first is an existing file that
/// is no archive, and a later one is an archive or is named like one. With `--force`, `notes.txt` would be replaced.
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

/// Refuses `create notes.txt out.zip`: the first argument exists, and only the last is named like an archive. The
/// first may be a repository or an lzar archive, unless a format is given.
pub fn refuse_output_last(archive: &Path, paths: &[impl AsRef<Path>], has_format: bool) -> Result<()> {
    let is_named = |path: &Path| format::suggested_by(path).is_some();
    let is_ours = !has_format && (Location::new(archive).is_series() || starts_like_an_archive(archive));
    let is_at_risk = !is_named(archive) && !is_stdout(archive) && !is_ours && holds_data(archive);
    match paths.last().map(AsRef::as_ref) {
        Some(last) if is_named(last) && is_at_risk => Err(Error::new(
            ErrorKind::Invalid,
            format!("the archive comes first; did you mean {}?", show::path(last)),
        )),
        _ => Ok(()),
    }
}

/// False for a pipe, a device or an empty file, which are outputs that exist beforehand.
fn holds_data(path: &Path) -> bool {
    path.metadata().is_ok_and(|it| it.is_dir() || (it.is_file() && it.len() > 0))
}
