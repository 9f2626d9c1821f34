//! See `src/catalog.rs`.
#![no_main]
lzar_fuzz::target!(catalog);
