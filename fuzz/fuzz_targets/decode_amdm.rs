//! The `amdm` decoder.
#![no_main]
lzar_fuzz::target!(decode, "amdm");
