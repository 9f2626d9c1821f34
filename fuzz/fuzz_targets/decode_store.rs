//! The `store` decoder.
#![no_main]
lzar_fuzz::target!(decode, "store");
