//! The process. Its user has no number here, and every file counts as that of user 0.

use std::path::Path;

use libloading::os::windows::{LOAD_LIBRARY_SEARCH_DEFAULT_DIRS, LOAD_LIBRARY_SEARCH_DLL_LOAD_DIR, Library};
use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};

pub const LIBRARY_MAGIC: &[&[u8]] = &[b"MZ"];

pub fn user() -> u32 {
    0
}

pub fn can_set_owners() -> bool {
    false
}

pub fn umask() -> u32 {
    0
}

pub fn owner_names(_: u32, _: u32) -> [Option<String>; 2] {
    [None, None]
}

pub fn user_number(_: &str) -> Option<u32> {
    None
}

pub fn group_number(_: &str) -> Option<u32> {
    None
}

pub fn descriptor_limit() -> u64 {
    u64::MAX
}

pub fn memory_limit() -> u64 {
    u64::MAX
}

pub fn installed_memory() -> u64 {
    let mut status = MEMORYSTATUSEX { dwLength: size_of::<MEMORYSTATUSEX>() as u32, ..Default::default() };
    // SAFETY: the structure has the length that it states. If the call fails, it stays 0.
    unsafe { GlobalMemoryStatusEx(&mut status) };
    status.ullTotalPhys
}

pub fn prefer_huge_pages(_: &memmap2::MmapMut) {}

pub fn prefer_huge_pages_in(_: *mut u8, _: usize) {}

pub fn unblock_faults() {}

/// What the library needs is looked for beside it and in the system's folders, never in the working directory.
///
/// # Safety
/// The library's initialisers run.
pub unsafe fn load_library(path: &Path) -> Result<libloading::Library, libloading::Error> {
    // SAFETY: the caller's promise.
    unsafe {
        Library::load_with_flags(path, LOAD_LIBRARY_SEARCH_DLL_LOAD_DIR | LOAD_LIBRARY_SEARCH_DEFAULT_DIRS)
    }
    .map(Into::into)
}

pub fn writers(_: &std::fs::File) -> crate::sys::status::Writers {
    crate::sys::status::Writers::Unknown
}

pub fn group() -> u32 {
    0
}

/// A number that tells the file system at `path` from others, and stays the same from one mount to the next.
pub fn volume_id(path: &Path) -> std::io::Result<u64> {
    Ok(crate::sys::status::Status::of_path(path)?.inode.0)
}

pub const HAS_MODES: bool = false;

/// Windows has no modes. A new file takes its access rules from its folder.
pub fn set_mode(_: &std::fs::File, _: u32) -> std::io::Result<()> {
    Ok(())
}
