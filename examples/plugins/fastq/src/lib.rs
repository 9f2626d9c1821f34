//! `example.fastq`: sequencing reads. It sorts their bytes into streams, and lzar compresses those.
#![forbid(unsafe_code)]

use std::io::Write;

use lzar_plugin::streams::{self, Nature};
use lzar_plugin::{Codec, Direction, Error, FileStart, Params, Result};

/// For each line or read, what follows: [`LINE`], or a read's length and how its third line looks.
const SHAPES: usize = 0;
/// The names of the reads, and the lines that belong to no read.
const TEXT: usize = 1;
/// The bases that had no guess.
const BASES: usize = 2;
/// How many guesses in a row were right. After 255 the count goes on, and after fewer comes a miss.
const HITS: usize = 3;
/// The bases that were guessed wrongly.
const MISSES: usize = 4;
/// The first stream of qualities. Each level of the recent ones has its own.
const QUALITIES: usize = 5;
const LEVELS: usize = 24;
const STREAMS: usize = QUALITIES + LEVELS;

const LINE: u8 = 0;
const READ: u8 = 1;
const READ_WITH_ITS_NAME_AGAIN: u8 = 2;
const READ_WITH_CRLF: u8 = 3;

/// A base is guessed from the eleven before it.
const CONTEXTS: usize = 1 << 22;
/// In the order of bits 1 and 2 of their codes.
const LETTERS: [u8; 4] = *b"ACTG";

/// Four lines: `@name`, the bases, `+`, and a quality for each base.
struct Read<'a> {
    shape: u8,
    name: &'a [u8],
    bases: &'a [u8],
    qualities: &'a [u8],
}

/// Takes a line, without its line feed.
fn line<'a>(text: &mut &'a [u8]) -> Option<&'a [u8]> {
    let line = &text[..text.iter().position(|&byte| byte == b'\n')?];
    *text = &text[line.len() + 1..];
    Some(line)
}

/// The read that `text` starts with, and what follows it.
fn parse(text: &[u8]) -> Option<(Read<'_>, &[u8])> {
    let mut text = text.strip_prefix(b"@")?;
    let (name, bases) = (line(&mut text)?, line(&mut text)?);
    let shape = match line(&mut text)?.strip_prefix(b"+")? {
        b"" => READ,
        b"\r" => READ_WITH_CRLF,
        again => (again == name).then_some(READ_WITH_ITS_NAME_AGAIN)?,
    };
    let qualities = line(&mut text).filter(|it| it.len() == bases.len())?;
    Some((Read { shape, name, bases, qualities }, text))
}

/// Reads overlap, so the base that usually follows the last few is likely to follow them again.
struct Predictor {
    /// For each context: 4 times the votes for a base, plus its place in [`LETTERS`].
    slots: Vec<u8>,
    context: usize,
    streak: u8,
}

impl Predictor {
    fn new() -> Self {
        Self { slots: vec![0; CONTEXTS], context: 0, streak: 0 }
    }

    fn guess(&self) -> Option<u8> {
        let slot = self.slots[self.context];
        (slot >= 4 && self.streak >= 2).then_some(LETTERS[usize::from(slot % 4)])
    }

    fn learn(&mut self, base: u8) {
        let (slot, code) = (&mut self.slots[self.context], base >> 1 & 3);
        match *slot {
            // An unknown base, such as N, teaches nothing.
            _ if LETTERS[usize::from(code)] != base => {}
            4.. if *slot % 4 == code => {
                (*slot, self.streak) = ((*slot + 4).min(28 + code), 8.min(self.streak + 1))
            }
            // Against several votes, a miss is an error of the sequencer. The context goes on without it.
            8.. if self.streak >= 3 => (*slot, self.streak) = (*slot - 4, self.streak - 2),
            _ => (*slot, self.streak) = (4 + code, 0),
        }
        self.context = (4 * self.context + usize::from(*slot % 4)) % CONTEXTS;
    }
}

/// The best of the recent qualities, in quarters, which fades with each base.
#[derive(Default)]
struct Peak(usize);

impl Peak {
    fn stream(&self) -> usize {
        QUALITIES + (self.0 / 8).min(LEVELS - 1)
    }

    fn learn(&mut self, quality: u8) {
        self.0 = self.0.saturating_sub(1).max(4 * usize::from(quality.saturating_sub(b'!')));
    }
}

struct Fastq;

impl Codec for Fastq {
    const NAME: &str = "example.fastq";
    const VERSION: u32 = 1;
    const SUMMARY: &str = "Sequencing reads in FASTQ";
    const STREAMS: bool = true;

    fn claim(file: FileStart) -> Option<Vec<u8>> {
        // One long read can fill all the bytes that are shown.
        let is_named = file.has_extension("fastq") || file.has_extension("fq");
        (parse(file.bytes).is_some() || is_named && file.bytes.starts_with(b"@")).then(Vec::new)
    }

    /// At worst every line is empty, and has a shape.
    fn bound(_: Params, len: u64) -> u64 {
        2 * len + 1 + streams::overhead(STREAMS)
    }

    fn memory(_: Params, len: u64, direction: Direction) -> u64 {
        CONTEXTS as u64 + if direction == Direction::Encoding { 4 * len } else { 0 }
    }

    fn encode(_: Params, mut input: &[u8], output: &mut [u8]) -> Result<usize> {
        let (mut to, mut predictor, mut hits) = ([const { Vec::new() }; STREAMS], Predictor::new(), 0);
        // A block may begin or end anywhere in a read. What is no whole read goes as lines.
        loop {
            let Some((read, rest)) = parse(input) else {
                let Some(line) = line(&mut input) else { break };
                to[SHAPES].push(LINE);
                to[TEXT].extend(line.iter().chain(b"\n"));
                continue;
            };
            to[SHAPES].push(read.shape);
            to[SHAPES].extend((read.bases.len() as u32).to_le_bytes());
            to[TEXT].extend(read.name.iter().chain(b"\n"));
            predictor.streak = 0;
            for &base in read.bases {
                match predictor.guess() {
                    None => to[BASES].push(base),
                    Some(guess) => {
                        if guess == base {
                            hits += 1
                        } else {
                            to[MISSES].push(base)
                        }
                        if guess != base || hits == 255 {
                            to[HITS].push(std::mem::take(&mut hits));
                        }
                    }
                }
                predictor.learn(base);
            }
            let mut peak = Peak::default();
            for &quality in read.qualities {
                to[peak.stream()].push(quality);
                peak.learn(quality);
            }
            input = rest;
        }
        to[TEXT].extend(input);
        to[HITS].push(hits);
        let natures = [Nature::Indexes, Nature::Text].into_iter().chain([Nature::Symbols; STREAMS - 2]);
        streams::write(output, &Vec::from_iter(natures.zip(to)))
    }

    fn decode(_: Params, input: &[u8], output: &mut [u8]) -> Result<usize> {
        join(streams::read(input)?, output).ok_or(Error::Damaged)
    }
}

fn take<const N: usize>(stream: &mut &[u8]) -> Option<[u8; N]> {
    let (bytes, rest) = stream.split_first_chunk()?;
    *stream = rest;
    Some(*bytes)
}

fn put(output: &mut &mut [u8], pieces: &[&[u8]]) -> Option<()> {
    pieces.iter().try_for_each(|piece| output.write_all(piece).ok())
}

/// The streams may hold anything, so each read of them and each write can fail.
fn join(mut from: [&[u8]; STREAMS], mut output: &mut [u8]) -> Option<usize> {
    let (room, mut predictor, mut hits) = (output.len(), Predictor::new(), 0);
    while let Some([shape]) = take(&mut from[SHAPES]) {
        let text = line(&mut from[TEXT])?;
        let third: &[u8] = match shape {
            LINE => {
                put(&mut output, &[text, b"\n"])?;
                continue;
            }
            READ => b"",
            READ_WITH_CRLF => b"\r",
            _ => text,
        };
        let len = u32::from_le_bytes(take(&mut from[SHAPES])?) as usize;
        put(&mut output, &[b"@", text, b"\n"])?;
        predictor.streak = 0;
        for base in output.split_off_mut(..len)? {
            [*base] = match predictor.guess() {
                None => take(&mut from[BASES])?,
                Some(guess) => {
                    let is_hit = hits < *from[HITS].first()?;
                    hits += u8::from(is_hit);
                    if !is_hit || hits == 255 {
                        (from[HITS], hits) = (&from[HITS][1..], 0);
                    }
                    if is_hit { [guess] } else { take(&mut from[MISSES])? }
                }
            };
            predictor.learn(*base);
        }
        put(&mut output, &[b"\n+", third, b"\n"])?;
        let mut peak = Peak::default();
        for quality in output.split_off_mut(..len)? {
            [*quality] = take(&mut from[peak.stream()])?;
            peak.learn(*quality);
        }
        put(&mut output, &[b"\n"])?;
    }
    put(&mut output, &[from[TEXT]])?;
    Some(room - output.len())
}

lzar_plugin::export!(Fastq);
