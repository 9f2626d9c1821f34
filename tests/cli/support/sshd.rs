//! OpenSSH's server on loopback, with keys of its own, behind a relay that can cut or stall a connection.
//!
//! The sandbox's commands find an `ssh` that reads only the sandbox's configuration, and goes there for any host.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, Weak};

use super::Sandbox;
use super::servers::{Server, listening};

#[derive(Default)]
struct Relay {
    connections: usize,
    /// How many more bytes pass, in either direction, until each of the next connections is cut. The last comes first.
    cuts: Vec<usize>,
    /// How many more bytes pass until none does, on any connection.
    until_silence: Option<usize>,
}

/// It ends when this is dropped.
pub struct Sshd {
    /// `sftp://nas/~`, which is the sandbox.
    pub url: String,
    pub port: u16,
    relay: Arc<Mutex<Relay>>,
    _server: Server,
    _programs: tempfile::TempDir,
}

fn pass(mut from: TcpStream, mut to: TcpStream, relay: Weak<Mutex<Relay>>) {
    let mut buffer = vec![0; 64 << 10];
    while let (Ok(len @ 1..), Some(relay)) = (from.read(&mut buffer), relay.upgrade()) {
        let mut relay = relay.lock().unwrap();
        if relay.cuts.pop_if(|left| *left < len).is_some() {
            break;
        }
        relay.cuts.last_mut().into_iter().for_each(|left| *left -= len);
        relay.until_silence = relay.until_silence.map(|left| left.saturating_sub(len));
        let is_silent = relay.until_silence == Some(0);
        drop(relay);
        if !is_silent && to.write_all(&buffer[..len]).is_err() {
            break;
        }
    }
    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
}

fn join(client: TcpStream, port: u16, relay: &Weak<Mutex<Relay>>) -> io::Result<()> {
    let server = TcpStream::connect(("127.0.0.1", port))?;
    for (from, to) in [(client.try_clone()?, server.try_clone()?), (server, client)] {
        let relay = to.set_nodelay(true).map(|()| relay.clone())?;
        std::thread::spawn(move || pass(from, to, relay));
    }
    Ok(())
}

impl Sandbox {
    /// A server whose home folder is the sandbox, and whose umask is 022. Its files are in `.sshd`. Each start of
    /// `ssh` adds its arguments to `.sshd/log`.
    pub fn sshd(&self) -> Sshd {
        self.sshd_serving(&format!("internal-sftp -u 022 -d {}", self.path("").display()))
    }

    /// Like [`Self::sshd`], with this command as the SFTP server.
    pub fn sshd_serving(&self, command: &str) -> Sshd {
        let own = self.dir(".sshd").path(".sshd").display().to_string();
        self.shell(
            r#"cd .sshd; for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done
               echo "nas $(cat host.pub)" >known"#,
        )
        .exits(0);
        let config = format!(
            "HostKey {own}/host\nAuthorizedKeysFile {own}/user.pub\nPidFile none\nStrictModes no\nUsePAM no\n\
             AuthenticationMethods publickey\nPermitUserRC no\nSubsystem sftp {command}\n"
        );
        self.write(".sshd/server", config);
        // When root runs the server, it needs this empty folder, which otherwise the system's service makes.
        let _ = std::fs::create_dir("/run/sshd");
        let server = listening("sftp", |port| {
            self.shell(&format!(
                "exec /usr/sbin/sshd -D -f {own}/server -E {own}/said -o ListenAddress=127.0.0.1:{port}"
            ))
        });

        let (listener, relay) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Relay>>::default());
        let (port, behind, shared) =
            (listener.local_addr().unwrap().port(), server.port, Arc::downgrade(&relay));
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Some(relay) = shared.upgrade() else { break };
                relay.lock().unwrap().connections += 1;
                let _ = join(client, behind, &shared);
            }
        });

        let config = format!(
            "HostName 127.0.0.1\nPort {port}\nHostKeyAlias nas\nUserKnownHostsFile {own}/known\n\
             GlobalKnownHostsFile none\nIdentityFile {own}/user\nIdentitiesOnly yes\nIdentityAgent none\nBatchMode yes\n\
             KexAlgorithms curve25519-sha256\n"
        );
        let real = self.shell("command -v ssh").exits(0).words();
        let ssh = format!("#!/bin/sh\necho \"$*\" >>{own}/log\nexec {real} -F {own}/client \"$@\"\n");
        self.write(".sshd/client", config).write(".sshd/script", ssh);
        // A sandbox in memory may not run programs. And one that this process wrote could still be open in a child
        // that another test is starting.
        let programs = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let folder = programs.path().display().to_string();
        self.with_path("install").arg(".sshd/script").arg(format!("{folder}/ssh")).exits(0);
        self.export("PATH", &format!("{folder}:{}", std::env::var("PATH").unwrap()));
        self.shell("ssh -V; rm .sshd/log").exits(0);
        Sshd { url: "sftp://nas/~".into(), port, relay, _server: server, _programs: programs }
    }
}

impl Sshd {
    /// How many connections there have been since the last call.
    pub fn connections(&self) -> usize {
        std::mem::take(&mut self.relay.lock().unwrap().connections)
    }

    /// Cuts the connection `times` times, each after `bytes` more.
    pub fn cut(&self, times: usize, bytes: usize) {
        self.relay.lock().unwrap().cuts = vec![bytes; times];
    }

    /// Lets nothing pass after `bytes` more. `None` ends that.
    pub fn fall_silent(&self, bytes: Option<usize>) {
        self.relay.lock().unwrap().until_silence = bytes;
    }
}

impl Drop for Sshd {
    fn drop(&mut self) {
        // The listener looks whether the relay is gone each time that it gets a connection.
        self.relay = Arc::default();
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}
