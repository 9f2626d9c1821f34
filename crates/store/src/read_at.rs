//! The trait by which an archive is read from anywhere.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::sync::Arc;

use lzar_base::sys::Positioned;

/// Bytes that can be read at any offset, from many threads: a file, memory, or ranges of a remote
/// object. A reader asks for few, large ranges.
pub trait ReadAt: Send + Sync {
    /// Reads some bytes at `offset`, and says how many; 0 means the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// The length.
    fn size(&self) -> io::Result<u64>;

    /// Fills `buffer`, or fails if the bytes end before that.
    #[doc(hidden)]
    fn fill_at(&self, mut buffer: &mut [u8], mut offset: u64) -> io::Result<()> {
        while !buffer.is_empty() {
            match self.read_at(buffer, offset)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count => (buffer, offset) = (&mut buffer[count..], offset + count as u64),
            }
        }
        Ok(())
    }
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

impl ReadAt for File {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        Positioned::read_at(self, buffer, offset)
    }

    fn size(&self) -> io::Result<u64> {
        let (metadata, mut file) = (self.metadata()?, self);
        // Only seeking gives the length of a block device.
        if metadata.is_file() { Ok(metadata.len()) } else { file.seek(SeekFrom::End(0)) }
    }
}
