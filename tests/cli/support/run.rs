//! Runs the command in a sandbox.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

use super::{Sandbox, WAYS, assert_same};

const LZAR: &str = env!("CARGO_BIN_EXE_lzar");

/// Another user may be unable to reach the build directory, but can run a file that is already open.
static OPEN_LZAR: LazyLock<File> = LazyLock::new(|| File::open(LZAR).unwrap());

pub struct Run {
    command: Command,
    input: Vec<u8>,
}

pub struct Ran {
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Sandbox {
    fn run(&self, program: &str) -> Run {
        let mut command = Command::new(program);
        command.current_dir(self.path("")).stdin(Stdio::piped()).stdout(Stdio::piped());
        command.stderr(Stdio::piped()).env_remove("SOURCE_DATE_EPOCH").env("LZAR_PLUGIN_PATH", "");
        command.env("HOME", self.path("")).env_remove("XDG_DATA_HOME").env_remove("XDG_CACHE_HOME");
        command.env_remove("NO_COLOR").env_remove("XDG_STATE_HOME").env_remove("LZAR_PASSPHRASE");
        // No test has a user's credentials or proxy, or asks a cloud's metadata service.
        for (name, _) in std::env::vars_os() {
            let text = name.to_string_lossy().to_uppercase();
            let is_a_vendors =
                ["AWS_", "AZURE_", "GOOGLE_", "CLOUDSDK_"].iter().any(|it| text.starts_with(it));
            if is_a_vendors || text.ends_with("_PROXY") {
                command.env_remove(name);
            }
        }
        command.env("AWS_EC2_METADATA_DISABLED", "true").env("NO_GCE_CHECK", "true");
        command.envs(self.variables.lock().unwrap().iter().cloned());
        Run { command, input: Vec::new() }
    }

    /// The command, with `words` as its arguments. A word like `<name` sends that file down a pipe.
    pub fn lzar(&self, words: &str) -> Run {
        let mut run = self.run(LZAR);
        if let Some(user) = self.user {
            run = self.run(&format!("/proc/self/fd/{}", OPEN_LZAR.as_raw_fd()));
            run.command.uid(user).gid(user);
        }
        // In the background of the tests' terminal, it asks for no passphrase.
        run.command.process_group(0);
        for word in words.split_whitespace() {
            match word.strip_prefix('<') {
                Some(name) => run.input = self.read(name),
                None => run = run.arg(word),
            }
        }
        run
    }

    /// A shell script that stops at its first failure, with `lzar` on its path.
    pub fn shell(&self, script: &str) -> Run {
        self.with_path("sh").arg("-ec").arg(script)
    }

    /// The command, for a test that sends it a signal. It does not inherit the signals that the test runner
    /// ignores, as a background job ignores SIGINT.
    pub fn interruptible(&self, words: &str) -> Run {
        self.shell(&format!("exec env --default-signal lzar {words}"))
    }

    /// Like [`Self::shell`], with mounts of its own that end with it.
    pub fn mounting(&self, script: &str) -> Run {
        self.with_path("unshare").arg("--mount").arg("sh").arg("-ec").arg(script)
    }

    /// Another program, with `lzar` on its path.
    pub fn with_path(&self, program: &str) -> Run {
        let directory = LZAR.strip_suffix("/lzar").unwrap();
        let exported = self.variables.lock().unwrap().iter().rfind(|it| it.0 == "PATH").cloned();
        let path = exported.map_or_else(|| std::env::var("PATH").unwrap(), |it| it.1);
        self.run(program).env("PATH", &format!("{directory}:{path}"))
    }

    #[track_caller]
    pub fn ok(&self, words: &str) -> Ran {
        self.lzar(words).exits(0)
    }

    #[track_caller]
    pub fn fails(&self, words: &str, code: i32, cause: &str) -> Ran {
        self.lzar(words).exits(code).says(cause)
    }

    /// How many blocks of an archive are deltas or share a dictionary. It may be followed by the options that open it.
    pub fn blocks_with_a_base(&self, archive: &str) -> u64 {
        self.ok(&format!("info --json {archive}")).json()[0]["blocks_with_a_base"].as_u64().unwrap()
    }

    /// Checks that `a.lzar` verifies, and restores `t` as it now is, from a file and from a pipe.
    #[track_caller]
    pub fn assert_restores(&self) {
        self.assert_restores_with("");
    }

    #[track_caller]
    pub fn assert_restores_with(&self, keys: &str) {
        for way in WAYS {
            self.ok(&format!("verify {way} {keys}"));
            self.ok(&format!("extract {way} -C out {keys}"));
            assert_same(&self.snapshot("t"), &self.snapshot("out/t"));
            self.remove("out");
        }
    }

    /// Archives `t` as `a.lzar`, and checks that it comes back the same.
    #[track_caller]
    pub fn round_trip(&self, flags: &str) {
        self.ok(&format!("create --force a.lzar t {flags}"));
        self.assert_restores();
    }
}

impl Run {
    pub fn arg(mut self, word: impl AsRef<[u8]>) -> Self {
        self.command.arg(OsStr::from_bytes(word.as_ref()));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.command.env(name, value);
        self
    }

    pub fn stdout(mut self, out: impl Into<Stdio>) -> Self {
        self.command.stdout(out);
        self
    }

    pub fn spawn(&mut self) -> Child {
        self.command.spawn().unwrap_or_else(|error| panic!("{:?}: {error}", self.command))
    }

    /// Starts a `-v` command over [`Sandbox::many_names`]. It has named its first entries, and cannot
    /// finish while nobody reads the rest.
    pub fn stall(mut self) -> Child {
        let mut child = self.spawn();
        child.stderr.as_mut().unwrap().read_exact(&mut [0; 8192]).unwrap();
        child
    }

    /// Runs it to its end, whatever that is.
    pub fn ends(&mut self) -> (ExitStatus, Ran) {
        let mut child = self.spawn();
        let (mut stdin, input) = (child.stdin.take().unwrap(), std::mem::take(&mut self.input));
        // A command that refuses its input need not read all of it.
        std::thread::spawn(move || drop(stdin.write_all(&input)));
        let output = child.wait_with_output().unwrap();
        let stderr = String::from_utf8(output.stderr).unwrap();
        (output.status, Ran { stdout: output.stdout, stderr })
    }

    #[track_caller]
    pub fn exits(mut self, code: i32) -> Ran {
        let (status, ran) = self.ends();
        let words: Vec<_> = self.command.get_args().collect();
        assert_eq!(status.code(), Some(code), "{words:?} said:\n{}", ran.stderr);
        ran
    }
}

impl Sandbox {
    /// Fills `t/many` with more bytes of names than a pipe holds, even one of 16 pages of 64 KiB.
    pub fn many_names(&self) -> &Self {
        let directory = format!("t/many/{}", format!("{}/", "d".repeat(250)).repeat(12));
        (0..400).fold(self, |sandbox, i| sandbox.write(format!("{directory}{i}"), i.to_string()))
    }
}

impl Ran {
    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "no '{words}' in:\n{}", self.stderr);
        self
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.stdout).unwrap()
    }

    /// The lines of the output, joined by spaces.
    pub fn words(&self) -> String {
        self.text().lines().collect::<Vec<_>>().join(" ")
    }

    pub fn json(&self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }
}

impl Sandbox {
    /// Cuts an archive into the parts of a series, as release 1.1 stored them.
    pub fn cut_into_series(&self, archive: &str, folder: &str, keys: &str) -> &Self {
        let (bytes, mut start) = (self.read(archive), 0);
        for (number, state) in (1..).zip(self.ok(&format!("log {archive} --json {keys}")).json()) {
            let end = start + state["archive_bytes"].as_u64().unwrap() as usize;
            self.write(
                format!("{folder}/{number:010}.state"),
                &bytes[std::mem::replace(&mut start, end)..end],
            );
        }
        assert_eq!(start, bytes.len());
        self
    }

    /// Extracts `source`, which may come with options, and compares its `t` with the one on disk.
    #[track_caller]
    pub fn assert_extracts(&self, source: &str) {
        self.ok(&format!("extract {source} -C out"));
        super::assert_same(&self.snapshot("t"), &self.snapshot("out/t"));
        self.remove("out");
    }
}
