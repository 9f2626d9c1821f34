//! Sealed and signed repositories.

use super::{nights, objects, size, states};
use crate::cli::support::{Sandbox, holds, noise};

const KEY: &str = "--identity k/age";

fn sealed(count: u64) -> Sandbox {
    nights(count, "--recipients-file k/age.pub --identity k/age")
}

#[test]
fn nothing_shows_without_a_key_but_damage() {
    let s = sealed(2);
    for path in objects(&s, "r") {
        assert!(
            !holds(&s.read(&path), &noise(101, 300_000)[1000..1032]) && !holds(&s.read(&path), b"diary"),
            "{path}"
        );
    }
    for words in
        ["list r/", "backup r/ t", "prune r/ --keep-last 1", "copy r/ c/", "list r/ --identity k/ssh"]
    {
        s.lzar(words).exits(4);
    }
    assert!(s.ok("verify r/").text().contains("not authenticated"));
    assert!(s.ok(&format!("verify r/ {KEY}")).text().contains("ok, and authenticated"));
}

#[test]
fn an_append_key_adds_and_finds_duplicates_but_reads_no_content() {
    let s = sealed(1);
    s.ok(&format!("keys append-key r/ {KEY} -o append.key"));
    let before = size(&s, "r");
    s.write("u/copy", s.read("t/big")).forget().ok("backup r/ u --append-key append.key");
    assert!(size(&s, "r") < before + 10_000);
    assert_eq!(s.ok("list r/ --append-key append.key").words(), "u u/copy");
    s.ok("verify r/ --append-key append.key");
    for words in ["cat r/ u/copy", "prune r/ --keep-last 1", "copy r/ c/"] {
        s.lzar(&format!("{words} --append-key append.key")).exits(4);
    }
    assert!(s.ok(&format!("cat r/ u/copy {KEY}")).stdout == s.read("t/big"));
}

#[test]
fn a_recipient_is_added_in_place_and_removed_by_a_copy() {
    let s = sealed(2);
    s.ok(&format!("keys add r/ {KEY} --recipients-file k/ssh.pub"));
    s.assert_extracts("r/ --identity k/ssh");
    assert_eq!((s.ok("keys list r/ --json").json().len(), states(&s, &format!("r/ {KEY}"))), (2, 2));
    s.fails(&format!("prune r/ {KEY} --recipients-file k/age.pub"), 2, "(-o)");
    s.ok(&format!("prune r/ {KEY} --recipients-file k/age.pub -o new/"));
    s.lzar("list new/ --identity k/ssh").exits(4);
    s.assert_extracts(&format!("new/ {KEY}"));
}

#[test]
fn machines_that_start_one_repository_at_once_share_its_secrets() {
    let s = Sandbox::with_keys();
    for round in 0..5 {
        let start =
            |job| s.lzar(&format!("backup {round}/ t --job {job} --recipients-file k/age.pub {KEY}")).spawn();
        for child in Vec::from_iter((0..4).map(start)) {
            let output = child.wait_with_output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        }
        assert_eq!(
            (objects(&s, &format!("{round}/keys")).len(), states(&s, &format!("{round}/ {KEY}"))),
            (2, 4)
        );
    }
}

#[test]
fn another_repository_in_its_place_is_not_added_to() {
    let s = sealed(1);
    s.ok("backup other/ t --recipients-file k/age.pub");
    s.ok("backup plain/ t");
    s.remove("r").rename("other", "r").fails(
        &format!("backup r/ t {KEY}"),
        3,
        "not the archive that was here",
    );
    s.remove("r").rename("plain", "r").fails(&format!("backup r/ t {KEY}"), 3, "not encrypted");
}

#[test]
fn a_plain_state_among_sealed_ones_is_damage() {
    let s = sealed(1);
    s.write("t/diary", "forged").ok("backup plain/ t");
    s.shell("for folder in states content metadata; do cp plain/$folder/* r/$folder; done").exits(0);
    assert!(s.lzar(&format!("cat r/ t/diary {KEY}")).exits(3).text() != "forged");
}

#[test]
fn under_signers_an_unsigned_state_is_refused_and_the_others_are_not() {
    let s = nights(2, "--sign k/ssh");
    s.ok("prune r/ --keep-last 1 --grace 0s --drop-signatures");
    assert!(s.ok("verify r/ --signers k/signers").text().contains("authenticated"));
    s.fails("prune r/ --exclude diary", 2, "--sign or --drop-signatures");
    s.ok("prune r/ --exclude diary --sign k/ssh");
    s.write("t/1", "forged").fails("backup r/ t", 1, "the new state is not");
    for words in ["cat r/ t/1", "verify r/", "prune r/ --keep-last 1"] {
        s.fails(&format!("{words} --signers k/signers"), 3, "not signed");
    }
    assert_eq!(s.lzar("log r/ --json --signers k/signers").exits(3).json().len(), 1);
    assert_eq!(s.ok("cat r/ t/1 --at 1 --signers k/signers").text(), "1");
    s.write("t/1", "true").ok("backup r/ t --sign k/ssh");
    assert_eq!(s.ok("cat r/ t/1 --signers k/signers").text(), "true");
}
