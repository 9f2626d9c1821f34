//! The `alzw` decoder.
#![no_main]
lzar_fuzz::target!(decode, "alzw");
