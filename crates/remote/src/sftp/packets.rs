//! The packets of SFTP version 3, and what a server's answers mean.

use std::borrow::Cow;
use std::io;
use std::path::Path;

use lzar_base::Error;
use openssh_sftp_protocol::constants::{SSH_FXP_DATA, SSH_FXP_NAME};
use openssh_sftp_protocol::file_attrs::{FileAttrs, Permissions};
use openssh_sftp_protocol::request::{Hello, Request, RequestInner};
use openssh_sftp_protocol::response::{
    Extensions, NameEntry, Response, ResponseInner, ServerVersion, StatusCode,
};
use openssh_sftp_protocol::{ErrorCode, HandleOwned, ssh_format};

use crate::retry::Fault;

const VERSION: u32 = 3;
/// The most bytes that one request reads or writes. Every server takes this many.
pub const LONGEST_STEP: usize = 32 << 10;
/// The length of the type, the request's number, and a count or a length.
const HEADER: usize = 9;

pub fn path(text: &str) -> Cow<'_, Path> {
    Cow::Borrowed(text.as_ref())
}

pub fn with_mode(mode: u32) -> FileAttrs {
    let mut attributes = FileAttrs::new();
    attributes.set_permissions(Permissions::from_bits_truncate(mode));
    attributes
}

pub fn mode(attributes: &FileAttrs) -> Option<u32> {
    attributes.get_permissions().map(|it| it.bits())
}

/// When the file was last written, in seconds from 1970.
pub fn time(attributes: &FileAttrs) -> Option<u32> {
    attributes.get_time().map(|(_, written)| written.into_raw())
}

pub fn hello() -> Vec<u8> {
    ssh_format::to_bytes(&Hello { version: VERSION }).expect("it is short")
}

/// What the server offers. `None` if `packet` is no answer to [`hello`].
pub fn extensions(packet: &[u8]) -> Option<Extensions> {
    let server = ServerVersion::deserialize(&mut ssh_format::Deserializer::from_bytes(packet)).ok()?;
    (server.version == VERSION).then_some(server.extensions)
}

pub fn encode(request_id: u32, request: RequestInner<'_>) -> Vec<u8> {
    let encoded = match request {
        // The general way would take the data byte by byte.
        RequestInner::Write { handle, offset, data } => {
            let mut packet = Vec::with_capacity(data.len() + 64);
            packet.extend_from_slice(&[0; 4]);
            let (mut to, len) = (ssh_format::Serializer::new(&mut packet), data.len() as u32);
            Request::serialize_write_request(&mut to, request_id, handle, offset, len).map(|header| {
                packet[..4].copy_from_slice(&header);
                packet.extend_from_slice(&data);
                packet
            })
        }
        inner => ssh_format::to_bytes(&Request { request_id, inner }),
    };
    encoded.expect("a path is UTF-8, and a packet is short")
}

fn number_at(packet: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*packet.get(at..)?.first_chunk()?))
}

/// The number of the request that `packet` answers.
pub fn request_id(packet: &[u8]) -> Option<u32> {
    number_at(packet, 1)
}

pub fn nonsense() -> Fault {
    Fault::permanent("the server's answer makes no sense")
}

fn refusal(code: ErrorCode, message: &str) -> Error {
    match code {
        ErrorCode::NoSuchFile => io::Error::new(io::ErrorKind::NotFound, "No such file or directory").into(),
        ErrorCode::PermDenied => io::Error::new(io::ErrorKind::PermissionDenied, "Permission denied").into(),
        // This is all that OpenSSH says of most causes.
        _ if matches!(message, "" | "Failure") => Error::io("the server refuses, and gives no reason"),
        _ => Error::io(format!("the server refuses: {message}")),
    }
}

/// A server's packet, without its length. Each way to read it fails for good if it is a refusal.
pub struct Answer(pub Vec<u8>);

impl Answer {
    /// `None` for the end of a file or a folder.
    fn parse(&self) -> Result<Option<ResponseInner>, Fault> {
        // The parser makes room for as many names as the packet claims to hold.
        if self.0.first() == Some(&SSH_FXP_NAME) && number_at(&self.0, 5) > Some(self.0.len() as u32) {
            return Err(nonsense());
        }
        match ssh_format::from_bytes::<Response>(&self.0).map_err(|_| nonsense())?.0.response_inner {
            ResponseInner::Status { status_code: StatusCode::Eof, .. } => Ok(None),
            ResponseInner::Status { status_code: StatusCode::Failure(code), err_msg } => {
                Err(Fault::Permanent(refusal(code, err_msg.get().0)))
            }
            other => Ok(Some(other)),
        }
    }

    pub fn done(self) -> Result<(), Fault> {
        let Some(ResponseInner::Status { .. }) = self.parse()? else { return Err(nonsense()) };
        Ok(())
    }

    pub fn handle(self) -> Result<HandleOwned, Fault> {
        let Some(ResponseInner::Handle(handle)) = self.parse()? else { return Err(nonsense()) };
        Ok(handle)
    }

    pub fn attributes(self) -> Result<FileAttrs, Fault> {
        let Some(ResponseInner::Attrs(attributes)) = self.parse()? else { return Err(nonsense()) };
        Ok(attributes)
    }

    /// Empty at the end of the folder.
    pub fn names(self) -> Result<Vec<NameEntry>, Fault> {
        match self.parse()? {
            Some(ResponseInner::Name(names)) => Ok(names.into()),
            Some(_) => Err(nonsense()),
            None => Ok(Vec::new()),
        }
    }

    /// Empty at the end of the file.
    pub fn data(&self) -> Result<&[u8], Fault> {
        if self.0.first() != Some(&SSH_FXP_DATA) {
            return self.parse()?.map_or(Ok(&[]), |_| Err(nonsense()));
        }
        number_at(&self.0, 5).and_then(|len| self.0[HEADER..].get(..len as usize)).ok_or_else(nonsense)
    }
}

/// Tells a refusal, for which the caller has a way on, from a fault of the connection.
pub trait Refusable<T> {
    /// `None` if the request is refused.
    fn if_granted(self) -> Result<Option<T>, Fault>;

    /// `None` if the file is not there.
    fn if_present(self) -> Result<Option<T>, Fault>;
}

impl<T> Refusable<T> for Result<T, Fault> {
    fn if_granted(self) -> Result<Option<T>, Fault> {
        match self {
            Err(Fault::Permanent(error)) if error.kind() == lzar_base::ErrorKind::Io => Ok(None),
            other => other.map(Some),
        }
    }

    fn if_present(self) -> Result<Option<T>, Fault> {
        match self {
            Err(Fault::Permanent(error)) if error.is_gone() => Ok(None),
            other => other.map(Some),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_or_a_length_beyond_the_packet_is_refused() {
        let claiming = |kind| Answer(vec![kind, 0, 0, 0, 1, 255, 255, 255, 255, 0]);
        assert!(claiming(SSH_FXP_NAME).names().is_err() && claiming(SSH_FXP_DATA).data().is_err());
        assert!(Answer(vec![SSH_FXP_DATA]).data().is_err() && Answer(Vec::new()).done().is_err());
    }
}
