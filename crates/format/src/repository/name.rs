//! The names of a repository's objects.

use std::fmt;

use lzar_base::{Error, Result};

/// Random bytes, which no two objects share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub [u8; 16]);

impl Name {
    pub fn parse(text: &str) -> Option<Self> {
        let name = Self(u128::from_str_radix(text, 16).ok()?.to_be_bytes());
        (name.to_string() == text).then_some(name)
    }

    /// The names in a condemnation.
    pub fn parse_all(bytes: &[u8]) -> Result<Vec<Self>> {
        match bytes.as_chunks() {
            (names, []) => Ok(names.iter().copied().map(Self).collect()),
            _ => Err(Error::damaged("its last name is cut short")),
        }
    }

    /// Its first half, as a number.
    pub fn short(self) -> u64 {
        (u128::from_be_bytes(self.0) >> 64) as u64
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

/// One of a repository's folders.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Section {
    Keys,
    States,
    Content,
    Metadata,
    Condemned,
    Claims,
}

impl Section {
    pub const ALL: [Self; 6] =
        [Self::Keys, Self::States, Self::Content, Self::Metadata, Self::Condemned, Self::Claims];

    pub fn folder(self) -> &'static str {
        ["keys/", "states/", "content/", "metadata/", "condemned/", "claims/"][self as usize]
    }
}

/// An object's path within its repository.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ObjectName {
    pub section: Section,
    pub name: Name,
}

impl ObjectName {
    pub fn parse(path: &str) -> Option<Self> {
        let within = |section: Section| {
            Some(Self { section, name: Name::parse(path.strip_prefix(section.folder())?)? })
        };
        Section::ALL.into_iter().find_map(within)
    }
}

impl fmt::Display for ObjectName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.section.folder(), self.name)
    }
}
