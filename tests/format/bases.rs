//! Blocks and catalogs with a base, built from the specification.

use std::io::Write;

use crate::format::forge::*;
use crate::format::support::*;

const OLD: &[u8] = b"\x37\xa4\x30\xec starts like a dictionary of zstd, and is the first version of a file";
const NEW: &[u8] = b"\x37\xa4\x30\xec starts like a dictionary of zstd, and is the second version of a file";

/// A record of `decoded`, compressed against `base`, with a field of these numbers.
fn based(kind: u16, decoded: &[u8], base: &[u8], tag: u64, numbers: &[u64]) -> Record {
    let mut encoder = zstd::Encoder::with_ref_prefix(Vec::new(), 19, base).unwrap();
    encoder.write_all(decoded).unwrap();
    let stages = [stage("zstd", "", decoded.len() as u64, b"")];
    let mut record = Record::packed(kind, decoded, &stages, &encoder.finish().unwrap());
    record.head.extend(field(tag, &numbers.iter().flat_map(|&number| varint(number)).collect::<Vec<_>>()));
    record
}

fn delta(number: u64, base: &[u8], numbers: &[u64]) -> Record {
    based(BLOCK, NEW, base, 2, numbers).numbered(number)
}

/// Block 0, and then `blocks`. The file `a` is in block 1.
fn with_blocks(blocks: impl IntoIterator<Item = Record>) -> Forge {
    let catalog = Catalog::of([Item::file("a", &[Extent::Data(1, 0, NEW.len() as u64)])]).record();
    Forge::new().records([Record::begin(POINTS_BACK), catalog, Record::block(0, OLD)]).records(blocks)
}

/// States 2 and on have a catalog like the first, whose base `numbers` makes from the rows so far and the decoded length.
fn with_catalogs(later: usize, numbers: fn(&[Row], u64) -> Vec<u64>) -> Vec<u8> {
    let plain = Catalog::of([hello("a")]).record();
    let mut forge =
        Forge::new().records([Record::begin(POINTS_BACK), plain.clone(), Record::block(0, HELLO)]);
    let mut rows = forge.rows[1..].to_vec();
    for _ in 0..later {
        let record = based(CATALOG, &plain.body, &plain.body, 4, &numbers(&rows, plain.body.len() as u64));
        forge =
            forge.end().records([Record::begin(POINTS_BACK), Record { note: plain.note.clone(), ..record }]);
        rows.insert(0, forge.rows[1].clone());
    }
    forge.end().bytes
}

const ALL: u64 = OLD.len() as u64;

#[test]
fn a_base_is_raw_content() {
    let two_ranges = [&OLD[..30], &OLD[35..45]].concat();
    for archive in
        [with_blocks([delta(1, OLD, &[0, 0, ALL])]), with_blocks([delta(1, &two_ranges, &[0, 0, 30, 5, 10])])]
    {
        let bytes = archive.end().bytes;
        for via in BOTH {
            assert!(verify(&bytes, via, &options()).problems.is_empty());
            assert_eq!(extract(&bytes, via, &options()).0["a"], NEW);
        }
    }
    let bytes = with_catalogs(1, |rows, len| vec![rows[0].offset, rows[0].size, len]);
    assert!(verify(&bytes, Via::Pipe, &options()).problems.is_empty());
    // Bytes that are put in before the base move it away from its offset.
    for bytes in [spliced(&bytes, FILE_HEADER..FILE_HEADER, b"junk"), bytes] {
        let (files, errors) = extract(&bytes, Via::File, &options());
        assert!(files["a"] == HELLO && !says(&errors, "entries"), "{errors:?}");
    }
}

#[test]
fn a_forged_base_is_refused_by_its_head() {
    let of_block = |numbers: &[u64]| with_blocks([delta(1, OLD, numbers)]).end().bytes;
    let two = |first, second| with_blocks([first, second]).end().bytes;
    let mut other_chain = Record::block(1, NEW);
    other_chain.head.extend(field(2, &[0, 0, 1]));
    for (bytes, expected, cause) in [
        (of_block(&[1, 0, 9]), 3, "does not stand before it"),
        (two(delta(1, NEW, &[2, 0, 9]), delta(2, NEW, &[1, 0, 9])), 3, "block 2"),
        (two(delta(2, OLD, &[0, 0, ALL]), delta(1, NEW, &[2, 0, 9])), 3, "has a base itself"),
        (of_block(&[7, 0, 9]), 3, "block 7 is missing"),
        (of_block(&[0, 1, ALL]), 3, "is too short"),
        (of_block(&[0, 0, 0]), 3, "a range that is too short"),
        (of_block(&[0]), 3, "block 1"),
        (of_block(&[0, 0, (16 << 20) + 1]), 4, "the length of its base"),
        (of_block(&[0, u64::MAX, 9]), 4, "over the limit"),
        (of_block(&[&[0], &[1; 2 * 1025][..]].concat()), 4, "the number of parts"),
        (with_blocks([other_chain]).end().bytes, 4, "another chain than zstd"),
        (with_catalogs(2, |rows, len| vec![rows[0].offset, rows[0].size, len]), 3, "has a base itself"),
        (with_catalogs(1, |rows, len| vec![rows[1].offset, rows[1].size, len]), 3, "is lost"),
        (with_catalogs(1, |rows, len| vec![rows[0].offset, rows[0].size, len + 1]), 3, "has another length"),
        (with_catalogs(1, |_, len| vec![1 << 40, 99, len]), 3, "does not stand before it"),
        (
            with_catalogs(1, |rows, _| vec![rows[0].offset, rows[0].size, 1 << 40]),
            4,
            "the length of its base",
        ),
    ] {
        for via in BOTH {
            for errors in [verify(&bytes, via, &options()).problems, extract(&bytes, via, &options()).1] {
                assert!(code(&errors) == expected && says(&errors, cause), "{cause}, {via:?}: {errors:?}");
            }
        }
    }
}

#[test]
fn an_index_may_omit_a_base_but_not_name_another() {
    for (bases, expected) in [([0, 1], 0), ([0, 0], 0), ([0, 3], 3), ([3, 0], 3)] {
        let forge = with_blocks([delta(1, OLD, &[0, 0, ALL])]);
        let index = Record::stored(INDEX, &[forge.index(), field(5, &bases)].concat());
        let bytes = forge.end_with(index, |_| ()).bytes;
        assert_eq!(code(&verify(&bytes, Via::File, &options()).problems), expected, "{bases:?}");
        assert_eq!(extract(&bytes, Via::File, &options()).0["a"], NEW);
    }
}
