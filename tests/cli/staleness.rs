//! No state may hold other bytes than the files did: not through a stamp, old damage, or another copy's parts.

use std::time::Duration;

use crate::cli::support::{Sandbox, assert_same, noise};

const MAPPED_WRITES: &str = "
import mmap, subprocess, time
with open('t/db', 'r+b') as file, mmap.mmap(file.fileno(), 0) as view:
    view[:3] = b'old'
    time.sleep(0.1)  # Only a file that has been left alone for a while could get a stamp.
    subprocess.run(['lzar', 'backup', 'a.lzar', 't'], check=True)
    view[:3] = b'new'
";

#[test]
#[ignore = "needs Python"]
fn a_write_through_a_map_is_saved() {
    for s in [Sandbox::new(), Sandbox::quick()] {
        s.write("t/db", [0; 8192]).with_path("python3").arg("-c").arg(MAPPED_WRITES).exits(0);
        s.ok("backup a.lzar t");
        assert!(s.ok("cat a.lzar t/db").stdout.starts_with(b"new"));
    }
}

/// A backup of five files that the next one will take as unchanged, with damage in the third.
fn damaged(s: &Sandbox, flags: &str) {
    (0..5).fold(s, |s, i| s.write(format!("t/{i}"), noise(100 + i, 100_000)));
    std::thread::sleep(Duration::from_millis(60));
    s.ok(&format!("backup a.lzar t --block-size 100000 {flags}"));
}

fn assert_last_state_restores(s: &Sandbox, keys: &str) {
    s.ok(&format!("extract a.lzar -C out {keys}"));
    assert_same(&s.snapshot("t"), &s.snapshot("out/t"));
}

#[test]
fn damage_that_verify_has_found_is_stored_again() {
    let s = Sandbox::new();
    damaged(&s, "");
    s.flip("a.lzar", 250_000).lzar("verify a.lzar").exits(3);
    s.ok("backup a.lzar t");
    assert_last_state_restores(&s, "");
}

#[test]
fn an_append_key_stores_damage_again_too() {
    let s = Sandbox::with_keys();
    damaged(&s, "--recipients-file k/age.pub");
    s.ok("keys append-key a.lzar -i k/age -o append.key");
    s.flip("a.lzar", 250_000).lzar("verify a.lzar -i k/age").exits(3);
    s.ok("backup a.lzar t --append-key append.key");
    assert_last_state_restores(&s, "-i k/age");
}

#[test]
fn a_new_file_is_not_matched_to_damaged_bytes() {
    let s = Sandbox::new();
    damaged(&s, "");
    s.flip("a.lzar", 250_000).write("t/copy", s.read("t/2")).fails("backup a.lzar t", 3, "stored again");
    assert_last_state_restores(&s, "");
}

#[test]
fn a_damaged_file_that_has_become_a_symlink_is_stored_as_one() {
    let s = Sandbox::new();
    damaged(&s, "");
    s.flip("a.lzar", 250_000).rename("t/2", "t/moved").symlink("t/2", "moved");
    s.fails("backup a.lzar t", 3, "stored again");
    assert_last_state_restores(&s, "");
}

#[test]
fn damage_that_nobody_looks_for_is_found_within_thirty_backups() {
    let s = Sandbox::new();
    damaged(&s, "");
    s.flip("a.lzar", 250_000);
    let codes: Vec<_> = (0..30).filter_map(|_| s.lzar("backup a.lzar t").ends().0.code()).collect();
    assert_eq!([0, 3].map(|code| codes.iter().filter(|&&it| it == code).count()), [29, 1]);
    assert_last_state_restores(&s, "");
}

#[test]
fn parts_of_two_copies_of_a_series_do_not_mix() {
    let s = Sandbox::new();
    let lzar = |words: &str| s.lzar(words).env("SOURCE_DATE_EPOCH", "1").exits(0);
    s.write("t/a", "1");
    lzar("create start.lzar t");
    // Only parts of one length fit each other's offsets.
    let second_part = |copy: &str, order: String| {
        s.forget().write("t/order", order).shell(&format!("cp start.lzar {copy}.lzar")).exits(0);
        lzar(&format!("add {copy}.lzar t"));
        s.size(&format!("{copy}.lzar"))
    };
    let fit = |sum| {
        second_part("one", format!("pay north {sum}")) == second_part("two", format!("pay south {sum}"))
    };
    assert!((100..200).any(fit));
    s.write("t/copy", s.read("t/order"));
    lzar("add two.lzar t");
    s.cut_into_series("one.lzar", "one", "").cut_into_series("two.lzar", "two", "");
    s.write("one/0000000003.state", s.read("two/0000000003.state"));
    for command in ["verify one/", "extract one/ -C out", "cat one/ t/copy", "repair one/ -o fixed.lzar"] {
        let (status, ran) = s.lzar(command).ends();
        assert!(!status.success() && !ran.text().contains("north"), "{command}: {}", ran.stderr);
    }
    assert!(!s.exists("out/t/copy"));
    s.lzar("cat fixed.lzar t/copy").exits(1);
}
