//! See `src/tar_import.rs`.
#![no_main]
lzar_fuzz::target!(tar_import);
