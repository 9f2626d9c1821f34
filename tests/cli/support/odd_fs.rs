//! Mounts the file system of `odd_fs.py` in a sandbox.

use std::io::{BufRead, BufReader};
use std::marker::PhantomData;
use std::process::Child;

use super::Sandbox;

/// A mount that lasts until it is dropped, which must be before its sandbox is.
pub struct Mount<'s> {
    server: Child,
    sandbox: PhantomData<&'s Sandbox>,
}

impl Sandbox {
    /// Shows the directory `back` at `mnt`, with one of the oddities that `odd_fs.py` names.
    pub fn mount(&self, oddity: &str) -> Mount<'_> {
        std::fs::create_dir_all(self.path("back")).unwrap();
        // Debian's modules are installed for Debian's Python, which need not be the first on the path.
        let python = self.dir("mnt").with_path("/usr/bin/python3");
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/support/odd_fs.py");
        let mut server = python.arg(script).arg(oddity).arg("back").arg("mnt").spawn();
        let mut line = String::new();
        BufReader::new(server.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        if line.is_empty() {
            let said = server.wait_with_output().unwrap().stderr;
            panic!("FUSE cannot be mounted:\n{}", String::from_utf8_lossy(&said));
        }
        Mount { server, sandbox: PhantomData }
    }
}

impl Drop for Mount<'_> {
    fn drop(&mut self) {
        // Waiting closes the server's input, which makes it unmount.
        let _ = self.server.wait();
    }
}
