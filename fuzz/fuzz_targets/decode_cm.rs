//! The `cm` decoder.
#![no_main]
lzar_fuzz::target!(decode, "cm");
