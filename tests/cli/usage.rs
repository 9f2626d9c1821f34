//! Wrong usage, habits from other tools, and the help.

use crate::cli::support::{Sandbox, assert_same};

const COMMANDS: [&str; 21] = [
    "create",
    "extract",
    "list",
    "cat",
    "mount",
    "add",
    "backup",
    "log",
    "diff",
    "prune",
    "verify",
    "info",
    "repair",
    "repack",
    "convert",
    "keys",
    "codecs",
    "bench",
    "analyze",
    "completions",
    "man",
];

/// Checks that each command is exit 2, says what it should, and touches nothing.
fn refused(cases: &[(&str, &str)]) {
    let s = Sandbox::archived();
    let before = s.write("backup", s.read("a.lzar")).snapshot("");
    for (words, said) in cases {
        assert_eq!(s.fails(words, 2, said).text(), "");
        assert_same(&before, &s.snapshot(""));
    }
}

#[test]
fn wrong_usage_is_exit_2() {
    refused(&[
        ("", "Usage"),
        ("crate b.lzar t", "create"),
        ("create b.lzar", "PATH"),
        ("create b.lzar t --fast --best", "cannot be used with"),
        ("create b.lzar t --best --codec zstd", "cannot be used with"),
        ("create b.lzar t --codec zsdt", "did you mean 'zstd'"),
        ("create --force a.lzar t --codec zstd:level=99", "level"),
        ("create b.lzar t --block-size 1X", "not a size"),
        ("create b.lzar t --block-size 0", "block size"),
        ("create b.lzar t --block-size 2G", "block size"),
        ("create b.lzar t --recovery 101", "0 to 100"),
        ("create b.lzar t --label 7", "not a number"),
        ("create b.lzar t --null", "--files-from"),
        ("create b.lzar t --threads 0", "--threads"),
        ("create b.lzar t --plugin t/a.txt", "t/a.txt"),
        ("create b.lzar --files-from - --exclude-from -", "standard input"),
        ("add - t", "not a pipe"),
        ("add a.lzar t --codec nope", "nope"),
        ("repack a.lzar", "--output"),
        ("extract a.lzar --overwrite --skip-existing", "cannot be used with"),
        ("extract a.lzar -C out --exclude [", "bad pattern"),
        ("cat a.lzar", "PATH"),
        ("completions nosh", "bash"),
        ("create -v b.lzar t --bset", "--best"),
        ("x -v a.lzar --bogus", "--bogus"),
    ]);
}

#[test]
fn habits_get_a_hint_and_destroy_nothing() {
    refused(&[
        ("-xf a.lzar", "`lzar extract a.lzar`"),
        ("xvf a.lzar -C out", "`lzar extract a.lzar -C out`"),
        ("-x -f a.lzar", "`lzar extract a.lzar`"),
        ("x -f a.lzar", "`lzar extract a.lzar`"),
        ("--extract --file a.lzar", "`lzar extract a.lzar`"),
        ("--extract --file=a.lzar", "`lzar extract a.lzar`"),
        ("-czf a.lzar t", "`lzar create a.lzar t`"),
        ("create -f a.lzar t", "`lzar create a.lzar t`"),
        ("tvf a.lzar", "`lzar list a.lzar`"),
        ("-rf a.lzar t", "`lzar add a.lzar t`"),
        ("a.lzar", "`lzar extract a.lzar`"),
        ("create t b.lzar", "`lzar create b.lzar t`"),
        ("create --force t/a.txt a.lzar", "`lzar create a.lzar t/a.txt`"),
        ("create --force t/a.txt t/b.rs b.lzar", "`lzar create b.lzar t/a.txt t/b.rs`"),
        ("create --force t/a.txt backup", "`lzar create backup t/a.txt`"),
        ("create --force t/a.txt b.zip", "did you mean b.zip?"),
        ("add t/a.txt a.lzar", "`lzar add a.lzar t/a.txt`"),
        ("extract t a.lzar", "`lzar extract a.lzar -C t`"),
        ("diff t a.lzar", "`lzar diff a.lzar t`"),
        ("list t a.lzar", "`lzar list a.lzar t`"),
        ("cat t/a.txt a.lzar", "`lzar cat a.lzar t/a.txt`"),
    ]);
}

#[test]
fn habits_of_zip_and_the_compressors_get_the_right_hint() {
    refused(&[
        ("d a.lzar", "`lzar extract a.lzar`"),
        ("-d a.lzar", "`lzar extract a.lzar`"),
        ("-df a.lzar", "`lzar diff a.lzar`"),
        ("a b.lzar t", "`lzar create b.lzar t`"),
        ("a a.lzar t", "`lzar add a.lzar t`"),
        ("-r b.zip t", "`lzar create b.zip t`"),
        ("-czf b.tgz t", "`lzar create b.tgz t`"),
        ("-xOf a.lzar t/a.txt", "`lzar cat a.lzar t/a.txt`"),
        ("-dk a.lzar", "`lzar extract a.lzar`"),
        ("unzip -l b.zip", "`lzar list b.zip`"),
        ("unzip b.zip -d out", "`lzar extract b.zip -C out`"),
        ("a -tzip -mx9 b.zip t", "`lzar create b.zip t`"),
        ("a b.7z t", "does not write .7z"),
        ("czf - t", "`lzar create --format tar.gz - t`"),
        ("test b.zip", "`lzar cat b.zip '*' > /dev/null`"),
        ("test a.lzar", "`lzar verify a.lzar`"),
        ("compress t", "`lzar create t.lzar t`"),
        ("decompress a.lzar", "`lzar extract a.lzar`"),
        ("create b.lzar t --codec xz", "'lzma'"),
        ("create b.lzar t --codec zstd:19", "'zstd:level=19'"),
        ("create b.lzar t -mx9", "levels are -1 to -9"),
        ("create -19 b.lzar t", "zstd:level=19"),
        ("create -11 b.zip t", "levels are -1 to -9"),
        ("info a.lzar été", "unexpected argument"),
        ("-9 t", "`lzar create -9`"),
        ("create -T4 b.lzar t", "--threads N"),
        ("create b.lzar -T list", "--files-from"),
        ("create b.lzar t -X list", "--exclude-from"),
        ("create t -o b.lzar", "the archive comes first"),
        ("create -r b.lzar t", "no -r is needed"),
        ("extract a.lzar -d out", "-C DIR"),
        ("extract -o a.lzar", "--overwrite"),
        ("extract a.lzar -O", "lzar cat"),
        ("extract a.lzar -C one -C two", "multiple times"),
    ]);
}

#[test]
fn a_flag_may_be_repeated() {
    let s = Sandbox::archived();
    s.ok("-v create -vv --force --force --fast --fast --threads 1 --threads 2 a.lzar t --label a --label b");
    assert_eq!(s.ok("list -l -l a.lzar --at b t/b.rs t/a.txt").text().lines().count(), 2);
}

#[test]
fn archives_can_still_be_archived() {
    let s = Sandbox::archived();
    for command in ["create all a.lzar", "create --force all a.lzar", "add all a.lzar", "cat all a.lzar"] {
        s.ok(command);
    }
}

#[test]
fn every_command_has_examples_a_manual_section_and_completions() {
    let s = Sandbox::new();
    let page = s.ok("man");
    assert!(page.text().contains(".TH lzar 1") && page.text().contains("EXIT STATUS"));
    let scripts = ["bash", "zsh", "fish"].map(|shell| s.ok(&format!("completions {shell}")));
    for command in COMMANDS {
        let help = s.ok(&format!("{command} --help"));
        let examples = help.text().split_once("Examples:").unwrap().1;
        assert!(examples.contains(&format!("lzar {command}")), "{command}");
        assert!(page.text().contains(&format!("LZAR {}", command.to_uppercase())));
        assert!(scripts.iter().all(|script| script.text().contains(command)));
    }
    assert_eq!(s.ok("--version").words(), concat!("lzar ", env!("CARGO_PKG_VERSION")));
}
