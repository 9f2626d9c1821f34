//! The papers' codecs against their published figures and against each other.

use std::path::PathBuf;

use lzar::{ErrorKind, Registry};

const PLAIN_AMDM: &str = "amdm:levels=1,sizes=4096,replace=freeze";
const PLAIN_LZW: &str = "lzw:bits=12,code=fixed,full=freeze";
const SPLAY_AMDM: &str = "amdm:levels=1,sizes=256,generate=none,codeword=tree,adjust=splay";

/// Encodes, checking the round trip.
fn encode(spec: &str, data: &[u8]) -> Vec<u8> {
    let chain = Registry::new().chain(spec).unwrap();
    let encoded = chain.encode(data).unwrap();
    assert!(chain.decode(&encoded).unwrap() == data, "{spec} changed the data");
    encoded.bytes().to_vec()
}

fn corpus(file: &str) -> Vec<u8> {
    let root = std::env::var_os("LZAR_CORPUS").expect("LZAR_CORPUS must name the folder of the corpora");
    let path = PathBuf::from(root).join(file);
    std::fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// Seeded text whose vocabulary drifts, so that every policy has something to decide.
fn text(words: u64) -> Vec<u8> {
    let mut state = 1u64;
    let word = |at| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        let rank = (state >> 33) % (1 + (state >> 20) % 200) + at / 50;
        format!("{:x} ", (rank * 2654435761) >> (rank % 24)).into_bytes()
    };
    (0..words).flat_map(word).collect()
}

struct Figure {
    file: &'static str,
    spec: String,
    reference: usize,
    slack: usize,
}

fn figures() -> Vec<Figure> {
    let (mut figures, mut specs) = (Vec::new(), Vec::new());
    for line in include_str!("papers.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        if let [_, spec, words] = line.split(" | ").collect::<Vec<_>>()[..] {
            specs = words.split(' ').map(|word| spec.replace('*', word)).collect();
            continue;
        }
        let cells: Vec<_> = line.split_whitespace().collect();
        assert_eq!(cells.len(), specs.len() + 1, "{line}");
        for (spec, cell) in specs.iter().cloned().zip(&cells[1..]) {
            let (reference, slack) = cell.split_once('+').unwrap();
            let (reference, slack) = (reference.parse().unwrap(), slack.parse().unwrap());
            figures.push(Figure { file: cells[0], spec, reference, slack });
        }
    }
    figures
}

#[test]
#[ignore = "needs LZAR_CORPUS"]
fn every_published_figure_is_reproduced() {
    let figures = figures();
    assert_eq!(figures.len(), 127);
    for Figure { file, spec, reference, slack } in figures {
        let size = encode(&spec, &corpus(file)).len();
        assert!(size <= reference + slack, "{file} with {spec}: {size} is over {reference} + {slack}");
        if spec.contains("code=flat") || spec.contains("code=balanced") {
            assert!(size + 4 >= reference, "{file} with {spec}: {size} is under {reference} - 4");
        }
    }
}

fn assert_settings_agree(data: &[u8]) {
    assert!(encode(PLAIN_AMDM, data) == encode(PLAIN_LZW, data));
    let [with, without, auto] =
        ["true", "false", "auto"].map(|overrun| encode(&format!("difflz:overrun={overrun}"), data).len());
    assert_eq!(auto, with.min(without));
}

#[test]
fn plain_amdm_is_lzw_and_auto_is_the_better_overrun() {
    let samples: Vec<u8> = (0..9000u32).flat_map(|i| [0, 1, 2, (i * i / 7) as u8]).collect();
    [&b""[..], b"a", &text(9000), &samples].into_iter().for_each(assert_settings_agree);
}

#[test]
#[ignore = "needs LZAR_CORPUS"]
fn so_they_are_on_the_calgary_files() {
    let files: Vec<_> = figures().into_iter().filter(|figure| figure.spec.contains("overrun=true")).collect();
    assert_eq!(files.len(), 14);
    files.iter().for_each(|figure| assert_settings_agree(&corpus(figure.file)));
}

#[test]
fn amdm_is_also_a_splay_code_of_single_bytes() {
    // Each use halves the byte's codeword: 8, 4, 2, then 1 bit each.
    assert_eq!(encode(SPLAY_AMDM, &[b'a'; 13]).len(), (8 + 4 + 2 + 10) / 8);
}

#[test]
fn every_lzw_code_works_with_every_policy_and_each_is_its_own() {
    let (data, mut streams) = (text(4000), std::collections::HashSet::new());
    for code in ["fixed", "flat", "balanced", "pb", "ds", "dbs"] {
        for full in ["freeze", "reset", "prune", "age"] {
            assert!(
                streams.insert(encode(&format!("lzw:bits=10,code={code},full={full}"), &data)),
                "{code} {full}"
            );
        }
    }
}

#[test]
fn every_amdm_value_is_a_real_choice() {
    let (data, mut streams) = (text(3000), std::collections::HashMap::new());
    let three = ["flag=unary", "flag=binary", "flag=switch", "update=promote/demote", "update=none"];
    let upper =
        ["fifo", "freeze", "lru", "random", "swap", "tag"].map(|policy| format!("replace={policy}/lru"));
    let last = ["fifo", "freeze", "random", "swap", "tag"].map(|policy| format!("replace=deepest/{policy}"));
    let list = ["none", "front", "climb"].map(|adjust| format!("codeword=gamma/fixed,adjust={adjust}/none"));
    let others = [
        "levels=2",
        "generate=none/concat",
        "generate=none",
        "codeword=tree",
        "codeword=tree/gamma",
        "place=top/ascending",
        "place=bottom",
        "replace=fifo/lru,place=ascending",
        "replace=random/lru,seed=1",
        "adjust=none",
    ];
    let two = upper.into_iter().chain(last).chain(list).chain(others.map(String::from));
    let specs = two.map(|setting| format!("amdm:sizes=32/600,{setting}"));
    for spec in specs.chain(three.map(|setting| format!("amdm:levels=3,sizes=8/64/600,{setting}"))) {
        assert_eq!(streams.insert(encode(&spec, &data), spec.clone()), None, "{spec} changes nothing");
    }
}

#[test]
fn amdm_says_why_a_combination_cannot_work() {
    for (setting, reason) in [
        ("sizes=64/128", "level 2 cannot work: the last level holds all single bytes"),
        ("sizes=64/256", "no room for new words"),
        ("sizes=8/64/512", "sizes has 3 values for 2 level(s)"),
        ("generate=concat/none", "needs the same in the last level"),
        ("generate=none/concat,update=none", "no word ever enters it"),
        ("update=demote", "level 1 cannot work: update=demote takes from the level above"),
        ("adjust=splay", "it needs codeword=tree"),
        ("adjust=front/none", "they need codeword=fixed or gamma"),
        ("place=top", "its size is at most 1024"),
        ("codeword=fixed,adjust=none", "none is longest"),
        ("codeword=tree,replace=deepest", "which the last level must keep"),
    ] {
        let error = Registry::new().chain(&format!("amdm:{setting}")).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
        assert!(error.to_string().contains(reason), "{setting}: {error}");
    }
}
