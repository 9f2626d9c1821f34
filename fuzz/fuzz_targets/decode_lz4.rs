//! The `lz4` decoder.
#![no_main]
lzar_fuzz::target!(decode, "lz4");
