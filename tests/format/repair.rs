//! Repair: the original bytes where parity suffices, and a sound archive of the rest where it does not.

use std::fs;
use std::io::Cursor;
use std::sync::Arc;

use lzar::{Archive, Options, Report, Stream, WriteOptions};

use crate::format::forge::*;
use crate::format::support::*;
use crate::format::survey::spans;
use crate::plugins::support::{SOUND, Scratch};

const MIB: usize = 1 << 20;

/// Repairs, and checks that `verify` foretells the outcome.
#[track_caller]
fn repair(damaged: Vec<u8>) -> (Vec<u8>, Report) {
    let (archive, mut repaired) = (Archive::new(Arc::new(damaged), &options()).unwrap(), Vec::new());
    let (foretold, report) = (archive.verify().unwrap(), archive.repair(&mut repaired).unwrap());
    assert_eq!(code(&foretold.problems), 3);
    assert_eq!(foretold.repairable, report.problems.is_empty(), "{foretold:?}, {report:?}");
    (repaired, report)
}

#[track_caller]
fn assert_restored(sound: &[u8], damaged: Vec<u8>, case: impl std::fmt::Debug) {
    let (repaired, report) = repair(damaged);
    assert!(repaired == sound && report.repairable, "{case:?} of {} bytes: {report:?}", sound.len());
}

fn overwritten(sound: &[u8], at: usize, len: usize) -> Vec<u8> {
    spliced(sound, at..at + len, &noise(7, len))
}

/// An archive of `len` bytes that do not compress, with 5% of parity.
fn protected(len: usize, options: &Options) -> Vec<u8> {
    let files = tree("f", 8, len / 8, noise);
    let sound = create_with(&files, &WriteOptions::new().recovery(5), options);
    let plain = create_with(&files, &WriteOptions::new(), options).len();
    assert!(
        len < 4 * MIB || (plain * 105..=plain * 106).contains(&(sound.len() * 100)),
        "{plain}, {}",
        sound.len()
    );
    sound
}

/// A run of 2% at even steps and from just before each parity record, and 50 scattered bytes.
fn assert_survives_runs_and_scatter(sound: &[u8], steps: usize) {
    let (run, last) = (sound.len() / 50, sound.len() - sound.len() / 50);
    let parity = spans(sound).into_iter().filter(|span| span.kind == PARITY);
    let across = parity.map(|span| (span.range.start - 100).min(last));
    for at in (0..=steps).map(|step| last * step / steps).chain(across) {
        assert_restored(sound, overwritten(sound, at, run), at);
    }
    for seed in 0..2 {
        let mut damaged = sound.to_vec();
        draws(seed, 50, sound.len()).into_iter().for_each(|at| damaged[at] = !sound[at]);
        assert_restored(sound, damaged, seed);
    }
}

#[test]
fn ten_megabytes_survive_any_run_of_two_percent_and_fifty_scattered_bytes() {
    assert_survives_runs_and_scatter(&protected(10_000_000, &options()), 16);
}

#[test]
#[ignore = "takes a minute and 1.5 GB of memory"]
fn two_hundred_megabytes_and_two_full_stripes_do_too() {
    for len in [200_000_000, 192 * MIB + 4096] {
        assert_survives_runs_and_scatter(&protected(len, &options()), 4);
    }
}

/// A memory limit makes stripes of 4 MiB, and one is closed when two are full.
#[test]
fn sizes_around_the_ends_of_stripes() {
    let write = |len, recovery| {
        let files = Files::from([("f".into(), noise(1, len))]);
        create_with(
            &files,
            &stored().block_size(MIB as u64).recovery(recovery),
            &options().memory_limit(40 << 20),
        )
    };
    let groups = |bytes: &[u8]| spans(bytes).iter().filter(|span| span.kind == PARITY).count() / 4;
    for stripes in [2, 3] {
        let near = stripes * 4 * MIB - 10_000;
        let index = spans(&write(near, 0)).iter().find(|span| span.kind == INDEX).unwrap().range.start;
        // The begin record is three bytes longer with recovery data.
        let exact = near + stripes * 4 * MIB - index - 3;
        let archives = [exact - 1, exact, exact + 1].map(|len| write(len, 5));
        assert_eq!(archives.each_ref().map(|sound| groups(sound)), [stripes - 1, stripes, stripes]);
        for sound in archives {
            let mut damaged = overwritten(&sound, 4 * MIB - 50_000, 100_000);
            damaged.truncate(sound.len() - 20_000);
            assert_restored(&sound, damaged, stripes);
        }
    }
}

#[test]
fn the_header_the_end_and_the_parity_may_all_be_damaged_at_once() {
    let sound = protected(MIB, &options());
    let parts: Vec<_> =
        spans(&sound).into_iter().filter(|span| span.kind == PARITY).map(|span| span.range).collect();
    for spared in &parts {
        let mut damaged = overwritten(&overwritten(&sound, 0, 3000), sound.len() - 200, 200);
        parts.iter().filter(|part| *part != spared).for_each(|part| damaged[part.clone()].fill(0));
        assert_restored(&sound, damaged, spared);
    }
    let mut damaged = overwritten(&sound, 5000, 1);
    parts.iter().enumerate().for_each(|(i, part)| damaged[part.start + 300 + 40 * i] ^= 1);
    assert_restored(&sound, damaged, "every copy of the checksums");
}

#[test]
fn deleted_and_inserted_bytes_are_put_right() {
    let sound = protected(MIB, &options());
    let starts = spans(&sound).into_iter().flat_map(|span| [span.range.start, span.range.start + 70]);
    for at in starts.chain([0, 10, MIB / 2]).filter(|at| *at < sound.len()) {
        for len in [1, 9000] {
            assert_restored(
                &sound,
                spliced(&sound, at..(at + len).min(sound.len()), &[]),
                ("deleted", at, len),
            );
            assert_restored(&sound, spliced(&sound, at..at, &noise(2, len)), ("inserted", at, len));
        }
    }
    assert_restored(&sound, spliced(&sound, 9000..9000, &sound[..9000]), "a transfer that started again");
}

#[test]
fn many_deletions_and_insertions_in_one_block_are_put_right() {
    let sound = protected(MIB, &options());
    let mut damaged = sound.clone();
    for i in (1..=10).rev() {
        let at = i * 90_001;
        damaged = spliced(&damaged, at..at + i % 2 * i, &noise(3, (1 - i % 2) * 100 * i));
    }
    assert_restored(&sound, damaged, "ten shifts");
}

#[test]
fn parity_covers_every_state_even_those_written_without_it() {
    let (plain, recovery) = (WriteOptions::new(), WriteOptions::new().recovery(10));
    for writes in [[&recovery, &plain, &plain], [&plain, &recovery, &plain], [&plain, &plain, &recovery]] {
        let first = create(&tree("one", 2, 50_000, noise), writes[0]);
        let second = add(&first, &tree("two", 2, 50_000, noise), writes[1]);
        let sound = add(&second, &tree("three", 2, 50_000, noise), writes[2]);
        for at in
            [0, 40_000, first.len() - 1000, second.len() - 1000, second.len() + 9000, sound.len() - 2000]
        {
            assert_restored(&sound, overwritten(&sound, at, 2000), at);
        }
    }
}

#[test]
fn a_pipe_tells_whether_later_parity_suffices() {
    let first = create(&tree("one", 2, 50_000, noise), &stored().block_size(50_000));
    let sound = add(&first, &tree("two", 1, 100, noise), &WriteOptions::new().recovery(10));
    let report = verify(&overwritten(&sound, 70_000, 1), Via::Pipe, &options());
    assert_eq!((code(&report.problems), &report.lost[..]), (3, &[b"one/001".to_vec()][..]));
    assert!(report.repairable, "{report:?}");
}

#[test]
fn parity_that_is_added_later_leaves_the_begin_record_as_it_would_be() {
    let features = |recovery: &str| {
        let scratch = Scratch::new();
        scratch.write("t/a", HELLO);
        let script = format!("lzar create a.lzar -C t . && echo > t/b && lzar add a.lzar -C t . {recovery}");
        shell(&scratch, &script).expect(0, "");
        let bytes = fs::read(scratch.path("a.lzar")).unwrap();
        spans(&bytes).iter().rfind(|span| span.kind == BEGIN).unwrap().head[..3].to_vec()
    };
    assert_eq!(features("--recovery 5"), features(""));
}

#[test]
fn without_enough_parity_every_state_keeps_what_survives() {
    for recovery in [0, 1] {
        let write = stored().block_size(20_000).recovery(recovery);
        let (mut old, added) = (tree("one", 3, 20_000, noise), tree("two", 2, 20_000, noise));
        let first = create(&old, &write.clone().label("monday"));
        let replaced = Files::from([("one/002".into(), text(1, 500))]);
        let sound = add(&add(&first, &added, &write), &replaced, &write);
        let (repaired, report) =
            repair(overwritten(&overwritten(&sound, 25_000, 9000), first.len() + 2000, 16_000));
        assert_eq!(report.lost, [b"one/001", b"two/000"]);
        assert!(verify(&repaired, Via::File, &options()).problems.is_empty());
        old.remove("one/001");
        for (state, more) in
            [("monday", Files::new()), ("2", added.into_iter().skip(1).collect()), ("3", replaced)]
        {
            old.extend(more);
            let (found, errors) = extract(&repaired, Via::File, &options().at(state));
            assert!(found == old && code(&errors) == 1, "{state}: {:?}, {errors:?}", found.keys());
        }
    }
}

#[test]
fn an_unfinished_addition_keeps_its_whole_files_and_does_not_hide_the_state_before() {
    let (write, old) = (stored().block_size(20_000), tree("one", 2, 20_000, noise));
    let new = Files::from([("new".into(), noise(1, 20_000)), ("one/001".into(), noise(2, 20_000))]);
    let first = create(&old, &write);
    let sound = add(&first, &new, &write.label("tuesday"));
    for (len, survivors) in [(sound.len() - 1, "new one/000 one/001"), (sound.len() - 9000, "new one/000")] {
        let (repaired, _) = repair(sound[..len].to_vec());
        assert!(verify(&repaired, Via::File, &options()).problems.is_empty());
        assert!(extract(&repaired, Via::File, &options()).0 == old);
        let (found, errors) = extract(&repaired, Via::File, &options().at("tuesday"));
        assert!(found.keys().eq(survivors.split(' ')), "{:?}", found.keys());
        assert_eq!(code(&errors), i32::from(!survivors.contains("one/001")), "{errors:?}");
        assert!(found.iter().all(|(path, content)| new.get(path).or(old.get(path)) == Some(content)));
    }
    let (repaired, _) = repair(sound[..first.len() + 9000].to_vec());
    assert_eq!(Archive::new(repaired, &options()).unwrap().info().unwrap().states.len(), 1);
}

#[test]
fn healing_that_shows_an_addition_to_be_unfinished_loses_none_of_its_files() {
    let (old, new) = (tree("one", 1, 20_000, noise), tree("two", 3, 20_000, noise));
    let first = create(&old, &stored());
    let sound = add(&first, &new, &stored().block_size(20_000).recovery(30));
    let block = spans(&sound).into_iter().rfind(|span| span.kind == BLOCK).unwrap().range;
    // A third state, of which the second's parity knows nothing, is cut; and the second has a gap.
    let torn = add(&sound, &tree("three", 2, 20_000, noise), &stored().block_size(20_000).recovery(0));
    for len in [sound.len() - 1, sound.len() - 300, torn.len() - 9000] {
        let damaged = overwritten(&torn[..len], block.start, 10);
        let (before, after) = (extract(&damaged, Via::File, &options()).0, repair(damaged).0);
        let after = extract(&after, Via::File, &options()).0;
        assert!(before.contains_key("two/000") && after.contains_key("two/002"), "{len}");
        assert!(before.iter().all(|(path, content)| after.get(path) == Some(content)), "{len}");
    }
}

#[test]
fn what_survives_is_all_covered_by_parity_that_was_added_later() {
    let first = create(&tree("one", 3, 20_000, noise), &stored().block_size(20_000));
    let sound = add(&first, &tree("two", 1, 100, noise), &WriteOptions::new().recovery(5));
    let (survivors, _) = repair(overwritten(&sound, 25_000, 9000));
    assert_restored(&survivors, overwritten(&survivors, 5000, 100), "the first state");
}

#[test]
fn a_lost_file_does_not_come_back_as_its_older_version() {
    let first = create(&tree("a", 2, 3000, noise), &stored());
    let sound = add(&first, &Files::from([("a/000".into(), noise(1, 3000))]), &stored());
    let (repaired, _) = repair(overwritten(&sound, first.len() + 2000, 1));
    assert!(extract(&repaired, Via::File, &options()).0.keys().eq(["a/001"]));
}

#[test]
fn what_survives_keeps_its_decoder_though_the_state_that_had_it_is_lost() {
    let (scratch, registry) = (Scratch::new(), with_runs());
    let write = WriteOptions::new().codec(registry.chain("test.runs").unwrap());
    let (with_plugin, added) = (options().registry(registry), tree("two", 1, 3000, runs));
    let path = scratch.write("a.lzar", create_with(&tree("one", 1, 3000, runs), &write, &with_plugin));
    fill(lzar::Writer::append(&path, &write, &with_plugin).unwrap(), &added);
    let sound = fs::read(path).unwrap();
    let block = spans(&sound).into_iter().find(|span| span.kind == BLOCK).unwrap();
    let (repaired, _) = repair(overwritten(&sound, block.range.start - 10, 200));
    assert!(verify(&repaired, Via::Pipe, &options()).problems.is_empty());
    assert_eq!(extract(&repaired, Via::Pipe, &options()).0, added);
}

#[test]
fn a_decoder_that_is_malformed_under_valid_checksums_is_left_out() {
    let catalog = Catalog::of([hello("hello")]).record();
    let (repaired, _) = repair(archive([Record::new(DECODER, b"", b""), catalog, Record::block(0, HELLO)]));
    assert!(verify(&repaired, Via::File, &options()).problems.is_empty());
    assert_eq!(extract(&repaired, Via::File, &options()).0["hello"], HELLO);
}

#[test]
fn a_chunk_list_that_is_malformed_under_valid_checksums_is_left_out() {
    for head in [&[0][..], &[0, 5], &[0, 1, 1, 9]] {
        let catalog = Catalog::of([hello("hello")]).record();
        let (repaired, _) =
            repair(archive([catalog, Record::block(0, HELLO), Record::new(CHUNKS, head, b"")]));
        assert!(verify(&repaired, Via::File, &options()).problems.is_empty(), "{head:?}");
        assert_eq!(extract(&repaired, Via::File, &options()).0["hello"], HELLO);
    }
}

#[test]
fn a_decoder_that_only_a_search_finds_is_kept() {
    let module = SOUND.bytes();
    let astray = Forge::new().record(Record::stored(DECODER, &module)).bytes;
    let block =
        Record::packed(BLOCK, HELLO, &[stage("test.copy", "", 13, &hash(&module))], HELLO).numbered(0);
    let (catalog, damage) = (Catalog::of([hello("hello")]).record(), Record::new(CHUNKS, b"", b""));
    let (repaired, _) = repair(archive([Record::new(99, b"", &astray), catalog, block, damage]));
    assert!(verify(&repaired, Via::File, &options()).problems.is_empty());
    assert_eq!(extract(&repaired, Via::File, &options()).0["hello"], HELLO);
}

#[test]
fn a_decoder_that_only_a_newer_reader_can_unpack_is_not_thrown_away() {
    let module = SOUND.bytes();
    let decoder = Record::packed(DECODER, &module, &[stage("later", "", module.len() as u64, b"")], &module);
    let block =
        Record::packed(BLOCK, HELLO, &[stage("test.copy", "", 13, &hash(&module))], HELLO).numbered(0);
    let damaged =
        archive([decoder, Catalog::of([hello("hello")]).record(), block, Record::new(CHUNKS, b"", b"")]);
    let error = Archive::new(damaged, &options()).unwrap().repair(Vec::new()).unwrap_err();
    assert_eq!(code(std::slice::from_ref(&error)), 4, "{error}");
    assert!(error.to_string().contains("later"), "{error}");
}

#[test]
fn a_write_to_the_wrong_place_costs_only_what_it_overwrote() {
    let files = tree("f", 20, 1000, noise);
    let sound = create(&files, &stored().block_size(1000));
    let blocks =
        Vec::from_iter(spans(&sound).into_iter().filter(|span| span.kind == BLOCK).map(|it| it.range));
    let mut copy = sound[blocks[15].start..blocks[18].start].to_vec();
    // With a header broken, the copy looks like two runs of records that have moved together.
    copy[blocks[16].start - blocks[15].start] ^= 1;
    let at = blocks[2].start + 10;
    let (repaired, _) = repair(spliced(&sound, at..at + copy.len(), &copy));
    let saved = extract(&repaired, Via::File, &options()).0;
    assert!(
        saved.len() >= 16 && saved.iter().all(|(path, content)| files[path] == *content),
        "{:?}",
        saved.keys()
    );
}

#[test]
fn stray_bytes_at_the_end_hide_no_other_fault() {
    let (catalog, block) = (Catalog::of([hello("hello")]).record(), Record::block(0, HELLO));
    let early_signature = archive([Record::new(SIGNATURE, b"", b""), catalog.clone(), block.clone()]);
    // This begin record does not say that a catalog may follow the block that it refers to.
    let late_catalog = Forge::new().records([Record::begin(0), block, catalog]).end().bytes;
    let unsigning = options().keys(lzar::Keys::new().drop_signatures(true));
    for (faulty, via) in [early_signature, late_catalog].iter().flat_map(|it| BOTH.map(|via| (it, via))) {
        let fault = verify(faulty, via, &options()).problems[0].to_string();
        let (damaged, mut repaired) = ([faulty, &[0; 9][..]].concat(), Vec::new());
        let archive = match via {
            Via::File => Archive::new(damaged, &unsigning),
            Via::Pipe => Stream::new(Cursor::new(damaged), &unsigning).into_archive(),
        };
        let report = archive.unwrap().repair(&mut repaired);
        assert!(says(&report.unwrap().problems, &fault), "{via:?}: {fault}");
        assert!(verify(&repaired, Via::File, &options()).problems.is_empty(), "{via:?}: {fault}");
        assert_eq!(extract(&repaired, Via::File, &options()).0["hello"], HELLO);
    }
}

#[test]
fn parity_whose_checksums_have_moved_spoils_no_sound_file() {
    let files = tree("f", 6, 2000, noise);
    let sound = create(&files, &stored().block_size(2000).recovery(30));
    let parts = Vec::from_iter(spans(&sound).into_iter().filter(|span| span.kind == PARITY));
    for entries in 1..=4 {
        let mut damaged = sound.clone();
        // Each body starts with the checksums. Without the first few, each shard has the checksum of a later one.
        for part in &parts {
            damaged[part.range.end - part.body.len()..part.range.end].rotate_left(4 * entries);
        }
        let (repaired, report) = repair(damaged);
        let (found, errors) = extract(&repaired, Via::File, &options());
        assert!(found == files && errors.is_empty(), "{entries}: {:?}, {report:?}", found.keys());
    }
}

#[test]
fn the_commands_work_through_pipes_and_never_touch_their_input() {
    let scratch = Scratch::new();
    scratch.write("t/file", noise(1, 300_000));
    shell(&scratch, "lzar create - t --recovery 5 | cat > sound.lzar").expect(0, "");
    let sound = fs::read(scratch.path("sound.lzar")).unwrap();
    for (len, exit) in [(6000, 0), (60_000, 3)] {
        let damaged = overwritten(&sound, 100_000, len);
        scratch.write("a.lzar", &damaged);
        for via in BOTH {
            let json = shell(&scratch, &command_line(via, "verify", "--json")).expect(3, "t/file").stdout;
            assert_eq!(serde_json::from_str::<serde_json::Value>(&json).unwrap()["repairable"], exit == 0);
            for output in ["-o fixed.lzar --force", "-o - > fixed.lzar"] {
                shell(&scratch, &command_line(via, "repair", output)).expect(exit, "");
                shell(&scratch, "lzar verify fixed.lzar").expect(0, "");
                assert_eq!(fs::read(scratch.path("fixed.lzar")).unwrap() == sound, exit == 0);
            }
        }
        shell(&scratch, "ln -f a.lzar twin; lzar repair a.lzar -o twin --force").expect(2, "itself");
        assert!(fs::read(scratch.path("a.lzar")).unwrap() == damaged);
    }
}
