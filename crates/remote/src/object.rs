//! A remote object or folder, and what can be done with it.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use lzar_base::work::side_by_side;
use lzar_base::{Advice, Error, ErrorKind, Events, Location, Result};
use lzar_store::{Creation, FolderListing, Object, Output, Pace, ReadAt, Store, part_name, part_number};

use crate::bucket::Bucket;
use crate::client::block_on;
use crate::reading::{Probe, RangeReader};
use crate::sftp::Sftp;
use crate::target::{Endpoint, Target};
use crate::upload::Upload;

/// How many parts a web server is asked for at once: (in the first round, in each later round).
const WAVES: (u32, u32) = (16, 64);
/// A series on a web server is taken to end where this many parts in a row are missing.
const ABSENT: u32 = 8;

/// The object or the folder that the URL `location` names. Nothing is sent yet.
pub fn connect(
    location: &Location,
    timeout: Duration,
    events: &Events,
    pace: &Pace,
) -> Result<Arc<dyn Store>> {
    if let Some(("sftp", rest)) = location.url() {
        return Ok(Arc::new(Sftp::new(location, &rest, timeout, events, pace)?));
    }
    Ok(Arc::new(Remote(Target::new(location, timeout, events, pace)?.into())))
}

struct Remote(Arc<Target>);

struct Ranges(Arc<Target>, u64);

impl ReadAt for Ranges {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let len = self.1.saturating_sub(offset).min(buffer.len() as u64);
        RangeReader::new(self.0.clone(), offset..offset + len).read_exact(&mut buffer[..len as usize])?;
        Ok(len as usize)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.1)
    }
}

impl Remote {
    fn target(&self, name: &str) -> Arc<Target> {
        if name.is_empty() { self.0.clone() } else { self.0.joined(name).into() }
    }

    /// The number and the length of each part of this series.
    fn numbered_parts(&self) -> Result<Vec<(u32, u64)>> {
        let Endpoint::Bucket(store, key) = &self.0.endpoint else { return self.parts_by_asking() };
        let listed = block_on(store.list(key)).map_err(|error| self.0.about(error))?;
        let part = |entry: opendal_core::Entry| {
            Some((part_number(entry.name())?, entry.metadata().content_length()))
        };
        let mut parts: BTreeMap<_, _> = listed.into_iter().filter_map(part).collect();
        // A listing that is stale or cut short would make an earlier state pass for the latest.
        let last = parts.last_key_value().map_or(0, |(&number, _)| number);
        if let Probe::Found(_) = RangeReader::start(self.target(&part_name(last.saturating_add(1))), 1)? {
            parts.extend(self.parts_by_asking()?);
        }
        Ok(parts.into_iter().collect())
    }

    /// Finds the parts without a listing, which a web server does not have, by asking for each name.
    fn parts_by_asking(&self) -> Result<Vec<(u32, u64)>> {
        let ask = |number| {
            let part = self.target(&part_name(number));
            let Probe::Refused { status, error, .. } = RangeReader::start(part.clone(), 1)?.finished()?
            else {
                let unknown = || part.about(Error::new(ErrorKind::Io, "the server does not give its length"));
                return Ok(Ok(*part.len.get().ok_or_else(unknown)?));
            };
            Ok::<_, Error>(Err((status, error)))
        };
        let (mut parts, mut wave, mut absent) = (Vec::<(u32, u64)>::new(), 0..WAVES.0, None);
        while wave.start <= parts.last().map_or(0, |last| last.0) + ABSENT {
            for (answer, number) in
                side_by_side(wave.clone().collect(), wave.len(), ask).into_iter().zip(wave.clone())
            {
                // No series has a part 0, so the answer for that shows how the server says that a name is absent.
                match (answer?, &absent) {
                    (Ok(len), Some(_)) => parts.push((number, len)),
                    (Ok(_), None) => {
                        return Err(self
                            .0
                            .about(Error::new(ErrorKind::Io, "the server claims to have every name")));
                    }
                    (Err((status, _)), None) if matches!(status.as_u16(), 403 | 404 | 410) => {
                        absent = Some(status)
                    }
                    (Err((status, _)), Some(usual)) if status == *usual => {}
                    (Err((_, why)), _) => return Err(why),
                }
            }
            wave = wave.end..wave.end + WAVES.1;
        }
        match absent {
            Some(status) if parts.is_empty() && status == 403 => {
                Err(self.0.about(Error::new(ErrorKind::Io, format!("the server answers {status}"))))
            }
            _ => Ok(parts),
        }
    }

    fn bucket(&self) -> Result<(&Arc<Bucket>, &str)> {
        match &self.0.endpoint {
            Endpoint::Bucket(bucket, key) => Ok((bucket, key)),
            Endpoint::Web(..) => {
                Err(Error::invalid("a web server is only read; write to s3://, gs://, az:// or sftp://"))
            }
        }
    }
}

impl Store for Remote {
    fn local_path(&self) -> Option<&Path> {
        None
    }

    fn lanes(&self) -> usize {
        32
    }

    fn parts(&self) -> Result<FolderListing> {
        Ok(FolderListing { parts: self.numbered_parts()?, has_others: false })
    }

    fn list(&self, folder: &str) -> Result<Option<Vec<Object>>> {
        let Endpoint::Bucket(bucket, key) = &self.0.endpoint else { return Ok(None) };
        let prefix = format!("{key}{folder}");
        let listed = block_on(bucket.list(&prefix)).map_err(|error| self.target(folder).about(error))?;
        let object = |entry: opendal_core::Entry| {
            let name = entry.path().strip_prefix(&prefix).filter(|it| !it.is_empty() && !it.contains('/'))?;
            let stored_at = entry.metadata().last_modified().map_or(0, |it| it.into_inner().as_millisecond());
            Some(Object { name: name.into(), len: entry.metadata().content_length(), stored_at })
        };
        Ok(Some(listed.into_iter().filter_map(object).collect()))
    }

    /// `AccessDenied` counts as absent: a store gives that answer for a missing object to a user who may only write.
    /// If the object does exist, the store itself refuses the upload that would replace it.
    fn exists(&self, name: &str) -> Result<bool> {
        match RangeReader::start(self.0.joined(name).into(), 1)? {
            Probe::Found(_) => Ok(true),
            Probe::Refused { error, .. } if error.advice() == Some(Advice::Thaw) => Ok(true),
            Probe::Refused { status, code, error } => match (status.as_u16(), code.as_deref()) {
                (_, Some("NoSuchBucket")) => Err(error),
                (404, _) | (_, Some("AccessDenied")) => Ok(false),
                _ => Err(error),
            },
        }
    }

    fn front(&self, name: &str, len: u64) -> Result<(Box<dyn Read + Send>, Option<u64>)> {
        let target = self.target(name);
        match RangeReader::start(target.clone(), len)? {
            Probe::Found(reading) => {
                let len = target.len.get().copied().filter(|&len| reading.has_ranges || len == 0);
                Ok((reading, len))
            }
            Probe::Refused { error, .. } => Err(error),
        }
    }

    fn ranges(&self, name: &str, len: u64) -> Arc<dyn ReadAt> {
        let target = self.target(name);
        target.len.get_or_init(|| len);
        Arc::new(Ranges(target, len))
    }

    fn require_writable(&self) -> Result<()> {
        self.bucket().map(drop)
    }

    fn create(&self, name: &str, creation: &Creation) -> Result<Box<dyn Output>> {
        let (bucket, key) = self.bucket()?;
        Ok(Box::new(Upload::start(
            self.target(name),
            bucket.clone(),
            &format!("{key}{name}"),
            creation.replaces,
        )?))
    }

    fn put(&self, name: &str, bytes: Vec<u8>, _: &Creation) -> Result<()> {
        let (bucket, key) = self.bucket()?;
        block_on(bucket.put(&format!("{key}{name}"), bytes.into())).map_err(|it| self.target(name).about(it))
    }

    fn remove(&self, name: &str) -> Result<()> {
        let (bucket, key) = self.bucket()?;
        block_on(bucket.delete(&format!("{key}{name}"))).map_err(|error| self.target(name).about(error))
    }
}
