//! How an archive is to be written.

use lzar_core::write::{CodecRule, Method, WriteOptions as Inner};
use lzar_format::Fidelity;

use crate::{Archive, Chain, Format, Preset, Result};

/// What decides an archive's bytes. The same input and options give the same bytes, unless it is sealed.
#[derive(Clone, Debug, Default)]
pub struct WriteOptions(pub(crate) Inner);

impl WriteOptions {
    /// The balanced preset, duplicates stored once, and no recovery data.
    pub fn new() -> Self {
        Self::default()
    }

    /// The level or codecs, the block size and the recovery data that `archive`'s chosen state was written with.
    /// If it is sealed, a new archive is sealed for the same recipients, unless the [keys](crate::Keys) name others.
    pub fn like(archive: &Archive) -> Result<Self> {
        Inner::like(&archive.0).map(Self)
    }

    /// The format of a new archive. Only lzar's own can be added to.
    #[must_use]
    pub fn format(self, format: Format) -> Self {
        Self(Inner { format, ..self.0 })
    }

    /// Lets a preset choose the codecs.
    #[must_use]
    pub fn preset(self, preset: Preset) -> Self {
        Self(Inner { method: Some(Method::Preset(preset)), ..self.0 })
    }

    /// Lets a level from 1 to 9 choose the codecs. 1 is [`Preset::Fast`], 3 the default, and 9 [`Preset::Best`].
    #[must_use]
    pub fn level(self, level: u8) -> Self {
        Self(Inner { method: Some(Method::Level(level)), ..self.0 })
    }

    /// Uses a chain for the files that `pattern` matches, as it would in [`Selection::exclude`](crate::Selection::exclude).
    /// With `None`, the level chooses for them. The first rule that matches counts, and later states keep the rules.
    #[must_use]
    pub fn codec_for(mut self, pattern: impl AsRef<[u8]>, chain: impl Into<Option<Chain>>) -> Self {
        self.0.rules.push(CodecRule { pattern: pattern.as_ref().to_vec(), chain: chain.into() });
        self
    }

    /// Uses one chain for every block. A block that it does not shrink is stored.
    #[must_use]
    pub fn codec(self, chain: Chain) -> Self {
        Self(Inner { method: Some(Method::Codec(chain)), earlier_rules: Vec::new(), ..self.0 })
    }

    /// The most content in one block, up to 1 GiB. Smaller blocks are quicker to reach one file in,
    /// and lose less to damage; larger ones compress better.
    #[must_use]
    pub fn block_size(self, bytes: u64) -> Self {
        Self(Inner { block_size: Some(bytes), ..self.0 })
    }

    /// Whether identical files, and identical chunks of large ones, are stored once.
    #[must_use]
    pub fn dedup(self, dedup: bool) -> Self {
        Self(Inner { dedup, ..self.0 })
    }

    /// Whether an addition compresses what has changed against its older version. Without this it does so if the archive
    /// is local and its content can be read, but not if it is [seekable](Self::seekable), nor for files with a given codec.
    #[must_use]
    pub fn delta(self, delta: bool) -> Self {
        Self(Inner { delta: Some(delta), ..self.0 })
    }

    /// Whether blocks are small and share dictionaries, so that any one file is quick to read. Later states keep this.
    #[must_use]
    pub fn seekable(self, seekable: bool) -> Self {
        Self(Inner { seekable: Some(seekable), ..self.0 })
    }

    /// Adds this percentage of Reed-Solomon parity, up to 100.
    #[must_use]
    pub fn recovery(self, percent: u8) -> Self {
        Self(Inner { recovery: Some(percent), ..self.0 })
    }

    /// Whether the WebAssembly build of a plugin codec is stored, as by default.
    #[must_use]
    pub fn embed(self, embed: bool) -> Self {
        Self(Inner { embed, ..self.0 })
    }

    /// Makes the bytes depend on names and content alone: owners become 0, modes 644 or 755, extended
    /// attributes go, holes are found from content, and no time is later than `latest` seconds.
    #[must_use]
    pub fn reproducible(self, latest: i64) -> Self {
        Self(Inner { fidelity: Fidelity::Reproducible { latest }, ..self.0 })
    }

    /// Names the state, for [`Options::at`](crate::Options::at). A label is not a number.
    #[must_use]
    pub fn label(self, label: &str) -> Self {
        Self(Inner { label: Some(label.to_owned()), ..self.0 })
    }

    /// Dates the state, in seconds from 1970 in UTC. Without this, only a backup has a date.
    #[must_use]
    pub fn date(self, seconds: i64) -> Self {
        Self(Inner { date: Some(seconds), ..self.0 })
    }

    /// Names a backup's job. Without this, the job is this machine's name together with the backup's full paths.
    /// A backup builds on the last state of its job, and [`Archive::prune`] applies its rules within each job.
    #[must_use]
    pub fn job(self, name: &str) -> Self {
        Self(Inner { job: Some(name.to_owned()), ..self.0 })
    }
}
