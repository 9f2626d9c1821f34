//! Healing from parity.

mod groups;
mod rolling;
mod stripe;
mod view;

pub use groups::{healed, missing_end};
