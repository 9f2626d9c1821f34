//! Plugins that ask for their files: when they get them, and what they are told.

use std::fs;

use lzar_codecs::conformance::inputs::Numbers;
use lzar_codecs::conformance::typed;
use serde_json::Value;

use crate::plugins::support::*;

const INSTALLED: &str = ".local/share/lzar/plugins";
const PCM: &str = include_str!("support/pcm.c");
const FACTOR: u64 = 0x9e37_79b9_7f4a_7c15;

/// XORs each byte with a hash of the eight plain bytes before it, which lie at `plain`.
fn masking(plain: &str) -> String {
    format!(
        "(local $at i32) (local $state i64)
         (if (i32.ne (local.get $in_len) (local.get $out_len)) (then (return (i64.const -1))))
         (loop (if (i32.lt_u (local.get $at) (local.get $in_len)) (then
            (i64.store8 (i32.add (local.get $out) (local.get $at))
                (i64.xor (i64.load8_u (i32.add (local.get $in) (local.get $at)))
                         (i64.shr_u (i64.mul (local.get $state) (i64.const {FACTOR})) (i64.const 56))))
            (local.set $state (i64.or (i64.shl (local.get $state) (i64.const 8))
                                      (i64.load8_u (i32.add (local.get {plain}) (local.get $at)))))
            (local.set $at (i32.add (local.get $at) (i32.const 1)))
            (br 1))))
         (i64.extend_i32_u (local.get $in_len))"
    )
}

/// A claim of the files that start with these four bytes.
fn claiming(magic: &[u8; 4]) -> String {
    format!(
        r#"(func (export "lzar_codec_claim") (param i32 i32) (param $start i32) (param $len i32) (param i32) (result i64)
            (select (i64.const 0) (i64.const -1) (i32.and (i32.ge_u (local.get $len) (i32.const 4))
                (i32.eq (i32.load (local.get $start)) (i32.const {})))))"#,
        u32::from_le_bytes(*magic)
    )
}

/// Installs `test.mask`, which turns [`seeded`] files into zeros.
fn install(scratch: &Scratch, change: impl FnOnce(Module) -> Vec<u8>) {
    let (encode, decode, extra) = (&masking("$in"), &masking("$out"), &claiming(b"SEED"));
    let module = Module { declaration: r"name test.mask\nversion 1", encode, decode, extra, ..SOUND };
    scratch.write(&format!("{INSTALLED}/mask.wasm"), change(module));
}

fn uninstall(scratch: &Scratch) {
    fs::remove_dir_all(scratch.path(INSTALLED)).unwrap();
}

/// Noise to any other codec.
fn seeded(len: usize) -> Vec<u8> {
    let mut bytes = b"SEED".to_vec();
    let mut state = u64::from(u32::from_be_bytes(*b"SEED"));
    while bytes.len() < len {
        bytes.push((state.wrapping_mul(FACTOR) >> 56) as u8);
        state = state << 8 | u64::from(bytes[bytes.len() - 1]);
    }
    bytes
}

fn with_mixed_input() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/a.txt", include_str!("claims.rs"));
    scratch.write("in/b", seeded(400_000));
    scratch.write("in/c.txt", PCM);
    scratch
}

/// Creates `a.lzar`, and gives its messages, and each chain of codecs with the bytes of its blocks.
fn create(scratch: &Scratch, options: &str) -> (String, Vec<(String, u64)>) {
    let messages = scratch.lzar(&format!("create a.lzar in --force {options}")).expect(0, "").stderr;
    let info: Value = serde_json::from_str(&scratch.lzar("info a.lzar --json").stdout).unwrap();
    let kind =
        |kind: &Value| (kind["codec"].as_str().unwrap().into(), kind["archive_bytes"].as_u64().unwrap());
    (messages, info["kinds"].as_array().unwrap().iter().map(kind).collect())
}

fn chains(scratch: &Scratch, options: &str) -> Vec<String> {
    create(scratch, options).1.into_iter().map(|(chain, _)| chain).collect()
}

#[track_caller]
fn assert_restores(scratch: &Scratch) {
    scratch.lzar("extract a.lzar -C out").expect(0, "");
    for file in fs::read_dir(scratch.path("in")).unwrap().map(Result::unwrap) {
        assert!(
            fs::read(scratch.path("out/in").join(file.file_name())).unwrap()
                == fs::read(file.path()).unwrap()
        );
    }
    fs::remove_dir_all(scratch.path("out")).unwrap();
}

#[test]
fn an_installed_plugin_gets_its_files_and_no_others_and_a_reader_needs_nothing() {
    let scratch = with_mixed_input();
    install(&scratch, |module| module.bytes());
    assert_eq!(chains(&scratch, "--codec zstd"), ["zstd"]);
    assert_eq!(chains(&scratch, "--codec-for b=lz4"), ["store", "zstd"]);
    assert_eq!(chains(&scratch, "--no-embed"), ["store", "zstd"]);
    assert!(chains(&scratch, "--best").contains(&"test.mask+bwt2".into()));
    let (_, kinds) = create(&scratch, "--threads 1");
    assert!(matches!(&kinds[..], [(masked, ..1000), _] if masked == "test.mask+zstd"), "{kinds:?}");
    let bytes = fs::read(scratch.path("a.lzar")).unwrap();
    create(&scratch, "--threads 4");
    assert!(bytes == fs::read(scratch.path("a.lzar")).unwrap());
    uninstall(&scratch);
    assert_restores(&scratch);
    fs::remove_file(scratch.path("in/b")).unwrap();
    assert_eq!(create(&scratch, "").1, kinds[1..]);
}

#[test]
fn a_plugin_that_loses_leaves_its_files_to_the_built_in_model_with_its_hints() {
    let scratch = Scratch::new();
    let is_wav = |file: &typed::File| file.bytes.starts_with(b"RIFF");
    scratch.write("in/a", typed::files(&mut Numbers::new(1), 30_000).into_iter().find(is_wav).unwrap().bytes);
    let alone = create(&scratch, "--block-size 64K").1;
    assert_eq!(alone[0].0, "audio");
    install(&scratch, |module| Module { extra: &claiming(b"RIFF"), ..module }.bytes());
    assert_eq!(create(&scratch, "--block-size 64K").1, alone);
}

#[test]
fn a_plugin_is_not_used_for_less_than_its_module_costs() {
    let scratch = with_mixed_input();
    let ballast = format!(r#"{} (data "{}")"#, claiming(b"SEED"), "x".repeat(500_000));
    install(&scratch, |module| Module { extra: &ballast, ..module }.bytes());
    assert_eq!(chains(&scratch, ""), ["store", "zstd"]);
}

#[test]
fn no_fault_of_an_installed_plugin_stops_a_backup_or_gets_into_it() {
    let scratch = with_mixed_input();
    for (in_the_encoder, body, cause) in [
        (true, TRAP, "it fails: test.mask: the plugin misbehaved: it trapped"),
        (true, GROW, "more memory"),
        (false, TRAP, "does not decode what it has encoded"),
        (false, CHECKED_COPY, "it gives other bytes"),
        (false, LOOP, "a reader with the default limits could not decode it"),
    ] {
        install(&scratch, |module| match in_the_encoder {
            true => Module { encode: body, ..module }.bytes(),
            false => Module { decode: body, ..module }.bytes(),
        });
        let (messages, kinds) = create(&scratch, "--block-size 128K");
        assert!(
            messages.matches("takes the place of").count() == 1 && messages.contains(cause),
            "{messages}"
        );
        assert!(kinds.iter().all(|(chain, _)| !chain.contains("mask")), "{kinds:?}");
        assert_restores(&scratch);
    }
    for body in [
        TRAP,
        LOOP,
        GROW,
        "(i64.const 65)",
        "(call $claim (local.get 0) (local.get 1) (local.get 2) (local.get 3) (local.get 4))",
    ] {
        let claim = format!(
            r#"(func $claim (export "lzar_codec_claim") (param i32 i32 i32 i32 i32) (result i64) {body})"#
        );
        install(&scratch, |module| Module { extra: &claim, ..module }.bytes());
        assert_eq!(chains(&scratch, ""), ["store", "zstd"]);
        assert_eq!(create(&scratch, "").0.matches("where its claim fails").count(), 1);
        assert!(scratch.lzar("codecs --check test.mask").expect(1, "").stdout.contains("FAIL  claims"));
    }
}

#[test]
fn a_library_without_its_module_gets_no_files() {
    let scratch = Scratch::new();
    scratch.write("in/a", recording(3, 100_000));
    let alone = create(&scratch, "").1;
    scratch.compile("pcm.so", PCM);
    assert_eq!(create(&scratch, "--plugin pcm.so").1, alone);
    let (messages, kinds) = create(&scratch, "--plugin pcm.so --codec test.pcm");
    assert!(messages.contains("readers will need the plugin"), "{messages}");
    assert!(kinds[0].0 == "test.pcm+bundle" && kinds[0].1 < 60_000, "{kinds:?}");
}

/// Each byte of a frame moves by 0 or 1.
fn recording(stride: u8, frames: usize) -> Vec<u8> {
    let (mut bytes, mut numbers) = ([b"PCM", &[stride][..], &[9; 8]].concat(), Numbers::new(0));
    for _ in 0..frames * usize::from(stride) {
        bytes.push(bytes[bytes.len() - usize::from(stride)].wrapping_add(numbers.below(2) as u8));
    }
    bytes
}

#[test]
#[ignore = "needs clang and lld"]
fn notes_reach_each_block_and_the_streams_are_coded_in_both_builds() {
    let scratch = Scratch::new();
    scratch.write("in/a", recording(7, 100_000));
    for name in ["pcm.so", "pcm.wasm"] {
        scratch.compile(name, PCM);
    }
    let archives = ["--plugin pcm.so --plugin pcm.wasm", "--plugin pcm.wasm"].map(|plugins| {
        let (_, kinds) = create(&scratch, &format!("--block-size 256K {plugins}"));
        assert!(matches!(&kinds[..], [(chain, ..140_000)] if chain == "test.pcm+bundle"), "{kinds:?}");
        assert_restores(&scratch);
        fs::read(scratch.path("a.lzar")).unwrap()
    });
    assert!(archives[0] == archives[1]);
    scratch.lzar("codecs --plugin pcm.so --plugin pcm.wasm --check test.pcm in/a").expect(0, "");
    fs::rename(scratch.path("in/a"), scratch.path("in/a.not")).unwrap();
    assert!(!chains(&scratch, "--plugin pcm.wasm")[0].contains("pcm"));
}

#[test]
fn a_library_that_writes_to_its_input_spoils_nothing() {
    let scratch = Scratch::new();
    scratch.write("in/a", recording(4, 100_000));
    scratch.compile("pcm.wasm", PCM);
    for (at, (place, input)) in
        [("note[0] = start[3];", "start"), ("out[0] = stride;", "in")].into_iter().enumerate()
    {
        let fault = format!("if ({input}_len > 9) ((uint8_t *){input})[9] ^= 1; {place}");
        scratch.compile(&format!("{at}.so"), &edited(PCM, place, &fault));
        assert!(
            create(&scratch, &format!("--plugin {at}.so --plugin pcm.wasm")).0.contains("changed its input")
        );
        scratch.lzar(&format!("extract a.lzar -C out{at}")).expect(0, "");
        assert!(fs::read(scratch.path(&format!("out{at}/in/a"))).unwrap() == recording(4, 100_000));
        let check = scratch.lzar(&format!("codecs --plugin {at}.so --check test.pcm in/a")).expect(1, "");
        assert!(check.stdout.contains("changed its input"), "{check:?}");
    }
}

#[test]
fn a_plugin_is_not_used_unasked_if_a_reader_would_need_more_memory_than_the_writer_has() {
    let scratch = with_mixed_input();
    install(&scratch, |module| module.bytes());
    assert_eq!(chains(&scratch, "--memory-limit 48M").iter().filter(|it| it.contains("mask")).count(), 0);
    scratch.lzar("verify a.lzar --memory-limit 48M").expect(0, "");
}

#[test]
fn a_codec_counts_as_embedded_only_if_no_block_lacks_its_decoder() {
    let scratch = with_mixed_input();
    install(&scratch, |module| module.bytes());
    scratch.lzar("create a.lzar in/b --codec test.mask+zstd --no-embed").expect(0, "");
    scratch.write("in/b", seeded(900_000));
    scratch.lzar("add a.lzar in/b").expect(0, "");
    assert!(!scratch.lzar("info a.lzar").stdout.contains("embedded"));
}

#[test]
fn samples_find_the_faults_behind_a_header() {
    let scratch = Scratch::new();
    scratch.write("sample", recording(4, 20_000));
    let encoder = "uint8_t *next = out + 1 + 5 * stride;";
    let checks = [
        ("whole samples", encoder, "if (in_len > 70000 && !memcmp(in, \"PCM\", 3)) out[out_cap] = 0;"),
        ("cut samples", encoder, "if (in_len == 5 && !memcmp(in, \"PCM\", 3)) out[out_cap] = 0;"),
        ("damaged samples", "note[0] = start[3];", "if (!start[3]) note[LZAR_NOTE_MAX] = 0;"),
        ("wrong hints", encoder, "if (count && hints[0].file_offset > 1 << 20) out[out_cap] = 0;"),
        (
            "damaged streams of samples",
            "in += 1 + 5 * stride;",
            "if (stride == 4 && in[1] == 255) out[out_len] = 0;",
        ),
    ];
    for (at, (title, place, fault)) in checks.into_iter().enumerate() {
        scratch.compile(&format!("{at}.so"), &edited(PCM, place, &format!("{fault} {place}")));
        scratch.lzar(&format!("codecs --plugin {at}.so --check test.pcm")).expect(0, "");
        let report =
            scratch.lzar(&format!("codecs --plugin {at}.so --check test.pcm sample")).expect(1, "").stdout;
        assert!(report.contains(&format!("FAIL  {title}: test.pcm: sample: ")), "{report}");
    }
    scratch.compile("sound.so", PCM);
    scratch.lzar("codecs --plugin sound.so --check test.pcm sample").expect(0, "");
    scratch.lzar("codecs --plugin sound.so --check test.pcm absent").expect(1, "absent");
}

#[test]
fn an_installed_plugin_is_not_loaded_until_one_is_needed() {
    let scratch = with_mixed_input();
    create(&scratch, "");
    scratch.write(&format!("{INSTALLED}/a.wasm"), "broken");
    for line in ["list a.lzar", "verify a.lzar", "info a.lzar", "extract a.lzar -C out"] {
        assert!(!scratch.lzar(line).expect(0, "").stderr.contains("a.wasm"));
    }
    assert!(create(&scratch, "").0.contains("a.wasm: cannot load the plugin"));
}

/// Reads from a short genome, with errors, and qualities at a level for each read.
fn reads(count: usize, line_end: &str, repeats_names: bool) -> Vec<u8> {
    let mut numbers = Numbers::new(count);
    let genome = String::from_iter((0..20_000).map(|_| ['A', 'C', 'G', 'T'][numbers.below(4)]));
    let read = |at| {
        let (from, len, best) = (numbers.below(19_000), 50 + numbers.below(100), 4 + numbers.below(36));
        let bases = genome[from..][..len].chars().map(|base| if numbers.below(50) == 0 { 'N' } else { base });
        let (name, bases) = (format!("run7.{at}"), String::from_iter(bases));
        let qualities = String::from_iter((0..len).map(|_| char::from(b'!' + numbers.below(best) as u8)));
        let again = if repeats_names { &name[..] } else { "" };
        format!("@{name}\n{bases}\n+{again}\n{qualities}\n").replace('\n', line_end).into_bytes()
    };
    (0..count).flat_map(read).collect()
}

#[test]
#[ignore = "builds the FASTQ example"]
fn the_fastq_example_conforms_and_gains() {
    let scratch = Scratch::new();
    fs::copy(build_example("fastq"), scratch.path("fastq.so")).unwrap();
    for (name, line_end, repeats_names) in [("a", "\n", false), ("b", "\r\n", false), ("c", "\n", true)] {
        scratch.write(&format!("in/{name}"), reads(4000, line_end, repeats_names));
        scratch.lzar(&format!("codecs --plugin fastq.so --check example.fastq in/{name}")).expect(0, "");
        let [with, without] =
            ["--plugin fastq.so --codec example.fastq", ""].map(|it| create(&scratch, it).1[0].1);
        assert!(with < without * 85 / 100, "{name}: {with} and {without}");
        fs::remove_file(scratch.path(&format!("in/{name}"))).unwrap();
    }
}

#[test]
fn the_guide_quotes_the_fastq_example_as_it_is() {
    let words = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
    let source = words(include_str!("../../examples/plugins/fastq/src/lib.rs"));
    let quotes =
        include_str!("../../docs/plugin-tutorial.md").split("```").filter_map(|it| it.strip_prefix("rust\n"));
    let quotes = Vec::from_iter(quotes.map(words));
    assert!(quotes.len() >= 4);
    quotes.iter().for_each(|quote| assert!(source.contains(quote), "{quote}"));
}
