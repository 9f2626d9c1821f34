//! The `jpeg` decoder.
#![no_main]
lzar_fuzz::target!(decode, "jpeg");
