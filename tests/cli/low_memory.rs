//! Commands that run out of memory. Only Linux enforces `ulimit -v`.
#![cfg(target_os = "linux")]

use crate::cli::support::{Sandbox, noise, prose};

fn limited(kib: u64, words: &str) -> String {
    format!("ulimit -c 0; ulimit -v {kib}; exec lzar {words}")
}

/// Runs a command under ever higher limits until it succeeds. Each run before that must be exit 4, say why, and leave
/// neither an output in `out` nor a change to `a.lzar`.
#[track_caller]
fn fails_cleanly(s: &Sandbox, words: &str, step_kib: usize) {
    let loads = |&kib: &u64| s.shell(&limited(kib, "--version")).ends().0.success();
    let (least, archive) = ((4096..).step_by(4096).find(loads).unwrap(), s.read("a.lzar"));
    for kib in (least..least + (1 << 20)).step_by(step_kib) {
        let (status, ran) = s.dir("out").shell(&limited(kib, words)).ends();
        if status.success() {
            assert!(kib > least, "{words} never lacked memory");
            s.remove("out").write("a.lzar", archive);
            return;
        }
        assert!(status.code() == Some(4) && ran.stderr.contains("memory"), "{kib}: {status}: {}", ran.stderr);
        for name in s.names("out").split_whitespace() {
            assert!(s.read(&format!("out/{name}")) == s.read(&format!("t/{name}")), "{kib}: {name}");
        }
        assert!(s.read("a.lzar") == archive, "{kib}: the archive has changed");
        s.remove("out");
    }
    panic!("{words} never had enough memory");
}

fn archived() -> Sandbox {
    let s = Sandbox::quick();
    s.write("t/noise", noise(1, 12 << 20)).write("t/text", prose(1, 100_000)).ok("create a.lzar t");
    s
}

#[test]
fn writing_with_too_little_memory_leaves_nothing() {
    let s = archived();
    s.write("new", noise(2, 6 << 20));
    for words in ["create out/b.lzar t", "add a.lzar new", "repack a.lzar -o out/b.lzar"] {
        fails_cleanly(&s, words, 5000);
    }
}

#[test]
fn extracting_with_too_little_memory_leaves_only_whole_files() {
    let s = archived();
    s.ok("create --force a.lzar t --block-size 8M");
    fails_cleanly(&s, "extract a.lzar -C out --strip-components 1", 3000);
}

#[test]
fn compressors_in_c_report_too_little_memory() {
    let s = archived();
    for words in ["create out/b.tar.zst t/text", "create out/b.tar.xz t/text --fast", "create out/b.zip t"] {
        fails_cleanly(&s, &format!("{words} --threads 8"), 2500);
    }
}

#[test]
fn a_list_of_entries_that_does_not_fit_is_no_abort() {
    let s = Sandbox::quick();
    let directory = format!("t/{}", format!("{}/", "d".repeat(250)).repeat(12));
    (0..3000).fold(&s, |s, i| s.write(format!("{directory}{i}"), "")).ok("create a.lzar t");
    fails_cleanly(&s, "prune -q a.lzar --exclude 7 -o out/b.lzar", 8000);
}
