//! Tars into archives and back, without unpacking to disk.

mod acl;
mod compressed;
mod export;
mod header;
mod import;
mod members;
mod pax;
mod sparse;
mod xattrs;
