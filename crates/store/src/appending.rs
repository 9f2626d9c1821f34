//! The end of a file, to which bytes are appended. Only a file can be appended to: a repository grows by new objects.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;

use lzar_base::sys::{self, Positioned};
use lzar_base::{Events, Result};

use crate::output::Output;
use crate::readers::Readers;
use crate::undo::Undo;

pub struct Addition {
    file: Arc<File>,
    position: u64,
    readers: Readers,
    undo: Undo,
}

/// Cuts the file back to `len` bytes, unless it is committed. If that fails, what is left is an unfinished tail.
pub fn cutting_back(file: &Arc<File>, len: u64, events: &Events) -> Undo {
    let file = file.clone();
    Undo::new(events, move || drop(file.set_len(len)))
}

impl Addition {
    pub fn at(position: u64, file: &Arc<File>, readers: Readers, events: &Events) -> Box<dyn Output> {
        Box::new(Self { file: file.clone(), position, readers, undo: cutting_back(file, position, events) })
    }
}

impl Write for Addition {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.undo.guard(|| self.file.write_all_at(bytes, self.position))?;
        self.position += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Output for Addition {
    fn readers(&self) -> Readers {
        self.readers.clone()
    }

    fn sync(&mut self) -> io::Result<()> {
        sys::settle(&self.file)
    }

    fn commit(&mut self) -> Result<()> {
        Ok(self.undo.commit(|| Ok(()))?)
    }
}
