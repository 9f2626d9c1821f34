//! See `src/round_trip.rs`.
#![no_main]
lzar_fuzz::target!(round_trip);
