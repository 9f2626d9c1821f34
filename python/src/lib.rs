//! The native part of the Python package. It deals in bytes and tuples, and `python/lzar` gives those their Python form.

mod contents;
mod files;
mod reader;
mod settings;
mod task;
mod writer;

#[pyo3::pymodule]
mod _lzar {
    #[pymodule_export]
    use crate::{
        reader::{Content, Reader},
        settings::Settings,
        writer::Writer,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
