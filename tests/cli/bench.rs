//! `lzar bench` and `lzar analyze`, run as a user runs them.
use std::fs;

use serde_json::Value;
use tempfile::TempDir;

const ODD_NAME: &str = "<a&b>\x1b.txt";

fn files() -> TempDir {
    let dir = TempDir::new().unwrap();
    for (name, content) in [("abc", "abc".repeat(100)), ("empty", String::new()), (ODD_NAME, "xy".repeat(99))]
    {
        fs::write(dir.path().join(name), content).unwrap();
    }
    dir
}

/// Checks the exit code, and gives standard output and standard error.
fn lzar(dir: &TempDir, args: &str, code: i32) -> (String, String) {
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_lzar"));
    let output = command.current_dir(dir).args(args.split(' ')).output().unwrap();
    assert_eq!(output.status.code(), Some(code), "{output:?}");
    (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap())
}

fn objects(dir: &TempDir, args: &str) -> Vec<Value> {
    lzar(dir, args, 0).0.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn bench_gives_each_codecs_own_output_size() {
    let rows = objects(&files(), "bench --json --codec lzw:full=age,bits=9 --codec store abc empty");
    let lzw =
        lzar::Registry::new().chain("lzw:bits=9").unwrap().encode("abc".repeat(100).as_bytes()).unwrap();
    let brief = |row: &Value| {
        ["file", "codec", "input_bytes", "output_bytes"].map(|key| row[key].to_string()).join(" ")
    };
    assert_eq!(brief(&rows[0]), format!(r#""abc" "lzw:full=age,bits=9" 300 {}"#, lzw.bytes().len()));
    assert_eq!(brief(&rows[1]), r#""abc" "store" 300 300"#);
    assert_eq!(brief(&rows[3]), r#""empty" "store" 0 0"#);
    assert!(rows.iter().all(|row| row["encode_seconds"].is_f64() && row["decode_seconds"].is_f64()));
}

#[test]
fn bench_runs_every_codec_unless_told() {
    let dir = files();
    let column = |args, key| objects(&dir, args).iter().map(|row| row[key].clone()).collect::<Vec<_>>();
    let mut names = column("codecs --json", "name");
    // A codec is listed once for each version.
    names.dedup();
    assert_eq!(column("bench --json abc", "codec"), names);
}

#[test]
fn a_missing_file_does_not_stop_the_rest() {
    for command in ["bench --codec store", "analyze"] {
        let (out, err) = lzar(&files(), &format!("{command} missing empty {ODD_NAME}"), 1);
        assert_eq!(err, "lzar: missing: No such file or directory\n");
        assert!(out.contains(r"<a&b>\x1b.txt") && !out.contains("NaN") && !out.contains("inf"), "{out}");
    }
}

#[test]
fn wrong_options_are_wrong_usage() {
    for (args, message) in [
        ("bench --codec lzw:bits=8 abc", "bits takes 9..24"),
        ("bench --codec lzw:code=flatt abc", "did you mean 'flat'?"),
        ("analyze --window 1 abc", "the window must be at least 2"),
        ("analyze --min-match 1 abc", "2..=256"),
    ] {
        let (out, err) = lzar(&files(), args, 2);
        assert!(out.is_empty() && err.contains(message), "{args}: {err}");
    }
}

#[test]
fn the_plot_keeps_names_as_text_and_replaces_nothing_unasked() {
    let dir = files();
    let args = format!("bench --codec store --codec lzw --plot out.svg {ODD_NAME}");
    lzar(&dir, &args, 0);
    let svg = fs::read_to_string(dir.path().join("out.svg")).unwrap();
    assert!(svg.contains(r"&lt;a&amp;b&gt;\x1b.txt") && !svg.contains("NaN"), "{svg}");
    assert_eq!((svg.matches("<circle").count(), svg.matches("<polyline").count()), (4, 2));
    assert!(lzar(&dir, &args, 1).1.contains("--force"));
    lzar(&dir, &format!("{args} --force"), 0);
    assert!(lzar(&dir, "bench --plot none.svg empty", 1).1.contains("nothing to plot"));
    assert!(!dir.path().join("none.svg").exists());
}

#[test]
fn analyze_counts_a_known_parse() {
    let dir = files();
    let rows = objects(&dir, "analyze --json abc empty");
    let counts =
        |row: &Value| ["literals", "phrases", "displacement_bits"].map(|key| row[key].as_u64().unwrap());
    assert_eq!([counts(&rows[0]), counts(&rows[1])], [[3, 1, 2], [0, 0, 0]]);
    // Three literals out of four items, and the one bit of displacement 3 below its top bit.
    let limit = (3.0 * (8.0 + (4.0f64 / 3.0).log2()) + 1.0) / 300.0;
    assert!((rows[0]["limit_bits_per_byte"].as_f64().unwrap() - limit).abs() < 1e-9);
    assert_eq!(counts(&objects(&dir, "analyze --json --window 3 abc")[0]), [300, 0, 0]);
}

#[test]
#[ignore = "needs LZAR_CORPUS"]
fn analyze_approaches_fenwicks_tables() {
    let corpus = std::env::var_os("LZAR_CORPUS").expect("LZAR_CORPUS names the corpus");
    let dir = files();
    for (file, phrases, limit) in [("bib", 14_279.0, 2.80), ("paper1", 7_460.0, 2.94)] {
        fs::copy(std::path::Path::new(&corpus).join("calgary").join(file), dir.path().join(file)).unwrap();
        let row = &objects(&dir, &format!("analyze --json {file}"))[0];
        for (key, theirs) in [("phrases", phrases), ("limit_bits_per_byte", limit)] {
            assert!((row[key].as_f64().unwrap() / theirs - 1.0).abs() < 0.04, "{row}");
        }
    }
}

#[test]
fn the_memory_limit_bounds_files_and_codecs() {
    let dir = files();
    for command in ["bench --codec store", "analyze"] {
        let (out, err) = lzar(&dir, &format!("{command} --memory-limit 1M /dev/zero abc"), 4);
        assert!(
            err.contains("/dev/zero: reading it whole needs more memory") && out.contains("abc"),
            "{err}"
        );
    }
    let (out, err) = lzar(&dir, "bench --memory-limit 1K --codec zstd --codec store abc", 4);
    assert!(err.contains("abc: zstd needs more memory") && out.contains("store"), "{err}");
}
