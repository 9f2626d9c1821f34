//! The options that say how to look at the disk, which `diff` needs just as `create` had them.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use lzar::{Result, ScanOptions};

use crate::lists;
use crate::session::Session;
use crate::show::named;

#[derive(clap::Args)]
pub struct Scanning {
    /// Leave out what matches, at any depth
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<OsString>,
    /// Read patterns to leave out, a line each
    #[arg(long, value_name = "FILE")]
    pub exclude_from: Vec<PathBuf>,
    /// Do not enter other mounted file systems
    #[arg(long)]
    one_file_system: bool,
    /// Take what symlinks point to, in their place
    #[arg(long)]
    dereference: bool,
    /// Leave out extended attributes, ACLs and capabilities
    #[arg(long)]
    no_xattrs: bool,
}

impl Scanning {
    pub fn options(&self, base: &Path, session: &Session) -> Result<ScanOptions> {
        let scan = ScanOptions::new().base(base).one_file_system(self.one_file_system);
        let mut scan = scan.dereference(self.dereference).xattrs(!self.no_xattrs);
        scan = self.exclude.iter().map(|pattern| pattern.as_bytes()).try_fold(scan, ScanOptions::exclude)?;
        for list in &self.exclude_from {
            let patterns = lists::patterns(list, session)?;
            scan =
                patterns.iter().try_fold(scan, ScanOptions::exclude).map_err(|error| named(list, &error))?;
        }
        Ok(scan)
    }
}
