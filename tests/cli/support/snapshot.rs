//! All that an archive should keep of a tree, read without any of lzar's code.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::Sandbox;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// Its kind, with its bytes' hash, its target or its device.
    pub content: (u32, String),
    pub mode: u32,
    pub owner: (u32, u32),
    pub time: (i64, i64),
    pub xattrs: BTreeMap<Vec<u8>, Vec<u8>>,
    /// All the names that it has in the tree.
    pub names: Vec<PathBuf>,
}

/// By path below the tree's top, which is itself the empty path.
pub type Snapshot = BTreeMap<PathBuf, Node>;

impl Sandbox {
    pub fn snapshot(&self, top: &str) -> Snapshot {
        let (mut nodes, mut inodes) = (Snapshot::new(), HashMap::new());
        visit(&self.path(top), PathBuf::new(), &mut nodes, &mut inodes);
        for mut names in inodes.into_values() {
            names.sort();
            names.iter().for_each(|name| nodes.get_mut(name).unwrap().names.clone_from(&names));
        }
        nodes
    }

    /// The paths below `top`, joined by spaces.
    pub fn names(&self, top: &str) -> String {
        let names: Vec<_> =
            self.snapshot(top).keys().skip(1).map(|name| name.display().to_string()).collect();
        names.join(" ")
    }
}

fn visit(path: &Path, name: PathBuf, nodes: &mut Snapshot, inodes: &mut HashMap<u64, Vec<PathBuf>>) {
    let stat = path.symlink_metadata().unwrap_or_else(|error| panic!("{path:?}: {error}"));
    let content = if stat.is_file() {
        format!("{} bytes, {}", stat.len(), blake3::hash(&fs::read(path).unwrap()))
    } else if stat.is_symlink() {
        fs::read_link(path).unwrap().into_os_string().into_vec().escape_ascii().to_string()
    } else {
        stat.rdev().to_string()
    };
    if stat.is_dir() {
        // Going on from the open directory keeps every path short, at any depth.
        let directory = File::open(path).unwrap();
        for entry in fs::read_dir(format!("/proc/self/fd/{}", directory.as_raw_fd())).unwrap() {
            let entry = entry.unwrap();
            visit(&entry.path(), name.join(entry.file_name()), nodes, inodes);
        }
    }
    inodes.entry(stat.ino()).or_default().push(name.clone());
    let node = Node {
        content: (stat.mode() >> 12, content),
        mode: stat.mode() & 0o7777,
        owner: (stat.uid(), stat.gid()),
        time: (stat.mtime(), stat.mtime_nsec()),
        xattrs: xattrs(path),
        names: Vec::new(),
    };
    nodes.insert(name, node);
}

fn xattrs(path: &Path) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let mut names = [0; 4096];
    let len = rustix::fs::llistxattr(path, &mut names[..]).unwrap_or(0);
    let value = |name: &[u8]| {
        let mut value = [0; 4096];
        let len = rustix::fs::lgetxattr(path, OsStr::from_bytes(name), &mut value[..]).unwrap();
        (name.to_vec(), value[..len].to_vec())
    };
    names[..len].split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(value).collect()
}

/// Names the first path that differs, instead of printing both trees.
#[track_caller]
pub fn assert_same(expected: &Snapshot, found: &Snapshot) {
    for path in expected.keys().chain(found.keys()) {
        assert_eq!(expected.get(path), found.get(path), "at {path:?}");
    }
}
