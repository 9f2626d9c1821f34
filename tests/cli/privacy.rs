//! No output is more readable than what it holds, and what was private comes back private.

use std::os::unix::fs::{MetadataExt, lchown};

use crate::cli::support::Sandbox;

/// The mode of `output` after `lzar WORDS` under the usual umask.
fn mode_after(s: &Sandbox, words: &str, output: &str) -> u32 {
    s.shell(&format!("umask 022; lzar {words}")).exits(0);
    s.stat(output).mode() & 0o777
}

fn open_tree() -> Sandbox {
    let s = Sandbox::new();
    s.write("up/t/f", "").chmod("up", 0o755).chmod("up/t", 0o755).chmod("up/t/f", 0o644);
    s
}

#[test]
fn an_output_is_as_private_as_what_it_holds() {
    for (private, mode) in [("up/t/f", 0o600), ("up/t", 0o700), ("up", 0o700)] {
        for name in ["a.lzar", "a.zip", "a.tar.gz"] {
            let s = open_tree();
            assert_eq!(mode_after(&s, &format!("create {name} -C up t"), name), 0o644);
            s.chmod(private, mode).remove(name);
            assert_eq!(mode_after(&s, &format!("create {name} -C up t"), name), 0o600, "{private} in {name}");
        }
    }
}

#[test]
fn an_addition_of_something_private_makes_the_archive_private() {
    let s = open_tree();
    assert_eq!(mode_after(&s, "create a.lzar up", "a.lzar"), 0o644);
    s.write("up/key", "").chmod("up/key", 0o600);
    assert_eq!(mode_after(&s, "add a.lzar up", "a.lzar"), 0o600);
}

#[test]
fn backups_and_all_that_is_made_from_them_are_private() {
    let s = open_tree();
    for (words, output) in [
        ("backup a.lzar up", "a.lzar"),
        ("copy a.lzar g.lzar", "g.lzar"),
        ("prune a.lzar --keep-last 1 -o b.lzar", "b.lzar"),
        ("repack a.lzar -o c.lzar", "c.lzar"),
        ("repair a.lzar -o d.lzar", "d.lzar"),
        ("convert a.lzar e.zip", "e.zip"),
        ("extract a.lzar --to-tar f.tar", "f.tar"),
    ] {
        assert_eq!(mode_after(&s, words, output), 0o600, "{words}");
    }
    for words in ["backup nights/ up", "add nights/ up", "prune nights/ --keep-last 1", "copy nights/ copy/"]
    {
        assert_eq!(mode_after(&s, words, "nights"), 0o700, "{words}");
    }
    assert_eq!(s.shell("find nights copy -perm /066").exits(0).text(), "");
}

#[test]
#[ignore = "needs root"]
fn the_parents_of_a_given_path_come_back_as_they_were() {
    let s = Sandbox::new();
    s.write("root/home/u/docs/f", "pay").write("root/home/u/other", "").chmod("root/home/u", 0o700);
    lchown(s.path("root/home/u"), Some(1234), None).unwrap();
    s.ok("backup a.lzar -C root home/u/docs");
    s.ok("extract a.lzar -C new");
    assert_eq!((s.stat("new/home/u").mode() & 0o777, s.stat("new/home/u").uid()), (0o700, 1234));
    s.ok("extract a.lzar -C root --update --delete");
    assert!(s.exists("root/home/u/other"));
}

#[test]
fn a_redirected_output_is_as_private_as_what_it_holds() {
    let s = open_tree();
    assert_eq!(mode_after(&s, "create - up >open.lzar", "open.lzar"), 0o644);
    s.chmod("up/t/f", 0o600);
    assert_eq!(mode_after(&s, "create a.lzar up --dry-run >log", "log"), 0o644);
    for (words, output) in [
        ("create - up", "a.lzar"),
        ("extract a.lzar --to-tar -", "b.tar"),
        ("repair a.lzar -o -", "c.lzar"),
        ("create - up --format zip", "d.zip"),
    ] {
        assert_eq!(mode_after(&s, &format!("{words} >{output}"), output), 0o600, "{words}");
    }
}
