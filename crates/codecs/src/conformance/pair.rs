//! Calls one codec, and watches what it does.

use std::error::Error as _;

use lzar_base::codec::{Claim, CodecContext, ContractViolation, FileStart, Hint, Registry, Stage};
use lzar_base::{ErrorKind, Result};

use super::inputs::{Input, Numbers};
use super::{fault, typed};

/// Bytes on each side of a decoder's output that it must leave alone.
const MARGIN: usize = 256;

/// A spec's encoder, and the decoder that a reader would make from its block header.
pub struct Pair {
    encoder: Stage,
    decoder: Stage,
}

impl Pair {
    pub fn new(writer: &Registry, reader: &Registry, spec: &str) -> Result<Self> {
        let encoder = writer.chain(spec)?.stages()[0].clone();
        Ok(Self { decoder: reader.stage(&encoder.header())?, encoder })
    }

    /// Those of the typed files that the codec claims.
    pub fn claimed(&self, seed: usize) -> Vec<Input> {
        let is_claimed = |file: &typed::File| {
            self.encoder.codec.claim(&FileStart::new(file.name.as_bytes(), &file.bytes)).is_some()
        };
        let files = typed::files(&mut Numbers::new(seed), 64).into_iter().filter(is_claimed);
        files.map(|file| Input { kind: file.name, bytes: file.bytes }).collect()
    }

    pub fn claim(&self, file: &FileStart<'_>) -> Result<Option<Claim>> {
        let [first, second] = [(); 2].map(|()| self.encoder.codec.try_claim(file));
        let first = first?;
        if first == second? { Ok(first) } else { Err(fault("the same file gets different claims")) }
    }

    pub fn encode(&self, input: &[u8], hints: &[Hint]) -> Result<Vec<u8>> {
        let mut stream = Vec::new();
        self.encoder.codec.encode_with(
            &self.encoder.params,
            input,
            &mut stream,
            &CodecContext::default().with_hints(hints),
        )?;
        Ok(stream)
    }

    /// Decodes into a buffer full of `junk`. The outer error is a fault of the codec; the inner one is its refusal.
    fn decode(&self, stream: &[u8], len: usize, junk: u8) -> Result<Result<Vec<u8>>> {
        let mut buffer = vec![junk; len + 2 * MARGIN];
        let Stage { codec, params } = &self.decoder;
        let outcome =
            codec.decode_with(params, stream, &mut buffer[MARGIN..][..len], &CodecContext::default());
        if buffer[..MARGIN].iter().chain(&buffer[MARGIN + len..]).any(|&byte| byte != junk) {
            return Err(fault("the decoder wrote outside its output"));
        }
        Ok(outcome.map(|()| buffer[MARGIN..][..len].to_vec()))
    }

    /// Gives the stream, if it decodes to `input`.
    pub fn round_trip(&self, input: &[u8]) -> Result<Vec<u8>> {
        self.round_trip_with(input, &[])
    }

    pub fn round_trip_with(&self, input: &[u8], hints: &[Hint]) -> Result<Vec<u8>> {
        let stream = self.encode(input, hints)?;
        // A decoder that relies on what its encoder has left behind then gets that of another block.
        self.encode(&input[..input.len().min(1)], &[])?;
        match self.decode(&stream, input.len(), 0xa5)??.iter().zip(input).position(|(a, b)| a != b) {
            Some(at) => Err(fault(format!("byte {at} came back changed"))),
            None => Ok(stream),
        }
    }

    /// Checks that decoding either fails as `Damaged`, or gives an output that does not depend on the buffer's old
    /// bytes.
    pub fn survives(&self, stream: &[u8], len: usize) -> Result<()> {
        // In an allocation of its own, a read past either end is one that a sanitizer sees.
        let stream = &*Box::<[u8]>::from(stream);
        let outcome = self.decode(stream, len, 0xa5).and_then(|first| match first {
            Err(error) if error.source().is_some_and(|it| it.is::<ContractViolation>()) => Err(error),
            Err(error) if error.kind() == ErrorKind::Damaged => Ok(()),
            Err(error) => Err(error.context("not refused as damaged")),
            Ok(first) if self.decode(stream, len, 0x3c)?.is_ok_and(|second| second == first) => Ok(()),
            Ok(_) => Err(fault("the decoder reported success without filling its output")),
        });
        let start = &stream[..stream.len().min(16)];
        outcome.map_err(|e| e.context(format_args!("decoding {} bytes {start:02x?} to {len}", stream.len())))
    }
}
