//! Writing to a repository in a folder, and reading it.

use std::io::Read;

use lzar::{Archive, Entry, EntryKind, ErrorKind, Options, WriteOptions, Writer};
use serde_json::json;

use super::{nights, objects, size, states};
use crate::cli::support::{Sandbox, noise, prose};

#[test]
fn every_reading_command_gives_what_it_gives_for_a_file() {
    let s = Sandbox::quick_with_xattrs();
    s.varied();
    for night in 1..=3 {
        s.write(format!("t/{night}"), prose(night, 50_000)).write("t/log", prose(9, 40_000 * night as usize));
        for archive in ["r/", "a.lzar"] {
            s.ok(&format!("backup {archive} t --date 2020-01-0{night} --label n{night}"));
        }
        s.remove(&format!("t/{night}"));
    }
    for words in [
        "list # --long",
        "list # --at n2",
        "cat # t/log --at 2020-01-01",
        "log # t/log",
        "extract # --to-tar -",
    ] {
        assert!(
            s.ok(&words.replace('#', "r/")).stdout == s.ok(&words.replace('#', "a.lzar")).stdout,
            "{words}"
        );
    }
    for words in ["diff #", "diff # --from 1"] {
        assert_eq!(
            s.lzar(&words.replace('#', "r/")).exits(1).text(),
            s.lzar(&words.replace('#', "a.lzar")).exits(1).text()
        );
    }
    s.ok("backup r/ t");
    s.ok("repack r/ -o b.lzar");
    s.ok("convert b.lzar again/");
    ["r/", "b.lzar", "again/"].into_iter().for_each(|source| s.assert_extracts(source));
    s.ok("verify r/ again/");
    assert_eq!(s.ok("info r/ --json").json()[0]["history"].as_array().unwrap().len(), 4);
    s.fails("list r", 3, "end its name with /");
    s.fails(&format!("list {}", objects(&s, "r/states")[0]), 4, "the repository's folder");
}

#[test]
fn objects_never_change_and_an_unchanged_night_adds_only_its_state() {
    let s = nights(2, "");
    let before = s.snapshot("r");
    s.ok("backup r/ t");
    let after = s.snapshot("r");
    assert_eq!(after.len(), before.len() + 1);
    assert!(
        before
            .iter()
            .filter(|(name, _)| name.as_os_str().len() > 32)
            .all(|(name, object)| after[name] == *object)
    );
}

#[test]
fn machines_share_content_and_keep_their_own_jobs() {
    let s = Sandbox::quick();
    s.write("a/own", "a").write("b/own", "b").write("a/x", noise(1, 1 << 20)).write("b/y", noise(1, 1 << 20));
    s.ok("backup r/ a --job a");
    s.forget().ok("backup r/ b --job b");
    assert!(size(&s, "r") < 1_100_000);
    assert_eq!(s.ok("log r/ --json").json()[1]["removed"], 0);
    assert_eq!(s.ok("list r/ --job a").words(), "a a/own a/x");
    assert!(s.ok("cat r/ b/y").stdout == noise(1, 1 << 20));
}

#[test]
fn an_edited_file_is_stored_as_a_delta() {
    let (s, mut content) = (Sandbox::quick(), noise(1, 2 << 20));
    s.write("t/file", &content).ok("backup r/ t");
    (0..content.len()).step_by(10_000).for_each(|at| content[at] ^= 1);
    s.write("t/file", &content).ok("backup r/ t");
    assert!(size(&s, "r") < 2_200_000 && s.blocks_with_a_base("r/") > 0);
    s.ok("prune r/ --keep-last 1 --grace 0s");
    s.assert_extracts("r/");
}

#[test]
fn an_addition_keeps_what_the_last_state_has() {
    let s = Sandbox::quick();
    s.write("t/a", "1").write("u/b", "2").ok("create r/ t");
    s.ok("add r/ u");
    s.remove("t/a").write("t/c", "3").ok("add r/ t --sync");
    assert_eq!(s.ok("list r/").words(), "t t/c u u/b");
    s.fails("create r/ t --force", 1, "never replaced");
}

#[test]
fn a_backup_says_in_json_what_it_has_saved() {
    let s = nights(1, "");
    s.write("t/1", "other").write("t/new", "").remove("t/diary");
    let facts = |line: &serde_json::Value| {
        json!(["saved", "number", "added", "changed", "removed", "failed"].map(|key| &line[key]))
    };
    for archive in ["r/", "a.lzar"] {
        let line = &s.ok(&format!("backup {archive} t --json")).json()[0];
        assert!(line["archive_bytes"].as_u64() > Some(0) && line["seconds"].is_f64());
        assert_eq!(
            facts(line),
            if archive == "r/" { json!([true, 2, 1, 2, 1, 0]) } else { json!([true, 1, 6, 0, 0, 0]) }
        );
    }
    assert_eq!(facts(&s.lzar("backup r/ none --json").exits(1).json()[0]), json!([false, null, 0, 0, 0, 1]));
}

#[test]
fn a_pattern_in_log_names_each_path_that_it_matches() {
    let s = Sandbox::quick();
    s.write("t/a.key", "1").write("t/b.txt", "1").write("t/[x]", "1").ok("backup r/ t");
    s.remove("t/a.key").write("t/old.key/inside", "22").ok("backup r/ t");
    let lines = |pattern| {
        let lines = s.ok(&format!("log r/ {pattern} --json")).json().into_iter();
        json!(Vec::from_iter(lines.map(|it| ["number", "path", "change", "size"].map(|key| it[key].clone()))))
    };
    assert_eq!(
        lines("*.key"),
        json!([[1, "t/a.key", "added", 1], [2, "t/a.key", "removed", 0], [2, "t/old.key", "added", 2]])
    );
    assert_eq!(lines("t/[x]"), json!([[1, "t/[x]", "added", 1]]));
    assert!(s.ok("log r/ *.txt").text().contains("t/b.txt"));
    s.fails("log r/ *.none", 1, "no state has it");
}

#[test]
fn a_repository_takes_no_directory_that_is_in_use_and_leaves_none_after_a_failure() {
    let s = Sandbox::archived();
    s.fails("create t/ a.lzar", 2, "the archive comes first");
    s.fails("backup t/sub/ t", 1, "other files");
    s.fails("create new/ --from-tar t/a.txt", 3, "tar");
    s.ok("backup new/ t --dry-run");
    s.fails("add new/ t", 1, "no such archive");
    s.fails("extract a.lzar --to-tar new/", 1, "directory");
    assert!(!s.exists("new"));
    assert_eq!(s.names("t"), "a.txt b.rs sub sub/c.txt");
}

#[test]
fn a_repository_inside_its_own_tree_is_neither_saved_nor_deleted() {
    let s = Sandbox::quick();
    s.write("t/a", noise(1, 30 << 20)).ok("create t/z/ t --threads 1");
    s.ok("backup t/z/ t");
    assert_eq!([1, 2].map(|at| s.ok(&format!("list t/z/ --at {at}")).words()), ["t t/a"; 2]);
    assert!(!s.lzar("diff t/z/").ends().1.text().contains("t/z"));
    s.write("t/stray", "").ok("extract t/z/ --update --delete");
    assert!(!s.exists("t/stray") && states(&s, "t/z/") == 2);
}

#[test]
fn of_two_additions_the_first_to_finish_wins() {
    let s = nights(1, "");
    let start = |name: &str| {
        let mut writer = Writer::append(s.path("r/"), &WriteOptions::new(), &Options::new()).unwrap();
        writer.add(Entry::new(name, EntryKind::File), &prose(1, 100)[..]).map(|()| writer).unwrap()
    };
    let (slow, quick) = (start("slow"), start("quick"));
    quick.finish().unwrap();
    let error = slow.finish().unwrap_err();
    assert!(error.kind() == ErrorKind::Exists && error.to_string().contains("another writer"), "{error}");
    let (archive, mut content) = (Archive::open(s.path("r/"), &Options::new()).unwrap(), Vec::new());
    archive.read(&archive.entry("quick").unwrap().unwrap()).read_to_end(&mut content).unwrap();
    assert_eq!(content, prose(1, 100));
    assert!(archive.entry("slow").unwrap().is_none() && archive.verify().unwrap().problems.is_empty());
}

#[test]
fn a_state_that_this_machine_has_written_is_missed() {
    let s = nights(1, "");
    s.shell("cp -a r older").exits(0);
    s.ok("backup r/ t");
    s.remove("r").rename("older", "r").fails("verify r/", 3, "has lost states");
    s.fails("backup r/ t", 1, "has lost states");
    s.ok("verify r/");
}
