//! Rules that name a codec, and the claims of a program's own codec.

use std::sync::{Arc, Mutex};

use lzar::{
    Archive, Claim, Codec, CodecContext, CodecInfo, Entry, EntryKind, FileStart, Options, Params, Registry,
    Result, WriteOptions, Writer,
};

use super::{codecs_in, file, mixed_tree};
use crate::cli::support::{noise, prose};

#[test]
fn the_first_rule_that_matches_names_the_codec_and_later_states_keep_it() {
    let s = mixed_tree();
    s.round_trip("--codec-for sea.*=auto --codec-for *.csv=delta:distance=2+lz4 --codec-for s*=lzw");
    assert_eq!(codecs_in(&s, "a.lzar"), "delta+lz4 json lzw numbers zstd");
    s.write("t/a=b/new.csv", file("orders.csv", 2000)).ok("add a.lzar t");
    s.ok("repack -4 a.lzar -o b.lzar");
    s.ok("repack a.lzar -o c.lzar --codec-for a=b=bwt --codec-for *.csv=auto");
    s.ok("repack a.lzar -o d.lzar --codec lz4");
    let codecs = ["a", "b", "c", "d"].map(|name| codecs_in(&s, &format!("{name}.lzar")));
    assert_eq!(codecs[..2], ["delta+lz4 json lzw numbers zstd"; 2]);
    assert_eq!(codecs[2..], ["bwt json lzw numbers table zstd", "lz4"]);
}

#[test]
fn auto_exempts_a_file_from_a_codec_for_all_and_outlives_a_change_of_the_rule_behind_it() {
    let s = mixed_tree();
    s.round_trip("--codec lz4 --codec-for *.csv=auto --codec-for *.txt=auto");
    assert_eq!(codecs_in(&s, "a.lzar"), "lz4 table zstd");
    s.ok("create b.lzar t/orders.csv --codec-for orders.csv=auto --codec-for *.csv=lzw");
    s.ok("repack b.lzar -o c.lzar --codec-for *.csv=lz4");
    assert_eq!(codecs_in(&s, "c.lzar"), "table");
}

#[test]
fn a_wrong_rule_is_refused_and_an_idle_one_is_named() {
    let s = mixed_tree();
    s.fails("create a.lzar t --codec-for *.csv", 2, "GLOB=SPEC");
    s.fails("create a.lzar t --codec-for *.csv=tabel:level=3", 2, "did you mean 'table'");
    s.fails("create a.lzar t --codec-for !*.csv=store", 2, "'auto' first");
    s.fails("create a.zip t --codec-for *.csv=table", 2, "no choice of codec");
    s.fails("create a.lzar t --codec-for *.csv=cm --block-size 4M --memory-limit 64M", 4, "needs");
    assert!(!s.exists("a.lzar") && !s.exists("a.zip"));
    s.ok("-q create a.lzar t --codec-for *.cvs=table").says("*.cvs");
}

/// Claims the files that start with `KEY` and a byte, and subtracts that byte times the position from each byte.
#[derive(Default)]
struct Ramp {
    /// The runs that it has been told of: each one's length and offset in its file.
    runs: Mutex<Vec<(usize, u64)>>,
}

impl Codec for Ramp {
    fn info(&self) -> CodecInfo {
        CodecInfo::new("test.ramp", 1, "")
    }

    fn claim(&self, file: &FileStart<'_>) -> Option<Claim> {
        Some(Claim::new(file.bytes().strip_prefix(b"KEY")?.get(..1)?)).filter(|_| file.has_extension("ramp"))
    }

    fn encode(&self, params: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        self.encode_with(params, input, output, &CodecContext::default())
    }

    fn encode_with(&self, _: &Params, input: &[u8], output: &mut Vec<u8>, cx: &CodecContext) -> Result<()> {
        self.runs.lock().unwrap().extend(cx.hints().iter().map(|hint| (hint.range.len(), hint.file_offset)));
        let step = cx.hints().first().map_or(0, |hint| hint.claim.note()[0]);
        output.push(step);
        output.extend(
            (0..=255u8).cycle().zip(input).map(|(at, byte)| byte.wrapping_sub(at.wrapping_mul(step))),
        );
        Ok(())
    }

    fn decode(&self, _: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        let bytes = (0..=255u8)
            .cycle()
            .zip(&input[1..])
            .map(|(at, byte)| byte.wrapping_add(at.wrapping_mul(input[0])));
        output.iter_mut().zip(bytes).for_each(|(to, byte)| *to = byte);
        Ok(())
    }
}

#[test]
fn a_programs_own_codec_gets_the_files_that_it_claims_if_it_wins() {
    let hidden =
        (0..=255u8).cycle().zip(prose(1, 150_000)).map(|(at, byte)| byte.wrapping_add(at.wrapping_mul(7)));
    for (content, codecs) in [(hidden.collect(), "test.ramp+zstd zstd"), (noise(1, 150_000), "store zstd")] {
        let (ramp, mut registry, mut bytes) = (Arc::new(Ramp::default()), Registry::new(), Vec::new());
        registry.register(ramp.clone()).unwrap();
        let (options, content) =
            (Options::new().registry(registry), [b"KEY\x07".into(), content].concat::<u8>());
        let mut writer =
            Writer::new(&mut bytes, &WriteOptions::new().block_size(100_000).dedup(false), &options).unwrap();
        writer.add(Entry::new("a.RAMP", EntryKind::File), &content[..]).unwrap();
        writer
            .add(
                Entry::new("b.txt", EntryKind::File),
                &[b"KEY\x07".into(), prose(2, 9000)].concat::<u8>()[..],
            )
            .unwrap();
        writer.finish().unwrap();
        let archive = Archive::new(bytes, &options).unwrap();
        assert!(archive.verify().unwrap().problems.is_empty());
        assert_eq!(
            Vec::from_iter(archive.info().unwrap().kinds.into_iter().map(|kind| kind.codec)).join(" "),
            codecs
        );
        let runs = std::collections::BTreeSet::from_iter(ramp.runs.lock().unwrap().clone());
        assert_eq!(runs, [(100_000, 0), (50_004, 100_000)].into());
    }
}
