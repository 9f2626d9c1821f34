//! The names by which archives are found: paths, URLs and folders.

mod spelling;

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use crate::{Advice, Error, Result};

const SCHEMES: [&str; 6] = ["http", "https", "s3", "gs", "az", "sftp"];

/// Where an archive lies: a path or a URL, as it was typed.
#[derive(Clone, PartialEq, Eq)]
pub struct Location(PathBuf);

impl std::fmt::Debug for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Location").field(&self.name()).finish()
    }
}

impl Location {
    pub fn new(name: impl AsRef<Path>) -> Self {
        Self(name.as_ref().to_owned())
    }

    pub fn is_remote(&self) -> bool {
        self.url().is_some()
    }

    pub fn is_series(&self) -> bool {
        self.label().last().is_some_and(|&last| std::path::is_separator(last.into()))
    }

    /// Its name for messages. A URL loses its password and its query, which may be a secret too.
    pub fn name(&self) -> Cow<'_, Path> {
        let url = self.url().map(|(scheme, rest)| (scheme.to_owned(), rest));
        let Some((scheme, rest)) = url.or_else(|| spelling::foreign_url(&self.0)) else {
            return Cow::Borrowed(&self.0);
        };
        let ends: &[char] = if scheme.contains("http") { &['/', '?', '#'] } else { &['/'] };
        // A password may contain any of those characters, as in `s3://key:se/cret@bucket/a`. So if the colon is not followed by a
        // port number, everything up to the last `@` is dropped.
        let host = rest.split(ends).next().unwrap_or_default();
        let has_password = host.rsplit_once(':').is_some_and(|(_, after)| {
            !after.contains('@') && !after.ends_with(']') && after.parse::<u16>().is_err()
        });
        // Over SSH the user is no secret, and says whose home folder is meant.
        let is_secret = |&at: &usize| scheme != "sftp" || host[..at].contains(':');
        let secret = if has_password { rest.rfind('@') } else { host.rfind('@').filter(is_secret) };
        let shown = rest[secret.map_or(0, |at| at + 1)..].split(&ends[1..]).next().unwrap_or_default();
        Cow::Owned(format!("{scheme}://{shown}").into())
    }

    /// Fails with [`Invalid`](crate::ErrorKind::Invalid) for a URL, and for a name that other tools take for a remote
    /// place. It suits a path that can only be local, such as a directory to extract into.
    pub fn require_local(&self) -> Result<()> {
        if !self.is_remote() && spelling::advice(&self.0).is_none() {
            return Ok(());
        }
        let why = "it looks like a remote location, and must be a local one; put ./ in front of a local name";
        Err(Error::invalid(why).about(self.label()))
    }

    /// Fails for a name that other tools take for a remote place, and says how lzar reaches that place.
    pub fn require_own_spelling(&self) -> Result<()> {
        let Some(advice) = spelling::advice(&self.0).filter(|_| !self.is_remote()) else { return Ok(()) };
        let local = match self.0.symlink_metadata() {
            Ok(_) => "a local file or folder has this name; to write there, put ./ in front",
            Err(_) => "for a local name, put ./ in front",
        };
        Err(Error::invalid(format!("it looks like a remote location; {advice}; {local}")).about(self.label()))
    }

    /// Like [`Self::require_own_spelling`], but lets a local file or folder pass, such as one that `*.lzar` has matched.
    pub fn require_readable_spelling(&self) -> Result<()> {
        self.require_own_spelling().or_else(|error| self.0.symlink_metadata().map(drop).map_err(|_| error))
    }

    /// Fails for a single remote object, which cannot be added to. The error suggests a repository.
    pub fn require_appendable(&self) -> Result<()> {
        if self.is_remote() && !self.is_series() {
            return Err(Error::invalid(
                "a single object cannot be added to; use a repository, whose location ends in /, such as \
                 s3://bucket/name/",
            )
            .advising(Advice::CopyToRepository)
            .about(self.label()));
        }
        Ok(())
    }

    /// Its [name](Self::name), for an error.
    pub fn label(&self) -> Vec<u8> {
        self.name().as_os_str().as_encoded_bytes().to_vec()
    }

    /// As it was typed.
    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn is_file(&self) -> bool {
        !self.is_remote() && !self.is_series()
    }

    /// A URL's scheme, and what follows the `://`.
    pub fn url(&self) -> Option<(&'static str, String)> {
        let text = self.0.to_string_lossy();
        let (scheme, rest) = text.split_once("://")?;
        Some((SCHEMES.into_iter().find(|known| known.eq_ignore_ascii_case(scheme))?, rest.to_owned()))
    }

    /// Whether both name the same URL or folder. Always false for files, which are compared by inode instead.
    pub fn is_same_as(&self, other: &Self) -> bool {
        match (self.is_remote(), other.is_remote()) {
            (true, true) => self.label() == other.label(),
            (false, false) if self.is_series() && other.is_series() => {
                self.0.canonicalize().is_ok_and(|own| other.0.canonicalize().is_ok_and(|it| it == own))
            }
            _ => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_shows_no_secret() {
        for (typed, shown) in [
            ("https://me:pw@host:8443/a.lzar?token=x#y", "https://host:8443/a.lzar"),
            ("HTTP://token@host/a@b.lzar", "http://host/a@b.lzar"),
            ("http://[::1]/a@b.lzar", "http://[::1]/a@b.lzar"),
            ("s3://key:se/cr+et@bucket/a.lzar", "s3://bucket/a.lzar"),
            ("https://me:hunter?2@host/a.lzar?key", "https://host/a.lzar"),
            ("https://me:pw@host/a.lzar?to=a@b", "https://host/a.lzar"),
            ("s3://bucket/what?.lzar", "s3://bucket/what?.lzar"),
            ("sftp://me:pw@host/a.lzar", "sftp://host/a.lzar"),
            ("sftp://me@host:22/~/a.lzar", "sftp://me@host:22/~/a.lzar"),
            ("rest:https://me:pw@host/a?key", "rest:https://host/a"),
            ("./s3://a:b@c", "./s3://a:b@c"),
        ] {
            assert_eq!(Location::new(typed).label(), shown.as_bytes());
        }
    }
}
