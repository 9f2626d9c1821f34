//! The series that release 1.1 wrote: a folder with a part for each state. They are read, and upgraded.

use crate::cli::support::bucket::Reply;
use crate::cli::support::{Sandbox, noise};

const PARTS: &str = "0000000001.state 0000000002.state 0000000003.state";

/// `s/`, with three backups of `t`. `keys` go with every command.
fn three_nights(flags: &str, keys: &str) -> Sandbox {
    let s = Sandbox::with_keys();
    s.varied();
    for night in 1..=3 {
        s.write(format!("t/{night}"), noise(night, 20_000)).ok(&format!("backup a.lzar t {flags} {keys}"));
    }
    s.cut_into_series("a.lzar", "s", keys);
    s
}

#[test]
fn a_series_reads_as_its_joined_parts_do() {
    let s = three_nights("--recovery 10", "");
    s.ok("verify s/");
    s.assert_extracts("s/");
    assert_eq!(s.ok("list s/ --at 2").text(), s.ok("list a.lzar --at 2").text());
    assert_eq!(s.ok("log s/ --json").json(), s.ok("log a.lzar --json").json());
    s.fails("list s", 3, "end its name with /");
    s.fails("add s/0000000001.state t", 2, "a part of a series");
}

#[test]
fn a_missing_empty_or_cut_part_is_damage_that_is_named() {
    for (part, keep, cause) in [
        (1, None, "0000000001.state of the series is missing"),
        (2, None, "0000000002.state of the series is missing"),
        (3, Some(0), "0000000003.state of the series is empty"),
        (3, Some(500), "cut short"),
    ] {
        let (s, name) = (three_nights("", ""), format!("s/{part:010}.state"));
        match keep {
            Some(len) => s.write(&name, &s.read(&name)[..len]),
            None => s.remove(&name),
        };
        let parts = s.names("s");
        for command in ["verify s/", "list s/", "copy s/ s/", "prune s/ --keep-last 1 -o new/"] {
            s.fails(command, 3, cause);
        }
        assert_eq!(s.names("s"), parts);
        s.lzar("repair s/ -o mended/").exits(3);
        s.ok("backup mended/ t");
        s.assert_extracts("mended/");
    }
}

#[test]
fn whatever_would_write_to_a_series_names_the_upgrade() {
    let s = three_nights("", "");
    for (words, code) in
        [("backup s/ t", 1), ("add s/ t", 1), ("copy a.lzar s/", 1), ("prune s/ --keep-last 2", 2)]
    {
        s.fails(words, code, "`lzar copy LOCATION/ LOCATION/`");
    }
    s.ok("prune s/ --keep-last 2 --dry-run").says("would keep 2 of 3");
    s.ok("copy s/ s/ --dry-run").says("would copy 3 of 3");
    assert_eq!(s.names("s"), PARTS);
    for output in ["kept/", "kept.lzar"] {
        s.ok(&format!("prune s/ --keep-last 2 -o {output}"));
        assert_eq!(s.ok(&format!("log {output} --json")).json().len(), 2);
        s.assert_extracts(output);
    }
    s.fails("prune s/ --keep-last 1 -o kept/ --force", 1, "give a new location");
}

#[test]
fn an_upgrade_keeps_every_state_and_every_key() {
    let sealed = ("--recipients-file k/age.pub --recovery 5", "--identity k/age");
    for (flags, keys) in [("", ""), sealed] {
        let s = three_nights(flags, keys);
        if !keys.is_empty() {
            s.ok("keys append-key s/ --identity k/age -o append.key");
        }
        let states = |archive: &str| {
            let lines = s.ok(&format!("log {archive} --json {keys}")).json().into_iter();
            Vec::from_iter(
                lines.map(|it| ["date", "job", "added", "changed", "removed"].map(|key| it[key].clone())),
            )
        };
        s.ok(&format!("copy s/ s/ {keys}")).says("copied 3 of 3");
        assert!(
            s.names("s").matches(".state").count() == 1
                && s.text("s/0000000001.state").contains("repository")
        );
        assert_eq!(states("s/"), states("a.lzar"));
        s.assert_extracts(&format!("s/ {keys}"));
        let adding = if keys.is_empty() { "" } else { "--append-key append.key" };
        s.write("t/4", "new").ok(&format!("backup s/ t {adding}")).says("backed up 2 entries");
        s.ok(&format!("verify s/ {keys}"));
        s.fails(&format!("copy s/ s/ {keys}"), 2, "a repository already");
    }
}

#[test]
fn a_signed_series_is_upgraded_only_with_a_word_on_its_signatures() {
    let s = three_nights("--sign k/ssh", "");
    s.fails("copy s/ s/", 2, "--sign or --drop-signatures");
    assert_eq!(s.names("s"), PARTS);
    s.ok("copy s/ s/ --sign k/ssh");
    s.ok("verify s/ --signers k/signers");
}

#[test]
fn an_upgrade_that_fails_at_any_write_leaves_all_states_and_goes_on() {
    let s = three_nights("", "");
    let mock = s.mock_store();
    for writes in 0.. {
        let url = format!("s3://bucket/{writes}/");
        PARTS.split(' ').for_each(|part| {
            mock.state().bucket.insert(&format!("{writes}/{part}"), s.read(&format!("s/{part}")))
        });
        let mut left = writes;
        mock.always(move |request, _| {
            left -= i32::from(request.method != "GET");
            (left < 0 && request.method != "GET").then(|| Reply::error(403, "AccessDenied"))
        });
        let is_done = s.lzar(&format!("copy {url} {url}")).ends().0.success();
        mock.always(|_, _| None);
        assert_eq!(s.ok(&format!("log {url} --json")).json().len(), 3, "after {writes} writes");
        if is_done {
            return assert!(writes > 10);
        }
        s.ok(&format!("copy {url} {url}"));
        assert_eq!(mock.keys(&format!("{writes}/")).matches(".state").count(), 1);
        s.assert_extracts(&url);
    }
}
