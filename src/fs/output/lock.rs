//! Keeps two writers from working on one archive at once.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use rustix::fs::{FlockOperation, flock};
use rustix::io::Errno;

use crate::fs::failure::{Attempt, Failure};
use crate::fs::sys::Status;

/// A reader takes the lock for an instant to see whether it is free, so a writer tries a few times.
const TRIES: usize = 20;

/// Locks `file`, which was opened as `path`, until it is closed. Gives its status from then on.
///
/// NFS grants an exclusive lock only on a file that is open for writing. A shared lock still keeps
/// additions out.
pub fn hold(file: &File, path: &Path, is_writable: bool) -> Attempt<Status> {
    let operation = if is_writable {
        FlockOperation::NonBlockingLockExclusive
    } else {
        FlockOperation::NonBlockingLockShared
    };
    for _ in 0..TRIES {
        match flock(file, operation) {
            Err(Errno::WOULDBLOCK | Errno::INTR) => std::thread::sleep(Duration::from_millis(5)),
            Err(errno) => return Err(Failure::from(errno).0.context("it cannot be locked").into()),
            Ok(()) => {
                let status = Status::of(file)?;
                let has_stayed = Status::of_path(path)?.inode == status.inode;
                return if has_stayed {
                    Ok(status)
                } else {
                    Err(Failure::new("another process has just replaced it"))
                };
            }
        }
    }
    Err(Failure::new("it is locked: another process is writing to it"))
}
