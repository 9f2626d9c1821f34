//! Healing from parity, and rebuilding what survives.

pub mod heal;
mod prospects;
mod rebuild;
