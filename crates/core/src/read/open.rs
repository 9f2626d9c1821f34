//! Opens an archive by its name: a file, a pipe, a URL, a repository or a series.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use lzar_base::sys::{self, Status};
use lzar_base::{Error, ErrorKind, Location, Result};
use lzar_store::{Source, Store, joined, missing_parts, part_name};

use super::archive::Archive;
use super::layout::FRONT;
use super::record::Reader;
use crate::options::Options;
use crate::repository::{Holding, Objects, Repository, Survey};

/// An archive, in whichever way its location lets it be read.
pub enum Opened {
    /// It can be read in any order.
    Archive(Archive),
    /// It comes through a pipe, or from a server that ignores ranges.
    Stream(Arc<Reader>),
}

impl Opened {
    pub fn into_archive(self) -> Result<Archive> {
        match self {
            Self::Archive(archive) => Ok(archive),
            Self::Stream(reader) => Archive::from_pipe(reader, true),
        }
    }
}

/// The bytes found at a location, which may or may not be an lzar archive.
#[derive(Clone)]
pub struct Found {
    pub source: Source,
    /// Its device and inode, if it is a file or a local folder.
    pub identity: Option<(u64, u64)>,
    location: Option<Location>,
    file: Option<Arc<File>>,
    repository: Option<Arc<Repository>>,
}

impl Found {
    pub fn at(path: &Path, options: &Options) -> Result<Self> {
        let location = Location::new(path);
        location.require_readable_spelling()?;
        let find = || match location.is_series() {
            true => Self::folder(Objects::new(&location, options)?, options),
            false => Self::object(&*options.store(&location)?, options),
        };
        let found = match location.is_file() {
            true => Self::file(path, options).map_err(|error| error.at(location.label())),
            false => find().map_err(|error| error.about(location.label())),
        };
        Ok(Self { location: Some(location), ..found? })
    }

    pub fn unnamed(source: Source) -> Self {
        Self { source, identity: None, location: None, file: None, repository: None }
    }

    /// Whether it is a file whose lock a writer holds.
    pub fn is_being_written(&self) -> bool {
        self.file.as_deref().is_some_and(is_being_written)
    }

    /// Makes an error name the location.
    pub fn name(&self, error: Error) -> Error {
        match &self.location {
            Some(location) if location.is_file() && error.path().is_none() => error.at(location.label()),
            Some(location) => error.about(location.label()),
            None => error,
        }
    }

    /// Opens the bytes as an lzar archive.
    pub fn open(self, options: &Options) -> Result<Opened> {
        if let Some(repository) = &self.repository {
            let archive = Survey::archive(repository).and_then(|it| it.showing(options.state.as_deref()));
            return archive.map(Opened::Archive).map_err(|error| self.name(error));
        }
        let archive = match &self.file {
            _ if self.source.size().is_none() => {
                return Ok(Opened::Stream(Reader::new(self.source, options)));
            }
            Some(file) => finished_part_of(file, self.source.clone(), options),
            None => Archive::from_source(self.source.clone(), options),
        };
        let mut archive = archive.map_err(|error| self.name(error))?;
        (archive.identity, archive.location) = (self.identity, self.location);
        Ok(Opened::Archive(archive))
    }

    fn file(path: &Path, options: &Options) -> Result<Self> {
        // Not every system opens a directory as a file.
        let opened = File::open(path).and_then(|file| Ok((Status::of(&file)?, file)));
        if opened.as_ref().map_or_else(|_| path.is_dir(), |(status, _)| status.is_dir()) {
            let hint = match Objects::new(&Location::new(path.join("")), options).and_then(|it| it.look()) {
                Ok(Holding::Repository) => "; to read the repository in it, end its name with /",
                Ok(Holding::Series(_)) => "; to read the series in it, end its name with /",
                _ => "",
            };
            let why = format!("not an lzar archive: it is a directory{hint}");
            return Err(Error::new(ErrorKind::NotAnArchive, why));
        }
        let (status, file) = opened?;
        if !sys::can_seek(&file) {
            return Ok(Self::unnamed(Source::pipe(file, options.memory_ceiling())));
        }
        let source = Source::file(file.try_clone()?, options.mmap)?;
        Ok(Self { identity: Some(status.inode), file: Some(file.into()), ..Self::unnamed(source) })
    }

    fn object(object: &dyn Store, options: &Options) -> Result<Self> {
        match object.front("", FRONT)? {
            (front, Some(len)) => Self::starting_with(front, Source::remote(object.ranges("", len), len)),
            (whole, None) => Ok(Self::streamed(whole, options)),
        }
    }

    fn folder(objects: Objects, options: &Options) -> Result<Self> {
        match objects.look()? {
            Holding::Repository => {
                let source = Source::joined(Vec::new(), false, Vec::new());
                Ok(Self { repository: Some(Repository::open(objects)?), ..Self::unnamed(source) })
            }
            Holding::Series(parts) => Self::series(&objects.store, &parts, options),
            Holding::Nothing if objects.store.local_path().is_some_and(Path::is_dir) => Err(Error::new(
                ErrorKind::NotAnArchive,
                "not an lzar archive: it is a directory, and holds no repository",
            )),
            Holding::Nothing => Err(Error::io("no such repository")),
        }
    }

    /// The series at `folder`. `parts` holds each part's number and length, and is not empty.
    fn series(folder: &Arc<dyn Store>, parts: &[(u32, u64)], options: &Options) -> Result<Self> {
        let (first, len) = parts[0];
        let source = joined(&**folder, parts);
        match folder.local_path() {
            Some(path) => Ok(Self { identity: Some(Status::of_path(path)?.inode), ..Self::unnamed(source) }),
            // Ask for at most half the part: a server may answer a range that covers a whole object
            // as if it ignored ranges.
            None => match folder.front(&part_name(first), FRONT.min(len / 2).max(1))? {
                (front, Some(_)) => Self::starting_with(front, source),
                (_, None) => {
                    missing_parts(parts).into_iter().next().map_or(Ok(()), Err)?;
                    let rest = Vec::from_iter(parts.iter().map(|&(number, _)| number)).into_iter();
                    Ok(Self::streamed(OneAfterAnother(Box::new(io::empty()), folder.clone(), rest), options))
                }
            },
        }
    }

    fn starting_with(mut front: impl Read, source: Source) -> Result<Self> {
        let mut bytes = Vec::new();
        front.read_to_end(&mut bytes)?;
        source.keep_front(bytes);
        Ok(Self::unnamed(source))
    }

    fn streamed(input: impl Read + Send + 'static, options: &Options) -> Self {
        options.events().note("the server ignores ranges, so the whole archive is read, front to back");
        Self::unnamed(Source::pipe(input, options.memory_ceiling()))
    }
}

/// The part that is being downloaded, its folder, and the numbers of the parts to come.
struct OneAfterAnother(Box<dyn Read + Send>, Arc<dyn Store>, std::vec::IntoIter<u32>);

impl Read for OneAfterAnother {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match (self.0.read(buffer)?, buffer.is_empty()) {
                (0, false) if let Some(next) = self.2.next() => {
                    self.0 = self.1.front(&part_name(next), u64::MAX)?.0
                }
                (count, _) => return Ok(count),
            }
        }
    }
}

pub fn open(path: &Path, options: &Options) -> Result<Archive> {
    let whole = Found::at(path, options)?.open(options)?.into_archive();
    whole.map_err(|error| error.at(Location::new(path).label()))
}

/// The series that these `parts` make, even if their folder holds a repository too.
pub fn series(folder: &Arc<dyn Store>, parts: &[(u32, u64)], options: &Options) -> Result<Archive> {
    Found::series(folder, parts, options)?.open(options)?.into_archive()
}

fn finished_part_of(file: &File, mut bytes: Source, options: &Options) -> Result<Archive> {
    let mut tries = 0;
    loop {
        let archive = Archive::from_source(bytes, options)?;
        let (layout, source) = (&archive.layout, &archive.reader.source);
        let finished = layout.finished().last().and_then(|state| state.end).filter(|_| layout.torn);
        let Some((end, _)) = finished else { return Ok(archive) };
        if is_being_written(file) {
            options.events().warn("an addition is under way; reading the archive as it was before that");
            return Archive::from_source(source.afresh(end.end()), options);
        }
        // The addition may have ended since the archive was measured.
        if tries == 3 || file.metadata()?.len() == source.len() {
            return Ok(archive);
        }
        (tries, bytes) = (tries + 1, Source::file(file.try_clone()?, options.mmap)?);
    }
}

/// Whether a writer holds the file's lock.
fn is_being_written(file: &File) -> bool {
    sys::try_lock(file, false)
        .map(|()| sys::unlock(file))
        .is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
}
