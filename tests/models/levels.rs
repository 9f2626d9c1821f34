//! The levels, in lzar's own format and in those of other tools.

use super::{codecs_in, mixed_tree};

#[test]
fn each_level_restores_and_the_higher_ones_are_smaller() {
    let s = mixed_tree();
    let sizes = ["-1", "-3", "-5", "-7", "-8", "-9", "--ultra"].map(|level| {
        s.ok(&format!("create --force a.lzar t {level}"));
        s.ok("diff a.lzar");
        assert!(codecs_in(&s, "a.lzar").contains("audio"), "{level}");
        s.size("a.lzar")
    });
    // In so few bytes, zstd's own levels may tie.
    assert!(sizes.is_sorted_by(|a, b| a + a / 1000 >= *b) && sizes[6] < sizes[0] * 9 / 10, "{sizes:?}");
}

#[test]
fn a_level_has_several_spellings_and_later_states_keep_it() {
    let s = mixed_tree();
    let made = |flags: &str| {
        s.ok(&format!("create --force a.lzar t/prose.txt {flags}"));
        s.read("a.lzar")
    };
    for spellings in [["-1", "--fast"], ["--level 3", ""], ["--best", "-9"], ["--level=6", "-q6"]] {
        assert!(made(spellings[0]) == made(spellings[1]), "{spellings:?}");
    }
    s.ok("repack a.lzar -o b.lzar");
    s.ok("repack a.lzar -o c.lzar -2");
    assert!(s.size("b.lzar") < s.size("a.lzar") + 50 && s.size("b.lzar") + 200 < s.size("c.lzar"));
    for wrong in ["--level 0", "--level 10", "-1 -9", "-19", "-11", "-5 --best", "-4 --codec lz4", "-0"] {
        s.lzar(&format!("create d.lzar t {wrong}")).exits(2);
    }
}

#[test]
fn zips_and_tars_take_levels() {
    let s = mixed_tree();
    for name in ["a.zip", "a.tar.gz", "a.tar.zst", "a.tar.xz"] {
        let sizes = [1, 6].map(|level| {
            s.ok(&format!("create --force -{level} {name} t/orders.csv"));
            assert!(s.ok(&format!("cat {name} t/orders.csv")).text() == s.text("t/orders.csv"));
            s.size(name)
        });
        assert!(sizes[1] < sizes[0], "{name}: {sizes:?}");
    }
    s.fails("create -5 a.tar t", 2, "is not compressed");
}

#[test]
fn bench_packs_a_directory_at_each_level_or_with_each_codec() {
    let s = mixed_tree();
    s.dir("small").rename("t/prose.txt", "small/prose.txt");
    let rows = s.ok("bench --json small").json();
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| row["codec"].as_str().unwrap())).join(" "),
        "-1 -2 -3 -4 -5 -6 -7 -8 -9"
    );
    s.ok("create a.lzar -C small .");
    assert!(rows[2]["input_bytes"] == 60_000 && rows[2]["output_bytes"] == s.size("a.lzar"), "{}", rows[2]);
    let rows = s.ok("bench --json --codec lz4 --codec store small").json();
    assert!(rows.len() == 2 && rows[1]["output_bytes"].as_u64() > Some(60_000));
}
