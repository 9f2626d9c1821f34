//! Local reads and writes at a limited rate. A remote store keeps the pace itself.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use lzar_base::Result;

use crate::output::Output;
use crate::pace::Pace;
use crate::read_at::ReadAt;
use crate::readers::Readers;

pub struct Paced<T>(pub T, pub Pace);

impl ReadAt for Paced<Arc<dyn ReadAt>> {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = buffer.len().min(self.1.step());
        self.0
            .read_at(&mut buffer[..len], offset)
            .inspect(|&count| std::thread::sleep(self.1.delay(count as u64)))
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }
}

impl Write for Paced<Box<dyn Output>> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let step = &bytes[..bytes.len().min(self.1.step())];
        self.0.write(step).inspect(|&count| std::thread::sleep(self.1.delay(count as u64)))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl Output for Paced<Box<dyn Output>> {
    fn readers(&self) -> Readers {
        self.0.readers()
    }

    fn read_back(&self) -> Option<File> {
        self.0.read_back()
    }

    fn sync(&mut self) -> io::Result<()> {
        self.0.sync()
    }

    fn commit(&mut self) -> Result<()> {
        self.0.commit()
    }
}
