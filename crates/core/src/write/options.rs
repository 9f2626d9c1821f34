//! How an archive is to be written.

use std::sync::Arc;

use lzar_base::codec::{Chain, Level};
use lzar_base::text::now;
use lzar_base::{Advice, Error, Result};
use lzar_crypto::Keys;
use lzar_format::{Begin, Fidelity};

use super::classifier::CodecRule;
use super::protection::Inherited;
use crate::options::Options;
use crate::read::Archive;

/// The levels that have names. Each picks a codec per block, from its content.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preset {
    /// Level 1, which keeps up with a disk.
    Fast,
    /// Level 3: a model for each kind of file that has one, and Zstandard for the rest.
    #[default]
    Balanced,
    /// Level 9, for a small archive: like content together, photos and deflate streams recompressed, and the best codec
    /// for each block.
    Best,
    /// The smallest archive: like [`Self::Best`], with context mixing, which is as slow to extract as to create.
    Ultra,
}

/// What a `Writer` writes.
///
/// The formats of other tools take a level or a [`Preset`] up to `Best`, and `reproducible`. Any
/// option that they cannot honour is an error, and each entry that a zip cannot hold whole is a failure.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// An lzar archive.
    #[default]
    Lzar,
    /// A zip, with deflate.
    Zip,
    /// A pax tar.
    Tar,
    /// A pax tar in gzip.
    TarGz,
    /// A pax tar in zstd.
    TarZst,
    /// A pax tar in xz.
    TarXz,
}

#[derive(Clone, Debug)]
pub enum Method {
    Preset(Preset),
    /// A number that has not been checked.
    Level(u8),
    Codec(Chain),
}

/// How a begin record names a level, unless it is the default. No codec's name starts with a dash.
pub fn level_name(level: Level) -> Option<String> {
    (level != Level::DEFAULT)
        .then(|| if level == Level::ULTRA { "--ultra".into() } else { format!("-{}", level.get()) })
}

/// The chain of a spec that an archive has recorded. If it is not available, a note says so.
fn recorded_chain(spec: &str, options: &Options) -> Option<Chain> {
    let note = |error| {
        options.events().note(format_args!("using the default codec instead of the archive's: {error}"))
    };
    options.registry.chain(spec).map_err(note).ok()
}

impl Method {
    /// The default level for a chain.
    pub fn level(&self) -> Result<Level> {
        match *self {
            Self::Preset(Preset::Fast) => Ok(Level::FAST),
            Self::Preset(Preset::Best) => Ok(Level::BEST),
            Self::Preset(Preset::Ultra) => Ok(Level::ULTRA),
            Self::Level(number) => Level::new(number)
                .filter(|&level| level <= Level::BEST)
                .ok_or_else(|| Error::invalid(format!("a level is 1 to 9, not {number}"))),
            Self::Preset(Preset::Balanced) | Self::Codec(_) => Ok(Level::DEFAULT),
        }
    }

    fn named(name: &str, options: &Options) -> Option<Self> {
        match name.as_bytes() {
            [b'-', digit @ b'1'..=b'9'] => Some(Self::Level(digit - b'0')),
            b"--fast" => Some(Self::Preset(Preset::Fast)),
            b"--best" => Some(Self::Preset(Preset::Best)),
            b"--ultra" => Some(Self::Preset(Preset::Ultra)),
            _ => recorded_chain(name, options).map(Self::Codec),
        }
    }
}

/// What `lzar::WriteOptions` holds.
#[derive(Clone, Debug)]
pub struct WriteOptions {
    pub format: Format,
    pub method: Option<Method>,
    pub rules: Vec<CodecRule>,
    /// The rules of an earlier state. They come after `rules`, and are dropped if another chain is named for all files.
    pub earlier_rules: Vec<CodecRule>,
    pub block_size: Option<u64>,
    /// The block size of an earlier state. Unlike `block_size`, it is reduced to fit a memory limit.
    pub earlier_block_size: Option<u64>,
    pub dedup: bool,
    /// `None` makes deltas where the older blocks are at hand.
    pub delta: Option<bool>,
    /// `None` does as the state before did.
    pub seekable: Option<bool>,
    pub recovery: Option<u8>,
    pub embed: bool,
    pub fidelity: Fidelity,
    /// The clamp that entries from another archive have already been through.
    pub earlier_clamp: Option<i64>,
    pub label: Option<String>,
    pub date: Option<i64>,
    pub is_backup: bool,
    pub job: Option<String>,
    /// The secrets and slots of the sealed archive that is being written again.
    pub source: Option<Arc<Inherited>>,
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self {
            format: Format::Lzar,
            method: None,
            rules: Vec::new(),
            earlier_rules: Vec::new(),
            block_size: None,
            earlier_block_size: None,
            dedup: true,
            delta: None,
            seekable: None,
            recovery: None,
            embed: true,
            fidelity: Fidelity::Exact,
            earlier_clamp: None,
            label: None,
            date: None,
            is_backup: false,
            job: None,
            source: None,
        }
    }
}

impl WriteOptions {
    /// The options that write `archive` again as its chosen state was written.
    pub fn like(archive: &Archive) -> Result<Self> {
        let states = archive.states()?;
        let earlier_clamp = states.iter().rev().find_map(|state| state.begin.clamp);
        let options =
            Self { earlier_clamp, source: Inherited::of(archive)?.map(Arc::new), ..Self::default() };
        let Some(last) = states.last() else { return Ok(options) };
        Ok(options.or_like(&last.begin, &archive.reader.options))
    }

    pub(super) fn or_like(self, begin: &Begin, options: &Options) -> Self {
        let rule = |(pattern, spec): &(Vec<u8>, String)| CodecRule {
            pattern: pattern.clone(),
            chain: (spec != CodecRule::AUTO).then(|| recorded_chain(spec, options)).flatten(),
        };
        let keeps_rules = !matches!(self.method, Some(Method::Codec(_)));
        let earlier_rules = begin.codec_rules.iter().filter(|_| keeps_rules).map(rule).collect();
        let method = self.method.or_else(|| Method::named(begin.method.as_ref()?, options));
        let earlier_block_size = begin.block_size.map(u64::from);
        Self {
            method,
            earlier_rules,
            earlier_block_size,
            recovery: self.recovery.or(Some(begin.recovery)),
            seekable: self.seekable.or(Some(begin.is_seekable)),
            ..self
        }
    }

    /// The level and the fidelity for a zip or a tar. It fails if anything else has been asked for.
    pub fn for_export(&self, keys: &Keys) -> Result<(Level, Fidelity)> {
        let level = self.method.as_ref().map_or(Ok(Level::DEFAULT), Method::level)?;
        let needs_decrypt = keys.opens() && !keys.decrypts;
        let advice = (needs_decrypt && !keys.has_recipients()).then_some(Advice::Decrypt);
        let refusals = [
            (keys.has_recipients(), "is not encrypted here, so nothing was written"),
            (needs_decrypt, "is not encrypted here, and a key was given"),
            (keys.signs(), "cannot be signed"),
            (self.is_backup, "cannot be a backup"),
            (self.recovery.is_some_and(|percent| percent > 0), "has no recovery data"),
            (
                matches!(self.method, Some(Method::Codec(_))) || !self.rules.is_empty(),
                "has no choice of codec",
            ),
            (self.block_size.is_some() || self.seekable == Some(true), "has no blocks"),
            (self.label.is_some(), "has no label"),
            (self.date.is_some(), "has no date"),
            (
                self.format == Format::Tar && level != Level::DEFAULT,
                "is not compressed; use tar.gz, tar.zst or tar.xz",
            ),
            (level == Level::ULTRA, "has no ultra preset"),
        ];
        let name = if self.format == Format::Zip { "zip" } else { "tar" };
        match refusals.into_iter().find(|(applies, _)| *applies) {
            Some((_, why)) => Err(Error::invalid(format!("a {name} {why}")).advising(advice)),
            None => Ok((level, self.fidelity)),
        }
    }

    pub fn for_backup(&self) -> Self {
        Self { is_backup: true, date: self.date.or_else(|| Some(now())), ..self.clone() }
    }
}
