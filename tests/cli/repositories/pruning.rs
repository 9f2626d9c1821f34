//! Pruning in place.

use serde_json::json;

use super::{nights, objects, size, states};
use crate::cli::support::{Sandbox, holds, noise, prose};

/// Makes all objects two days older.
fn age(s: &Sandbox) {
    s.shell("find r -type f -exec touch -r {} -d '-2 days' {} ';'").exits(0);
}

#[test]
fn packs_are_condemned_first_and_deleted_after_the_time_of_grace() {
    let s = nights(4, "");
    let before = size(&s, "r");
    s.ok("prune r/ --keep-last 1 --dry-run").says("would keep 1 of 4");
    assert_eq!(size(&s, "r"), before);
    s.ok("prune r/ --keep-last 1").says("after the time of grace");
    s.ok("prune r/ --keep-last 1");
    assert!(size(&s, "r") > before && states(&s, "r/") == 1);
    age(&s);
    s.ok("prune r/ --keep-last 1 --grace 3d");
    assert!(size(&s, "r") > before);
    s.ok("prune r/ --keep-last 1");
    assert!(size(&s, "r") < 400_000 && objects(&s, "r/condemned").is_empty());
    s.assert_extracts("r/");
    s.ok("verify r/");
}

#[test]
fn a_backup_takes_nothing_from_a_condemned_pack() {
    let s = nights(2, "");
    s.ok("prune r/ --keep-last 1");
    s.write("t/back", noise(101, 300_000)).ok("backup r/ t").says("-> 29");
    s.ok("prune r/ --grace 0s");
    s.assert_extracts("r/");
}

#[test]
fn a_block_that_is_mostly_dead_is_thinned_again_and_again() {
    let s = Sandbox::quick();
    (0..40).for_each(|file| _ = s.write(format!("t/{file}"), noise(file, 20_000)));
    s.ok("backup r/ t --codec zstd");
    for (gone, most) in [(0..20, 420_000), (25..38, 160_000)] {
        gone.for_each(|file| _ = s.remove(&format!("t/{file}")));
        s.ok("backup r/ t");
        let state = objects(&s, "r/states");
        s.ok("prune r/ --keep-last 1 --grace 0s");
        assert!(size(&s, "r") < most && state.contains(&objects(&s, "r/states")[0]), "{}", size(&s, "r"));
        s.assert_extracts("r/");
        s.ok("verify r/");
    }
    s.write("t/again", noise(22, 20_000)).ok("backup r/ t");
    assert!(size(&s, "r") < 165_000);
}

#[test]
fn a_little_waste_moves_nothing_and_many_small_packs_are_merged() {
    let s = Sandbox::quick();
    s.write("t/large", noise(1, 4 << 20));
    for night in 0..60 {
        s.write(format!("t/{night}"), prose(night, 1000))
            .write("t/changing", prose(night + 100, 100))
            .ok("backup r/ t");
    }
    let large = objects(&s, "r/content").remove(0);
    s.ok("prune r/ --keep-last 30 --grace 0s");
    assert!(
        s.exists(&large) && objects(&s, "r/content").len() <= 3 && objects(&s, "r/metadata").len() <= 3,
        "{}",
        s.names("r")
    );
    let settled = s.names("r");
    s.ok("prune r/ --keep-last 30 --grace 0s");
    assert_eq!(s.names("r"), settled);
    s.assert_extracts("r/");
}

#[test]
fn the_packs_of_an_interrupted_backup_are_spared_for_the_time_of_grace() {
    let s = nights(1, "");
    let first = objects(&s, "r/states");
    s.write("t/new", noise(7, 500_000)).ok("backup r/ t");
    objects(&s, "r/states").iter().filter(|it| !first.contains(it)).for_each(|state| _ = s.remove(state));
    s.forget().ok("prune r/ --keep-last 1");
    assert!(objects(&s, "r/condemned").is_empty());
    age(&s);
    s.ok("prune r/ --keep-last 1").says("after the time of grace");
}

#[test]
fn hours_and_durations_are_rules() {
    let s = Sandbox::archived();
    for date in ["01T10:05", "02T08:00", "02T09:10", "02T09:50", "02T11:00"] {
        s.ok(&format!("backup r/ t --job j --date 2020-01-{date}"));
    }
    let kept = |rule| {
        json!(Vec::from_iter(
            s.ok(&format!("prune r/ {rule} --dry-run --json")).json().iter().map(|it| &it["kept"])
        ))
    };
    assert_eq!(kept("--keep-hourly 2"), json!([false, false, false, true, true]));
    assert_eq!(kept("--keep-within 3h"), json!([false, true, true, true, true]));
    let last = s.ok("prune r/ --keep-within 0s --json").json().pop().unwrap();
    assert_eq!(
        json!(["number", "job", "reasons"].map(|key| &last[key])),
        json!([5, "j", ["last", "within"]])
    );
    s.fails("prune r/ --keep-within 6m", 2, "not a duration");
}

#[test]
fn a_removed_secret_leaves_every_object_at_once() {
    let (s, secret) = (Sandbox::quick(), noise(9, 4000));
    s.write("t/unmistakable.env", &secret).write("t/kept", noise(1, 100_000)).ok("backup r/ t");
    let edited = [&secret[..], &noise(10, 20_000)].concat();
    s.write("t/unmistakable.env", edited).write("t/more", noise(2, 5000)).ok("backup r/ t");
    s.ok("backup r/ t/kept --job other");
    let is_stored = || objects(&s, "r").iter().any(|path| holds(&s.read(path), &secret[100..132]));
    s.fails("prune r/ --exclude *.typo", 1, "in no state");
    s.shell("cp -a r later").exits(0);
    s.ok("prune later/ --exclude *.env --grace 2d").says("until a prune after");
    assert!(is_stored());
    s.ok("prune r/ --exclude *.env").says("removing t/unmistakable.env");
    assert!(!is_stored() && states(&s, "r/") == 3 && size(&s, "r") < 120_000);
    s.fails("log r/ *.env", 1, "no state has it");
    assert!(s.ok("cat r/ t/kept --at 1").stdout == noise(1, 100_000));
    s.ok("verify r/");
}

#[test]
fn a_revision_whose_packs_are_gone_does_not_hide_the_whole_state() {
    let s = nights(1, "");
    s.shell("cp -a r scrubbed").exits(0);
    s.ok("prune scrubbed/ --exclude diary");
    s.shell("cp scrubbed/states/* r/states").exits(0);
    s.assert_extracts("r/");
    s.ok("prune r/ --grace 0s");
    assert_eq!(objects(&s, "r/states").len(), 1);
    s.assert_extracts("r/");
}

#[test]
fn nothing_is_dropped_for_a_state_that_is_not_whole() {
    let s = nights(1, "");
    let before = objects(&s, "r/content");
    s.write("t/big", noise(5, 9000)).ok("backup r/ t");
    objects(&s, "r/content").iter().filter(|it| !before.contains(it)).for_each(|pack| _ = s.remove(pack));
    s.fails("prune r/ --keep-last 1 --grace 0s", 3, "needs a pack that is missing");
    assert_eq!(states(&s, "r/"), 2);
    s.lzar("backup r/ t").ends();
    s.ok("prune r/ --keep-last 1 --grace 0s");
    s.assert_extracts("r/");
}

#[test]
fn another_output_leaves_the_repository_as_it_is() {
    let s = nights(3, "");
    let before = s.names("r");
    s.remove("t/diary");
    for output in ["kept/", "kept.lzar"] {
        s.ok(&format!("prune r/ --keep-last 2 --exclude diary -o {output}"));
        assert_eq!(states(&s, output), 2);
        assert!(s.ok(&format!("cat {output} t/big --at 1")).stdout == noise(102, 300_000));
        s.fails(&format!("log {output} t/diary"), 1, "no state has it");
        s.fails(&format!("prune r/ --keep-last 1 -o {output}"), 1, "exists");
    }
    assert_eq!(s.names("r"), before);
}

#[test]
fn a_purge_removes_what_is_left_of_dropped_states_and_of_killed_writers() {
    for archive in ["r/", "r/a.lzar"] {
        let (s, secret) = (Sandbox::quick(), noise(9, 2000));
        s.dir("r")
            .write("t/.env", &secret)
            .write("t/data", noise(1, 2 << 20))
            .ok(&format!("backup {archive} t --codec store"));
        s.remove("t/.env").ok(&format!("backup {archive} t"));
        s.ok(&format!("prune {archive} --keep-last 1 --grace 0s"));
        let is_stored = || objects(&s, "r").iter().any(|path| holds(&s.read(path), &secret[100..132]));
        assert!(is_stored());
        s.fails(&format!("prune {archive} --exclude .env"), 1, "--purge");
        (archive == "r/").then(|| s.write("r/content/.lzar-0123.partial", &secret));
        s.ok(&format!("prune {archive} --purge"));
        assert!(!is_stored());
        s.assert_extracts(archive);
    }
}

#[test]
fn a_damaged_thinned_block_is_read_from_the_whole_one() {
    let s = Sandbox::quick();
    s.write("t/a", noise(1, 100_000)).write("t/b", noise(2, 100_000)).ok("backup r/ t --codec zstd");
    s.remove("t/a").ok("backup r/ t");
    s.ok("prune r/ --keep-last 1");
    s.flip(&objects(&s, "r/content")[1], 50_000).assert_extracts("r/");
    assert!(s.lzar("verify r/").exits(3).text().contains("no file is lost; `lzar repair r/` mends it"));
}
