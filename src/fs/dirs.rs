//! Reaches directories by handle, through no symlink and at any depth, with one descriptor open.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{Mode, OFlags, open, openat};
use rustix::io::Errno;

use super::failure::{Attempt, Failure};
use super::sys;
use crate::error::Result;
use crate::format::path::within;
use crate::fs::sys::bytes;

/// The most of a path that goes into one call.
const STRETCH: usize = 4000;

/// A level that could not be opened: its parent, its whole path, and why.
pub type Obstacle<'a> = (BorrowedFd<'a>, &'a [u8], Errno);

pub struct Dirs {
    base: Arc<OwnedFd>,
    /// The directory reached last, since the next is nearly always the same or below it.
    last: Option<(Vec<u8>, OwnedFd)>,
}

/// The start of `path` that one call opens: a single level, or as many as fit.
fn front(path: &[u8], single: bool) -> &[u8] {
    let len = match path.len() {
        _ if single => memchr::memchr(b'/', path),
        ..=STRETCH => None,
        _ => memchr::memrchr(b'/', &path[..STRETCH]).filter(|&at| at > 0),
    };
    &path[..len.unwrap_or(path.len())]
}

impl Dirs {
    pub fn open(base: &Path) -> Result<Self> {
        let fd =
            open(base, sys::PASS, Mode::empty()).map_err(|errno| Failure::from(errno).at(bytes(base)))?;
        Ok(Self { base: fd.into(), last: None })
    }

    /// Another, for another thread.
    pub fn fork(&self) -> Self {
        Self { base: self.base.clone(), last: None }
    }

    /// Opens `path`. Its first `typed` bytes are the user's own, and may pass through symlinks.
    pub fn enter(&mut self, path: &[u8], typed: usize) -> Attempt<BorrowedFd<'_>> {
        self.enter_or(path, typed, |(_, _, errno)| Err(errno.into()))
    }

    /// Lets `clear` deal with each level that is missing or is no directory, and then tries it again.
    pub fn enter_or(
        &mut self,
        path: &[u8],
        typed: usize,
        clear: impl Fn(Obstacle<'_>) -> Attempt,
    ) -> Attempt<BorrowedFd<'_>> {
        if path.is_empty() {
            return Ok(self.base.as_fd());
        }
        let mut reached = self.last.take().filter(|(last, _)| within(path, last));
        let mut stepwise = false;
        loop {
            let (done, dir) =
                reached.as_ref().map_or((0, self.base.as_fd()), |(last, fd)| (last.len(), fd.as_fd()));
            if done == path.len() {
                return Ok(self.last.insert(reached.expect("the path is not empty")).1.as_fd());
            }
            let start = done + usize::from(done > 0 && path[done] == b'/');
            let rest = &path[start..if done < typed { typed.min(path.len()) } else { path.len() }];
            let stretch = front(rest, stepwise);
            let step = || openat(dir, stretch, sys::PASS | OFlags::NOFOLLOW, Mode::empty());
            let fd = if done < typed {
                openat(dir, stretch, sys::PASS, Mode::empty())?
            } else if stepwise || !stretch.contains(&b'/') {
                step().or_else(|errno| {
                    clear((dir, &path[..start + stretch.len()], errno)).and_then(|()| Ok(step()?))
                })?
            } else if let Ok(fd) = sys::open_below(dir, stretch) {
                fd
            } else {
                stepwise = true;
                continue;
            };
            let mut whole = reached.map(|(last, _)| last).unwrap_or_default();
            whole.extend(&path[done..start + stretch.len()]);
            reached = Some((whole, fd));
        }
    }
}
