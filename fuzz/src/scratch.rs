//! Scratch directories, and snapshots of what they hold.

use std::collections::BTreeMap;
use std::fs::{self, Metadata, Permissions};
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

/// In memory where that is possible, since a writer syncs.
pub fn directory() -> TempDir {
    let mut builder = tempfile::Builder::new();
    let builder = builder.prefix("lzar-fuzz-");
    builder.tempdir_in("/dev/shm").or_else(|_| builder.tempdir()).expect("a scratch directory can be made")
}

/// Everything below `top` but `except`, with its metadata and its content or target.
///
/// What its owner cannot read is made readable, which also lets it be removed.
pub fn snapshot(top: &Path, except: Option<&Path>) -> BTreeMap<PathBuf, (Metadata, Vec<u8>)> {
    let (mut found, mut directories) = (BTreeMap::new(), vec![top.to_owned()]);
    while let Some(directory) = directories.pop() {
        let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
        for path in paths.filter(|path| Some(path.as_path()) != except) {
            let metadata = path.symlink_metadata().unwrap();
            let needed = if metadata.is_dir() { 0o700 } else { 0o400 };
            if metadata.permissions().mode() & needed != needed && !metadata.is_symlink() {
                fs::set_permissions(&path, Permissions::from_mode(0o700)).unwrap();
            }
            let content = match metadata.file_type() {
                kind if kind.is_file() => fs::read(&path).unwrap(),
                kind if kind.is_symlink() => path.read_link().unwrap().into_os_string().into_vec(),
                _ => Vec::new(),
            };
            directories.extend(metadata.is_dir().then(|| path.clone()));
            found.insert(path.strip_prefix(top).unwrap().to_owned(), (metadata, content));
        }
    }
    found
}
