//! Tells by its content what kind of archive a file is.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use lzar_base::sys::bytes;
use lzar_base::{Error, ErrorKind, Location, Result, crc};
use lzar_core::options::Options;
use lzar_core::read::record::Located;
use lzar_core::read::{Found, Opened};
use lzar_crypto::Keys;
use lzar_format::{End, FileHeader, MAGIC, foreign_format};
use lzar_store::Source;

use super::archive::{Foreign, Recognised};
use super::surroundings::{check_rest, is_a_program, is_the_whole};
use super::unread;
use crate::container::Ending;
#[cfg(feature = "zip-and-7z")]
use crate::sevenz::{end_of_7z, open_7z};
use crate::tar::{EMPTY_LENS, Tar, may_be_a_tar};
#[cfg(feature = "zip-and-7z")]
use crate::zip::{Directory, open_zip};

const SEVEN_Z: &[u8] = b"7z\xbc\xaf\x27\x1c";
/// How long the program in front of a self-extracting 7z may be.
const STUB: u64 = 2 << 20;

/// An archive of any kind that can be read.
#[allow(clippy::large_enum_variant, reason = "it is taken apart at once")]
pub enum Input {
    Lzar(Opened),
    Foreign(Foreign),
}

/// What the content says.
enum Verdict {
    Foreign(Recognised),
    /// It is left to lzar's own reader.
    Other,
    /// The same, but a zip or a 7z lies somewhere inside. This is added if that reader finds no archive.
    Holder(String),
}

impl Input {
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        let is_a_volume =
            [".zip.001", ".7z.001"].iter().any(|end| bytes(path.as_ref()).ends_with(end.as_bytes()));
        let name = bytes(&Location::new(&path).name()).to_ascii_lowercase();
        let expects_sealed = name.ends_with(b".lzar") && options.keys.opens();
        Self::of(Found::at(path.as_ref(), options)?, expects_sealed, options).map_err(|error| {
            match error.kind() {
                ErrorKind::Damaged if is_a_volume => {
                    error.with_kind(ErrorKind::Unsupported).adding("join all its volumes with `cat` first")
                }
                _ => error,
            }
        })
    }

    pub fn from_pipe(input: impl Read + Send + 'static, options: &Options) -> Result<Self> {
        Self::of(Found::unnamed(Source::pipe(input, options.memory_ceiling())), false, options)
    }

    /// Even an encrypted zip cannot stand in for a sealed lzar archive, since nothing vouches for its names.
    fn of(found: Found, expects_sealed: bool, options: &Options) -> Result<Self> {
        match recognise(&found.source, options).map_err(|error| found.name(error))? {
            Verdict::Foreign(Recognised { format, .. }) if expects_sealed => {
                let why = format!("refused: it is a {format}, and not encrypted as an lzar archive is");
                Err(found.name(Error::refused(why).adding("has it been replaced?")))
            }
            Verdict::Foreign(recognised) => Foreign::new(recognised, found.clone(), options)
                .map(Self::Foreign)
                .map_err(|it| found.name(it)),
            Verdict::Other => found.open(options).map(Self::Lzar),
            Verdict::Holder(what) => {
                found.open(options).map(Self::Lzar).map_err(|error| match error.kind() {
                    ErrorKind::NotAnArchive => error.adding(what),
                    _ => error,
                })
            }
        }
    }
}

/// The tar in `source`.
pub fn open_tar(source: Source, options: &Options) -> Result<Foreign> {
    let keyless = options.at_latest().with_keys(Keys::new());
    Foreign::new(tar(&source, options), Found::unnamed(source), &keyless)
}

fn tar(source: &Source, options: &Options) -> Recognised {
    let container = Arc::new(Tar { source: source.clone(), options: options.clone() });
    Recognised { container, format: "tar", ending: Ending::Complete }
}

/// Whether the source is an lzar archive whose first bytes are damaged. It could otherwise pass for a zip it stores.
fn has_our_records(source: &Source) -> Result<bool> {
    let is_at = |position| Ok::<_, Error>(Located::at(source, position)?.is_some_and(|it| it.shift() == 0));
    Ok(is_at(FileHeader::LEN)? || is_at(source.len().saturating_sub(End::SIZE))?)
}

fn is_an_empty_tar(source: &Source) -> Result<bool> {
    let bytes = source.bytes(0, 10_241)?;
    Ok(EMPTY_LENS.contains(&(bytes.len() as u64)) && bytes.iter().all(|&byte| byte == 0))
}

/// Where a 7z starts behind a program that extracts it. `front` is the first bytes of `source`.
fn after_stub(source: &Source, front: &[u8]) -> Result<Option<u64>> {
    let bytes = if is_a_program(front) { source.bytes(0, STUB)? } else { Vec::new() };
    let is_sound =
        |&at: &usize| bytes.get(at + 8..at + 32).is_some_and(|it| it[..4] == crc(&it[4..]).to_le_bytes());
    Ok(memchr::memmem::find_iter(&bytes, SEVEN_Z).find(is_sound).map(|at| at as u64))
}

fn recognise(source: &Source, options: &Options) -> Result<Verdict> {
    if source.medium().has_parts() || source.bytes(0, MAGIC.len() as u64)? == MAGIC {
        return Ok(Verdict::Other);
    }
    let start = source.bytes(0, 512)?;
    let looks_like = foreign_format(&start);
    if may_be_a_tar(&start) || looks_like == Some("tar") || (start == [0; 512] && is_an_empty_tar(source)?) {
        return Ok(Verdict::Foreign(tar(source, options)));
    }
    let is_doubtful = !matches!(looks_like, Some("zip" | "7z"));
    // A zip and a 7z have their directories at the end, so a pipe must be read to its end and kept.
    if is_a_program(&start) || !is_doubtful {
        source.if_pipe(|pipe| pipe.keep().and_then(|()| pipe.reaches(u64::MAX)).map(drop))?;
    }
    if is_doubtful && has_our_records(source)? {
        return Ok(Verdict::Other);
    }
    if is_doubtful && let Some(format) = unread::recognise(source)? {
        let why = format!("not an lzar archive: it looks like {format} data, which lzar does not read");
        return Err(Error::new(ErrorKind::NotAnArchive, why));
    }
    if is_doubtful && source.size().is_none() && !is_a_program(&start) {
        return Ok(Verdict::Other);
    }
    search(source, &start, options)
}

/// Refuses what may be a zip or a 7z.
#[cfg(not(feature = "zip-and-7z"))]
fn search(source: &Source, front: &[u8], _: &Options) -> Result<Verdict> {
    let starts_like_one = front.starts_with(b"PK") || foreign_format(front) == Some("7z");
    if starts_like_one || after_stub(source, front)?.is_some() {
        let why = "this build of lzar has no `foreign` feature, which reading zip and 7z needs";
        return Err(Error::unsupported(why));
    }
    Ok(Verdict::Other)
}

/// Looks for a zip or a 7z that is the source's whole content.
#[cfg(feature = "zip-and-7z")]
fn search(source: &Source, front: &[u8], options: &Options) -> Result<Verdict> {
    let looks_like = foreign_format(front);
    let found = |container, format, end| {
        let ending = check_rest(source, end, format, &options.events())?;
        Ok(Verdict::Foreign(Recognised { container, format, ending }))
    };
    if looks_like == Some("7z") {
        return found(open_7z(source, 0, options)?, "7z", end_of_7z(source, 0)?);
    }
    let mut inside = match Directory::find(source)? {
        Some(directory) if is_the_whole(source, directory.span())? => {
            return found(open_zip(source, &directory, options)?, "zip", directory.span().end);
        }
        None if looks_like == Some("zip") => {
            return Err(Error::damaged("the zip is cut short or damaged: it has no directory at its end"));
        }
        directory => directory.map(|directory| ("zip", directory.span())),
    };
    if let Some(start) = after_stub(source, front)? {
        let span = start..end_of_7z(source, start)?;
        if is_the_whole(source, span.clone())? {
            return found(open_7z(source, start, options)?, "7z", span.end);
        }
        inside = Some(("7z", span));
    }
    let Some((format, span)) = inside else { return Ok(Verdict::Other) };
    let name = unread::guess(source)?.map(|name| format!("it looks like {name} data; ")).unwrap_or_default();
    Ok(Verdict::Holder(format!(
        "{name}the {format} from byte {} to {} is only a part of it, so cut that out to read it",
        span.start, span.end
    )))
}
