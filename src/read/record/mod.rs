//! Single records: where they are, fetching and checking them, and decoding them.

mod decoders;
mod fetch;
mod find;
mod many;
mod place;
mod reader;
mod throttle;
mod unpack;

pub use fetch::Record;
pub use find::{Finder, WINDOW};
pub use many::Many;
pub use place::{Located, Place, about};
pub use reader::{RECORD_MEMORY, Reader};
pub use throttle::Throttle;
