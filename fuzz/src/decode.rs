//! One codec's decoder, on any bytes and with any parameters.
//!
//! The input is a spec, a mode, and then a length and a stream, or changes and some data to encode,
//! or the fields of a forged stream. The last two reach deep into streams that a change turns to noise.

use lzar::{Chain, ErrorKind};

use crate::codecs::{Decoder, draw_spec, forge_stream, samples, typed_samples, with_stored_streams};
use crate::inputs::{Dice, noise};
use crate::{REGISTRY, containers};

const STREAM: u8 = 0;
const DATA: u8 = 1;
const FORGED: u8 = 2;
/// Data that is repeated, to cross the page and block boundaries that a short input stays below.
const LONG_DATA: u8 = 253;

fn chain(codec: &str, dice: &mut Dice<'_>) -> Chain {
    let info = REGISTRY.newest(codec).expect("the codec is registered");
    REGISTRY.chain(&draw_spec(&REGISTRY, info, dice)).expect("a drawn spec is valid")
}

pub fn run(codec: &str, input: &[u8]) {
    let mut dice = Dice(input);
    let chain = chain(codec, &mut dice);
    let decoder = Decoder::new(&REGISTRY, &chain).expect("a reader accepts what a writer stores");
    let byte = dice.byte();
    let (mode, times) = if byte == LONG_DATA { (DATA, 6) } else { (byte % 3, 1) };
    if mode == FORGED
        && let Some((stream, len)) = forge_stream(codec, &mut dice)
    {
        return survives(&decoder, &stream, len);
    }
    if mode != DATA {
        let len = dice.below(1 << 16);
        return survives(&decoder, dice.0, len);
    }
    let (mut changes, data) = (Dice(dice.bytes(32)), dice.0.repeat(times));
    let mut stream = with_stored_streams(codec, chain.encode(&data).expect("any data encodes").bytes());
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
        seeds.push([&spec[..], &[if i < 38 { DATA } else { LONG_DATA }, 0], &data].concat());
        seeds.push([&spec[..], &[FORGED, i as u8, 9, 40, 5], &data[..data.len().min(80)]].concat());
    }
    for (i, data) in containers::for_codec(codec).into_iter().chain(typed_samples(codec)).enumerate() {
        let stream = chain(codec, &mut Dice(&[0])).encode(&data).expect("any data encodes");
        let stream = with_stored_streams(codec, stream.bytes());
        seeds.push([&[0, STREAM], &(data.len() as u16).to_le_bytes(), &stream[..]].concat());
        seeds.push([&[0, DATA, 8], &noise(i, 8)[..], &data].concat());
        seeds.push([&[0, DATA, 0], &data[..]].concat());
    }
    seeds
}
