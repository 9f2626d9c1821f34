//! A private local copy of what has been read of some objects that never change.
//!
//! Each object has one sparse file, in which every piece is followed by its checksum. A piece that fails that is fetched
//! again. So a cache that is damaged, or that several processes fill at once, costs only time.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use lzar_base::sys::{self, Positioned, Status};
use lzar_base::{Hash, hash};

use crate::read_at::ReadAt;

const PIECE: u64 = 64 << 10;
const SUM: u64 = 4;
/// The cache of a location that has got nothing new for this long is deleted.
const SHELF_LIFE: Duration = Duration::from_secs(100 * 24 * 3600);

/// The folder of one location.
pub struct Cache(PathBuf);

fn hex(hash: Hash) -> String {
    format!("{:032x}", u128::from_be_bytes(*hash.first_chunk().expect("a hash is 32 bytes")))
}

fn is_ours(entry: &fs::DirEntry) -> bool {
    entry.file_name().to_str().is_some_and(|name| name.len() == 32 && u128::from_str_radix(name, 16).is_ok())
}

impl Cache {
    /// The cache of `location` within `directory`. `None` if it cannot be made, or if others could write to it.
    pub fn open(directory: &Path, location: &[u8]) -> Option<Self> {
        let own = directory.join(hex(hash(location)));
        sys::make_private_dir(directory).and_then(|()| sys::make_private_dir(&own)).ok()?;
        let is_private = |it: Status| !sys::HAS_MODES || (it.uid == sys::user() && it.mode & 0o077 == 0);
        Status::of_path(&own).is_ok_and(is_private).then_some(Self(own))
    }

    fn file(&self, name: &str, len: u64) -> CacheFile {
        let key = hash(format!("{name} {len}").as_bytes());
        CacheFile { path: self.0.join(hex(key)), key, len }
    }

    /// The object `name`, of `len` bytes, which is read from `stored` as far as the cache lacks it.
    pub fn over(&self, name: &str, len: u64, stored: Arc<dyn ReadAt>) -> Arc<dyn ReadAt> {
        Arc::new(Cached { file: self.file(name, len), stored })
    }

    /// Keeps all of an object.
    pub fn keep(&self, name: &str, bytes: &[u8]) {
        let _ = self.file(name, bytes.len() as u64).write(0, bytes);
    }

    pub fn forget(&self, name: &str, len: u64) {
        let _ = fs::remove_file(self.file(name, len).path);
    }

    /// Forgets all objects but these, each given by its name and its length, and the locations that are out of use.
    pub fn retain(&self, objects: impl Iterator<Item = (String, u64)>) {
        let wanted =
            std::collections::HashSet::<_>::from_iter(objects.map(|(name, len)| self.file(&name, len).path));
        let entries = |folder: &Path| folder.read_dir().into_iter().flatten().flatten().filter(is_ours);
        entries(&self.0)
            .filter(|it| !wanted.contains(&it.path()))
            .for_each(|it| _ = fs::remove_file(it.path()));
        let age = |entry: &fs::DirEntry| entry.metadata().ok()?.modified().ok()?.elapsed().ok();
        for other in self.0.parent().into_iter().flat_map(entries) {
            if other.path() != self.0 && age(&other) > Some(SHELF_LIFE) {
                let _ = fs::remove_dir_all(other.path());
            }
        }
    }
}

struct CacheFile {
    path: PathBuf,
    key: Hash,
    len: u64,
}

impl CacheFile {
    fn sum(&self, number: u64, piece: &[u8]) -> [u8; SUM as usize] {
        let mut crc = crc32fast::Hasher::new();
        [&self.key[..], &number.to_le_bytes(), piece].iter().for_each(|part| crc.update(part));
        crc.finalize().to_le_bytes()
    }

    fn range(&self, pieces: Range<u64>) -> Range<u64> {
        pieces.start * PIECE..self.len.min(pieces.end * PIECE)
    }

    fn read(&self, file: &File, number: u64) -> Option<Vec<u8>> {
        let range = self.range(number..number + 1);
        let mut piece = vec![0; (range.end - range.start + SUM) as usize];
        file.read_exact_at(&mut piece, number * (PIECE + SUM)).ok()?;
        let sum = piece.split_off(piece.len() - SUM as usize);
        (sum == self.sum(number, &piece)).then_some(piece)
    }

    fn write(&self, first: u64, bytes: &[u8]) -> io::Result<()> {
        let file = File::options().write(true).create(true).truncate(false).open(&self.path)?;
        (first..).zip(bytes.chunks(PIECE as usize)).try_for_each(|(number, piece)| {
            file.write_all_at(&[piece, &self.sum(number, piece)].concat(), number * (PIECE + SUM))
        })
    }
}

struct Cached {
    file: CacheFile,
    stored: Arc<dyn ReadAt>,
}

impl ReadAt for Cached {
    /// Gives some of one piece from the cache, or else fetches all the missing pieces that `buffer` starts with.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let end = self.file.len.min(offset.saturating_add(buffer.len() as u64));
        if offset >= end {
            return Ok(0);
        }
        let (first, past, opened) = (offset / PIECE, end.div_ceil(PIECE), File::open(&self.file.path).ok());
        let kept = |number| self.file.read(opened.as_ref()?, number);
        if let Some(piece) = kept(first) {
            return piece.read_at(buffer, offset % PIECE);
        }
        let range = self.file.range(first..(first + 1..past).find(|&it| kept(it).is_some()).unwrap_or(past));
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.stored.fill_at(&mut bytes, range.start)?;
        let _ = self.file.write(first, &bytes);
        bytes.read_at(buffer, offset % PIECE)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damaged_piece_is_fetched_again() {
        let scratch = tempfile::tempdir().unwrap();
        let cache = Cache::open(&scratch.path().join("objects"), b"s3://b/r/").unwrap();
        let bytes = Vec::from_iter((0..3 * PIECE + 5).map(|at| (at % 251) as u8));
        let read = |stored: Vec<u8>| {
            let mut all = vec![0; bytes.len() - 7];
            cache.over("a", bytes.len() as u64, Arc::new(stored)).fill_at(&mut all, 7).map(|()| all)
        };
        assert!(read(bytes.clone()).unwrap() == bytes[7..] && read(Vec::new()).unwrap() == bytes[7..]);
        let file = File::options().write(true).open(cache.file("a", bytes.len() as u64).path).unwrap();
        file.write_all_at(b"rot", PIECE + 100).unwrap();
        assert!(read(Vec::new()).is_err() && read(bytes.clone()).unwrap() == bytes[7..]);
        cache.retain([("b".to_owned(), 1)].into_iter());
        assert!(read(Vec::new()).is_err());
    }
}
