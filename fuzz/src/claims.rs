//! Any file comes back from the codec that claims it, however it is cut into runs and whatever its hints say.
//!
//! The input is some choices, and then the file.

use lzar::{Claim, CodecContext, Encoded, FileStart, Hint};
use lzar_codecs::conformance::inputs::Numbers;
use lzar_codecs::conformance::typed;

use crate::REGISTRY;
use crate::codecs::MODELS;
use crate::inputs::{Dice, noise};

pub fn run(input: &[u8]) {
    let mut dice = Dice(input);
    let (mut choices, file) = (Dice(dice.bytes(24)), dice.0);
    let start = FileStart::new(choices.pick(&[&b"file"[..], b"file.csv"]), file);
    let (codec, claim) = match REGISTRY.claim(&start).filter(|(_, info, _)| MODELS.contains(&info.name())) {
        Some((_, info, claim)) => (info.name(), claim),
        None => (choices.pick(&MODELS), Claim::default()),
    };
    let chain = REGISTRY
        .chain(&format!("{codec}:level={}", choices.pick(&[3, 3, 3, 1, 6])))
        .expect("the level is valid");
    let (mut block, mut hints, mut at) = (Vec::new(), Vec::new(), 0);
    while at < file.len() {
        let end = if choices.0.is_empty() { file.len() } else { at + 1 + choices.below(file.len() - at) };
        let (mut note, mut offset, range) =
            (claim.note().to_vec(), at as u64, block.len()..block.len() + end - at);
        match choices.below(8) {
            4 => choices.mutate(&mut note),
            5 => offset = u64::MAX - u64::from(choices.byte()),
            _ => {}
        }
        // A run may be a duplicate that is left out, or may have no hint.
        let fate = choices.below(8);
        hints.extend((fate < 6).then(|| Hint::new(range, offset, Claim::new(&note))));
        block.extend_from_slice(if fate < 7 { &file[at..end] } else { &[] });
        at = end;
    }
    let mut encoded = Encoded::default();
    chain
        .encode_into(&block, &mut encoded, &CodecContext::default().with_hints(&hints))
        .expect("any data encodes");
    assert!(chain.decode(&encoded).expect("a sound stream decodes") == block, "{chain} changed the data");
}

pub fn seeds() -> Vec<Vec<u8>> {
    let files = [40, 150].into_iter().flat_map(|rows| typed::files(&mut Numbers::new(rows), rows));
    let seeds = |(i, file): (usize, typed::File)| {
        [vec![1, 1], [&[20], &noise(i, 20)[..]].concat()].map(|choices| [&choices[..], &file.bytes].concat())
    };
    files.enumerate().flat_map(seeds).collect()
}
