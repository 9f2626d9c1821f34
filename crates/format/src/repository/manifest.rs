//! The manifest: the pages of a state.

use lzar_base::{Cursor, Error, Hash, Put, Result};

use crate::index::Summary;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PageRef {
    pub address: Hash,
    /// Whether it has only a part of some file.
    pub is_split: bool,
    pub summary: Summary,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    pub pages: Vec<PageRef>,
}

impl Manifest {
    pub fn encode(&self) -> Vec<u8> {
        let mut body = Vec::new();
        body.varint(self.pages.len() as u64);
        for PageRef { address, is_split, summary } in &self.pages {
            body.extend(address);
            body.push(u8::from(*is_split));
            summary.encode(&mut body);
        }
        body
    }

    pub fn parse(body: &[u8]) -> Result<Self> {
        let (mut body, mut pages) = (Cursor(body), Vec::new());
        for _ in 0..body.varint()? {
            let (address, is_split @ (0 | 1)) = (body.hash()?, body.byte()?) else {
                return Err(Error::damaged("a page is neither split nor whole"));
            };
            pages.push(PageRef { address, is_split: is_split == 1, summary: Summary::parse(&mut body)? });
        }
        body.no_fields().map(|()| Self { pages })
    }
}
