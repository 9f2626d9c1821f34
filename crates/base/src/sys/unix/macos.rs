//! What macOS does in its own way. `linux.rs` describes the items.

use std::fs::File;
use std::os::fd::{BorrowedFd, OwnedFd};

use nix::sys::stat::{self, SFlag};
use rustix::fs::{self, FileType, OFlags};
use rustix::io::{Errno, Result, retry_on_intr};

use crate::limits;
use crate::sys::status::Volume;

pub const LONGEST_PATH: usize = 1000;
/// A 64-bit Mach-O file, and the two forms of a universal one.
pub const LIBRARY_MAGIC: &[&[u8]] = &[b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe", b"\xca\xfe\xba\xbf"];
pub const PASS: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
pub const NO_ACCESS_TIME: OFlags = OFlags::empty();
pub const NO_SUCH_ATTRIBUTE: Errno = Errno::NOATTR;
/// macOS has been known to report data that is not yet on the medium as a hole.
pub const TELLS_HOLES: bool = false;

pub fn open_below(_: BorrowedFd<'_>, _: &[u8]) -> Result<OwnedFd> {
    Err(Errno::NOSYS)
}

/// Every mount has a device of its own here, which the caller sees.
pub fn is_mount(_: BorrowedFd<'_>, _: &[u8]) -> bool {
    false
}

pub fn unnamed_file(_: BorrowedFd<'_>) -> Result<File> {
    Err(Errno::NOSYS)
}

pub fn name_file(_: &File, _: BorrowedFd<'_>, _: &[u8]) -> Result<()> {
    Err(Errno::NOSYS)
}

/// Goes by path, since `mknodat` came only with macOS 13.
pub fn make_node(dir: BorrowedFd<'_>, name: &[u8], kind: FileType, (major, minor): (u32, u32)) -> Result<()> {
    if major >= 1 << 8 || minor >= 1 << 24 {
        return Err(Errno::OVERFLOW);
    }
    let (flag, mode) = (SFlag::from_bits_truncate(kind.as_raw_mode()), stat::Mode::from_bits_truncate(0o600));
    by_path(dir, name, |path| {
        let made = match kind {
            FileType::Fifo => nix::unistd::mkfifo(path, mode),
            _ => stat::mknod(path, flag, mode, fs::makedev(major, minor)),
        };
        made.map_err(|errno| Errno::from_raw_os_error(errno as i32))
    })
}

pub fn by_path<T>(dir: BorrowedFd<'_>, name: &[u8], call: impl Fn(&[u8]) -> Result<T>) -> Result<T> {
    call(&[fs::getpath(dir)?.as_bytes(), b"/", name].concat())
}

/// The size is asked for first, since a resource fork is cut to fit a small buffer without an error.
pub fn sized(read: impl Fn(&mut [u8]) -> Result<usize>) -> Result<Vec<u8>> {
    let len = read(&mut [])?;
    if len as u64 > limits::XATTR_BYTES {
        return Err(Errno::TOOBIG);
    }
    let mut bytes = vec![0; len + 1];
    let count = read(&mut bytes)?;
    bytes.truncate(count);
    if count > len { Err(Errno::RANGE) } else { Ok(bytes) }
}

/// The quarantine attribute counts as the system's, so that an extraction never removes it.
pub fn is_the_systems(key: &[u8]) -> bool {
    key.strip_prefix(b"com.apple.")
        .is_some_and(|name| matches!(name, b"provenance" | b"macl" | b"rootless" | b"quarantine"))
}

/// A plain `fsync` leaves the data in the drive's cache. It is all that some file systems offer.
pub fn sync(file: BorrowedFd<'_>) -> Result<()> {
    match retry_on_intr(|| fs::fcntl_fullfsync(file)) {
        Err(Errno::NOTSUP | Errno::INVAL | Errno::NOTTY | Errno::NODEV) => retry_on_intr(|| fs::fsync(file)),
        synced => synced,
    }
}

/// A full sync also writes the journal of the file system, with the new name in it.
pub fn sync_file_system(inside: BorrowedFd<'_>) -> Result<()> {
    sync(inside)
}

/// Hands the file to the drive, whose cache the next full sync empties.
pub fn prepare_for_volume_sync(file: BorrowedFd<'_>) -> Result<()> {
    retry_on_intr(|| fs::fsync(file))
}

/// The free space decides nothing here, since the system purges caches and snapshots to make more.
pub fn kind_of_volume(_: BorrowedFd<'_>) -> Result<Volume> {
    Ok(Volume { syncs_as_a_whole: true, ..Volume::default() })
}

pub fn umask() -> Option<u32> {
    None
}

pub fn start_writeback(_: &File, _: u64, _: usize) {}

pub fn prefer_huge_pages(_: &memmap2::MmapMut) {}

pub fn prefer_huge_pages_in(_: *mut u8, _: usize) {}

pub fn writers(_: &std::fs::File) -> crate::sys::status::Writers {
    crate::sys::status::Writers::Unknown
}
