//! Looking back: states by date, `log`, and `diff --from`.

use serde_json::json;

use crate::cli::support::{BERLIN, Sandbox};

/// Four nights around a change of daylight saving. `t/night` holds each one's number.
fn nights() -> Sandbox {
    let s = Sandbox::new();
    s.write("t/early", "e").write("t/same", "s");
    for (night, date) in (1..).zip(["03-29T23:30", "03-30T00:30", "03-30T23:30", "03-31T00:30"]) {
        match night {
            3 => s.remove("t/early"),
            4 => s.write("t/late", "late"),
            _ => &s,
        };
        s.write("t/night", night.to_string()).touch("t", 1, 0);
        s.lzar(&format!("backup a.lzar t --date 2025-{date}")).env("TZ", BERLIN).exits(0);
    }
    s
}

#[test]
fn a_state_is_found_by_its_date_or_counted_from_the_last() {
    let s = nights();
    let at = |name: &str| s.lzar("cat a.lzar t/night --at").arg(name).env("TZ", BERLIN);
    for (name, night) in [
        ("latest", "4"),
        ("latest~0", "4"),
        ("latest~3", "1"),
        ("2025-03-29", "1"),
        ("2025-03-30", "3"),
        ("2025-03-30 23:29:59", "2"),
        ("2025-03-30T21:30Z", "3"),
        ("2025-03-30T22:29Z", "3"),
        ("2999-01-01", "4"),
        ("9999-12-31", "4"),
        ("9999-12-31T23:59:59Z", "4"),
        ("now", "4"),
    ] {
        assert_eq!(at(name).exits(0).text(), night, "{name}");
    }
    at("latest~4").exits(1).says("the last is state 4");
    at("2025-03-28").exits(1).says("the oldest date is 2025-03-29 23:30:00");
    s.write("t/night", "5").ok("add a.lzar t --label 2025-03-29");
    assert_eq!(at("2025-03-29").exits(0).text(), "5");
    s.fails("backup a.lzar t --date yesterday", 2, "not a date");
    for date in ["9999-12-31T23:59:59Z", "9999-01-01T00:00Z", "0000-12-31T23:59Z", "-009999-01-01"] {
        s.fails(&format!("backup a.lzar t --date={date}"), 2, "the years 1 to 9998");
    }
    for (name, date) in [("first", "0001-01-01T00:00Z"), ("last", "9998-12-31T23:59:59Z")] {
        s.ok(&format!("backup {name}.lzar t --date {date}"));
        assert_eq!(s.ok(&format!("cat {name}.lzar t/night --at {date}")).text(), "5");
    }
}

#[test]
fn a_path_that_the_state_lacks_is_traced_to_the_last_that_has_it() {
    let s = nights();
    for command in ["cat a.lzar t/early", "list a.lzar t/early", "extract a.lzar -C out t/early"] {
        s.fails(command, 1, "the last that has it is state 2").says("--at 2");
    }
    s.fails("cat a.lzar --at 1 t/late", 1, "--at 4");
    assert!(!s.lzar("cat a.lzar t/never").exits(1).stderr.contains("--at"));
}

#[test]
fn log_counts_what_each_state_changed() {
    let s = nights();
    let log = s.lzar("log --json a.lzar").env("TZ", BERLIN).exits(0).json();
    let counts: Vec<_> =
        log.iter().map(|it| json!([it["number"], it["added"], it["changed"], it["removed"]])).collect();
    assert_eq!(json!(counts), json!([[1, 4, 0, 0], [2, 0, 1, 0], [3, 0, 1, 1], [4, 1, 1, 0]]));
    let date =
        |state: usize| log[state]["date"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().to_string();
    assert_eq!([date(0), date(2)], ["2025-03-29T22:30:00Z", "2025-03-30T21:30:00Z"]);
    assert!(log[0]["label"].is_null());
    assert!(log.iter().map(|it| it["archive_bytes"].as_u64().unwrap()).sum::<u64>() <= s.size("a.lzar"));
    assert_eq!(s.ok("log a.lzar").text().lines().count(), 5);
    assert_eq!(s.ok("log - <a.lzar").text(), s.ok("log a.lzar").text());
    s.ok("create b.lzar t");
    assert!(s.ok("log --json b.lzar").json()[0]["date"].is_null());
}

#[test]
fn log_of_a_path_has_the_states_that_changed_it() {
    let s = nights();
    let changes = |path: &str| {
        let log = s.ok(&format!("log --json a.lzar {path}")).json();
        json!(log.iter().map(|it| json!([it["number"], it["change"], it["size"]])).collect::<Vec<_>>())
    };
    assert_eq!(changes("t/early"), json!([[1, "added", 1], [3, "removed", 0]]));
    assert_eq!(changes("./t/same"), json!([[1, "added", 1]]));
    assert_eq!(
        changes("t/"),
        json!([[1, "added", 3], [2, "changed", 3], [3, "changed", 2], [4, "changed", 6]])
    );
    s.fails("log a.lzar t/ear", 1, "no state has it");
}

#[test]
fn log_sees_each_state_of_a_history_that_is_summed_up() {
    let s = Sandbox::quick();
    for night in 1..=40 {
        s.write(format!("t/{}", night % 3), crate::cli::support::noise(night, 20_000)).ok("backup a.lzar t");
    }
    let log = s.ok("log --json a.lzar t/1").json();
    assert!(log.iter().map(|it| it["number"].as_u64().unwrap()).eq((1..=40).step_by(3)));
}

#[test]
fn two_states_are_compared_without_the_disk() {
    let s = nights();
    s.write("t/same", "s").chmod("t/same", 0o600).touch("t", 1, 0).ok("backup a.lzar t");
    s.remove("t");
    let changes = |words: &str| {
        let found = s.lzar(&format!("diff --json a.lzar {words}")).exits(1).json();
        json!(found.iter().map(|it| json!([it["path"], it["change"], it["content"]])).collect::<Vec<_>>())
    };
    assert_eq!(changes("--from latest~1"), json!([["t/same", "changed", false]]));
    assert_eq!(changes("--from 2 --at 3 t/night"), json!([["t/night", "changed", true]]));
    assert_eq!(changes("--from 4 --at 1 --exclude night")[0][1], "added");
    assert_eq!(changes("--from 1 --at 4 t/early")[0][1], "removed");
    assert_eq!(s.ok("diff a.lzar --from 1 --at 4 t/same").text(), "");
    s.fails("diff a.lzar --from 9", 1, "no state '9'");
}

#[test]
fn a_label_does_not_take_the_place_of_latest() {
    let s = Sandbox::quick();
    s.write("t/f", "old").ok("backup a.lzar t --job j --label latest");
    s.write("t/f", "newer").ok("backup a.lzar t --job j");
    for words in ["", "--job j", "--at latest"] {
        assert_eq!(s.ok(&format!("cat a.lzar t/f {words}")).text(), "newer");
    }
}
