//! The `arm64` decoder.
#![no_main]
lzar_fuzz::target!(decode, "arm64");
