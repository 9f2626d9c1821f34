//! The process: its user, its limits and its libraries.

use std::path::Path;
use std::sync::LazyLock;

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};
use nix::unistd::{Group, User};
use rustix::fs::Mode;
use rustix::process::{Resource, getrlimit};

use super::flavour;

/// The user that the process acts as.
pub fn user() -> u32 {
    static USER: LazyLock<u32> = LazyLock::new(|| rustix::process::geteuid().as_raw());
    *USER
}

/// Whether the process can give its files to other users.
pub fn can_set_owners() -> bool {
    rustix::process::geteuid().is_root()
}

/// The permission bits that new files do not get.
#[allow(clippy::useless_conversion, reason = "the width differs between platforms")]
pub fn umask() -> u32 {
    // Setting it is the only portable way to read it. A file that another thread makes meanwhile is private.
    static SWAPPED: LazyLock<u32> = LazyLock::new(|| {
        let umask = rustix::process::umask(Mode::RWXG | Mode::RWXO);
        rustix::process::umask(umask);
        umask.as_raw_mode().into()
    });
    flavour::umask().unwrap_or_else(|| *SWAPPED)
}

/// The names of a user and a group.
pub fn owner_names(uid: u32, gid: u32) -> [Option<String>; 2] {
    let user = User::from_uid(uid.into()).ok().flatten().map(|user| user.name);
    [user, Group::from_gid(gid.into()).ok().flatten().map(|group| group.name)]
}

pub fn user_number(name: &str) -> Option<u32> {
    Some(User::from_name(name).ok()??.uid.into())
}

pub fn group_number(name: &str) -> Option<u32> {
    Some(Group::from_name(name).ok()??.gid.into())
}

/// How many files may be open at once.
pub fn descriptor_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// How much memory the system would grant.
pub fn memory_limit() -> u64 {
    [Resource::As, Resource::Data]
        .into_iter()
        .filter_map(|resource| getrlimit(resource).current)
        .fold(u64::MAX, u64::min)
}

/// How much memory the machine has, or 0 if that is unknown.
#[allow(unsafe_code)]
pub fn installed_memory() -> u64 {
    // SAFETY: the call only reads a setting.
    let value = |name| u64::try_from(unsafe { libc::sysconf(name) }).unwrap_or(0);
    value(libc::_SC_PHYS_PAGES).saturating_mul(value(libc::_SC_PAGESIZE))
}

/// Lets the signals for faults reach their handlers on this thread. A fault whose signal is blocked ends the process.
#[allow(unsafe_code)]
pub fn unblock_faults() {
    // SAFETY: the set is initialised before it is used, and only this thread's mask changes.
    unsafe {
        let mut faults = std::mem::zeroed();
        libc::sigemptyset(&mut faults);
        for signal in [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE] {
            libc::sigaddset(&mut faults, signal);
        }
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &faults, std::ptr::null_mut());
    }
}

/// Loads the shared library at an absolute path. Binding now turns a missing symbol into an error here, where later it
/// would end the process.
///
/// # Safety
/// The library's initialisers run.
#[allow(unsafe_code)]
pub unsafe fn load_library(path: &Path) -> Result<libloading::Library, libloading::Error> {
    // SAFETY: the caller's promise.
    unsafe { Library::open(Some(path), RTLD_NOW | RTLD_LOCAL) }.map(Into::into)
}
