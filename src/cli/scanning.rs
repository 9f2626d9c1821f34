//! The options that say how to look at the disk, which `diff` needs just as `create` had them.

use std::path::Path;

use lzar::{Result, ScanOptions};

use crate::lists::Exclusions;
use crate::session::Session;

#[derive(clap::Args)]
pub struct Scanning {
    #[command(flatten)]
    pub exclusions: Exclusions,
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
        let scan = scan.dereference(self.dereference).xattrs(!self.no_xattrs);
        self.exclusions.apply(scan, |scan, pattern| scan.exclude(pattern), session)
    }
}
