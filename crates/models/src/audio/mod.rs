//! `audio`: PCM samples, each predicted from the ones before it.

mod frame;
mod header;
mod lpc;

use lzar_base::codec::{FileStart, Hint};
use lzar_base::{Put, Result};

use self::frame::{FrameReader, FrameWriter};
use self::header::{Layout, Pcm};
use crate::back_ends::Nature;
use crate::model::Model;
use crate::streams::{StreamReader, StreamWriter, damaged, require};

/// Fewer samples than this in each channel are left with the bytes around them.
const SHORTEST_CLIP: usize = 64;

pub struct Audio;

impl Model for Audio {
    const NAME: &str = "audio";
    const SUMMARY: &str = "PCM audio in WAV and AIFF, by linear prediction";
    const MEMORY: [u64; 2] = [8, 4];

    fn claim(file: &FileStart<'_>) -> Option<Vec<u8>> {
        Layout::of_file(file.bytes()).map(|layout| layout.note())
    }

    fn guess(bytes: &[u8]) -> Vec<u8> {
        Layout::of_file(bytes).unwrap_or(Layout::COMPACT_DISC).note()
    }

    fn split(input: &[u8], hints: &[Hint], streams: &mut StreamWriter) -> Option<()> {
        let clip = |hint: &Hint| {
            let layout = Layout::of_note(hint.claim.note())?;
            let range = layout.samples_in(hint)?;
            (range.len() >= SHORTEST_CLIP * layout.pcm.stride()).then_some((range, layout.pcm))
        };
        let clips = Vec::from_iter(hints.iter().filter_map(clip));
        let (mut frames, mut rest, mut at) = (FrameWriter::new(streams.level), Vec::new(), 0);
        streams.header.varint(clips.len() as u64);
        for (range, pcm) in clips {
            rest.extend_from_slice(&input[at..range.start]);
            streams.header.varint((range.start - at) as u64);
            pcm.write(&mut streams.header);
            streams.header.varint((range.len() / pcm.stride()) as u64);
            at = range.end;
            frames.clip(&input[range], pcm);
        }
        rest.extend_from_slice(&input[at..]);
        streams.push(Nature::Text, rest);
        frames.finish(streams);
        Some(())
    }

    fn join(streams: &mut StreamReader<'_>, mut output: &mut [u8]) -> Result<()> {
        let (mut rest, mut clips, mut samples) = (streams.next()?, Vec::new(), 0);
        let too_long = || damaged("the clips do not fit their part");
        for _ in 0..streams.number(output.len())? {
            streams.charge(64)?;
            let before = rest.split_off(..streams.number(rest.len())?).ok_or_else(too_long)?;
            output.split_off_mut(..before.len()).ok_or_else(too_long)?.copy_from_slice(before);
            let pcm =
                Pcm::read(&mut streams.header).ok_or_else(|| damaged("a clip has an unknown format"))?;
            let count = streams.number(output.len() / pcm.stride())?;
            require(count >= SHORTEST_CLIP, "a clip is too short")?;
            samples += count * pcm.channels;
            clips.push((output.split_off_mut(..count * pcm.stride()).ok_or_else(too_long)?, pcm));
        }
        require(rest.len() == output.len(), "the clips do not fill their part")?;
        output.copy_from_slice(rest);
        let mut frames = FrameReader::new(streams, samples)?;
        clips.into_iter().try_for_each(|(clip, pcm)| frames.clip(clip, pcm))?;
        frames.finish()
    }
}
