//! Encrypted archives, through every command.

use std::os::unix::fs::MetadataExt;

use crate::cli::support::{Sandbox, WAYS, holds, noise, prose};

const TO: &str = "--recipients-file k/age.pub";
const KEY: &str = "-i k/age";

fn sealed(flags: &str) -> Sandbox {
    let s = Sandbox::with_keys();
    s.ok(&format!("create a.lzar t {TO} {flags}"));
    s
}

fn is_encrypted(s: &Sandbox, archive: &str) -> bool {
    s.lzar(&format!("keys list {archive}")).ends().0.success()
}

#[test]
fn every_preset_and_option_round_trips_from_a_file_and_a_pipe() {
    let s = Sandbox::with_keys();
    s.varied().write("t/large", noise(5, 5_000_000));
    for flags in
        ["", "--fast", "--best", "--no-dedup", "--recovery 10 --block-size 16K", "--codec store --threads 4"]
    {
        s.ok(&format!("create --force a.lzar t {TO} {flags}"));
        s.write("t/text", prose(flags.len() as u64, 3000)).ok(&format!("add --sync a.lzar t {KEY}"));
        s.assert_restores_with(KEY);
    }
    s.remove("t/large")
        .shell(&format!(
            "lzar create - t --ultra {TO} | lzar extract - -C out {KEY}; cmp t/diary out/t/diary"
        ))
        .exits(0);
}

#[test]
fn every_reading_command_takes_the_key_and_says_so_without_it() {
    let s = sealed("--label one");
    s.ok(&format!("backup a.lzar t {KEY}"));
    for command in [
        "list",
        "cat --at one",
        "extract -C out --overwrite",
        "extract --to-tar -",
        "diff",
        "diff --from 1",
        "log",
        "info",
        "repack -o -",
    ] {
        for way in WAYS {
            let words =
                format!("{command} {way} {}", if command.starts_with("cat") { "t/diary" } else { "" });
            assert_eq!(s.fails(&words, 4, "encrypted, and no key was given").text(), "");
            assert_eq!(s.fails(&format!("{words} -i k/ssh"), 4, "wrong key").text(), "");
            s.ok(&format!("{words} {KEY}"));
        }
    }
    let before = s.read("a.lzar");
    for words in
        ["add a.lzar t", "backup a.lzar t", "prune a.lzar --keep-last 1", "keys append-key a.lzar -o key"]
    {
        s.fails(words, 4, "no key was given");
    }
    s.fails("verify a.lzar -i k/ssh", 4, "wrong key");
    assert!(s.read("a.lzar") == before && !s.exists("key"));
    assert_eq!(s.ok(&format!("info --json a.lzar {KEY}")).json()[0]["encrypted"], true);
}

#[test]
fn nothing_of_the_tree_shows_in_the_archive() {
    let s = Sandbox::with_keys();
    s.write("t/secret-name", "secret-content").symlink("t/link", "secret-target");
    s.ok(&format!(
        "backup a.lzar t {TO} --codec store --label secret-label --exclude secret-glob --sign k/ssh"
    ));
    let bytes = s.read("a.lzar");
    let hash = blake3::hash(b"secret-content");
    for part in [
        &b"secret"[..],
        b"store",
        b"diary",
        b"SSH SIG",
        &noise(1, 16),
        &hash.as_bytes()[..8],
        &s.read("k/age.pub")[..20],
    ] {
        assert!(!holds(&bytes, part), "{}", part.escape_ascii());
    }
}

#[test]
fn lengths_are_padded_and_each_archive_cuts_its_chunks_elsewhere() {
    let (s, mut sizes, mut growths) = (Sandbox::with_keys(), Vec::new(), Vec::new());
    for len in 1_000_000..1_000_006 {
        let mut content = noise(1, len);
        s.write("t/large", &content).ok(&format!("create --force a.lzar t/large {TO}"));
        sizes.push(s.size("a.lzar"));
        content[500_000] ^= 1;
        s.write("t/large", content).ok(&format!("add a.lzar t/large --no-delta {KEY}"));
        growths.push((s.size("a.lzar") - sizes[sizes.len() - 1]) >> 10);
    }
    assert!(
        growths.iter().all(|&kibibytes| kibibytes < 600)
            && growths.iter().any(|it| it.abs_diff(growths[0]) > 1),
        "{growths:?}"
    );
    assert!(sizes.iter().all(|size| (1_015_808..1_020_000).contains(size)), "{sizes:?}");
}

#[test]
fn a_passphrase_comes_from_a_file_or_the_environment_and_mixes_with_recipients() {
    let s = Sandbox::with_keys();
    s.ok(&format!(
        "create a.lzar t --encrypt --passphrase-file k/passphrase {TO} --recipients-file k/ssh.pub"
    ));
    s.write("other", "\u{feff}cafe\u{301} au lait\r\n").ok("list a.lzar --passphrase-file other");
    s.lzar("add a.lzar t").env("LZAR_PASSPHRASE", "caf\u{e9} au lait").exits(0);
    assert!(
        !s.lzar("list a.lzar")
            .env("LZAR_PASSPHRASE", "tisane")
            .exits(4)
            .says("wrong key")
            .stderr
            .contains("tisane")
    );
    s.assert_restores_with("-i k/ssh -i k/stranger");
    let kinds: Vec<_> =
        s.ok("keys list --json a.lzar").json().iter().map(|slot| slot["kind"].to_string()).collect();
    assert_eq!(kinds.join(" "), r#""X25519" "ssh-ed25519" "scrypt""#);
    s.fails("list a.lzar --passphrase-file other --memory-limit 100M", 4, "256 MiB");
    s.write("empty", "\n").fails("create b.lzar t --passphrase-file empty", 2, "the passphrase is empty");
    s.fails("create b.lzar t --encrypt", 4, "no terminal");
    assert!(!s.exists("b.lzar"));
}

#[test]
fn given_a_key_no_plain_archive_is_read_or_written() {
    let s = Sandbox::with_keys();
    s.ok("create a.lzar t");
    let before = s.read("a.lzar");
    for key in [KEY, "--passphrase-file k/passphrase"] {
        for words in [
            "list a.lzar",
            "extract - -C out <a.lzar",
            "verify a.lzar",
            "add a.lzar t",
            "backup a.lzar t",
            "repair a.lzar -o b.lzar",
        ] {
            s.fails(&format!("{words} {key}"), 3, "not encrypted");
        }
    }
    s.lzar("backup a.lzar t").env("LZAR_PASSPHRASE", "x").exits(3);
    s.fails(&format!("backup a.lzar t {TO}"), 3, "not encrypted");
    s.fails(&format!("backup b.lzar t {KEY}"), 2, "no plain archive is written");
    assert!(s.read("a.lzar") == before && !s.exists("b.lzar") && !s.exists("out/t"));
}

#[test]
fn a_backup_refuses_an_archive_that_was_swapped_for_another_to_the_same_key() {
    let s = sealed("--sign k/ssh");
    s.ok(&format!("keys append-key a.lzar {KEY} -o append.key"));
    s.ok(&format!("create theirs.lzar t {TO} --recipients-file k/stranger.pub --sign k/stranger"));
    let theirs = s.read("theirs.lzar");
    s.write("a.lzar", &theirs).fails(
        &format!("backup a.lzar t {KEY} {TO}"),
        3,
        "not the archive that was here",
    );
    s.fails(
        &format!("backup a.lzar t {KEY} --sign k/ssh --adopt-unsigned"),
        3,
        "not the archive that was here",
    );
    s.fails(&format!("backup a.lzar t {KEY} --signers k/signers"), 3, "not among the signers");
    s.fails("backup a.lzar t --append-key append.key", 4, "that of another archive");
    s.remove("a.lzar").symlink("a.lzar", "theirs.lzar").lzar(&format!("backup a.lzar t {KEY}")).exits(3);
    s.lzar(&format!("backup theirs.lzar t {KEY}")).env("HOME", "relative").exits(2).says("an identity alone");
    assert!(s.read("theirs.lzar") == theirs);
    // It is saved, and fails only because the new state is not signed like the old.
    s.write("copy.lzar", theirs)
        .lzar(&format!("backup copy.lzar t {KEY}"))
        .exits(1)
        .says("new to this machine");
}

#[test]
fn an_append_key_backs_up_and_deduplicates_and_reads_no_content() {
    let (s, append) = (sealed("--recovery 5"), "--append-key append.key");
    s.write("t/large", noise(2, 900_000)).ok(&format!("add a.lzar t {KEY}"));
    s.ok(&format!("keys append-key a.lzar {KEY} -o append.key"));
    assert_eq!(s.stat("append.key").mode() & 0o777, 0o600);
    let before = s.size("a.lzar");
    s.rename("t/large", "t/moved").write("t/new", "new").ok(&format!("backup a.lzar t {append}"));
    s.ok(&format!("backup a.lzar t {append} --reread"));
    assert!(s.size("a.lzar") < before + 80_000);
    assert!(s.ok(&format!("list a.lzar {append}")).text().contains("t/new"));
    for words in [
        "cat a.lzar t/new",
        "extract a.lzar -C out",
        "extract - -C out <a.lzar",
        "repack a.lzar -o -",
        "keys add a.lzar --recipients-file k/ssh.pub",
    ] {
        assert_eq!(s.fails(&format!("{words} {append}"), 4, "an append key cannot read").text(), "");
    }
    assert_eq!(s.ok(&format!("verify --json a.lzar {append}")).json()[0]["authenticated"], false);
    s.ok(&format!("prune a.lzar --keep-last 1 {KEY}"));
    s.ok(&format!("backup a.lzar t {append}"));
    s.assert_restores_with(KEY);
    s.fails("list a.lzar -i append.key", 2, "--append-key");
    s.write("cut.key", &s.read("append.key")[..150]).fails(
        "list a.lzar --append-key cut.key",
        2,
        "cut short",
    );
}

#[test]
fn verify_and_an_exact_repair_need_no_key() {
    let s = sealed("--recovery 20");
    s.ok(&format!("backup a.lzar t {KEY}"));
    let sound = s.read("a.lzar");
    assert!(s.ok("verify a.lzar").text().contains("not authenticated"));
    assert_eq!(s.ok(&format!("verify --json a.lzar {KEY}")).json()[0]["authenticated"], true);
    for at in (0..sound.len() - 900).step_by(sound.len() / 23) {
        let mut bytes = sound.clone();
        bytes[at..at + 900].fill(0x55);
        s.write("hurt.lzar", bytes);
        for (way, key) in [("hurt.lzar", ""), ("- <hurt.lzar", ""), ("hurt.lzar", KEY)] {
            assert_eq!(
                s.lzar(&format!("verify --json {way} {key}")).exits(3).json()[0]["repairable"],
                true,
                "{at}"
            );
            let said = s.ok(&format!("repair {way} -o fixed.lzar --force {key}")).stderr;
            assert!(
                s.read("fixed.lzar") == sound && said.contains("not authenticated") == key.is_empty(),
                "{at}"
            );
        }
    }
}

#[test]
fn damage_is_local_and_a_lossy_repair_stays_sealed() {
    let s = sealed("--block-size 8K");
    let mut bytes = s.read("a.lzar");
    bytes[..700].fill(0);
    bytes[40_000] ^= 1;
    s.write("a.lzar", bytes).fails("repair a.lzar -o b.lzar", 4, "only a key can save");
    s.fails(&format!("extract a.lzar -C out {KEY}"), 3, "t/sub/noise");
    s.fails(&format!("repair a.lzar -o b.lzar {KEY}"), 3, "1 file is lost");
    assert!(
        is_encrypted(&s, "b.lzar")
            && s.ok(&format!("cat b.lzar t/diary {KEY}")).stdout == s.read("out/t/diary")
    );
    s.remove("out").rename("b.lzar", "a.lzar").ok(&format!("backup a.lzar t {KEY}"));
    s.assert_restores_with(KEY);
}

#[test]
fn an_addition_that_was_cut_off_is_written_again() {
    let s = sealed("");
    s.write("t/new", noise(3, 9000)).ok(&format!("keys add a.lzar {KEY} --recipients-file k/ssh.pub"));
    s.ok("add a.lzar t -i k/ssh");
    s.write("a.lzar", &s.read("a.lzar")[..s.size("a.lzar") as usize - 700])
        .fails("add a.lzar t -i k/ssh", 1, "the archive has lost states")
        .says("was never finished");
    s.assert_restores_with("-i k/ssh");
}

#[test]
fn a_long_history_is_summed_up_and_reads_at_every_state() {
    let s = sealed("");
    for night in 2..=36 {
        s.write("t/night", noise(night, 30_000)).ok(&format!("backup a.lzar t {KEY}"));
    }
    for night in 2..=36 {
        assert!(s.ok(&format!("cat a.lzar t/night --at {night} {KEY}")).stdout == noise(night, 30_000));
    }
    s.ok(&format!("prune a.lzar --keep-last 33 {KEY}"));
    s.assert_restores_with(KEY);
}

#[test]
fn a_recipient_is_added_by_a_state_and_removed_by_writing_the_archive_again() {
    let s = Sandbox::with_keys();
    let recipient = s.ok("keys new -o new.key").words();
    assert!(recipient.starts_with("age1pq1") && s.stat("new.key").mode() & 0o777 == 0o600);
    s.fails("keys new -o new.key", 1, "never replaced");
    s.ok(&format!("backup a.lzar t {TO} --exclude *.log"));
    s.fails(
        &format!("backup a.lzar t {KEY} --exclude *.log --recipient {recipient}"),
        1,
        "cannot read this archive",
    );
    s.ok(&format!("keys add a.lzar {KEY} --recipient {recipient}"));
    s.fails(&format!("keys add a.lzar {KEY} --recipient {recipient}"), 1, "already");
    s.write("t/doomed", "").ok("extract a.lzar -i new.key --update --delete").says("1 deleted");
    s.ok("backup a.lzar t -i new.key");
    s.assert_restores_with("-i new.key");
    assert_eq!(s.ok(&format!("keys list --json a.lzar {KEY}")).json()[0]["name"], s.text("k/age.pub").trim());
    for words in ["repack a.lzar -o b.lzar", "prune a.lzar --keep-last 2"] {
        s.ok(&format!("{words} {KEY}"));
    }
    s.ok("list b.lzar -i new.key");
    s.ok("keys append-key a.lzar -i new.key -o append.key");
    s.ok(&format!("prune a.lzar {KEY} --recipient {recipient}"));
    for old in [KEY, "--append-key append.key"] {
        s.fails(&format!("list a.lzar {old}"), 4, "wrong key");
    }
    s.ok("backup a.lzar t -i new.key");
    s.assert_restores_with("-i new.key");
}

#[test]
fn an_archive_is_encrypted_or_decrypted_only_when_that_is_asked_for() {
    let s = Sandbox::with_keys();
    s.ok("create a.lzar t");
    s.ok("repack a.lzar -o b.lzar --encrypt --passphrase-file k/passphrase");
    s.ok(&format!("prune a.lzar {TO}"));
    assert!(is_encrypted(&s, "a.lzar") && is_encrypted(&s, "b.lzar"));
    s.ok(&format!("keys append-key a.lzar {KEY} -o append.key"));
    let before = s.size("a.lzar");
    s.ok("backup a.lzar t --append-key append.key");
    assert!(s.size("a.lzar") < before + 3000);
    s.ok(&format!("repack a.lzar -o c.lzar {KEY} --decrypt"));
    s.ok(&format!("prune a.lzar {KEY} --decrypt"));
    assert!(!is_encrypted(&s, "c.lzar"));
    s.assert_restores();
    s.dir("void").fails("create --force b.lzar void", 1, "the one that it would replace stays");
}

#[test]
fn the_library_writes_no_plain_copy_unasked_and_shows_no_secret() {
    let s = sealed("");
    let keys =
        lzar::Keys::new().identity(s.read("k/age")).and_then(|keys| keys.passphrase("tisane")).unwrap();
    let options = lzar::Options::new().keys(keys.clone());
    let archive = lzar::Archive::open(s.path("a.lzar"), &options).unwrap();
    let mut writer =
        lzar::Writer::new(Vec::new(), &lzar::WriteOptions::new(), &lzar::Options::new()).unwrap();
    assert!(writer.add_archive(&archive).unwrap_err().to_string().contains("its copy would not be"));
    let shown = format!("{keys:?} {options:?} {archive:?} {:?}", lzar::WriteOptions::like(&archive).unwrap());
    assert!(
        shown.contains("Secrets { .. }") && !shown.contains("tisane") && !shown.contains("AGE-"),
        "{shown}"
    );
}

#[test]
fn a_key_in_the_wrong_place_is_named_and_never_shown() {
    let s = sealed("");
    let secret = s.text("k/age").lines().last().unwrap().to_owned();
    s.write("typo", secret.replacen('1', "1Q", 1))
        .write("crlf", format!("\u{feff}{}", s.text("k/age").replace('\n', " \r\n")));
    s.ok("list a.lzar -i crlf");
    for (words, cause) in [
        (format!("create b.lzar t --recipient {secret}"), "a private one"),
        (format!("list a.lzar -i {secret}"), "the key's file"),
        ("create b.lzar t --recipients-file k/age".into(), "a private one"),
        ("create b.lzar t --recipient k/age.pub".into(), "--recipients-file"),
        ("create b.lzar t --sign k/age".into(), "signing takes an SSH key"),
        ("list a.lzar -i k/age.pub".into(), "a public key"),
        ("list a.lzar -i typo".into(), "line 1"),
        ("list a.lzar --signers k/age".into(), "not an SSH public key"),
        ("list a.lzar -i /dev/zero".into(), "too long"),
    ] {
        assert!(!s.fails(&words, 2, cause).stderr.contains(&secret[20..40]));
    }
}

#[test]
fn delete_spares_the_key_that_opens_the_archive() {
    let s = Sandbox::with_keys();
    s.ok(&format!("backup a.lzar t {TO}"));
    s.rename("k/age", "t/key").ok("extract a.lzar -i t/key --update --delete");
    assert!(s.exists("t/key"));
}
