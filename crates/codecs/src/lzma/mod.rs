//! `lzma`: one raw LZMA2 stream.

mod chunks;
mod encoder;
mod finder;
mod model;
mod parse;
mod prices;

use liblzma::stream::{self, Action, Filters, LzmaOptions, Status, Stream};

use self::encoder::Settings;
use self::model::Properties;
use lzar_base::codec::{Codec, CodecContext, CodecInfo, Param, Params, expect_len};
use lzar_base::{Error, ErrorKind, Result};

use crate::parts::{check_len, split_mut};

const MIN_DICT: u64 = 4096;
/// The levels below this one are liblzma's quick encoder, on one thread.
const OPTIMAL: i64 = 4;
/// For each level from `OPTIMAL` on: `(length of a match that is good enough, most tree nodes to visit)`.
const EFFORTS: [(usize, u32); 6] = [(16, 16), (32, 24), (64, 48), (96, 64), (160, 96), (255, 160)];

pub(super) struct Lzma;

impl Codec for Lzma {
    fn info(&self) -> CodecInfo {
        let adapt =
            "from level 4: fit lc, lp and pb to the data, and cut it into sections that decode in parallel";
        CodecInfo::builtin("lzma", 1, "LZMA2: slow to encode, quick to decode, and good for machine code")
            .param(Param::size("dict", MIN_DICT as i64..=1 << 30, "64M", "how far back a match may reach"))
            .param(Param::int("level", 0..=9, "6", "effort; higher is smaller and slower").tuning())
            .param(Param::int("lc", 0..=4, "3", "bits of the previous byte that predict a literal").tuning())
            .param(Param::int("lp", 0..=4, "0", "bits of the position that predict a literal").tuning())
            .param(Param::int("pb", 0..=4, "2", "bits of the position that predict a match").tuning())
            .param(Param::choice("adapt", &["false", "true"], "false", adapt).tuning())
    }

    fn check(&self, params: &Params) -> Result<()> {
        match params.int("lc") + params.int("lp") {
            ..=4 => Ok(()),
            sum => Err(Error::invalid(format!("lc and lp may add up to 4, not {sum}"))),
        }
    }

    lzar_base::with_default_context!();

    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        cx: &CodecContext,
    ) -> Result<()> {
        let (level, reach) = (params.int("level"), dict(params, input.len() as u64) as usize);
        let [lc, lp, pb] = ["lc", "lp", "pb"].map(|name| params.int(name) as u32);
        if level >= OPTIMAL {
            check_len(input.len())?;
            let ((nice, depth), adapts) =
                (EFFORTS[(level - OPTIMAL) as usize], params.choice("adapt") == "true");
            let settings = Settings { reach, nice, depth, contexts: Properties { lc, lp, pb }, adapts };
            return encoder::encode(input, settings, output, cx).and_then(|()| check(params, output, input));
        }
        let failed = |error| convert(error, ErrorKind::Codec);
        let mut options = LzmaOptions::new_preset(level as u32).map_err(failed)?;
        options.dict_size(reach as u32).literal_context_bits(lc).literal_position_bits(lp).position_bits(pb);
        let mut stream = Stream::new_raw_encoder(Filters::new().lzma2(&options)).map_err(failed)?;
        loop {
            output.reserve(input.len() / 4 + 64);
            let rest = &input[stream.total_in() as usize..];
            if stream.process_vec(rest, output, Action::Finish).map_err(failed)? == Status::StreamEnd {
                return Ok(());
            }
        }
    }

    fn decode_with(&self, params: &Params, input: &[u8], output: &mut [u8], cx: &CodecContext) -> Result<()> {
        let sections = chunks::sections(input, 1 << 20);
        let fit = |sections: &Vec<(&[u8], usize)>| {
            sections.iter().map(|(_, len)| len).sum::<usize>() == output.len()
        };
        // If the framing is broken, decoding the stream whole gives the best error.
        let Some(sections) = sections.filter(fit) else { return decode(params, input, &[], output) };
        let outputs = split_mut(output, sections.iter().map(|(_, len)| *len));
        let mut jobs: Vec<_> = sections.into_iter().map(|(section, _)| section).zip(outputs).collect();
        jobs.sort_by_key(|(section, _)| std::cmp::Reverse(section.len()));
        let memory = jobs.iter().map(|(_, output)| self.decode_memory(params, output.len() as u64)).max();
        cx.in_parallel(jobs, memory.unwrap_or(0), |(section, output)| {
            decode(params, section, &[chunks::END], output)
        })
        .map(drop)
    }

    fn encode_memory(&self, params: &Params, len: u64) -> u64 {
        let dict = dict(params, len);
        if params.int("level") >= OPTIMAL {
            return encoder::memory(dict as usize, len);
        }
        let heads = dict.next_power_of_two() / 2;
        let heads = 4 * if heads > 1 << 24 { heads / 2 } else { heads };
        let (links, window) = (4 * dict, dict + dict / 2);
        links + heads + window + (2 << 20)
    }

    fn decode_memory(&self, params: &Params, len: u64) -> u64 {
        dict(params, len) + (64 << 10)
    }
}

fn decoder(params: &Params, len: usize) -> Result<Stream, stream::Error> {
    let mut options = LzmaOptions::new_preset(0)?;
    options.dict_size(dict(params, len as u64) as u32);
    Stream::new_raw_decoder(Filters::new().lzma2(&options))
}

/// Has liblzma decode what our encoder wrote, which takes a small part of the time that encoding did.
fn check(params: &Params, coded: &[u8], mut expected: &[u8]) -> Result<()> {
    let failed = |error| convert(error, ErrorKind::Codec);
    let (mut stream, mut part) =
        (decoder(params, expected.len()).map_err(failed)?, Vec::with_capacity(64 << 10));
    loop {
        part.clear();
        let status = stream
            .process_vec(&coded[stream.total_in() as usize..], &mut part, Action::Run)
            .map_err(failed)?;
        match (expected.strip_prefix(&part[..]), status) {
            (Some([]), Status::StreamEnd) if stream.total_in() == coded.len() as u64 => return Ok(()),
            (Some(rest), Status::Ok) => expected = rest,
            _ => return Err(Error::new(ErrorKind::Codec, "the stream does not decode to what was encoded")),
        }
    }
}

/// Decodes the stream that is `input` and then `end`.
fn decode(params: &Params, input: &[u8], end: &[u8], output: &mut [u8]) -> Result<()> {
    let damaged = |error| convert(error, ErrorKind::Damaged);
    let mut stream = decoder(params, output.len()).map_err(damaged)?;
    let mut status = stream.process(input, output, Action::Run).map_err(damaged)?;
    if status != Status::StreamEnd {
        let rest = &input[stream.total_in() as usize..];
        // With room for one more byte, a stream that is too long differs from one that is cut short.
        status = stream
            .process(if rest.is_empty() { end } else { rest }, &mut [0], Action::Run)
            .map_err(damaged)?;
    }
    if stream.total_out() > output.len() as u64 {
        return Err(Error::damaged(format!("the data decodes to more than {} bytes", output.len())));
    }
    if status != Status::StreamEnd {
        return Err(Error::damaged("the data is cut short"));
    }
    if stream.total_in() != (input.len() + end.len()) as u64 {
        return Err(Error::damaged("bytes follow the end of the stream"));
    }
    expect_len(stream.total_out() as usize, output.len())
}

/// No match reaches further back than the block is long, whatever the parameter allows.
fn dict(params: &Params, len: u64) -> u64 {
    (params.int("dict") as u64).min(len).max(MIN_DICT)
}

fn convert(error: stream::Error, kind: ErrorKind) -> Error {
    let converted = match &error {
        stream::Error::Mem => Error::limit("out of memory"),
        stream::Error::Data => Error::new(kind, "the data is not an LZMA2 stream"),
        other => Error::new(kind, other.to_string()),
    };
    converted.caused_by(error)
}

#[cfg(test)]
mod tests {
    use crate::samples::{decode, noise, prose, round_trip, round_trip_on};
    use lzar_base::ErrorKind;

    #[test]
    fn an_empty_block_is_the_end_marker_alone() {
        assert_eq!(round_trip("lzma", b""), [0]);
    }

    #[test]
    fn matches_reach_as_far_as_the_dictionary() {
        let twice = noise(20_000, 1).repeat(2);
        let far = round_trip("lzma:dict=1G", &twice);
        assert!(far.len() < 21_000);
        assert!(round_trip("lzma:dict=4K", &twice).len() > 40_000);
        assert_eq!(decode("lzma:dict=4K", &far, twice.len()).unwrap_err().kind(), ErrorKind::Damaged);
    }

    #[test]
    fn each_wrong_length_is_named() {
        let stream = round_trip("lzma", &prose(1000));
        let message = |stream: &[u8], len| decode("lzma", stream, len).unwrap_err().to_string();
        assert!(message(&stream, 999).contains("more than 999"));
        assert!(message(&stream, 1001).contains("1000 bytes, not 1001"));
        assert!(message(&stream[..stream.len() - 1], 1000).contains("cut short"));
        assert!(message(&[&stream[..], &[0]].concat(), 1000).contains("bytes follow"));
    }

    #[test]
    fn a_stream_that_is_not_the_input_fails_the_check() {
        let (text, chain) = (prose(100_000), crate::registry().chain("lzma").unwrap());
        let (stream, params) = (round_trip("lzma", &text), &chain.stages()[0].params);
        assert!(super::check(params, &stream, &text).is_ok());
        for (stream, text) in
            [(&stream[..], &text[1..]), (&stream[..stream.len() - 1], &text), (&stream, &prose(100_001))]
        {
            assert_eq!(super::check(params, stream, text).unwrap_err().kind(), ErrorKind::Codec);
        }
    }

    #[test]
    fn threads_change_no_byte_and_sections_decode_apart() {
        let half = |seed| noise(1 << 20, seed).repeat(3);
        let input = [half(1), half(2), vec![7; 100_000]].concat();
        let alone = round_trip("lzma:adapt=true,level=4", &input);
        assert!(alone.len() < 2_150_000 && super::chunks::sections(&alone, 1).unwrap().len() > 1);
        assert!(alone == round_trip_on(4, "lzma:adapt=true,level=4", &input));
    }

    #[test]
    fn literal_contexts_are_limited() {
        assert!(crate::registry().chain("lzma:lc=3,lp=2").unwrap_err().to_string().contains("add up to 4"));
    }
}
