//! Single records: where they are, fetching and checking them, and decoding them.

mod catalog_base;
mod decoders;
mod fetch;
mod find;
mod key_search;
mod keyring;
mod many;
mod place;
mod reader;
mod stored;
mod throttle;
mod unpack;

pub use fetch::{Record, Role};
pub use find::{Finder, WINDOW};
pub use key_search::{StoredKeys, last_keys, refuse_plain, sealed_id};
pub use keyring::Pins;
pub use many::Many;
pub use place::{Located, Place, about};
pub use reader::{RECORD_MEMORY, Reader};
pub use unpack::Unpack;
