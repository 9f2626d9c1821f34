//! How `add` finds what has changed, and what it does when things are gone.

use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::Duration;

use crate::cli::support::{NOBODY, Sandbox, noise};

/// Waits until the files are old enough to get stamps.
fn settle() {
    std::thread::sleep(Duration::from_millis(80));
}

fn stamps(s: &Sandbox, cache: &str) -> Vec<std::path::PathBuf> {
    std::fs::read_dir(s.path(format!("{cache}/stamps"))).unwrap().map(|file| file.unwrap().path()).collect()
}

#[test]
fn stamps_are_private_and_few_and_create_writes_none() {
    let s = Sandbox::archived();
    assert!(!s.exists(".cache"));
    settle();
    (0..4).for_each(|_| drop(s.ok("add a.lzar t")));
    let files = stamps(&s, ".cache/lzar");
    assert_eq!((files.len(), s.stat(".cache/lzar/stamps").mode() & 0o777), (2, 0o700));
    assert!(files.iter().all(|file| file.metadata().unwrap().mode() & 0o777 == 0o600));
    s.ok("add a.lzar t --cache-dir elsewhere");
    assert_eq!(stamps(&s, "elsewhere").len(), 1);
    s.ok("add a.lzar t --cache-dir t/a.txt").says("no cache can be kept");
}

#[test]
fn a_stamp_spares_the_reading_and_reread_does_not() {
    let s = Sandbox::new();
    s.write("t/f", noise(1, 50_000)).write("u/g", "other").ok("create a.lzar t u");
    settle();
    s.ok("add a.lzar t");
    // The stamp must outlast an addition of other paths.
    s.ok("add a.lzar u");
    // Only an addition that compares the file with the archive meets this damage.
    let archive = std::fs::File::options().write(true).open(s.path("a.lzar")).unwrap();
    archive.write_all_at(b"rot", 25_000).unwrap();
    s.ok("add a.lzar t");
    s.fails("add a.lzar t --reread", 3, "is damaged");
    assert!(s.ok("cat a.lzar t/f").stdout == noise(1, 50_000));
}

#[test]
fn a_stamp_does_not_outlast_other_content_under_its_name() {
    let s = Sandbox::new();
    s.write("t/f", "disk").touch("t/f", 5, 0).write("other/t/f", "tar!").touch("other/t/f", 5, 0);
    settle();
    s.shell("lzar create a.lzar t; lzar add a.lzar t; tar cC other t | lzar add a.lzar --from-tar -")
        .exits(0);
    s.ok("add a.lzar t");
    assert_eq!(s.ok("cat a.lzar t/f").text(), "disk");
}

#[test]
fn a_hard_link_that_was_not_met_loses_its_stamp() {
    let s = Sandbox::new();
    s.write("t/a", noise(1, 50_000)).link("t/b", "t/a").ok("create a.lzar t");
    settle();
    s.ok("add a.lzar t");
    s.ok("add a.lzar t/b --reread");
    let archive = std::fs::File::options().write(true).open(s.path("a.lzar")).unwrap();
    archive.write_all_at(b"rot", 25_000).unwrap();
    s.fails("add a.lzar t/a", 3, "is damaged");
}

#[test]
fn the_cache_stays_out_of_a_backup_of_the_home_directory() {
    let s = Sandbox::archived();
    s.ok("add a.lzar t");
    s.ok("add a.lzar .").says("lzar's own cache");
    assert_eq!(s.ok("list a.lzar .cache").words(), ".cache .cache/lzar");
    s.ok("diff a.lzar .cache");
}

#[test]
fn an_addition_that_would_leave_nothing_appends_nothing() {
    let s = Sandbox::archived();
    let before = s.read("a.lzar");
    s.rename("t", "away").fails("add --sync a.lzar t", 1, "nothing was added");
    s.dir("void").fails("add --sync a.lzar -C void .", 1, "nothing was added");
    assert!(s.read("a.lzar") == before);
}

#[test]
fn a_path_that_is_gone_or_emptied_keeps_its_entries_unless_that_is_allowed() {
    let s = Sandbox::archived();
    s.remove("t/sub/c.txt").fails("add -q --sync a.lzar t/sub", 1, "t/sub: the directory is empty");
    assert_eq!(s.ok("cat a.lzar t/sub/c.txt").text(), "gamma");
    s.ok("add --sync a.lzar t/sub --allow-empty");
    assert_eq!(s.ok("add -q --sync a.lzar t/sub").stderr, "");
    s.remove("t/a.txt").fails("add -q --sync a.lzar t/a.txt", 1, "t/a.txt: it is gone");
    s.ok("add --sync a.lzar t/a.txt --allow-empty").says("t/a.txt: it is gone");
    assert_eq!(s.ok("list a.lzar").words(), "t t/b.rs t/sub");
}

#[test]
fn a_symlink_to_a_missing_disk_is_no_removal() {
    let s = Sandbox::new();
    s.write("disk/f", "kept").symlink("data", "disk").write("other", "").ok("create a.lzar data/ other");
    s.rename("disk", "unplugged");
    for words in ["data/", "--dereference data"] {
        s.fails(&format!("add --sync a.lzar {words}"), 1, "data: No such file");
        assert_eq!(s.ok("cat a.lzar data/f").text(), "kept");
    }
}

#[test]
fn repack_counts_what_it_drops_and_keeps_files_from_an_empty_state() {
    let s = Sandbox::archived();
    s.remove("t").dir("t").ok("add --sync a.lzar t --allow-empty");
    let before = s.read("a.lzar");
    s.fails("repack a.lzar -o a.lzar --force", 1, "holds no file");
    assert!(s.read("a.lzar") == before);
    s.ok("repack a.lzar --at 1 -o a.lzar --force").says("dropping 1 other state");
    s.fails("create -q --force a.lzar t", 1, "the one that it would replace stays");
    assert_eq!(s.ok("cat a.lzar t/a.txt").text(), "alpha");
}

#[test]
fn readers_take_the_last_finished_state_while_an_addition_runs() {
    let s = Sandbox::archived();
    let len = s.size("a.lzar");
    let (write, options) = (lzar::WriteOptions::new().block_size(4096), lzar::Options::new().threads(1));
    let mut writer = lzar::Writer::append(s.path("a.lzar"), &write, &options).unwrap();
    writer.add(lzar::Entry::new("new", lzar::EntryKind::File), &noise(1, 9 << 20)[..]).unwrap();
    assert!(s.size("a.lzar") > len);
    for words in
        ["verify a.lzar", "info a.lzar", "cat a.lzar t/a.txt", "extract a.lzar -C out", "diff a.lzar"]
    {
        s.ok(&format!("-q {words}")).says("an addition is under way");
    }
    s.fails("repack a.lzar -o a.lzar --force", 1, "locked");
    // A copy has no writer, so its tail is damage.
    s.write("copy.lzar", s.read("a.lzar")).fails("verify copy.lzar", 3, "cut short");
    writer.finish().unwrap();
    assert_eq!(s.ok("list a.lzar new").words(), "new");
}

#[test]
#[ignore = "needs root"]
fn stamps_of_another_user_are_not_believed() {
    let s = Sandbox::archived();
    s.ok("add a.lzar t");
    std::os::unix::fs::chown(&stamps(&s, ".cache/lzar")[0], Some(NOBODY), None).unwrap();
    s.ok("add a.lzar t").says("not private");
}

#[test]
#[ignore = "needs root, to mount"]
fn what_a_mount_hides_is_not_gone() {
    let s = Sandbox::archived();
    s.mounting("mount -t tmpfs none t/sub; lzar add --sync --one-file-system a.lzar t")
        .exits(0)
        .says("not entered");
    assert_eq!(s.ok("cat a.lzar t/sub/c.txt").text(), "gamma");
}

#[test]
fn an_archive_that_cannot_be_opened_is_not_replaced_since_it_may_be_in_use() {
    let s = Sandbox::unprivileged();
    s.write("t/file", "x").ok("create a.lzar t");
    let before = s.read("a.lzar");
    s.write("t/more", "y").chmod("a.lzar", 0).fails("create --force a.lzar t", 1, "remove it first");
    assert_eq!(s.chmod("a.lzar", 0o600).read("a.lzar"), before);
    s.chmod("a.lzar", 0o200).ok("create --force a.lzar t");
}
