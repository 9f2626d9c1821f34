//! The names by which archives are found.

use std::borrow::Cow;
use std::path::Path;

use crate::{Options, Result};

/// Where an archive lies. Every function that takes the path of an archive reads it in this way.
///
/// A name that starts with `https://`, `http://`, `s3://`, `gs://`, `az://` or `sftp://` is a URL. For a local file with
/// such a name, put `./` in front. A path or URL that ends in `/` is a *repository*: a folder of objects that many
/// machines can share. It may also hold a *series*, which release 1.1 wrote, and which can only be read.
///
/// A name that other tools take for a remote place, such as `me@host:x` or `s3:bucket`, is never written to. It is read
/// only if a local file has that name. `./` in front makes it an ordinary local name.
///
/// ```
/// use lzar::Location;
///
/// let location = Location::new("https://me:secret@example.org/home/?signature=secret");
/// assert!(location.is_remote() && location.is_series());
/// assert_eq!(location.name(), std::path::Path::new("https://example.org/home/"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Location(lzar_base::Location);

impl Location {
    /// Nothing is looked up yet.
    pub fn new(name: impl AsRef<Path>) -> Self {
        Self(lzar_base::Location::new(name))
    }

    /// Whether it is a URL.
    pub fn is_remote(&self) -> bool {
        self.0.is_remote()
    }

    /// Whether it ends in `/`, as a repository or a series does.
    pub fn is_series(&self) -> bool {
        self.0.is_series()
    }

    /// Its name for messages. A URL loses its password and its query, which may be a secret too.
    pub fn name(&self) -> Cow<'_, Path> {
        self.0.name()
    }

    /// Fails with [`Invalid`](crate::ErrorKind::Invalid) for a URL, and for a name that other tools take for a remote
    /// place. It suits a path that can only be local, such as a directory to extract into.
    pub fn require_local(&self) -> Result<()> {
        self.0.require_local()
    }

    /// Whether something lies there: a file, an object, a repository or a series.
    pub fn exists(&self, options: &Options) -> Result<bool> {
        options.0.has_something_at(&self.0)
    }
}
