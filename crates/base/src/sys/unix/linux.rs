//! What Linux does in its own way.

use std::fs::File;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use nix::sched::{CloneFlags, unshare};
use rustix::fs::{self, AtFlags, FileType, Mode, OFlags, ResolveFlags, StatxAttributes, StatxFlags};
use rustix::io::{Errno, Result, retry_on_intr};

use crate::sys::status::{Volume, Writers};

/// The most of a path that goes into one call.
pub const LONGEST_PATH: usize = 4000;
/// How a shared library may start.
pub const LIBRARY_MAGIC: &[&[u8]] = &[b"\x7fELF"];
/// A handle that only names a directory, and so needs no permission to read it.
pub const PASS: OFlags = OFlags::PATH.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);
pub const NO_ACCESS_TIME: OFlags = OFlags::NOATIME;
pub const NO_SUCH_ATTRIBUTE: Errno = Errno::NODATA;
/// Whether what the system calls a hole surely holds no data.
pub const TELLS_HOLES: bool = true;

/// Opens a directory below `dir`, through no symlink. It fails on a kernel without `openat2`.
pub fn open_below(dir: BorrowedFd<'_>, path: &[u8]) -> Result<OwnedFd> {
    fs::openat2(dir, path, PASS, Mode::empty(), ResolveFlags::NO_SYMLINKS | ResolveFlags::BENEATH)
}

/// Whether `name` is a mount point. Before Linux 5.8 this is always false.
pub fn is_mount(dir: BorrowedFd<'_>, name: &[u8]) -> bool {
    let found = fs::statx(dir, name, AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT, StatxFlags::empty());
    found.is_ok_and(|found| found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

pub fn unnamed_file(dir: BorrowedFd<'_>) -> Result<File> {
    let file =
        fs::openat(dir, ".", OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC, Mode::from_raw_mode(0o666))?;
    // Naming it later needs /proc.
    fs::stat(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
    Ok(file.into())
}

pub fn name_file(file: &File, dir: BorrowedFd<'_>, name: &[u8]) -> Result<()> {
    fs::linkat(fs::CWD, format!("/proc/self/fd/{}", file.as_raw_fd()), dir, name, AtFlags::SYMLINK_FOLLOW)
}

pub fn make_node(dir: BorrowedFd<'_>, name: &[u8], kind: FileType, (major, minor): (u32, u32)) -> Result<()> {
    // The call takes 12 and 20 bits. Larger numbers would be cut, and make a different device.
    if major >= 1 << 12 || minor >= 1 << 20 {
        return Err(Errno::OVERFLOW);
    }
    fs::mknodat(dir, name, kind, Mode::from_raw_mode(0o600), fs::makedev(major, minor))
}

/// Runs `call` with a path that leads to `name` in `dir`, since the calls for attributes take no
/// directory handle. The path goes through `/proc`. Where that is not mounted, `call` runs on a thread
/// that has `dir` as a working directory of its own.
pub fn by_path<T: Send>(
    dir: BorrowedFd<'_>,
    name: &[u8],
    call: impl Fn(&[u8]) -> Result<T> + Sync,
) -> Result<T> {
    let handle = format!("/proc/self/fd/{}/", dir.as_raw_fd());
    match call(&[handle.as_bytes(), name].concat()) {
        Err(Errno::NOENT) if fs::stat(&handle).is_err() => {}
        outcome => return outcome,
    }
    let from_inside = || {
        unshare(CloneFlags::CLONE_FS).map_err(|_| Errno::PERM)?;
        rustix::process::fchdir(dir).and_then(|()| call(name))
    };
    std::thread::scope(|scope| {
        let thread =
            std::thread::Builder::new().spawn_scoped(scope, from_inside).map_err(|_| Errno::AGAIN)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// Calls `read` for an attribute or a list of them: with a small buffer, and then with the largest that the kernel
/// fills.
pub fn sized(read: impl Fn(&mut [u8]) -> Result<usize>) -> Result<Vec<u8>> {
    let mut small = [0; 256];
    match read(&mut small) {
        Err(Errno::RANGE) => {
            let mut large = vec![0; 64 << 10];
            read(&mut large).map(|len| large[..len].to_vec())
        }
        len => len.map(|len| small[..len].to_vec()),
    }
}

/// Whether the system may give a file this attribute unasked, as a security module does its labels.
pub fn is_the_systems(key: &[u8]) -> bool {
    key.starts_with(b"security.") && key != b"security.capability"
}

pub fn sync(file: BorrowedFd<'_>) -> Result<()> {
    retry_on_intr(|| fs::fsync(file))
}

pub fn sync_file_system(inside: BorrowedFd<'_>) -> Result<()> {
    fs::syncfs(inside)
}

pub fn prepare_for_volume_sync(_: BorrowedFd<'_>) -> Result<()> {
    Ok(())
}

/// What follows from the type of the file system that holds `dir`. One that is not known here may compress, and may
/// ignore `syncfs`, as FUSE does.
#[allow(clippy::unnecessary_cast, reason = "the widths differ between platforms")]
pub fn kind_of_volume(dir: BorrowedFd<'_>) -> Result<Volume> {
    const EXT: u32 = 0xef53;
    const XFS: u32 = 0x5846_5342;
    const TMPFS: u32 = 0x0102_1994;
    const FAT: u32 = 0x4d44;
    const EXFAT: u32 = 0x2011_bab0;
    const OVERLAY: u32 = 0x794c_7630;
    const BTRFS: u32 = 0x9123_683e;
    const F2FS: u32 = 0xf2f5_2010;
    let found = fs::fstatfs(dir)?;
    let (kind, block) = (found.f_type as u32, found.f_bsize as u64);
    // An overlay gives the figures of its upper layer. Btrfs counts no inodes, and ZFS has large blocks.
    let is_plain = [EXT, XFS, TMPFS, FAT, EXFAT].contains(&kind)
        || (kind == OVERLAY && found.f_files > 0 && block <= 4096);
    Ok(Volume {
        block: is_plain.then_some(block),
        inline: if [EXT, OVERLAY].contains(&kind) { 160 } else { 0 },
        syncs_as_a_whole: is_plain || [BTRFS, F2FS].contains(&kind),
        ..Volume::default()
    })
}

/// The umask, if it can be read without changing it.
pub fn umask() -> Option<u32> {
    let status = std::fs::read("/proc/self/status").ok()?;
    let line = status.split(|&byte| byte == b'\n').find_map(|line| line.strip_prefix(b"Umask:"))?;
    u32::from_str_radix(str::from_utf8(line).ok()?.trim(), 8).ok()
}

/// Has the system start writing a range to the medium, so that a later sync finds little left to wait for. On Linux,
/// `DontNeed` starts that writing, and keeps the pages that are not written yet.
pub fn start_writeback(file: &File, offset: u64, len: usize) {
    let _ = fs::fadvise(file, offset, std::num::NonZero::new(len as u64), fs::Advice::DontNeed);
}

/// Only a hint: without huge pages there are more faults, and nothing else changes.
pub fn prefer_huge_pages(map: &memmap2::MmapMut) {
    let _ = map.advise(memmap2::Advice::HugePage);
}

/// Likewise, for the huge pages that lie wholly within a range of addresses, which need not be usable yet.
#[allow(unsafe_code)]
pub fn prefer_huge_pages_in(start: *mut u8, len: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = start.align_offset(HUGE_PAGE);
    let (start, len) = (start.wrapping_add(skipped), len.saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE);
    if len > 0 {
        // SAFETY: this advice changes no byte and no right of access, whatever lies in the range.
        let _ = unsafe { rustix::mm::madvise(start.cast(), len, rustix::mm::Advice::LinuxHugepage) };
    }
}

/// Asks the kernel by taking a read lease for an instant, which it refuses while the file is open for writing.
#[allow(unsafe_code)]
pub fn writers(file: &File) -> Writers {
    /// tmpfs, ramfs and hugetlbfs, where a write through a map need not move any time.
    const IN_MEMORY: [u32; 3] = [0x0102_1994, 0x8584_58f6, 0x9584_58f6];
    /// NFS, CIFS, SMB2, 9p and Ceph, where the answer says nothing of other machines, or is always no.
    const SHARED: [u32; 5] = [0x6969, 0xff53_4d42, 0xfe53_4d42, 0x0102_1997, 0x00c3_6400];
    const F_SETSIG: libc::c_int = 10;

    match fs::fstatfs(file).map(|system| system.f_type as u32) {
        Ok(kind) if IN_MEMORY.contains(&kind) => return Writers::Possible,
        Ok(kind) if !SHARED.contains(&kind) => {}
        _ => return Writers::Unknown,
    }
    // SAFETY: these commands take an integer, and touch no memory.
    let control = |command, value: libc::c_int| unsafe { libc::fcntl(file.as_raw_fd(), command, value) } == 0;
    // A writer who comes during the lease causes a signal. SIGURG is ignored by default, and SIGIO would kill us.
    if control(F_SETSIG, libc::SIGURG) && control(libc::F_SETLEASE, libc::F_RDLCK) {
        control(libc::F_SETLEASE, libc::F_UNLCK);
        return Writers::None;
    }
    let is_open = std::io::Error::last_os_error().kind() == std::io::ErrorKind::WouldBlock;
    if is_open { Writers::Possible } else { Writers::Unknown }
}
