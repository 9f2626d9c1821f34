//! One codec's decoder, on any bytes and with any parameters.
//!
//! The input is a spec, a mode, and then either a length and a stream, or changes and some data to
//! encode. The second way reaches deep into streams that one changed byte turns into noise.

use lzar::fuzzing::{Decoder, Dice, draw_spec, noise, samples};
use lzar::{Chain, ErrorKind};

use crate::REGISTRY;

const STREAM: u8 = 0;
const DATA: u8 = 1;

fn chain(codec: &str, dice: &mut Dice<'_>) -> Chain {
    let info = REGISTRY.codecs().find(|info| info.name() == codec).expect("the codec is registered");
    REGISTRY.chain(&draw_spec(&REGISTRY, info, dice)).expect("a drawn spec is valid")
}

pub fn run(codec: &str, input: &[u8]) {
    let mut dice = Dice(input);
    let chain = chain(codec, &mut dice);
    let decoder = Decoder::new(&REGISTRY, &chain).expect("a reader accepts what a writer stores");
    if dice.byte() % 2 == STREAM {
        let len = dice.below(1 << 16);
        return survives(&decoder, dice.0, len);
    }
    let (mut changes, data) = (Dice(dice.bytes(32)), dice.0);
    let mut stream = chain.encode(data).expect("any data encodes").bytes().to_vec();
    if changes.0.is_empty() {
        let decoded = decoder.decode_over(&stream, data.len(), 0xa5).expect("a sound stream decodes");
        return assert!(decoded == data, "{chain} changed the data");
    }
    let len = data.len().saturating_add_signed(changes.pick(&[0, 0, 0, 0, 0, -1, 1, 100]));
    while !changes.0.is_empty() {
        changes.mutate(&mut stream);
    }
    survives(&decoder, &stream, len);
}

/// Any bytes are refused as damaged, or give an output that owes nothing to what the buffer held.
fn survives(decoder: &Decoder, stream: &[u8], len: usize) {
    assert!(decoder.memory(len) <= decoder.memory(1 << 30), "the largest block would pass for a small one");
    // In an allocation of its own, a read past either end is one that the sanitizer sees.
    let stream = Box::<[u8]>::from(stream);
    match decoder.decode_over(&stream, len, 0xa5) {
        Err(error) => assert_eq!(error.kind(), ErrorKind::Damaged, "{error}"),
        Ok(first) => {
            let second = decoder.decode_over(&stream, len, 0x3c).expect("it decoded before");
            assert!(first == second, "the output depends on what its buffer held");
        }
    }
}

pub fn seeds(codec: &str) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (i, data) in (0..4).flat_map(samples).enumerate() {
        let choices = noise(i, if i < 10 { 0 } else { 100 });
        let spec = [&[choices.len() as u8], &choices[..]].concat();
        let stream = chain(codec, &mut Dice(&spec)).encode(&data).expect("any data encodes");
        seeds.push([&spec[..], &[STREAM], &(data.len() as u16).to_le_bytes(), stream.bytes()].concat());
        seeds.push([&spec[..], &[DATA, 0], &data].concat());
    }
    seeds
}
