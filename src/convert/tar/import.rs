//! Adds a tar's members to a writer, and refuses those that an extraction would.

use std::collections::{HashMap, HashSet};
use std::io::Read;

use super::blocks::Blocks;
use super::members::{Kind, Member, Members};
use super::{compressed, pax, xattrs};
use crate::error::{Error, ErrorKind, Result};
use crate::format::entry::Entry;
use crate::format::path::{refused, relative};
use crate::format::{Hash, hash};
use crate::fs::{Numbers, ScanOptions};
use crate::options::afford;
use crate::read::entries::Matcher;
use crate::text::escape;
use crate::write::Intake;
use crate::write::pack::Op;

/// Records of metadata that an archive has no place for.
const NOT_KEPT: [(&str, &str); 2] = [("SCHILY.acl.ace", "NFSv4 ACLs"), ("SCHILY.fflags", "file flags")];

pub fn add_tar(intake: &mut Intake<'_>, input: impl Read, scan: &ScanOptions) -> Result<()> {
    let members =
        Members::new(Blocks::new(compressed::open(input, intake.options())?, intake.events().clone()));
    intake.allow_replacing()?;
    let mut importer = Importer {
        exclude: scan.exclude.matcher()?,
        xattrs: scan.xattrs && intake.clamp().is_none(),
        ceiling: intake.options().memory_ceiling(),
        intake,
        files: HashMap::new(),
        numbers: Numbers::default(),
        weight: 0,
        noted: HashSet::new(),
    };
    members.each(|member| importer.take(member))?;
    importer.exclude.note_idle(importer.intake.events());
    Ok(())
}

struct Importer<'s, 'w> {
    intake: &'s mut Intake<'w>,
    exclude: Matcher,
    xattrs: bool,
    /// What can be linked to: all of this tar but its directories, by the path's hash, with its weight.
    files: HashMap<Hash, u64>,
    numbers: Numbers,
    /// The writer remembers every entry, in case it is linked to.
    weight: u64,
    ceiling: u64,
    noted: HashSet<String>,
}

impl Importer<'_, '_> {
    fn note_once(&mut self, note: String) {
        if self.noted.insert(note.clone()) {
            self.intake.events().note(note);
        }
    }

    /// A name in a tar as an archive has it, unless it climbs with `..`.
    fn stored_name(&mut self, name: &[u8]) -> Option<Vec<u8>> {
        let (kept, dropped) = relative(name);
        match &dropped[..] {
            b"" => {}
            b"/" => self.note_once("the leading '/' is removed from the tar's names".into()),
            _ => return None,
        }
        Some(kept)
    }

    fn take(&mut self, Member { mut entry, kind, records, mut content }: Member<'_>) -> Result<()> {
        self.intake.events().proceed()?;
        if matches!(kind, Kind::Label) || !self.place(&mut entry)? {
            return Ok(());
        }
        match kind {
            Kind::Link(target) => return self.link(entry, &target),
            Kind::Unknown(flag) => {
                self.note_once(format!(
                    "members of the unknown type '{}' are taken as files",
                    escape(&[flag])
                ));
            }
            _ => {}
        }
        if self.xattrs {
            let lost =
                xattrs::read(&mut entry, records, &self.numbers).map_err(|error| error.at(&entry.path))?;
            lost.into_iter().for_each(|error| self.intake.events().fail(error.at(&entry.path)));
            for (_, what) in NOT_KEPT.iter().filter(|(key, _)| pax::find(records, key).is_some()) {
                if self.noted.insert((*what).into()) {
                    self.intake.events().warn(format_args!("the tar's {what} are not kept"));
                }
            }
        }
        let shared = entry.weight() + content.weight();
        let Some(replaces) = self.admit(&mut entry, shared)? else { return Ok(()) };
        self.intake.stream(entry, replaces, &mut content)?.map_or(Ok(()), Err)
    }

    /// Gives the entry its stored name, and says whether it is to be stored.
    fn place(&mut self, entry: &mut Entry) -> Result<bool> {
        match self.stored_name(&entry.path) {
            None => self.intake.events().fail(refused(&entry.path, "the path climbs with '..'")),
            Some(path) if !path.is_empty() => {
                entry.path = path.into();
                return Ok(!self.exclude.excludes(&entry.path));
            }
            Some(_) if entry.is_dir() => self.intake.mark_whole_directory()?,
            Some(_) => {
                self.intake.events().fail(refused(&entry.path, "it has no name, and is not a directory"))
            }
        }
        Ok(false)
    }

    /// Claims the entry's path and says whether it replaces another, or reports why it cannot have it.
    /// `shared` is the weight that each link to it will have too.
    fn admit(&mut self, entry: &mut Entry, shared: u64) -> Result<Option<bool>> {
        match self.intake.admit(entry, true) {
            Ok(replaces) => {
                self.weight += 2 * (entry.path.len() as u64 + shared);
                afford("the tar's list of members", self.weight, self.ceiling)?;
                match entry.is_dir() {
                    true => self.files.remove(&hash(&entry.path)),
                    false => self.files.insert(hash(&entry.path), shared),
                };
                return Ok(Some(replaces));
            }
            // What would be a caller's mistake is here the tar's.
            Err(error) if error.kind() == ErrorKind::Invalid => {
                self.intake.events().fail(error.with_kind(ErrorKind::Unsafe).context("refused"));
            }
            Err(error) => self.intake.events().fail(error),
        }
        Ok(None)
    }

    /// The target is checked first, so that a link that fails leaves its path as it was.
    fn link(&mut self, mut entry: Entry, typed: &[u8]) -> Result<()> {
        let (target, shown) = (self.stored_name(typed).unwrap_or_default(), escape(typed));
        let Some(&weight) = self.files.get(&hash(&target)) else {
            self.intake.events().fail(if self.exclude.excludes(&target) {
                let why = format!("left out: it is a hard link to '{shown}', which is excluded");
                Error::new(ErrorKind::NotFound, why).at(&entry.path)
            } else {
                refused(
                    &entry.path,
                    &format!("it is a hard link to '{shown}', which is no earlier file of the tar"),
                )
            });
            return Ok(());
        };
        // GNU tar stores a file that it is given twice as a link to itself.
        if *target == *entry.path {
            return Ok(());
        }
        let Some(replaces) = self.admit(&mut entry, weight)? else { return Ok(()) };
        let group = self.intake.fresh_link();
        self.intake.queue(Op::Link { path: entry.path, target: target.into(), group, replaces })
    }
}
