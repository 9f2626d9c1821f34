//! Where an archive's bytes come from.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::sync::{Arc, Mutex};

use super::pipe::Pipe;
use crate::work::{MappedFile, lock};
use crate::{Error, Result};

/// Bytes that can be read at any offset, from many threads: a file, memory, or ranges of a remote
/// object. A reader asks for few, large ranges.
pub trait ReadAt: Send + Sync {
    /// Reads some bytes at `offset`, and says how many; 0 means the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// The length.
    fn size(&self) -> io::Result<u64>;
}

impl ReadAt for [u8] {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut rest = usize::try_from(offset).ok().and_then(|offset| self.get(offset..)).unwrap_or_default();
        io::Read::read(&mut rest, buffer)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }
}

macro_rules! read_at_through_deref {
    ($([$($generics:tt)*] $type:ty),*) => {$(
        impl<$($generics)*> ReadAt for $type {
            fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
                (**self).read_at(buffer, offset)
            }

            fn size(&self) -> io::Result<u64> {
                (**self).size()
            }
        }
    )*};
}

read_at_through_deref!([] Vec<u8>, [T: ReadAt + ?Sized] &T, [T: ReadAt + ?Sized] Arc<T>);

impl ReadAt for MappedFile {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        MappedFile::read_at(self, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        // Unlike the metadata, this is also the length of a block device.
        self.file().seek(SeekFrom::End(0))
    }
}

#[derive(Clone)]
pub enum Source {
    Seekable(Arc<dyn ReadAt>, u64),
    Pipe(Arc<Mutex<Pipe>>),
}

const SECTOR: u64 = 4096;

impl Source {
    pub fn new(bytes: impl ReadAt + 'static) -> Result<Self> {
        let size = bytes.size()?;
        Ok(Self::Seekable(Arc::new(bytes), size))
    }

    pub fn file(mut file: File, mmap: bool) -> Result<Self> {
        let size = file.seek(SeekFrom::End(0))?;
        Ok(Self::Seekable(Arc::new(MappedFile::new(file, size, mmap)), size))
    }

    /// The first `len` bytes of a seekable source.
    pub fn cut(&self, len: u64) -> Self {
        match self {
            Self::Seekable(bytes, size) => Self::Seekable(bytes.clone(), len.min(*size)),
            pipe => pipe.clone(),
        }
    }

    /// The length, unless it is a pipe's.
    pub fn size(&self) -> Option<u64> {
        match self {
            Self::Seekable(_, size) => Some(*size),
            Self::Pipe(_) => None,
        }
    }

    /// The length, or as much of a pipe's as has arrived.
    pub fn len(&self) -> u64 {
        match self {
            Self::Seekable(_, size) => *size,
            Self::Pipe(pipe) => lock(pipe).len(),
        }
    }

    /// Fills `buffer`, or as much of it as there are bytes for.
    pub fn read(&self, buffer: &mut [u8], position: u64) -> Result<usize> {
        let (bytes, size) = match self {
            Self::Seekable(bytes, size) => (bytes, *size),
            Self::Pipe(pipe) => return lock(pipe).read(buffer, position),
        };
        let wanted = size.saturating_sub(position).min(buffer.len() as u64) as usize;
        let (mut filled, mut by_sector) = (0, false);
        while filled < wanted {
            let at = position + filled as u64;
            let end = if by_sector { wanted.min(filled + (SECTOR - at % SECTOR) as usize) } else { wanted };
            match bytes.read_at(&mut buffer[filled..end], at) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                // A bad sector reads as zeros, so that it is damage like any other, to salvage or repair.
                Err(error) if error.raw_os_error() == Some(libc::EIO) => {
                    if std::mem::replace(&mut by_sector, true) {
                        buffer[filled..end].fill(0);
                        filled = end;
                    }
                }
                Err(error) => return Err(Error::from(error).context("cannot read the archive")),
            }
        }
        Ok(filled)
    }

    /// Up to `len` bytes, which is small.
    pub fn bytes(&self, position: u64, len: u64) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len as usize];
        let count = self.read(&mut bytes, position)?;
        bytes.truncate(count);
        Ok(bytes)
    }

    /// Whether there are at least `len` bytes.
    pub fn reaches(&self, len: u64) -> Result<bool> {
        match self {
            Self::Seekable(_, size) => Ok(len <= *size),
            Self::Pipe(pipe) => lock(pipe).reaches(len),
        }
    }

    /// Tells a pipe what to hold on to. A seekable source holds everything anyway.
    pub fn if_pipe(&self, action: impl FnOnce(&mut Pipe) -> Result<()>) -> Result<()> {
        match self {
            Self::Seekable(..) => Ok(()),
            Self::Pipe(pipe) => action(&mut lock(pipe)),
        }
    }
}
