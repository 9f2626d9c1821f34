//! Which entries a reading command takes, and where they go.

use crate::support::{Sandbox, WAYS};

#[test]
fn paths_patterns_and_exclusions_select_the_same_everywhere() {
    let s = Sandbox::archived();
    let cases = [
        ("t/sub", "t/sub t/sub/c.txt"),
        ("./t//sub/", "t/sub t/sub/c.txt"),
        ("/t/a.txt t/a.txt", "t/a.txt"),
        ("t/sub/c.txt t/sub", "t/sub t/sub/c.txt"),
        (".", "t t/a.txt t/b.rs t/sub t/sub/c.txt"),
        ("*.txt", "t/a.txt t/sub/c.txt"),
        ("t/[ab].*", "t/a.txt t/b.rs"),
        ("t/{b.rs,su?}", "t/b.rs t/sub t/sub/c.txt"),
        ("--exclude sub", "t t/a.txt t/b.rs"),
        ("--exclude *.txt --exclude b.rs", "t t/sub"),
        ("t/sub --exclude ./sub", "t/sub t/sub/c.txt"),
        ("*.txt --exclude /t/sub/", "t/a.txt"),
    ];
    for ((words, expected), way) in cases.into_iter().flat_map(|case| WAYS.map(|way| (case, way))) {
        assert_eq!(s.ok(&format!("list {way} {words}")).words(), expected);
        let ran = s.ok(&format!("extract -v {way} -C out {words}"));
        let mut named: Vec<_> = ran.stderr.lines().filter(|line| !line.starts_with("lzar: ")).collect();
        named.sort_unstable();
        assert_eq!(named.join(" "), expected, "{way} {words}");
        for file in ["t/a.txt", "t/b.rs", "t/sub/c.txt"] {
            assert_eq!(s.exists(&format!("out/{file}")), expected.contains(file), "{way} {words}");
        }
        s.remove("out");
    }
}

#[test]
fn a_path_that_selects_nothing_is_an_error_and_the_rest_is_done() {
    let s = Sandbox::archived();
    for (way, missing) in WAYS.into_iter().flat_map(|way| ["t/su", "sub", "*.zip"].map(|name| (way, name))) {
        let cause = format!("{missing}: not in the archive");
        assert_eq!(s.fails(&format!("list {way} {missing} t/b.rs"), 1, &cause).words(), "t/b.rs");
        assert_eq!(s.fails(&format!("cat {way} {missing} t/b.rs"), 1, &cause).text(), "beta");
        s.fails(&format!("diff {way} {missing}"), 1, &cause);
        s.fails(&format!("extract {way} -C out {missing} t/b.rs"), 1, &cause);
        assert_eq!(s.names("out"), "t t/b.rs");
        s.remove("out");
    }
}

#[test]
fn strip_components_shortens_paths_after_selection() {
    let s = Sandbox::new();
    s.write("t/x/a", "1").link("t/x/twin", "t/x/a").write("t/y/a", "2").write("t/top", "3");
    s.ok("create a.lzar t");
    for way in WAYS {
        let extract = format!("extract {way} -C out --strip-components");
        s.ok(&format!("{extract} 1"));
        assert_eq!(s.names("out"), "top x x/a x/twin y y/a");
        crate::support::assert_same(&s.snapshot("t/x"), &s.snapshot("out/x"));
        s.remove("out").ok(&format!("{extract} 2 t/y"));
        assert_eq!(s.text("out/a"), "2");
        s.remove("out").fails(&format!("{extract} 2 --overwrite"), 1, "t/y/a: another entry takes its place");
        assert_eq!([s.names("out"), s.text("out/a")], ["a twin", "1"]);
        s.remove("out").ok(&format!("{extract} 3")).says("extracted 0 entries");
        s.remove("out");
    }
}

#[test]
fn max_size_counts_what_is_selected_holes_included() {
    let s = Sandbox::new();
    s.write("t/small", [0; 1024]).sparse("t/hole", 1 << 20, &[]).ok("create a.lzar t");
    for way in WAYS {
        s.fails(&format!("extract {way} -C out --max-size 1M"), 4, "--max-size");
        assert!(!s.exists("out/t/small"));
        s.ok(&format!("extract {way} -C small --max-size 1K t/small"));
        s.ok(&format!("extract {way} -C all --max-size 1025k"));
        s.remove("small").remove("all");
    }
}
