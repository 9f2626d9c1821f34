//! The `inflate` decoder.
#![no_main]
lzar_fuzz::target!(decode, "inflate");
