//! The primitives that heads and bodies are made of: varints, strings and tagged fields.

use crate::checksum::Hash;
use crate::{Error, Result, limits};

pub trait Put {
    fn varint(&mut self, value: u64);
    fn signed(&mut self, value: i64);
    fn string(&mut self, bytes: &[u8]);
    /// A count, and that many strings.
    fn strings(&mut self, list: &[Box<[u8]>]);
    fn terminated(&mut self, bytes: &[u8]);
    fn field(&mut self, tag: u64, bytes: &[u8]);
}

impl Put for Vec<u8> {
    #[inline]
    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    fn signed(&mut self, value: i64) {
        self.varint(zigzag(value));
    }

    fn string(&mut self, bytes: &[u8]) {
        self.varint(bytes.len() as u64);
        self.extend_from_slice(bytes);
    }

    fn strings(&mut self, list: &[Box<[u8]>]) {
        self.varint(list.len() as u64);
        list.iter().for_each(|item| self.string(item));
    }

    fn terminated(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
        self.push(0);
    }

    fn field(&mut self, tag: u64, bytes: &[u8]) {
        self.varint(tag);
        self.string(bytes);
    }
}

#[inline]
pub fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)) as u64
}

#[inline]
pub fn unzigzag(value: u64) -> i64 {
    (value >> 1) as i64 ^ -((value & 1) as i64)
}

/// Bytes not yet parsed.
#[derive(Clone, Copy, Default)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        let taken = usize::try_from(len).ok().and_then(|len| self.0.split_off(..len));
        taken.ok_or_else(|| Error::damaged("a value runs past the end of its record"))
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        Ok(self.take(N as u64)?.try_into().expect("take gives the length asked for"))
    }

    pub fn hash(&mut self) -> Result<Hash> {
        self.array()
    }

    #[inline]
    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            if (shift == 63 && byte > 1) || (shift > 0 && byte == 0) {
                break;
            }
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Error::damaged("a number is not in its shortest form, or is over 64 bits"))
    }

    /// A varint that must fit a narrower type.
    pub fn narrow<T: TryFrom<u64>>(&mut self, what: &str) -> Result<T> {
        let value = self.varint()?;
        T::try_from(value).map_err(|_| Error::damaged(format!("{what} {value} is out of range")))
    }

    pub fn limited(&mut self, what: &str, limit: u64) -> Result<usize> {
        limits::check(what, self.varint()?, limit)
    }

    pub fn signed(&mut self) -> Result<i64> {
        self.varint().map(unzigzag)
    }

    pub fn string(&mut self) -> Result<&'a [u8]> {
        let len = self.varint()?;
        self.take(len)
    }

    pub fn limited_string(&mut self, what: &str, limit: u64) -> Result<&'a [u8]> {
        let len = self.limited(what, limit)?;
        self.take(len as u64)
    }

    /// A count, and that many strings.
    pub fn strings(&mut self) -> Result<Vec<Box<[u8]>>> {
        let count = self.limited("the length of a list", limits::LIST)?;
        (0..count).map(|_| self.string().map(Box::from)).collect()
    }

    pub fn text(&mut self) -> Result<String> {
        String::from_utf8(self.string()?.to_vec()).map_err(|_| Error::damaged("a text is not UTF-8"))
    }

    pub fn terminated(&mut self) -> Result<&'a [u8]> {
        let len = memchr::memchr(0, self.0).unwrap_or(self.0.len());
        Ok(&self.take(len as u64 + 1)?[..len])
    }

    /// Reads tagged fields to the end, and passes each to `known`, which returns true if it knows the tag. An unknown
    /// odd tag is skipped. An unknown even tag is an error: it marks a feature that this version lacks.
    pub fn fields(mut self, mut known: impl FnMut(u64, Cursor<'a>) -> Result<bool>) -> Result<()> {
        let mut last = None;
        while !self.is_empty() {
            let (tag, value) = (self.varint()?, self.string()?);
            if last.replace(tag) >= Some(tag) {
                return Err(Error::damaged("fields are not in ascending order"));
            }
            if !known(tag, Cursor(value))? && tag % 2 == 0 {
                return Err(newer(format_args!("field {tag}")));
            }
        }
        Ok(())
    }

    /// Reads tagged fields where this version knows none.
    pub fn no_fields(self) -> Result<()> {
        self.fields(|_, _| Ok(false))
    }

    pub fn finish(self) -> Result<()> {
        if self.is_empty() { Ok(()) } else { Err(Error::damaged("bytes are left over after a value")) }
    }
}

/// The error for something marked must-understand that this version does not know.
pub fn newer(what: impl std::fmt::Display) -> Error {
    Error::unsupported(format!("{what} is unknown to this version; a newer lzar is needed"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ErrorKind;

    #[test]
    fn varints_have_one_form() {
        for value in [0, 1, 127, 128, 1 << 35, u64::MAX] {
            let mut bytes = Vec::new();
            bytes.varint(value);
            assert_eq!(Cursor(&bytes).varint().unwrap(), value);
            assert_eq!(zigzag(unzigzag(value)), value);
        }
        for bad in [&[0x80, 0][..], &[0x80], &[0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 2]] {
            assert_eq!(Cursor(bad).varint().unwrap_err().kind(), ErrorKind::Damaged);
        }
    }

    #[test]
    fn unknown_fields_say_what_to_do() {
        assert!(Cursor(&[1, 1, 9, 3, 0]).no_fields().is_ok());
        assert_eq!(Cursor(&[2, 0]).no_fields().unwrap_err().kind(), ErrorKind::Unsupported);
        assert_eq!(Cursor(&[1, 0, 1, 0]).no_fields().unwrap_err().kind(), ErrorKind::Damaged);
    }
}
