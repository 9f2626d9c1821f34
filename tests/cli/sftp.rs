//! Archives on another host, reached through `ssh`. The server is OpenSSH's, on loopback.

use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::cli::support::sshd::Sshd;
use crate::cli::support::{Sandbox, noise};

const SFTP_SERVER: &str = "/usr/lib/openssh/sftp-server";

/// `t` with a file of `len` bytes, archived as `a.lzar`, and an empty folder `far`.
fn archived(len: usize) -> Sandbox {
    let s = Sandbox::quick();
    s.write("t/file", noise(1, len))
        .chmod("t/file", 0o644)
        .chmod("t", 0o755)
        .dir("far")
        .ok("create a.lzar t");
    s
}

fn served(len: usize) -> (Sandbox, Sshd) {
    let s = archived(len);
    let sshd = s.sshd();
    (s, sshd)
}

#[track_caller]
fn assert_round_trip(s: &Sandbox, flags: &str) {
    s.ok(&format!("create sftp://nas/~/far/a t {flags}"));
    assert!(s.read("far/a") == s.read("a.lzar") && s.names("far") == "a");
    assert!(s.ok("cat sftp://nas/~/far/a t/file").stdout == s.read("t/file"));
}

/// Starts to write `far/a` from a pipe, and returns once the temporary file is there.
fn writing(s: &Sandbox) -> std::process::Child {
    let mut child = s.lzar("create sftp://nas/~/far/a --stdin-name x").spawn();
    child.stdin.as_mut().unwrap().write_all(&noise(1, 2 << 20)).unwrap();
    assert!(s.names("far").ends_with(".partial"));
    child
}

#[test]
#[ignore = "needs sshd"]
fn an_archive_has_the_bytes_of_a_file_and_each_command_logs_in_once() {
    let (s, sshd) = served(5 << 20);
    assert_round_trip(&s, "");
    assert_eq!(sshd.connections(), 2);
    s.ok(&format!("repack {0}/far/a -o {0}/far/b", sshd.url));
    assert_eq!(sshd.connections(), 1);
    let user = s.shell("id -un").exits(0).words();
    s.ok(&format!("verify sftp://{user}@nas:{}{}", sshd.port, s.path("far/b").display()));
    assert!(s.text(".sshd/log").ends_with(&format!("-l {user} -p {} -s -- nas sftp\n", sshd.port)));
}

#[test]
#[ignore = "needs sshd"]
fn a_file_is_replaced_only_with_force_even_if_it_appears_meanwhile() {
    let (s, _sshd) = served(1000);
    let slow = writing(&s);
    s.write("far/a", "theirs");
    assert_eq!(slow.wait_with_output().unwrap().status.code(), Some(1));
    s.fails("create sftp://nas/~/far/a t", 1, "--force");
    assert_eq!((s.text("far/a"), s.names("far")), ("theirs".into(), "a".into()));
    assert_round_trip(&s, "--force");
}

#[test]
#[ignore = "needs sshd"]
fn an_archive_is_as_private_as_what_it_holds_and_what_it_replaces() {
    let (s, _sshd) = served(1000);
    let mode_after = |flags: &str| {
        s.ok(&format!("create sftp://nas/~/far/a t {flags}"));
        s.stat("far/a").mode() & 0o777
    };
    s.chmod("", 0o755);
    assert_eq!(mode_after(""), 0o644);
    s.chmod("t/file", 0o600);
    assert_eq!(mode_after("--force"), 0o600);
    s.chmod("t/file", 0o644);
    assert_eq!(mode_after("--force"), 0o600);
}

#[test]
#[ignore = "needs sshd"]
fn an_error_names_the_url_and_quotes_ssh() {
    let (s, sshd) = served(1000);
    s.fails("list sftp://nas/~/far/none", 1, "sftp://nas/~/far/none: No such file");
    s.fails("create sftp://nas/~/none/a t", 1, "sftp://nas/~/none/a: No such file");
    s.fails("list sftp://nas/~/far", 1, "it is a directory");
    sshd.connections();
    s.write(".sshd/user.pub", "").fails("list sftp://nas/~/a.lzar", 1, "Permission denied (publickey)");
    s.write(".sshd/known", "").fails("list sftp://nas/~/a.lzar", 1, "Host key verification failed");
    assert_eq!(sshd.connections(), 2);
}

#[test]
fn without_ssh_the_error_says_so_and_no_url_becomes_an_option() {
    let s = archived(1000);
    s.export("PATH", &s.path("far").display().to_string());
    s.fails("list sftp://nas/a.lzar", 1, "cannot run ssh");
    for url in ["sftp://-oProxyCommand=x/a", "sftp://-v@nas/a", "sftp://me@-v/a"] {
        s.fails(&format!("list {url}"), 2, "starts with no dash");
    }
    s.fails("list sftp://nas:a.lzar", 2, "/~/PATH");
}

#[test]
#[ignore = "needs sshd"]
fn a_connection_that_drops_is_made_again_and_the_transfer_goes_on() {
    let (s, sshd) = served(12 << 20);
    sshd.cut(3, 3 << 20);
    s.ok("create sftp://nas/~/far/a t");
    assert!(s.read("far/a") == s.read("a.lzar") && s.names("far") == "a");
    assert_eq!(sshd.connections(), 4);
    sshd.cut(3, 3 << 20);
    assert!(s.ok("cat sftp://nas/~/far/a t/file").stdout == s.read("t/file"));
    assert_eq!(sshd.connections(), 4);
}

#[test]
#[ignore = "needs sshd"]
fn a_connection_may_drop_at_any_request() {
    let (s, sshd) = served(100);
    // A login takes about 3,000 bytes, and each request about 100.
    for bytes in (2500..).step_by(90) {
        sshd.cut(1, bytes);
        s.ok("create sftp://nas/~/far/a t");
        assert!(s.read("far/a") == s.read("a.lzar") && s.names("far") == "a", "{bytes}");
        s.remove("far/a");
        if sshd.connections() == 1 {
            return assert!(bytes > 4000);
        }
    }
}

#[test]
#[ignore = "needs sshd"]
fn a_silent_server_is_exit_1_and_never_damage() {
    let (s, sshd) = served(5 << 20);
    for command in ["verify sftp://nas/~/a.lzar", "create sftp://nas/~/far/a t"] {
        let start = Instant::now();
        sshd.fall_silent(Some(1 << 20));
        s.fails(&format!("{command} --timeout 1"), 1, "gave up");
        assert!(start.elapsed() < Duration::from_secs(20) && !s.exists("far/a"));
    }
}

#[test]
#[ignore = "needs sshd"]
fn a_signal_that_also_ends_ssh_leaves_no_file() {
    let (s, _sshd) = served(1000);
    let mut child = writing(&s);
    let _input = child.stdin.take();
    kill_process_group(Pid::from_child(&child), Signal::TERM).unwrap();
    assert!(!child.wait().unwrap().success());
    assert_eq!(s.names("far"), "");
}

#[test]
#[ignore = "needs sshd"]
fn a_server_without_extensions_that_reads_short_will_do() {
    let s = archived(1 << 20);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/support/short_reads.py");
    let home = s.path("").display().to_string();
    let _sshd = s.sshd_serving(&format!("python3 {script} | {SFTP_SERVER} -d {home} -P posix-rename,fsync"));
    assert_round_trip(&s, "");
    assert_round_trip(s.write("far/a", "old"), "--force");
}

#[test]
#[ignore = "needs sshd"]
fn a_login_script_that_prints_is_named() {
    let s = archived(1000);
    let _sshd = s.sshd_serving(&format!("echo Welcome; {SFTP_SERVER}"));
    s.fails("list sftp://nas/~/a.lzar", 1, "login script");
}
