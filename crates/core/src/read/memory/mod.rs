//! What this machine remembers of archives, in the directory that the [keys](lzar_crypto::Keys::remember_in) name.

mod damage;
mod files;
mod location;
mod turns;

pub use damage::KnownDamage;
pub use files::{notes_about, write_note};
pub use location::{LocationRecord, Mark};
pub use turns::Turn;
