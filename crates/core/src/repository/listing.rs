//! The file that names a repository's objects, for readers that cannot list a folder.

use std::fmt::Write;
use std::io::{BufRead, BufReader, Read};

use lzar_base::{Error, ErrorKind, Result};
use lzar_format::repository::{ObjectName, Section};
use lzar_store::Store;

use super::objects::{Listed, Objects};

const NAME: &str = "listing";
const FIRST_LINE: &str = "lzar repository 1";
const LAST_LINE: &str = "end";
const LONGEST: u64 = 1 << 30;
/// Each writer that changes the repository publishes after that, so the last of them needs no second round.
const ROUNDS: usize = 4;

/// The objects in the listing. The order of its lines stands for their ages.
pub fn read(store: &dyn Store) -> Result<Vec<Listed>> {
    let unusable =
        || Error::new(ErrorKind::NotAnArchive, "the repository's listing is cut short, or is none");
    let mut lines = BufReader::new(store.front(NAME, u64::MAX)?.0.take(LONGEST)).split(b'\n');
    let mut next =
        || lines.next().transpose()?.and_then(|line| String::from_utf8(line).ok()).ok_or_else(unusable);
    let mut objects = Vec::new();
    if next()?.trim_end() != FIRST_LINE {
        return Err(unusable());
    }
    loop {
        let line = next()?;
        let parse = |(object, len): (&str, &str)| {
            Some(Listed {
                object: ObjectName::parse(object)?,
                len: len.parse().ok()?,
                stored_at: objects.len() as i64,
            })
        };
        match line.trim_end() {
            LAST_LINE => return Ok(objects),
            line => objects.push(line.split_once(' ').and_then(parse).ok_or_else(unusable)?),
        }
    }
}

/// Replaces the listing, and again if another writer has changed the repository meanwhile.
pub fn publish(objects: &Objects) -> Result<()> {
    let names = |listed: &[Listed]| std::collections::BTreeSet::from_iter(listed.iter().map(|it| it.object));
    for _ in 0..ROUNDS {
        let (known, mut text) = (objects.known(), format!("{FIRST_LINE}\n"));
        known
            .iter()
            .for_each(|it| writeln!(text, "{} {}", it.object, it.len).expect("a string takes any text"));
        objects.put_file(NAME, format!("{text}{LAST_LINE}\n").into_bytes())?;
        let now = objects.list_all(&Section::ALL[..Section::Claims as usize])?;
        if names(&now) == names(&known) {
            break;
        }
    }
    Ok(())
}
