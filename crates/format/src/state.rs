//! The heads of the records that open and close a state.

use lzar_base::{Cursor, Error, Hash, Put, Result, limits, newer};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::fidelity::Fidelity;
use crate::record::{ArchiveId, RecordHeader};
use crate::repository::Name;
use crate::sealed::Tag;

const POINTS_BACK: u64 = 1;
const OBJECT: u64 = 2;
const WHOLE_DIRECTORY: u64 = 1 << 16;
const BACKUP: u64 = 1 << 17;
const REPEAT: u64 = 1 << 18;
const MUST_UNDERSTAND: u64 = 0xffff;
const LABEL: u64 = 1;
const RECOVERY: u64 = 3;
const CLAMP: u64 = 5;
const METHOD: u64 = 7;
const BLOCK_SIZE: u64 = 9;
const DATE: u64 = 11;
const TAGS: u64 = 13;
const DESCENT: u64 = 15;
const CODEC_RULES: u64 = 17;
const SEEKABLE: u64 = 19;
const NAME: u64 = 20;
const IDENTITY: u64 = 21;
const STANDING: u64 = 22;

/// The dates that a state may have: the years 1 to 9998.
pub const DATES: std::ops::Range<i64> = -62_135_596_800..253_370_764_800;

/// Which archive this one was first made as, and how often it has been written again since.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Descent {
    pub original: ArchiveId,
    pub generation: U32,
}

impl Descent {
    /// The descent of an archive that is written from this one.
    pub fn next(self) -> Self {
        Self { generation: self.generation.get().saturating_add(1).into(), ..self }
    }
}

/// Where a state stands in a repository.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct Standing {
    /// States are in the order of their ranks.
    pub rank: U64,
    /// How often it has been written again.
    pub revision: U32,
    /// The bytes of the packs that were stored for it.
    pub stored: U64,
}

impl Standing {
    /// The least rank for a state of this date.
    pub fn rank_of(date: i64) -> u64 {
        date.max(0) as u64 * 1_000_000
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Begin {
    /// Whether an extent may name a block that came before its catalog.
    pub points_back: bool,
    /// Whether the state's paths are the entire contents of one directory, so that any other name found there is new.
    pub whole_directory: bool,
    /// Whether the state is an exact snapshot of its paths, with no entries merely left over from earlier states.
    pub is_backup: bool,
    /// Whether the state only repeats the last but one, since the state between them was never finished.
    pub is_repeat: bool,
    pub label: Option<String>,
    pub date: Option<i64>,
    /// The percentage of parity, or 0.
    pub recovery: u8,
    /// The time that entries were clamped to, if their metadata was normalised.
    pub clamp: Option<i64>,
    /// The preset or spec that was asked for, which later writers take as their default.
    pub method: Option<String>,
    /// The block size that was asked for, which later writers also take as their default.
    pub block_size: Option<u32>,
    /// Patterns, each with the spec that was asked for its files. Later writers keep them too.
    pub codec_rules: Vec<(Vec<u8>, String)>,
    /// Whether small blocks were asked for, which later writers keep as well.
    pub is_seekable: bool,
    /// In a sealed archive: this state's tag, then the previous state's tag.
    pub tags: Option<[Tag; 2]>,
    /// In the first state of an archive that was written from another.
    pub descent: Option<Descent>,
    /// In an object of a repository: that object's name.
    pub object: Option<Name>,
    /// What the copies of the state have in common.
    pub identity: Option<Name>,
    pub standing: Option<Standing>,
}

impl Begin {
    pub fn fidelity(&self) -> Fidelity {
        self.clamp.map_or(Fidelity::Exact, |latest| Fidelity::Reproducible { latest })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut head = Vec::new();
        let features = [
            (self.points_back, POINTS_BACK),
            (self.object.is_some(), OBJECT),
            (self.whole_directory, WHOLE_DIRECTORY),
            (self.is_backup, BACKUP),
            (self.is_repeat, REPEAT),
        ];
        head.varint(features.iter().map(|&(is_set, bit)| u64::from(is_set) * bit).sum());
        let mut rules = Vec::new();
        self.codec_rules
            .iter()
            .flat_map(|(pattern, spec)| [pattern, spec.as_bytes()])
            .for_each(|it| rules.string(it));
        let fields = [
            (LABEL, self.label.clone().map(String::into_bytes)),
            (RECOVERY, (self.recovery > 0).then(|| vec![self.recovery])),
            (CLAMP, self.clamp.map(|clamp| clamp.to_le_bytes().to_vec())),
            (METHOD, self.method.clone().map(String::into_bytes)),
            (BLOCK_SIZE, self.block_size.map(|size| size.to_le_bytes().to_vec())),
            (DATE, self.date.map(|date| date.to_le_bytes().to_vec())),
            (TAGS, self.tags.map(|tags| tags.concat())),
            (DESCENT, self.descent.map(|descent| descent.as_bytes().to_vec())),
            (CODEC_RULES, Some(rules).filter(|rules| !rules.is_empty())),
            (SEEKABLE, self.is_seekable.then(Vec::new)),
            (NAME, self.object.map(|name| name.0.to_vec())),
            (IDENTITY, self.identity.map(|name| name.0.to_vec())),
            (STANDING, self.standing.map(|standing| standing.as_bytes().to_vec())),
        ];
        for (tag, value) in fields {
            value.iter().for_each(|value| head.field(tag, value));
        }
        head
    }

    /// The begin record of a state that repeats this one, after an unfinished state.
    pub fn repeated(&self) -> Self {
        Self {
            points_back: true,
            is_repeat: true,
            label: None,
            descent: None,
            identity: None,
            ..self.clone()
        }
    }

    pub fn parse(head: &[u8]) -> Result<Self> {
        let mut head = Cursor(head);
        let features = head.varint()?;
        let (unknown, is_object) =
            (features & MUST_UNDERSTAND & !(POINTS_BACK | OBJECT), features & OBJECT != 0);
        if unknown != 0 {
            return Err(newer(format_args!("feature {unknown:#x}")));
        }
        let (points_back, whole_directory) = (features & POINTS_BACK != 0, features & WHOLE_DIRECTORY != 0);
        let (is_backup, is_repeat) = (features & BACKUP != 0, features & REPEAT != 0);
        let mut begin = Self { points_back, whole_directory, is_backup, is_repeat, ..Self::default() };
        head.fields(|tag, Cursor(value)| {
            let wrong = || Error::damaged(format!("field {tag} has a wrong value"));
            match tag {
                LABEL => {
                    limits::check("a label's length", value.len() as u64, limits::LABEL)?;
                    begin.label = Some(str::from_utf8(value).map_err(|_| wrong())?.to_owned());
                }
                RECOVERY => match *value {
                    [percent @ 1..=100] => begin.recovery = percent,
                    _ => return Err(wrong()),
                },
                CLAMP => begin.clamp = Some(i64::from_le_bytes(value.try_into().map_err(|_| wrong())?)),
                METHOD => begin.method = Some(str::from_utf8(value).map_err(|_| wrong())?.to_owned()),
                BLOCK_SIZE => match u32::from_le_bytes(value.try_into().map_err(|_| wrong())?) {
                    size if (1..=limits::BLOCK).contains(&size.into()) => begin.block_size = Some(size),
                    _ => return Err(wrong()),
                },
                DATE => match i64::from_le_bytes(value.try_into().map_err(|_| wrong())?) {
                    date if DATES.contains(&date) => begin.date = Some(date),
                    _ => return Err(wrong()),
                },
                TAGS => begin.tags = <[Tag; 2]>::read_from_bytes(value).ok(),
                DESCENT => begin.descent = Some(Descent::read_from_bytes(value).map_err(|_| wrong())?),
                CODEC_RULES => {
                    let mut rules = Cursor(value);
                    while !rules.is_empty() {
                        begin.codec_rules.push((rules.string()?.to_vec(), rules.text()?));
                    }
                }
                SEEKABLE => begin.is_seekable = value.is_empty().then_some(true).ok_or_else(wrong)?,
                NAME if is_object => begin.object = Some(Name(value.try_into().map_err(|_| wrong())?)),
                IDENTITY => begin.identity = Some(Name(value.try_into().map_err(|_| wrong())?)),
                STANDING if is_object => {
                    begin.standing = Some(Standing::read_from_bytes(value).map_err(|_| wrong())?)
                }
                _ => return Ok(false),
            }
            Ok(true)
        })?;
        if is_object && begin.object.is_none() {
            return Err(newer(format_args!("feature {OBJECT:#x} without a name")));
        }
        Ok(begin)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub struct End {
    /// The offset of this state's index.
    pub index: U64,
    /// The offset of the end record before this one, or 0.
    pub previous: U64,
    /// How many records of this state come before the end record, not counting parity.
    pub records: U64,
    pub digest: Hash,
}

impl End {
    /// The length of the whole record.
    pub const SIZE: u64 = RecordHeader::LEN + size_of::<Self>() as u64;

    pub fn parse(head: &[u8]) -> Result<Self> {
        Self::read_from_bytes(head).map_err(|_| Error::damaged("its length is wrong"))
    }
}
