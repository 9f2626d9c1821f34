//! The user's `ssh`, as a process whose pipes lead to an SFTP server.

use std::io::Read;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use lzar_base::{Error, Result, lock};

use super::address::Login;

/// How much of the end of its standard error is kept, and how many lines of that are shown.
const KEPT: (usize, usize) = (4 << 10, 3);
/// How long it may take to say why it ends.
const LAST_WORDS: Duration = Duration::from_millis(500);

/// The process ends when this is dropped.
pub struct Ssh {
    process: Mutex<Child>,
    said: Arc<Mutex<Vec<u8>>>,
    listener: JoinHandle<()>,
}

fn command(login: &Login, timeout: Duration, may_prompt: bool) -> Command {
    let mut ssh = Command::new("ssh");
    // What a configuration sets up for a shell on that host is of no use here, or in the way.
    ssh.args([
        "-x",
        "-a",
        "-T",
        "-oClearAllForwardings=yes",
        "-oPermitLocalCommand=no",
        "-oRemoteCommand=none",
    ]);
    ssh.arg(format!("-oConnectTimeout={}", timeout.as_secs().clamp(1, 86_400)));
    ssh.args((!may_prompt).then_some("-oBatchMode=yes"));
    ssh.args(login.user.iter().flat_map(|user| ["-l", user]));
    ssh.args(login.port.iter().flat_map(|port| ["-p".into(), port.to_string()]));
    ssh.args(["-s", "--", &login.host, "sftp"]);
    ssh.env_remove("LZAR_PASSPHRASE").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    ssh
}

impl Ssh {
    pub fn start(
        login: &Login,
        timeout: Duration,
        may_prompt: bool,
    ) -> Result<(Self, ChildStdin, ChildStdout)> {
        // The cause is only quoted, since a missing program must not pass for a missing object.
        let failed =
            |error| Error::io(format!("cannot run ssh, which sftp:// needs: {}", Error::from(error)));
        let mut process = command(login, timeout, may_prompt).spawn().map_err(failed)?;
        let pipes = (process.stdin.take(), process.stdout.take(), process.stderr.take());
        let (Some(input), Some(output), Some(mut errors)) = pipes else {
            unreachable!("all three are piped")
        };
        let said = Arc::<Mutex<Vec<u8>>>::default();
        let heard = said.clone();
        let listener = Builder::new().spawn(move || {
            let mut buffer = [0; 1024];
            while let Ok(len @ 1..) = errors.read(&mut buffer) {
                let mut heard = lock(&heard);
                heard.extend_from_slice(&buffer[..len]);
                let surplus = heard.len().saturating_sub(KEPT.0);
                heard.drain(..surplus);
            }
        })?;
        Ok((Self { process: process.into(), said, listener }, input, output))
    }

    pub fn end(&self) {
        let mut process = lock(&self.process);
        let _ = process.kill().and_then(|()| process.wait());
    }

    /// The last lines that it has printed, once it has closed its output.
    pub fn complaint(&self) -> Option<String> {
        // A master process that it has left behind may keep the pipe open.
        let start = Instant::now();
        while !self.listener.is_finished() && start.elapsed() < LAST_WORDS {
            std::thread::sleep(Duration::from_millis(5));
        }
        let said = String::from_utf8_lossy(&lock(&self.said)).into_owned();
        let lines: Vec<_> = said.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
        let last = lines[lines.len().saturating_sub(KEPT.1)..].join(" ");
        (!last.is_empty()).then(|| last.trim_start_matches("ssh: ").trim_end_matches('.').into())
    }
}

impl Drop for Ssh {
    fn drop(&mut self) {
        self.end();
    }
}
