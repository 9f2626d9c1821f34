//! The `zstd` decoder.
#![no_main]
lzar_fuzz::target!(decode, "zstd");
