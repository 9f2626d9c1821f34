//! Web servers, object stores and SFTP servers, as a [`Store`](lzar_store::Store).

mod aws_config;
mod azure;
mod bucket;
mod checksum;
mod client;
mod environment;
mod headers;
mod metadata;
mod object;
mod pacing;
mod parts;
mod reading;
mod replies;
mod retry;
mod sftp;
mod target;
mod transport;
mod upload;
mod vendors;
mod written;

pub use object::connect;
