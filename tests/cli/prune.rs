//! `lzar prune`: which states stay, which bytes go, and what it refuses.

use crate::cli::support::{BERLIN, Sandbox, assert_same, holds, noise, prose};

/// A backup for each date, in Berlin's time. `t/night` holds its position, from 1.
fn dated(dates: &[&str]) -> Sandbox {
    let s = Sandbox::quick();
    for (night, date) in (1..).zip(dates) {
        let command =
            if date.is_empty() { "add a.lzar t".into() } else { format!("backup a.lzar t --date {date}") };
        s.write("t/night", format!("{night}")).lzar(&command).env("TZ", BERLIN).exits(0);
    }
    s
}

/// The nights that are left after `rules`.
fn kept(s: &Sandbox, zone: &str, rules: &str) -> String {
    s.lzar(&format!("prune a.lzar -o b.lzar --force {rules}")).env("TZ", zone).exits(0);
    let night =
        |state: &serde_json::Value| s.ok(&format!("cat b.lzar t/night --at {}", state["number"])).words();
    s.ok("log --json b.lzar").json().iter().map(night).collect::<Vec<_>>().join(" ")
}

#[test]
fn days_and_weeks_are_local_across_both_changes_of_daylight_saving() {
    // Both changes fall on a Sunday: of 23 hours in March, and of 25 in October.
    for [saturday, sunday, monday] in [["03-29", "03-30", "03-31"], ["10-25", "10-26", "10-27"]] {
        let times =
            [(saturday, "23:50"), (sunday, "00:10"), (sunday, "23:50"), (monday, "00:10"), (monday, "12:00")];
        let dates = times.map(|(day, time)| format!("2025-{day}T{time}"));
        let s = dated(&dates.each_ref().map(String::as_str));
        assert_eq!(kept(&s, BERLIN, "--keep-daily 9"), "1 3 5");
        assert_eq!(kept(&s, BERLIN, "--keep-daily 2"), "3 5");
        assert_eq!(kept(&s, BERLIN, "--keep-weekly 2"), "3 5");
        // While a rule is unfilled, the oldest state stays too.
        assert_eq!(kept(&s, BERLIN, "--keep-weekly 9"), "1 3 5");
        assert_eq!(kept(&s, "UTC0", "--keep-daily 3"), "2 4 5");
        assert_eq!(kept(&s, "UTC0", "--keep-weekly 2"), "4 5");
    }
}

#[test]
fn each_rule_is_counted_on_its_own_over_periods_that_have_a_state() {
    // The ISO week of 30 December 2024 ends on 5 January 2025.
    let s = dated(&[
        "2022-06-01",
        "",
        "2024-12-29",
        "2024-12-30",
        "2025-01-05",
        "2025-03-01",
        "2025-03-02T08:00",
        "2025-03-02T09:00",
    ]);
    for (rules, nights) in [
        ("--keep-last 3", "6 7 8"),
        ("--keep 1 --keep latest~2", "1 6 8"),
        ("--keep 2025-01-31", "5 8"),
        ("--keep-daily 3", "2 5 6 8"),
        ("--keep-weekly 3", "2 3 5 8"),
        ("--keep-monthly 3", "2 4 5 8"),
        ("--keep-yearly 3", "1 2 4 8"),
        ("--keep-daily 1 --keep-monthly 1 --keep-yearly 2", "2 4 8"),
        ("--keep-last 99", "1 2 3 4 5 6 7 8"),
    ] {
        assert_eq!(kept(&s, BERLIN, rules), nights, "{rules}");
    }
}

#[test]
fn kept_states_keep_their_dates_and_labels_under_new_numbers() {
    let s = dated(&["2025-01-01", "2025-01-02"]);
    s.ok("backup a.lzar t --date 2025-01-03T00:00Z --label third --recovery 5");
    s.chmod("a.lzar", 0o600).ok("backup a.lzar t");
    let before = s.ok("log --json a.lzar").json();
    let ran = s.ok("prune a.lzar --keep third").says("kept 2 of 4 states");
    assert!(ran.text().starts_with("keep      3 -> 1 "), "{}", ran.text());
    for (old, new) in before[2..].iter().zip(s.ok("log --json a.lzar").json()) {
        assert_eq!((&old["date"], &old["label"]), (&new["date"], &new["label"]));
    }
    assert_eq!(s.snapshot("")[std::path::Path::new("a.lzar")].mode, 0o600);
    assert_eq!(s.ok("info --json a.lzar").json()[0]["history"][0]["recovery"], 5);
    s.assert_restores();
}

#[test]
fn it_refuses_no_rule_wrong_dates_and_damage() {
    let refused = |s: &Sandbox, rules: &str, code, cause| {
        let before = s.snapshot("");
        s.fails(&format!("prune a.lzar {rules}"), code, cause);
        let untimed = |mut all: crate::cli::support::Snapshot| all.split_off(std::path::Path::new("a"));
        assert_same(&untimed(before), &untimed(s.snapshot("")));
    };
    let s = dated(&["2025-01-02", "2025-01-01", "2025-01-03"]);
    refused(&s, "", 2, "say which states to keep");
    refused(&s, "--keep-last 0", 2, "say which states to keep");
    refused(&s, "--keep-last 1", 1, "the dates run backwards");
    refused(&s, "--keep-daily 1 --force", 1, "the dates run backwards");
    refused(&s, "--keep nine --force", 1, "no state 'nine'");
    refused(&s, "--exclude t", 1, "no entry would be left");
    assert_eq!(kept(&s, BERLIN, "--keep-last 2"), "2 3");
    refused(&dated(&["2025-01-01", "2999-01-01"]), "--keep-daily 1", 1, "lies in the future");
    let s = Sandbox::quick();
    for night in 0..2 {
        s.write("t/file", noise(night, 20_000)).ok("backup a.lzar t");
    }
    let mut bytes = s.read("a.lzar");
    bytes[10_000] ^= 1;
    refused(s.write("a.lzar", bytes), "--keep-last 1", 3, "nothing was pruned");
}

#[test]
fn it_holds_the_lock() {
    let s = dated(&["2025-01-01", "2025-01-02"]);
    let held = std::fs::File::open(s.path("a.lzar")).unwrap();
    held.lock().unwrap();
    s.lzar("prune a.lzar --keep-last 1").exits(1);
    assert_eq!(s.ok("log --json a.lzar").json().len(), 2);
}

#[test]
fn dropped_states_free_their_bytes_and_later_backups_still_find_the_rest() {
    let s = Sandbox::quick();
    for night in 0..4 {
        s.write("t/stays", noise(9, 2_000_000))
            .write("t/goes", noise(night, 1_000_000))
            .ok("backup a.lzar t");
    }
    s.ok("prune a.lzar --keep-last 1");
    let pruned = s.size("a.lzar");
    assert!(pruned < 3_100_000, "{pruned}");
    s.rename("t/stays", "t/moved").ok("backup a.lzar t");
    assert!(s.size("a.lzar") < pruned + 2000);
    s.assert_restores();
}

#[test]
fn an_excluded_path_leaves_no_byte_in_any_state() {
    let (s, secrets) = (Sandbox::quick(), [noise(1, 64), noise(2, 64), noise(3, 64)]);
    s.write("t/large", noise(4, 2_000_000));
    for secret in &secrets {
        s.write("t/.env", secret).ok("backup a.lzar t --codec store");
    }
    s.ok("prune a.lzar --keep-last 2");
    assert!(holds(&s.read("a.lzar"), &secrets[0]), "the first prune leaves dead bytes");
    s.ok("repack a.lzar --exclude .env -o b.lzar");
    s.ok("prune a.lzar --exclude .env").says("kept 2 of 2");
    for bytes in [s.read("a.lzar"), s.read("b.lzar")] {
        assert!(!secrets.iter().any(|secret| holds(&bytes, &secret[..16])));
    }
    assert_eq!(s.ok("list a.lzar --at 1").words(), "t t/large");
    s.ok("extract a.lzar --update --delete");
    assert!(s.exists("t/.env"));
}

#[test]
fn kept_paths_that_share_excluded_content_are_named() {
    let s = Sandbox::new();
    s.write("t/secret", prose(1, 5000)).write("t/other", "o").ok("backup a.lzar t");
    s.rename("t/secret", "t/copy").ok("backup a.lzar t");
    for words in ["repack a.lzar -o b.lzar", "prune a.lzar"] {
        let said = s.ok(&format!("{words} -q --exclude secret")).says("t/copy: it stays").stderr;
        assert_eq!(said.lines().count(), 1, "{said}");
    }
    s.assert_restores();
}

#[test]
fn a_long_history_is_whole_after_a_prune_and_can_be_added_to() {
    let (s, mut snapshots) = (Sandbox::quick(), Vec::new());
    for night in 0..45 {
        s.write(format!("t/{}", night % 7), noise(night, 12_000)).ok("backup a.lzar t");
        snapshots.push(s.snapshot("t"));
    }
    s.ok("prune a.lzar --keep-last 37");
    for night in 45..50 {
        s.write("t/late", noise(night, 12_000)).ok("backup a.lzar t");
        snapshots.push(s.snapshot("t"));
    }
    s.assert_restores();
    for (number, expected) in (1..).zip(&snapshots[8..]) {
        s.ok(&format!("extract a.lzar --at {number} -C out --update --delete"));
        assert_same(expected, &s.snapshot("out/t"));
    }
}
