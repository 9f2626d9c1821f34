//! What the crates for age and OpenSSH do, or refusals in a build without them.

#[cfg(not(feature = "encryption"))]
pub use super::absent::*;
#[cfg(feature = "encryption")]
pub use super::{age_keys::*, ssh_keys::*};
