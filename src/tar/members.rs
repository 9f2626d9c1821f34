//! Reads a tar member by member, each with the extension headers that come before it.

use std::collections::BTreeMap;
use std::io::{self, BufRead, Read};

use tar::Header;

use super::compressed::skip_zeros;
use super::header::{self, BLOCK, checksum_holds, decimal, is_zero, number, padding, text};
use super::pax::{self, Record};
use super::sparse::{Map, Mapped};
use crate::format::entry::{Entry, EntryKind};
use crate::format::limits;
use crate::format::record::foreign_format;
use crate::{Error, ErrorKind, Result};

/// A pax header has room for the most attributes that an entry can have, in both forms.
const PAX_BYTES: u64 = 3 * limits::XATTR_BYTES;
/// Every member goes through the global records, so they are kept small.
const GLOBAL_BYTES: u64 = 64 << 10;

/// The tar's bytes. Only its end marker may end them, so running out is an error.
struct Input<R> {
    bytes: R,
    position: u64,
}

impl<R: Read> Read for Input<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        if count == 0 && !buffer.is_empty() {
            return Err(Error::damaged(format!("the tar is cut short at byte {}", self.position)).into());
        }
        self.position += count as u64;
        Ok(count)
    }
}

pub enum Kind {
    Plain,
    /// A type that is taken as a regular file, as POSIX asks.
    Unknown(u8),
    /// A hard link to this name.
    Link(Vec<u8>),
    /// A volume's name, which is no file.
    Label,
}

pub struct Member<'a> {
    /// With its path as the tar has it, and without attributes.
    pub entry: Entry,
    pub kind: Kind,
    /// The global pax records, then its own.
    pub records: &'a [Record<'a>],
    pub content: Mapped<'a>,
}

/// What extension headers have said about the next member.
#[derive(Default)]
struct Extensions {
    pax: Option<Vec<u8>>,
    name: Option<Vec<u8>>,
    link: Option<Vec<u8>>,
}

pub struct Members<R> {
    input: Input<R>,
    globals: BTreeMap<Vec<u8>, Vec<u8>>,
}

impl<R: BufRead> Members<R> {
    pub fn new(bytes: R) -> Self {
        Self { input: Input { bytes, position: 0 }, globals: BTreeMap::new() }
    }

    /// Shows `visit` each member, and then checks the rest of the input.
    pub fn each(mut self, mut visit: impl FnMut(Member<'_>) -> Result<()>) -> Result<()> {
        while let Some((header, extensions)) = self.next_member()? {
            let mut records: Vec<_> =
                self.globals.iter().map(|(key, value)| (&key[..], &value[..])).collect();
            let own = pax::parse(extensions.pax.as_deref().unwrap_or_default());
            records.extend(own.map_err(|error| error.at(header.path_bytes()))?);
            let path = pax::find(&records, "GNU.sparse.name").or_else(|| pax::find(&records, "path"));
            let path = path.or(extensions.name.as_deref().map(text)).map_or(header.path_bytes(), Into::into);
            let link = pax::find(&records, "linkpath").or(extensions.link.as_deref().map(text));
            let link = link.unwrap_or(text(&header.as_old().linkname));

            let named = |error: Error| error.at(&path);
            let (entry, kind) = describe(&header, &records, &path, link).map_err(named)?;
            let stored = stored_size(&header, &records, extensions.pax.is_some()).map_err(named)?;
            let mut data = self.input.by_ref().take(stored);
            let map = layout(&header, &records, &entry, &mut data).map_err(named)?;
            visit(Member { entry, kind, records: &records, content: Mapped::new(&map, &mut data) })?;
            data.set_limit(data.limit() + padding(stored) as u64);
            io::copy(&mut data, &mut io::sink()).map_err(|error| named(error.into()))?;
        }
        Ok(())
    }

    fn next_member(&mut self) -> Result<Option<(Header, Extensions)>> {
        let mut extensions = Extensions::default();
        while let Some(header) = self.next_header()? {
            match header.as_old().linkflag[0] {
                b'x' | b'X' => extensions.pax = Some(self.body(&header, "a pax header's size", PAX_BYTES)?),
                b'L' => extensions.name = Some(self.body(&header, "a name's length", limits::PATH + 1)?),
                b'K' => extensions.link = Some(self.body(&header, "a name's length", limits::PATH + 1)?),
                b'g' => self.take_globals(&header)?,
                _ => return Ok(Some((header, extensions))),
            }
        }
        match extensions {
            Extensions { pax: None, name: None, link: None } => Ok(None),
            _ => Err(Error::damaged("the tar ends between a member's headers")),
        }
    }

    /// As much as there is of the first block, unless that shows the input to be something else.
    fn start(&mut self) -> Result<Vec<u8>> {
        let mut start = Vec::new();
        self.input.position = self.input.bytes.by_ref().take(BLOCK as u64).read_to_end(&mut start)? as u64;
        let why = match foreign_format(&start) {
            _ if start.is_empty() => ": it is empty".into(),
            _ if is_zero(&start) || start.first_chunk().is_some_and(checksum_holds) => return Ok(start),
            Some("tar") => return Ok(start),
            Some(format @ ("bzip2" | "lz4")) => {
                format!(": it looks like {format} data; pipe it through `{format} -dc`")
            }
            Some(format) => format!(": it looks like {format} data"),
            None => String::new(),
        };
        Err(Error::new(ErrorKind::NotAnArchive, format!("the input is not a tar{why}")))
    }

    /// `None` at the end marker: two blocks of zeros.
    fn next_header(&mut self) -> Result<Option<Header>> {
        let (at, mut header) = (self.input.position, Header::new_old());
        let block = header.as_mut_bytes();
        let start = if at == 0 { self.start()? } else { Vec::new() };
        start.as_slice().chain(&mut self.input).read_exact(block)?;
        if checksum_holds(block) {
            return Ok(Some(header));
        }
        if !is_zero(block) {
            return Err(Error::damaged(format!("the tar's header at byte {at} is damaged")));
        }
        self.input.read_exact(block)?;
        // Headers that were wiped out look just like an end, so nothing else may follow.
        if !is_zero(block) || skip_zeros(&mut self.input.bytes)? {
            let why = "it is damaged, or several tars were joined";
            return Err(Error::damaged(format!("data follows the tar's end at byte {at}: {why}")));
        }
        Ok(None)
    }

    fn body(&mut self, header: &Header, what: &str, limit: u64) -> Result<Vec<u8>> {
        let len = number("size", &header.as_old().size).map_err(|error| error.at(header.path_bytes()))?;
        limits::check(what, len, limit).map_err(|error| error.context("in the tar"))?;
        let mut body = Vec::new();
        self.input.by_ref().take(len).read_to_end(&mut body)?;
        self.input.read_exact(&mut [0; BLOCK][..padding(len)])?;
        Ok(body)
    }

    fn take_globals(&mut self, header: &Header) -> Result<()> {
        let what = "the size of the global pax records";
        let body = self.body(header, what, PAX_BYTES)?;
        let records = pax::parse(&body).map_err(|error| error.at(header.path_bytes()))?;
        let records = records.into_iter().filter(|(key, _)| *key != b"comment");
        self.globals.extend(records.map(|(key, value)| (key.to_vec(), value.to_vec())));
        let size: usize = self.globals.iter().map(|(key, value)| 16 + key.len() + value.len()).sum();
        limits::check(what, size as u64, GLOBAL_BYTES).map(drop)
    }
}

/// The number in a pax record, or else in the header.
fn field<T>(records: &[Record<'_>], key: &str, in_header: &[u8]) -> Result<T>
where
    T: TryFrom<i128> + std::str::FromStr,
{
    pax::find(records, key).map_or_else(|| number(key, in_header), |digits| decimal(key, digits))
}

fn describe(header: &Header, records: &[Record<'_>], path: &[u8], link: &[u8]) -> Result<(Entry, Kind)> {
    let old = header.as_old();
    let of = |kind| Entry::new(path, kind);
    let device = |kind| header::device(header).map(|(major, minor)| of(kind).with_device(major, minor));
    let (entry, kind) = match old.linkflag[0] {
        0 | b'0' | b'7' if path.ends_with(b"/") => (of(EntryKind::Directory), Kind::Plain),
        0 | b'0' | b'7' | b'S' => (of(EntryKind::File), Kind::Plain),
        b'1' => (of(EntryKind::File), Kind::Link(link.to_vec())),
        b'2' => (of(EntryKind::Symlink).with_target(link), Kind::Plain),
        b'3' => (device(EntryKind::CharDevice)?, Kind::Plain),
        b'4' => (device(EntryKind::BlockDevice)?, Kind::Plain),
        b'5' | b'D' => (of(EntryKind::Directory), Kind::Plain),
        b'6' => (of(EntryKind::Fifo), Kind::Plain),
        b'V' => (of(EntryKind::File), Kind::Label),
        b'M' => return Err(Error::unsupported("it continues a file from another volume of the tar")),
        other => (of(EntryKind::File), Kind::Unknown(other)),
    };
    let (seconds, nanos) = match pax::find(records, "mtime") {
        Some(time) => pax::parse_time(time)?,
        None => (number("time", &old.mtime)?, 0),
    };
    // A name ends at a NUL, in a pax record as in the header.
    let user = text(pax::find(records, "uname").or(header.username_bytes()).unwrap_or_default());
    let group = text(pax::find(records, "gname").or(header.groupname_bytes()).unwrap_or_default());
    let entry =
        entry.with_owner(field(records, "uid", &old.uid)?, field(records, "gid", &old.gid)?, user, group);
    Ok((entry.with_mode(number("mode", &old.mode)?).with_modified(seconds, nanos), kind))
}

/// The bytes after the header. Some writers give a size to what has none; only pax lets a link have any.
fn stored_size(header: &Header, records: &[Record<'_>], is_pax: bool) -> Result<u64> {
    match header.as_old().linkflag[0] {
        b'1' if !is_pax => Ok(0),
        b'2'..=b'6' => Ok(0),
        _ => {
            Ok(limits::check("its size", field(records, "size", &header.as_old().size)?, limits::FILE)?
                as u64)
        }
    }
}

/// Reads the member's sparse map, if it has one, which leaves `data` at its content.
fn layout(
    header: &Header,
    records: &[Record<'_>],
    entry: &Entry,
    data: &mut io::Take<impl Read>,
) -> Result<Map> {
    let map = match (header.as_old().linkflag[0], header.as_gnu()) {
        (b'S', Some(gnu)) => Some(Map::from_gnu(gnu, data.get_mut())?),
        (b'S', None) => return Err(Error::unsupported("it is a sparse file in star's own form")),
        (b'1', _) => None,
        _ if entry.kind == EntryKind::File => Map::from_pax(records, data)?,
        _ => None,
    };
    let map = map.unwrap_or_else(|| Map::dense(data.limit()));
    map.check(data.limit()).map(|()| map)
}
