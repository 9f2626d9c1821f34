//! Files reach their models from every input, and keep them when an archive is written again.

use super::{codecs_in, file, kinds, mixed_tree};
use crate::cli::support::{Sandbox, noise, prose};

const ALL: &str = "audio json numbers table zstd";

#[test]
fn the_default_gives_each_kind_its_model_and_says_so() {
    let s = mixed_tree();
    let said = s.ok("create -v a.lzar t");
    s.assert_restores();
    let kinds = kinds(&s, "a.lzar");
    let content = ["stereo.wav", "events.jsonl", "sea.nc", "orders.csv", "prose.txt"]
        .map(|name| s.size(&format!("t/{name}")));
    assert_eq!(codecs_in(&s, "a.lzar"), ALL);
    assert!(kinds.iter().map(|kind| kind.1).eq(content));
    let stored: u64 = kinds.iter().map(|kind| kind.2).sum();
    assert!((stored..stored + 2000).contains(&s.size("a.lzar")));
    let info = s.ok("info a.lzar");
    let lines = Vec::from_iter(info.text().lines().filter(|line| line.contains(" -> ")));
    assert_eq!(lines.len(), 5);
    lines.into_iter().fold(said, |said, line| said.says(line));
}

#[test]
fn a_tar_a_zip_and_standard_input_get_the_same_models() {
    let s = mixed_tree();
    s.ok("create t.tar t");
    s.ok("create t.zip t");
    for (words, codecs) in [
        ("create --force b.lzar --from-tar t.tar", ALL),
        ("convert --force t.zip b.lzar", ALL),
        ("create --force b.lzar --stdin-name dump <t/orders.csv", "table"),
    ] {
        s.ok(words);
        assert_eq!(codecs_in(&s, "b.lzar"), codecs, "{words}");
    }
}

#[test]
fn the_bytes_depend_neither_on_threads_nor_on_vector_instructions() {
    let s = mixed_tree();
    s.write(
        "t/program",
        Vec::from_iter(
            noise(1, 100_000).iter().map(|pick| b"\xE8\xE9\x0F\x8B\x05\0\0\xFF"[usize::from(pick % 8)]),
        ),
    );
    for level in ["-3", "-7"] {
        let flags = format!("{level} --block-size 100k --codec-for program=x86:planes=true+zstd");
        s.ok(&format!("create --force a.lzar t {flags} --threads 4"));
        s.lzar(&format!("create --force b.lzar t {flags} --threads 1")).env("LZAR_NO_SIMD", "1").exits(0);
        assert!(s.read("a.lzar") == s.read("b.lzar"), "{level}");
        s.lzar("verify a.lzar").env("LZAR_NO_SIMD", "1").exits(0);
    }
}

#[test]
fn a_few_small_files_stay_in_the_general_block_and_many_get_their_model() {
    let (s, records) = (Sandbox::quick(), file("events.jsonl", 24_000));
    let lines = Vec::from_iter(records.split_inclusive(|&byte| byte == b'\n'));
    for (count, codecs) in [(5, "zstd"), (600, "json zstd")] {
        lines
            .chunks(20)
            .take(count)
            .enumerate()
            .for_each(|(at, lines)| _ = s.write(format!("t/{at:03}.json"), lines.concat()));
        s.round_trip("");
        assert_eq!(codecs_in(&s, "a.lzar"), codecs);
    }
}

#[test]
fn a_file_that_only_looks_like_its_kind_gets_what_suits_it() {
    let (s, header) = (Sandbox::quick(), file("stereo.wav", 30_000)[..56].to_vec());
    for (content, codec) in [(prose(1, 600_000), "zstd"), (noise(1, 600_000), "store")] {
        s.write("t/not.wav", [&header[..], &content].concat()).round_trip("");
        assert_eq!(codecs_in(&s, "a.lzar"), codec);
    }
}

#[test]
fn a_recording_that_loops_gets_the_codec_that_finds_its_copies() {
    let (s, wav) = (Sandbox::quick(), file("stereo.wav", 30_000));
    s.write("t/loop.wav", [&wav[..56], &wav[56..100_056].repeat(14)].concat()).round_trip("--no-dedup");
    assert!(s.size("a.lzar") < 100_000, "{}", s.size("a.lzar"));
}

#[test]
fn dumps_with_a_statement_for_each_row_and_padded_numbers_are_tables() {
    let (s, digits) = (Sandbox::quick(), noise(1, 5000));
    let statement =
        |(id, digit): (usize, &u8)| format!("INSERT INTO t VALUES({id},'a b',{digit},{});\n", id / 7);
    let padded = |(id, digit): (usize, &u8)| format!("{id:6} {digit:4} {:5} 0.{:06}\n", id % 120, id * 37);
    for line in [statement, padded] {
        s.write("t/rows", digits.iter().enumerate().map(line).collect::<String>()).round_trip("");
        assert_eq!(codecs_in(&s, "a.lzar"), "table");
    }
}

#[test]
fn additions_repacks_and_prunes_keep_each_kind() {
    let (s, wav) = (mixed_tree(), file("surround.wav", 20_000));
    s.write("t/long.wav", &wav)
        .write("t/gone.bin", noise(1, 900_000))
        .ok("backup a.lzar t --block-size 400k");
    let edited = [&wav[..400_000], &wav[400_018..]].concat();
    s.remove("t/gone.bin")
        .write("t/long.wav", edited)
        .write("t/more.csv", file("excel.csv", 4000))
        .ok("backup a.lzar t");
    s.ok("create fresh.lzar t --block-size 400k");
    s.ok("repack a.lzar -o repacked.lzar");
    s.ok("prune a.lzar --keep-last 1");
    s.assert_restores();
    for archive in ["repacked.lzar", "a.lzar"] {
        assert_eq!(codecs_in(&s, archive), ALL);
        for (kind, fresh) in kinds(&s, archive).into_iter().zip(kinds(&s, "fresh.lzar")) {
            assert!(kind.2 < fresh.2 + fresh.2 / 10, "{archive}: {kind:?} beside {fresh:?}");
        }
    }
}

#[test]
fn a_memory_limit_shortens_the_blocks_and_keeps_the_models() {
    let s = Sandbox::quick();
    s.write("t/orders.csv", file("orders.csv", 40_000)).ok("create a.lzar t --memory-limit 64M");
    s.assert_restores_with("--memory-limit 64M");
    assert_eq!(codecs_in(&s, "a.lzar"), "table");
    assert!(s.ok("info --json a.lzar").json()[0]["blocks"].as_u64() > Some(1));
}
