//! An addition stores what has changed against its older version, and everything else copes with that.

use crate::cli::support::servers::fetched;
use crate::cli::support::{Sandbox, Snapshot, assert_same, holds, noise};
use crate::format::forge::BLOCK;
use crate::format::survey::spans;

const TO: &str = "--recipients-file k/age.pub";

/// `content` with a few bytes put in at each of some places, which are given in thousandths.
fn edited(content: &[u8], places: &[usize]) -> Vec<u8> {
    let mut content = content.to_vec();
    for place in places {
        let at = content.len() / 1000 * place;
        content.splice(at..at, format!("edit {place}").into_bytes());
    }
    content
}

fn edit(s: &Sandbox, name: &str, places: &[usize]) {
    s.write(name, edited(&s.read(name), places));
}

/// The bytes that a command adds to `a.lzar`.
fn growth(s: &Sandbox, words: &str) -> u64 {
    let before = s.size("a.lzar");
    s.ok(words);
    s.size("a.lzar") - before
}

/// A large file and some small ones. No codec shrinks them, so only a delta can be short.
fn tree(s: &Sandbox) -> &Sandbox {
    (0..20).fold(s.write("t/large", noise(1, 2_000_000)), |s, at| {
        s.write(format!("t/small/{at}"), noise(at + 2, 6000))
    })
}

fn night(s: &Sandbox, number: usize) {
    edit(s, "t/large", &[10 + number, 400 + number, 700 + 37 * number % 290]);
    [1, 5 + number % 15].iter().for_each(|at| edit(s, &format!("t/small/{at}"), &[500 + number]));
}

/// `a.lzar` with some nights, and what each state holds.
fn history(s: &Sandbox, nights: usize, flags: &str) -> Vec<Snapshot> {
    let back_up = |number| {
        if number == 0 {
            _ = tree(s)
        } else {
            night(s, number)
        }
        s.ok(&format!("backup a.lzar t {flags}"));
        s.snapshot("t")
    };
    (0..nights).map(back_up).collect()
}

fn assert_holds(s: &Sandbox, archive: &str, states: &[Snapshot]) {
    s.ok(&format!("verify {archive}"));
    for (number, expected) in (1..).zip(states) {
        s.ok(&format!("extract {archive} --at {number} -C out"));
        assert_same(expected, &s.snapshot("out/t"));
        s.remove("out");
    }
}

#[test]
fn an_edit_costs_about_its_own_size_night_after_night() {
    for (first, later) in [
        ("backup", "backup"),
        ("create", "add"),
        ("backup --best", "backup"),
        ("backup", "backup --threads 1"),
    ] {
        let s = Sandbox::quick();
        tree(&s).ok(&format!("{first} a.lzar t"));
        for number in 1..=6 {
            night(&s, number);
            let added = growth(&s, &format!("{later} a.lzar t"));
            assert!(added < 6000, "night {number} adds {added} after {first}");
        }
        s.assert_restores();
        assert_eq!(s.ok("cat a.lzar t/large").stdout, s.read("t/large"));
        s.ok("repack a.lzar -o b.lzar");
        assert_eq!((s.blocks_with_a_base("a.lzar") > 12, s.blocks_with_a_base("b.lzar")), (true, 0));
    }
}

#[test]
fn a_file_finds_its_older_version_under_another_name() {
    let every_chunk = Vec::from_iter((5..1000).step_by(10));
    for (old, new, len, places) in [
        ("t/one", "t/quite/another", 2_000_000, &[0, 300, 999][..]),
        ("t/dump-2026-09.sql", "t/dump-2026-10.sql", 2_000_000, &every_chunk),
        ("t/v1/lib/a.c", "t/next/lib/a.c", 20_000, &[500]),
    ] {
        let (s, content) = (Sandbox::quick(), noise(1, len));
        s.write(old, &content).write("t/v1/b/a.c", noise(2, 20_000)).ok("backup a.lzar t");
        s.remove(old).write(new, edited(&content, places));
        let added = growth(&s, "backup a.lzar t");
        assert!(added < 9000, "{new} adds {added}");
        s.assert_restores();
    }
}

#[test]
fn content_that_drifts_is_followed() {
    let (s, content) = (Sandbox::quick(), noise(1, 6_000_000));
    s.write("t/dump", &content).ok("backup a.lzar t");
    s.write("t/dump", Vec::from_iter(content.chunks(20_000).flat_map(|row| &row[2000..]).copied()));
    let added = growth(&s, "backup a.lzar t");
    assert!(added < 600_000, "{added}");
    s.assert_restores();
}

#[test]
fn what_gains_nothing_is_stored_plainly_and_is_the_next_base() {
    let s = Sandbox::quick();
    tree(&s).ok("backup a.lzar t");
    s.write("t/large", noise(99, 2_000_000)).ok("backup a.lzar t");
    assert_eq!(s.blocks_with_a_base("a.lzar"), 0);
    // A tenth is new each night, so the first version becomes ever less useful.
    let mut added = Vec::new();
    for number in 0..9 {
        let mut content = s.read("t/small/0");
        content[number * 600..][..600].copy_from_slice(&noise(50 + number as u64, 600));
        added.push(growth(s.write("t/small/0", content), "backup a.lzar t"));
    }
    let fresh = added.iter().position(|&len| len > 6000).unwrap();
    assert!((3..7).contains(&fresh) && added[fresh + 1] < added[2], "{added:?}");
    s.assert_restores();
}

#[test]
fn options_keys_and_given_codecs_decide_whether_there_are_deltas() {
    let (sealed, phrase) = ("--identity k/age", "--passphrase-file k/passphrase");
    for (first, later, opens, has_deltas) in [
        ("", "--no-delta", "", false),
        ("", "--no-dedup", "", false),
        ("--codec lz4", "", "", false),
        ("--codec lz4", "--delta", "", true),
        ("--recovery 10 --sign k/ssh", "--sign k/ssh --signers k/signers", "--signers k/signers", true),
        ("--encrypt --passphrase-file k/passphrase", phrase, phrase, true),
        (TO, sealed, sealed, true),
    ] {
        let s = Sandbox::with_keys();
        s.write("t/large", noise(1, 300_000)).ok(&format!("backup a.lzar t {first}"));
        edit(&s, "t/large", &[500]);
        s.ok(&format!("backup a.lzar t {later}"));
        assert_eq!(s.blocks_with_a_base(&format!("a.lzar {opens}")) > 0, has_deltas, "{first}, {later}");
        s.assert_restores_with(opens);
    }
}

/// Damages the first block that is longer than `len`.
fn damage(s: &Sandbox, len: usize) {
    let bytes = s.read("a.lzar");
    let block = spans(&bytes).into_iter().find(|it| it.kind == BLOCK && it.body.len() > len).unwrap();
    s.flip("a.lzar", block.range.end - 9);
}

#[test]
fn a_lost_base_costs_the_files_that_use_it_and_the_next_backup_stores_them_again() {
    let s = Sandbox::quick();
    s.write("t/a", noise(1, 9000)).ok("backup a.lzar t");
    s.write("t/later/a", edited(&s.read("t/a"), &[500]))
        .write("t/other", "text")
        .remove("t/a")
        .ok("backup a.lzar t");
    assert_eq!(s.blocks_with_a_base("a.lzar"), 1);
    damage(&s, 8000);
    s.fails("extract a.lzar -C out", 3, "t/later/a: lost");
    assert!(s.exists("out/t/other") && !s.exists("out/t/later/a"));
    s.remove("out").fails("verify a.lzar", 3, "t/later/a: lost");
    s.lzar("repair a.lzar -o b.lzar").exits(3);
    s.ok("verify b.lzar");
    s.fails("extract b.lzar -C part", 1, "t/later/a");
    s.ok("backup a.lzar t").says("stored again");
    s.ok("extract a.lzar -C out");
    assert_same(&s.snapshot("t"), &s.snapshot("out/t"));
}

#[test]
fn an_append_key_makes_no_delta_and_uses_none_whose_base_is_damaged() {
    let s = Sandbox::with_keys();
    s.write("t/a", noise(1, 90_000)).ok(&format!("backup a.lzar t {TO}"));
    edit(&s, "t/a", &[1, 999]);
    s.ok("backup a.lzar t --identity k/age");
    s.ok("keys append-key a.lzar --identity k/age -o append.key");
    edit(&s, "t/diary", &[500]);
    s.fails("backup a.lzar t --append-key append.key --delta", 2, "an append key cannot read");
    let deltas = s.blocks_with_a_base("a.lzar --identity k/age");
    damage(&s, 80_000);
    s.lzar("backup a.lzar t --append-key append.key --reread").exits(3);
    assert_eq!((deltas > 0, s.blocks_with_a_base("a.lzar --identity k/age")), (true, deltas));
    assert_eq!(s.ok("cat a.lzar t/a --identity k/age").stdout, s.read("t/a"));
}

#[test]
fn a_first_state_that_a_pipe_does_not_keep_is_no_base() {
    let s = Sandbox::quick();
    s.write("t/a", noise(1, 9000)).ok("create a.lzar t --no-dedup");
    for deltas in [0, 1] {
        edit(&s, "t/a", &[500]);
        s.ok("add a.lzar t");
        assert_eq!(s.blocks_with_a_base("a.lzar"), deltas);
        s.assert_restores();
    }
}

#[test]
fn a_pipe_that_cannot_be_kept_is_verified_as_far_as_it_has_no_deltas() {
    let s = Sandbox::quick();
    history(&s, 1, "");
    s.ok("repack a.lzar -o plain.lzar");
    night(&s, 1);
    s.ok("backup a.lzar t");
    for lack in ["export TMPDIR=/nowhere", "ulimit -f 1500"] {
        s.shell(&format!("{lack}; cat plain.lzar | lzar verify -")).exits(0);
        s.shell(&format!("{lack}; cat a.lzar | lzar verify -")).exits(4).says("TMPDIR");
    }
    damage(&s, 400_000);
    let said = s.shell("cat a.lzar | TMPDIR=/nowhere lzar verify -").exits(3).stderr;
    assert!(said.contains("t/large: lost:"), "{said}");
}

#[test]
fn a_repair_keeps_the_deltas_whose_base_is_sound() {
    let s = Sandbox::quick();
    let states = history(&s, 3, "");
    s.write("t/extra", noise(77, 3_000_000)[..40_000].repeat(2)).ok("backup a.lzar t");
    let end = spans(&s.read("a.lzar")).iter().rfind(|it| it.kind == BLOCK).unwrap().range.end;
    s.flip("a.lzar", end - 9).lzar("repair a.lzar -o b.lzar").exits(3);
    assert_holds(&s, "b.lzar", &states);
}

#[test]
fn a_prune_keeps_a_base_that_many_use_and_drops_one_that_only_one_does() {
    let s = Sandbox::quick();
    let states = history(&s, 8, "");
    s.ok("prune a.lzar --keep-last 5 -o b.lzar");
    assert_holds(&s, "b.lzar", &states[3..]);
    assert!(s.size("b.lzar") < s.size("a.lzar") + 100_000, "{} from {}", s.size("b.lzar"), s.size("a.lzar"));
    s.ok("prune a.lzar --keep-last 1");
    assert_holds(&s, "a.lzar", &states[7..]);
    assert!(4 * s.blocks_with_a_base("a.lzar") < s.blocks_with_a_base("b.lzar"));
    night(&s, 9);
    assert!(growth(&s, "backup a.lzar t") < 6000);
}

#[test]
fn a_delta_follows_its_base_into_a_new_block() {
    let s = Sandbox::quick();
    (0..9).fold(&s, |s, at| s.write(format!("t/gone/{at}"), noise(at + 30, 40_000)));
    let mut states = history(&s, 1, "");
    s.remove("t/gone");
    for number in 1..4 {
        night(&s, number);
        s.ok("backup a.lzar t");
        states.push(s.snapshot("t"));
    }
    s.ok("prune a.lzar --keep-last 3");
    assert_holds(&s, "a.lzar", &states[1..]);
    assert!(s.blocks_with_a_base("a.lzar") > 0 && !holds(&s.read("a.lzar"), &noise(33, 40)));
}

#[test]
fn a_removed_path_leaves_no_byte_in_a_base() {
    let (public, secret) = (noise(1, 9000), noise(2, 64));
    for first in ["prune a.lzar --keep-last 9", "prune a.lzar --keep 2 --keep 3 --keep-last 1"] {
        let s = Sandbox::quick();
        s.write("t/private/a", [&public[..4000], &secret, &public[4000..]].concat()).ok("backup a.lzar t");
        s.write("t/private/a", "gone").write("t/open/a", &public).ok("backup a.lzar t");
        s.write("t/other", "text").ok("backup a.lzar t");
        // Once the first state is dropped, nothing says whose bytes the base holds.
        s.ok(first);
        s.ok("prune a.lzar --exclude private");
        assert!(!holds(&s.read("a.lzar"), &secret), "{first}");
        assert_eq!(s.ok("cat a.lzar t/open/a").stdout, public);
    }
}

#[test]
fn removing_one_path_keeps_the_deltas_of_the_others() {
    let s = Sandbox::quick();
    s.write("t/secret", noise(44, 3000));
    history(&s, 5, "");
    s.ok("prune a.lzar --exclude secret -o b.lzar");
    assert!(s.size("b.lzar") < s.size("a.lzar") && !holds(&s.read("b.lzar"), &noise(44, 40)));
    assert_eq!(s.ok("cat b.lzar t/small/1").stdout, s.read("t/small/1"));
}

#[test]
fn versions_that_lose_their_base_stay_small() {
    let s = Sandbox::quick();
    s.write("t/secret", noise(44, 3000));
    let states = history(&s, 14, "");
    s.ok("prune a.lzar --keep-last 13");
    s.ok("prune a.lzar --exclude secret -o b.lzar");
    assert!(s.size("b.lzar") < s.size("a.lzar") * 5 / 4, "{} from {}", s.size("b.lzar"), s.size("a.lzar"));
    s.ok("extract b.lzar --at 5 -C out");
    assert!(
        states[5]
            .iter()
            .filter(|(path, _)| path.starts_with("small"))
            .all(|(path, node)| s.snapshot("out/t")[path] == *node)
    );
    s.ok("prune b.lzar --keep-last 6 -o c.lzar");
    assert!(s.size("c.lzar") < s.size("b.lzar"));
    assert_eq!(s.ok("cat c.lzar t/large").stdout, s.read("t/large"));
}

#[test]
fn new_times_cost_a_byte_or_two_for_each_file() {
    let (s, names) = (
        Sandbox::with_keys(),
        Vec::from_iter(
            (0..3000u64).map(|at| format!("t/{}/{:x}", at % 9, at.wrapping_mul(0x9E37_79B9_7F4A_7C15))),
        ),
    );
    (0..).zip(&names).for_each(|(at, name)| _ = s.write(name, noise(at, 1 + at as usize % 300)));
    for (seals, keys) in [("", ""), (TO, "--identity k/age")] {
        s.ok(&format!("backup a.lzar t --block-size 100K {seals}"));
        for turn in 1..=4 {
            (0..).zip(&names).for_each(|(at, name)| _ = s.touch(name, 1000 * turn + at / 900, 0));
            let added = growth(&s, &format!("backup a.lzar t {keys}"));
            assert!(added < 6000, "{added} for 3,000 files");
        }
        s.assert_restores_with(keys);
        s.ok(&format!("prune a.lzar --keep-last 4 -o b.lzar {keys}"));
        assert!(s.size("b.lzar") < s.size("a.lzar") + 6000);
        assert_eq!(
            s.ok(&format!("list -l b.lzar --at 2 {keys}")).stdout,
            s.ok(&format!("list -l a.lzar --at 3 {keys}")).stdout
        );
        s.remove("a.lzar").remove("b.lzar").forget();
    }
}

#[test]
fn hashes_tell_what_differs_and_do_not_hide_damage_to_a_local_archive() {
    let s = Sandbox::quick();
    tree(&s).sparse("t/sparse", 900_000, &[0, 500_000]).ok("backup a.lzar t");
    s.ok("extract a.lzar -C copy");
    // The same bytes without holes.
    s.write("copy/t/sparse", s.read("t/sparse"));
    let mut changed = s.read("t/small/3");
    changed[17] ^= 1;
    s.write("copy/t/small/3", changed);
    let differences = s.lzar("diff a.lzar -C copy").exits(1);
    assert_eq!(Vec::from_iter(differences.text().lines().filter(|it| it.contains("content"))).len(), 1);
    s.ok("extract a.lzar -C copy --update");
    assert_eq!(s.read("copy/t/small/3"), s.read("t/small/3"));
    damage(&s, 400_000);
    s.fails("diff a.lzar", 3, "t/large");
}

#[test]
#[ignore = "needs nginx"]
fn an_update_from_a_server_fetches_the_changes_and_takes_their_bases_from_the_old_files() {
    let s = Sandbox::quick();
    let first = history(&s, 1, "");
    s.ok("extract a.lzar -C copy");
    night(&s, 1);
    s.rename("t/small/2", "t/moved").ok("backup a.lzar t");
    let server = s.nginx("");
    let proxy = s.proxy(&server, "");
    let update = |flags: &str, expected: &Snapshot| {
        s.ok(&format!("extract {}/a.lzar -C copy --update --delete {flags}", proxy.url));
        assert_same(expected, &s.snapshot("copy/t"));
        fetched(&s.exchanges())
    };
    // The end of the archive is always read.
    assert!(update("", &s.snapshot("t")) < 100_000);
    s.ok(&format!("diff {}/a.lzar -C copy", proxy.url));
    assert!(fetched(&s.exchanges()) < 100_000);
    assert!(update("--at 1", &first[0]) > 100_000);
    s.write("copy/t/large", noise(9, 2_000_000)).remove("copy/t/small/1");
    assert!(update("", &s.snapshot("t")) < s.size("a.lzar") + 100_000);
}

#[test]
fn a_remote_archive_gets_deltas_only_when_asked() {
    let s = Sandbox::quick();
    let _store = s.mock_store();
    s.write("t/a", noise(1, 9000)).ok("backup s3://bucket/s/ t");
    for (flag, deltas) in [("", 0), ("--delta", 1)] {
        edit(&s, "t/a", &[500]);
        s.ok(&format!("backup s3://bucket/s/ t {flag}"));
        assert_eq!(s.blocks_with_a_base("s3://bucket/s/"), deltas);
        assert_eq!(s.ok("cat s3://bucket/s/ t/a").stdout, s.read("t/a"));
    }
}
