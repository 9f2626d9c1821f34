//! Opens an archive of any format that lzar reads.

use std::io::Read;
use std::path::Path;

use lzar_foreign::foreign::{contents, restore};

use crate::{Entry, ExtractOptions, Opened, Options, Result, Selection, Summary, Surplus};

/// An archive of any kind that can be read: ours, a zip, a 7z, or a tar that may be compressed.
///
/// ```
/// use lzar::{Entry, EntryKind, Format, Input, Options, Selection, WriteOptions, Writer};
///
/// let mut writer = Writer::with_sink(Vec::new(), &WriteOptions::new().format(Format::TarGz), &Options::new())?;
/// writer.add(Entry::new("a.txt", EntryKind::File), &b"hello"[..])?;
/// let (_, bytes) = writer.finish_with_sink()?;
///
/// let Input::Foreign(tar) = Input::from_pipe(std::io::Cursor::new(bytes), &Options::new())? else { panic!() };
/// assert_eq!(tar.select(&Selection::new())?[0].size(), 5);
/// # Ok::<(), lzar::Error>(())
/// ```
#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "it is taken apart at once")]
pub enum Input {
    /// An lzar archive. Input of no known format also ends up here, and lzar's reader reports it.
    Lzar(Opened),
    /// A zip, a 7z or a tar.
    Foreign(Foreign),
}

impl Input {
    /// Opens a file, a URL or a repository. The format is told by the content, not by the name.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        lzar_foreign::Input::open(path, &options.0).map(Self::wrapping)
    }

    /// Opens what can be read only once, front to back.
    pub fn from_pipe(input: impl Read + Send + 'static, options: &Options) -> Result<Self> {
        lzar_foreign::Input::from_pipe(input, &options.0).map(Self::wrapping)
    }

    fn wrapping(input: lzar_foreign::Input) -> Self {
        match input {
            lzar_foreign::Input::Lzar(opened) => Self::Lzar(Opened::wrapping(opened)),
            lzar_foreign::Input::Foreign(foreign) => Self::Foreign(Foreign(foreign)),
        }
    }
}

/// A zip, a 7z or a tar, from [`Input`](crate::Input). Its methods work like those of an [`Archive`](crate::Archive).
///
/// A tar has no directory, so it is read once for its entries and again for their content. Input from a pipe is
/// therefore kept in a temporary file, still compressed.
#[derive(Debug)]
pub struct Foreign(pub(crate) lzar_foreign::Foreign);

impl Foreign {
    /// The selected entries, in an archive's order. A zip or a 7z stores a symlink's target as content, so the target
    /// is empty if it is encrypted and the passphrase is missing.
    pub fn select(&self, selection: &Selection) -> Result<Vec<Entry>> {
        self.0.select(selection)
    }

    /// Hands `visit` the content of each entry in turn. A checksum that fails shows only at the end of the content. If
    /// a 7z or a tar stores the entries in another order, their content goes through a temporary file.
    pub fn read_each(
        &self,
        entries: &[Entry],
        visit: impl FnMut(&Entry, &mut dyn Read) -> Result<()>,
    ) -> Result<()> {
        contents::read_each(&self.0, entries, visit)
    }

    /// Like [`Archive::extract`](crate::Archive::extract). A file whose checksum fails is not left behind. A method
    /// that is not supported, or a wrong passphrase, is an error before anything is written.
    pub fn extract(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Summary> {
        restore::extract(&self.0, directory.as_ref(), options)
    }

    /// Like [`Archive::surplus`](crate::Archive::surplus). It is never [certain](Surplus::is_certain).
    pub fn surplus(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Surplus> {
        restore::surplus(&self.0, directory.as_ref(), options)
    }
}
