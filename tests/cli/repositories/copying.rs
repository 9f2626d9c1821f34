//! `lzar copy`, between files and repositories.

use serde_json::json;

use super::{nights, objects, size, states};
use crate::cli::support::{Sandbox, holds, noise};

#[test]
fn every_state_survives_a_journey_through_files_and_repositories() {
    let s = Sandbox::quick_with_xattrs();
    s.varied().write("t/linked", noise(1, 9000)).link("t/twin", "t/linked").ok("create a.lzar t");
    s.write("t/linked", noise(2, 9000)).ok("backup a.lzar t --label second --date 2020-01-02");
    s.write("u/other", "job").ok("backup a.lzar u --date 2020-01-03 --recovery 5");
    s.remove("t/twin").write("t/new", "").ok("backup a.lzar t --date 2020-01-04");
    let route = ["a.lzar", "r/", "other/", "b.lzar", "c.lzar", "last/"];
    for [from, to] in route.array_windows() {
        s.ok(&format!("copy {from} {to}")).says("copied 4 of 4");
        s.ok(&format!("verify {to}"));
        for words in [
            "extract # --to-tar - --at 1",
            "extract # --to-tar - --at second",
            "extract # --to-tar -",
            "log # t",
        ] {
            assert!(
                s.ok(&words.replace('#', to)).stdout == s.ok(&words.replace('#', "a.lzar")).stdout,
                "{to}: {words}"
            );
        }
    }
    for to in &route[..5] {
        s.ok(&format!("copy last/ {to}")).says("copied 0 of 4");
    }
    s.ok("backup last/ t").says("backed up 0 entries");
}

#[test]
fn a_second_copy_sends_only_the_new_state() {
    for (flags, keys) in [("", ""), ("--recipients-file k/age.pub", "--identity k/age")] {
        let s = nights(2, &format!("{flags} {keys}"));
        s.ok(&format!("copy r/ c/ {keys}"));
        let (before, sizes) = (objects(&s, "c"), [size(&s, "r"), size(&s, "c")]);
        s.write("t/new", noise(1, 50_000)).ok(&format!("backup r/ t {keys}"));
        let lines = s.ok(&format!("copy r/ c/ --json {keys}")).json();
        assert_eq!(json!(Vec::from_iter(lines.iter().map(|it| &it["copied"]))), json!([false, false, true]));
        assert_eq!(objects(&s, "c").len(), before.len() + 3);
        assert!((size(&s, "c") - sizes[1]).abs_diff(size(&s, "r") - sizes[0]) < 200);
        s.assert_extracts(&format!("c/ {keys}"));
    }
}

#[test]
fn states_are_chosen_by_name_or_job_and_keep_their_order() {
    let s = nights(3, "--job t");
    s.write("u/file", "").ok("backup r/ u --job u");
    s.ok("copy r/ c/ --dry-run").says("would copy 4 of 4");
    assert!(!s.exists("c"));
    s.ok("copy r/ c/ --job t --at latest").says("copied 1 of 1");
    s.ok("copy r/ c/ --at 1 --at 4").says("copied 2 of 2");
    s.ok("copy r/ c/ --job t").says("copied 1 of 3");
    assert_eq!(s.ok("log c/ t/big").text(), s.ok("log r/ t/big").text());
    s.fails("copy r/ c/ --job v", 1, "no state belongs");
    s.fails("copy r/ c/ --at 9", 1, "9");
    s.fails("copy r/ ./r/", 2, "give another name");
    s.fails("copy r/ -", 2, "not a pipe");
}

#[test]
fn a_file_takes_no_state_that_is_older_than_its_last() {
    let s = nights(3, "");
    s.ok("copy r/ a.lzar --at 2");
    s.fails("copy r/ a.lzar --at 1", 1, "has a later one");
    s.ok("copy r/ a.lzar").says("left out: 1");
    assert_eq!(states(&s, "a.lzar"), 2);
    s.assert_restores();
}

#[test]
fn a_copy_is_sealed_like_its_source_unless_it_is_told_otherwise() {
    let s = nights(2, "--recipients-file k/age.pub --identity k/age");
    s.write("p/file", "").ok("backup plain/ p");
    s.ok("create plain.lzar p");
    for to in ["plain/", "plain.lzar"] {
        s.fails(&format!("copy r/ {to} --identity k/age"), 3, "not encrypted");
    }
    for (to, flags, keys) in [
        ("like", "", "--identity k/age"),
        ("other", "--recipients-file k/ssh.pub", "--identity k/ssh"),
        ("open", "--decrypt", ""),
    ] {
        for to in [format!("{to}/"), format!("{to}.lzar")] {
            s.ok(&format!("copy r/ {to} --identity k/age {flags}"));
            s.assert_extracts(&format!("{to} {keys}"));
            s.lzar(&format!("list {to}")).exits(if keys.is_empty() { 0 } else { 4 });
        }
    }
    s.lzar("list other/ --identity k/age").exits(4);
    for to in ["sealed/", "sealed.lzar"] {
        for count in ["1 of 1", "0 of 1"] {
            s.ok(&format!("copy plain/ {to} --recipients-file k/age.pub --identity k/age")).says(count);
        }
        s.lzar(&format!("list {to}")).exits(4);
    }
}

#[test]
fn signatures_stay_between_repositories_and_are_never_lost_unasked() {
    let s = nights(2, "--sign k/ssh");
    s.ok("copy r/ c/");
    s.ok("verify c/ --signers k/signers");
    s.fails("copy r/ a.lzar", 2, "--drop-signatures");
    assert!(!s.exists("a.lzar"));
    s.ok("copy r/ a.lzar --sign k/ssh");
    s.ok("verify a.lzar --signers k/signers");
    s.lzar("backup r/ t").exits(1);
    s.fails("copy r/ trusted/ --signers k/signers", 3, "it was not copied");
    assert_eq!(states(&s, "trusted/"), 2);
}

#[test]
fn damage_is_not_copied() {
    let s = nights(1, "");
    s.flip(&objects(&s, "r/content")[0], 100_000);
    for to in ["c/", "c.lzar"] {
        s.fails(&format!("copy r/ {to}"), 3, "damaged");
        assert!(!s.lzar(&format!("list {to}")).ends().0.success());
    }
}

#[test]
fn a_recipient_is_never_answered_with_a_plain_copy() {
    let s = nights(1, "");
    s.ok("backup plain/ t/diary");
    s.fails("copy r/ plain/ --recipients-file k/age.pub", 3, "not encrypted");
    assert_eq!(states(&s, "plain/"), 1);
}

#[test]
fn a_copy_of_some_states_has_no_byte_of_the_others() {
    for flags in ["", "--no-dedup", "--seekable"] {
        let (s, secret) = (Sandbox::quick(), noise(9, 40_000));
        let mut edited = [&noise(1, 200_000)[..], &secret[..4000]].concat();
        s.write("t/.env", &secret).write("t/kept", noise(2, 50_000)).write("t/edited", &edited);
        s.ok(&format!("backup r/ t --codec store {flags}"));
        edited.truncate(200_000);
        (0..200_000).step_by(9000).for_each(|at| edited[at] ^= 1);
        s.ok("copy r/ scrubbed/");
        s.ok("prune scrubbed/ --exclude .env --exclude edited");
        s.remove("t/.env").write("t/edited", edited).ok("backup r/ t --delta");
        for (words, to) in [
            ("copy r/ a/ --at 2", "a"),
            ("prune r/ --keep-last 1 -o b/", "b"),
            ("copy r/ scrubbed/", "scrubbed"),
        ] {
            s.ok(words);
            assert!(
                !objects(&s, to).iter().any(|it| holds(&s.read(it), &secret[100..132])),
                "{words} {flags}"
            );
            s.assert_extracts(&format!("{to}/"));
            s.ok(&format!("verify {to}/"));
        }
        s.ok("copy r/ a/");
        assert!(s.ok("cat a/ t/.env --at 1").stdout == secret);
    }
}

#[test]
fn a_copy_sends_again_what_the_destination_has_lost() {
    let s = nights(2, "");
    s.ok("copy r/ c/");
    for folder in ["c/content", "c/metadata"] {
        s.remove(&objects(&s, folder)[0]).lzar("verify c/").exits(3);
        s.ok("copy r/ c/").says("sent again");
        s.ok("verify c/");
    }
    s.flip(&objects(&s, "c/content")[0], 500_000).fails("repair c/", 3, "`lzar copy`");
    s.ok("copy r/ c/").says("sent again");
    s.assert_extracts("c/");
    s.ok("repair c/").says("no file is lost");
    s.ok("verify c/");
}
