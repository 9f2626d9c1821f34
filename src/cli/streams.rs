//! Standard input and output, such that no failure to read or write them goes unnoticed.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, IntoRawFd};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use lzar::{Error, Result};
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

/// Before `main`, Rust puts `/dev/null` in the place of a closed standard stream, so a closed output would
/// swallow an archive and a closed input would pass for an empty file. This runs earlier still.
#[used]
#[unsafe(link_section = ".init_array")]
static BEFORE_RUST_STARTS: extern "C" fn() = plug_closed_streams;

/// Gives a closed standard input or output a descriptor that faces the wrong way, so that using it fails.
extern "C" fn plug_closed_streams() {
    for (stream, wrong_way) in [(0, OFlags::WRONLY), (1, OFlags::RDONLY)] {
        // SAFETY: asking for a descriptor's flags changes nothing, whether or not it is open.
        if unsafe { libc::fcntl(stream, libc::F_GETFD) } == -1 {
            // A new descriptor gets the lowest free number, which is this stream's.
            let _ = rustix::fs::open(c"/dev/null", wrong_way, Mode::empty()).map(IntoRawFd::into_raw_fd);
        }
    }
}

/// Standard input, without the standard library's buffer.
pub fn stdin() -> Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

static IS_WRITTEN: AtomicBool = AtomicBool::new(false);

/// Standard output, with no buffer. Unlike the standard library's, it fails if it is not open for writing.
pub struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        IS_WRITTEN.store(true, Relaxed);
        Ok(rustix::io::write(io::stdout(), bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn unwritten(error: impl Into<io::Error>) -> Error {
    let error = Error::from(error.into());
    Error::new(error.kind(), format!("cannot write to standard output: {error}"))
}

impl Stdout {
    /// Puts an archive or a tar on its medium, if standard output is a file.
    pub fn sync() -> Result<()> {
        match rustix::io::retry_on_intr(|| rustix::fs::fsync(io::stdout())) {
            Ok(()) | Err(Errno::INVAL | Errno::NOTSUP | Errno::NOSYS) => Self::check(),
            Err(errno) => Err(unwritten(errno)),
        }
    }

    /// Reports the failed writes that NFS and quotas tell of only when a descriptor is closed.
    pub fn check() -> Result<()> {
        if !IS_WRITTEN.swap(false, Relaxed) {
            return Ok(());
        }
        nix::unistd::close(io::stdout().as_fd().try_clone_to_owned().map_err(unwritten)?).map_err(unwritten)
    }
}
