//! Small blocks: those of `--seekable`, which share dictionaries, and those of photos.

use crate::cli::support::servers::fetched;
use crate::cli::support::{Sandbox, assert_same, holds, noise};
use crate::format::forge::{BLOCK, CATALOG, CHUNKS};
use crate::format::survey::spans;

/// Lines from one stock, as source files have them. A few files do not show the stock, and many do.
fn source(seed: u64, lines: usize) -> Vec<u8> {
    noise(seed, lines).into_iter().flat_map(|line| noise(1000 + u64::from(line), 40)).collect()
}

fn sources(count: u64) -> Sandbox {
    let s = Sandbox::with_keys();
    (0..count).fold(&s, |s, at| s.write(format!("t/{}/{at}", at % 7), source(at, 100)));
    s
}

fn count(s: &Sandbox, kind: u16) -> usize {
    spans(&s.read("a.lzar")).iter().filter(|span| span.kind == kind).count()
}

#[test]
fn small_blocks_share_a_dictionary_a_catalog_and_a_chunk_list() {
    let s = sources(600);
    s.write("t/large", source(1, 20_000)).round_trip("--block-size 32K");
    let without = s.size("a.lzar");
    for flags in ["--no-dedup", "--fast", "--recovery 5", "--best", ""] {
        s.round_trip(&format!("--seekable {flags}"));
        assert!(
            s.blocks_with_a_base("a.lzar") > 70 && count(&s, CATALOG) == 1 && count(&s, CHUNKS) <= 2,
            "{flags}"
        );
    }
    assert!(s.size("a.lzar") < without / 2, "{} and {without}", s.size("a.lzar"));
    s.ok("create --seekable b.lzar t --threads 1");
    assert!(s.read("a.lzar") == s.read("b.lzar"));
    s.ok("create --force --seekable a.lzar t --recipients-file k/age.pub --sign k/ssh");
    s.assert_restores_with("--identity k/age --signers k/signers");
}

#[test]
fn later_states_a_prune_and_a_repack_stay_seekable_and_find_the_chunks() {
    let s = sources(300);
    s.ok("backup a.lzar t --seekable");
    (0..300).fold(&s, |s, at| s.write(format!("t/more/{at}"), source(at + 300, 100))).ok("backup a.lzar t");
    let blocks = count(&s, BLOCK);
    assert!(s.blocks_with_a_base("a.lzar") > 70);
    s.ok("prune a.lzar --keep-last 1");
    s.rename("t/more", "t/moved").rename("t/3", "t/three").ok("backup a.lzar t");
    assert_eq!(count(&s, BLOCK), blocks);
    s.assert_restores();
    s.ok("repack a.lzar -o b.lzar");
    s.ok("repack a.lzar -o c.lzar --no-seekable");
    assert!(s.blocks_with_a_base("b.lzar") > 70 && s.blocks_with_a_base("c.lzar") == 0);
}

#[test]
fn photos_get_blocks_of_their_own_unless_those_would_show_their_sizes() {
    let s = Sandbox::with_keys();
    (0..12).fold(&s, |s, at| s.write(format!("photos/{at}"), noise(at, 100_000)));
    for (flags, blocks) in [("", 12), ("--recipients-file k/age.pub", 1), ("--block-size 2M", 1)] {
        s.ok(&format!("create --force a.lzar photos {flags}"));
        assert_eq!((count(&s, BLOCK), count(&s, CATALOG)), (blocks, 1), "{flags}");
    }
}

#[test]
fn documents_share_a_block_and_so_their_fonts() {
    let s = Sandbox::new();
    let document =
        |at| [&b"%PDF-"[..], &noise(at, 100_000), &noise(99, 4000), &noise(at + 50, 9000)].concat();
    (0..12).fold(&s, |s, at| s.write(format!("t/{at}.pdf"), document(at)));
    s.ok("create a.lzar t");
    assert_eq!(count(&s, BLOCK), 1);
}

#[test]
fn a_removed_path_leaves_no_byte_in_a_dictionary() {
    let (s, secret) = (sources(300), noise(7, 200));
    (0..300).fold(&s, |s, at| {
        s.write(format!("t/secrets/{at}"), [&secret[..], &source(at + 900, 20), &secret].concat())
    });
    s.ok("backup a.lzar t --seekable");
    s.remove("t/secrets").ok("prune a.lzar --exclude secrets");
    let bytes = s.read("a.lzar");
    assert!(secret.chunks(20).all(|part| !holds(&bytes, part)));
    s.ok("extract a.lzar -C out");
    assert_eq!(s.snapshot("t/3"), s.snapshot("out/t/3"));
}

#[test]
fn a_lost_dictionary_costs_its_blocks_and_is_reported_once() {
    let s = sources(300);
    s.ok("create a.lzar t --seekable");
    let end = spans(&s.read("a.lzar"))
        .iter()
        .find(|it| it.kind == BLOCK && it.body.len() < 60_000)
        .unwrap()
        .range
        .end;
    let said = s.flip("a.lzar", end - 9).lzar("verify a.lzar").exits(3).stderr;
    assert!(said.matches("is damaged: its stored").count() == 1 && said.contains("t/0/0: lost"), "{said}");
    s.lzar("repair a.lzar -o b.lzar").exits(3);
    assert_eq!(s.ok("cat b.lzar t/sub/noise").stdout, s.read("t/sub/noise"));
}

#[test]
#[ignore = "needs nginx"]
fn one_file_of_a_seekable_archive_and_one_photo_of_any_are_small_downloads() {
    let s = sources(3000);
    let photo = |at| [&b"\xFF\xD8\xFF\xE0"[..], &noise(at, 20_000 + 9000 * at as usize)].concat();
    (0..40).fold(&s, |s, at| s.write(format!("photos/{at}.jpg"), photo(at)));
    s.ok("create a.lzar t --seekable --memory-limit 64M");
    s.ok("create photos.lzar photos");
    let server = s.nginx("");
    let proxy = s.proxy(&server, "");
    for (archive, file, most) in [
        ("a", "t/3/1200", 140_000),
        ("photos", "photos/1.jpg", 600_000),
        ("photos", "photos/30.jpg", 450_000),
    ] {
        assert_eq!(s.ok(&format!("cat {}/{archive}.lzar {file}", proxy.url)).stdout, s.read(file));
        assert!(fetched(&s.exchanges()) < most, "{file}");
    }
    s.ok(&format!("extract {}/a.lzar -C out", proxy.url));
    assert_same(&s.snapshot("t"), &s.snapshot("out/t"));
    let exchanges = s.exchanges();
    assert!(exchanges.len() < 40 && fetched(&exchanges) < s.size("a.lzar") * 6 / 5, "{exchanges:?}");
}
