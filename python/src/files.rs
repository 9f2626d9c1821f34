//! Python functions that read and write, for any thread to call.

use std::io::{self, Read, Write};
use std::sync::Arc;

use lzar::ReadAt;
use lzar_base::lock;
use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::task::Task;

/// The function's exception is kept, so that the task's caller gets it as it was.
pub struct Callback(pub Arc<Py<PyAny>>, pub Arc<Task>);

impl Callback {
    fn call<T>(&self, call: impl for<'py> FnOnce(&Bound<'py, PyAny>) -> PyResult<T>) -> io::Result<T> {
        let outcome = Python::try_attach(|py| call(self.0.bind(py)))
            .ok_or_else(|| io::Error::other("Python is ending"))?;
        outcome.map_err(|raised| {
            let before = lock(&self.1.raised).replace(raised);
            drop(before);
            io::Error::other("a Python file has raised an exception")
        })
    }

    fn fill(&self, buffer: &mut [u8], arguments: impl for<'py> PyCallArgs<'py>) -> io::Result<usize> {
        self.call(|function| {
            let result = function.call1(arguments)?;
            let bytes = result.cast::<PyBytes>()?.as_bytes();
            let room = buffer
                .get_mut(..bytes.len())
                .ok_or_else(|| io::Error::other("a file has given more than was asked for"))?;
            room.copy_from_slice(bytes);
            Ok(bytes.len())
        })
    }
}

impl Read for Callback {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill(buffer, (buffer.len(),))
    }
}

impl Write for Callback {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.call(|function| function.call1((PyBytes::new(function.py(), bytes),))?.extract())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A function of an offset and a length, and the length of all.
pub struct Ranges(pub Callback, pub u64);

impl ReadAt for Ranges {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.1.saturating_sub(offset).min(buffer.len() as u64) as usize {
            0 => Ok(0),
            len => self.0.fill(&mut buffer[..len], (offset, len)),
        }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.1)
    }
}
