//! Other archive formats into ours and back, without unpacking to disk.

mod tar;

pub use tar::add_tar;
