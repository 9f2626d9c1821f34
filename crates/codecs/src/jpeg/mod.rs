//! `jpeg`: JPEG images replaced by their Lepton form, from which they come back bit for bit.

mod lepton;
mod markers;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use self::markers::Image;
use lzar_base::codec::{Codec, CodecContext, CodecInfo, Param, Params};
use lzar_base::{Cursor, Error, Put, Result};

use crate::parts::{check_len, split_mut};

/// The most samples for each byte of an image. It bounds the work that a short stream can cause.
const DENSITY: u64 = 256;
/// A smaller image has too little for the model to learn from.
const SHORTEST: usize = 256;
const MODEL: u64 = 4 << 20;
pub(super) const MOST_SAMPLES: u64 = 1 << 31;

pub(super) struct Jpeg;

impl Codec for Jpeg {
    fn info(&self) -> CodecInfo {
        let help = "the most samples (pixels times components) of an image; a larger one stays as it is";
        CodecInfo::builtin(
            "jpeg",
            1,
            "Filter that recompresses JPEG images, and leaves the rest to the next codec",
        )
        .param(Param::size("samples", 0..=MOST_SAMPLES as i64, "128M", help))
    }

    lzar_base::with_default_context!();

    fn encode_with(
        &self,
        params: &Params,
        input: &[u8],
        output: &mut Vec<u8>,
        cx: &CodecContext,
    ) -> Result<()> {
        check_len(input.len())?;
        let mut images: Vec<Image> = images(input, params.int("samples") as u64).collect();
        // The largest go first, so that no thread is left alone with one at the end.
        images.sort_by_key(|image| Reverse(image.bytes.len()));
        let cx = cx.with_total(images.iter().map(|image| image.bytes.len()).sum());
        let memory = images.iter().map(|image| image_memory(image.samples, image.bytes.len() as u64)).max();
        let coded = cx.in_parallel(images, memory.unwrap_or(0), |Image { bytes, samples }| {
            let jpeg = &input[bytes.clone()];
            let is_sound = |(header, data): &(Vec<u8>, Vec<u8>)| {
                let mut again = vec![0; jpeg.len()];
                header.len() + data.len() + 20 < jpeg.len()
                    && lepton::decode(header, data, samples, &mut again).is_ok()
                    && again == jpeg
            };
            let coded = lepton::encode(jpeg).filter(is_sound);
            cx.advance(jpeg.len()).map(|()| coded.map(|(header, data)| (bytes, header, data)))
        })?;
        let mut coded: Vec<_> = coded.into_iter().flatten().collect();
        coded.sort_by_key(|(bytes, ..)| bytes.start);

        output.reserve(input.len() + 10);
        output.varint(coded.len() as u64);
        let mut done = 0;
        for (bytes, header, data) in &coded {
            output.string(&input[std::mem::replace(&mut done, bytes.end)..bytes.start]);
            output.varint(bytes.len() as u64);
            output.varint(data.len() as u64);
            output.string(header);
        }
        output.extend_from_slice(&input[done..]);
        coded.iter().for_each(|(.., data)| output.extend_from_slice(data));
        Ok(())
    }

    fn decode_with(&self, params: &Params, input: &[u8], output: &mut [u8], cx: &CodecContext) -> Result<()> {
        let (mut input, mut rows, mut left) = (Cursor(input), Vec::new(), output.len() as u64);
        for _ in 0..input.varint()? {
            let (gap, len, data_len, header) =
                (input.string()?, input.varint()?, input.varint()?, input.string()?);
            let rest = left
                .checked_sub(len.saturating_add(gap.len() as u64))
                .filter(|_| len >= SHORTEST as u64 && data_len < len && (header.len() as u64) < len);
            left = rest.ok_or_else(|| Error::damaged("the images do not fit the block"))?;
            rows.push((gap, len as usize, data_len, header));
        }
        let (images, rest) = output.split_at_mut(output.len() - left as usize);
        rest.copy_from_slice(input.take(left)?);
        let mut jobs = Vec::new();
        for (&(gap, _, data_len, header), part) in
            rows.iter().zip(split_mut(images, rows.iter().map(|(gap, len, ..)| gap.len() + len)))
        {
            let (before, image) = part.split_at_mut(gap.len());
            before.copy_from_slice(gap);
            jobs.push((header, input.take(data_len)?, image));
        }
        input.finish()?;
        jobs.sort_by_key(|(.., image)| Reverse(image.len()));
        let memory = jobs.first().map_or(0, |(.., image)| self.decode_memory(params, image.len() as u64));
        let most = |len: usize| (params.int("samples") as u64).min(DENSITY * len as u64);
        cx.in_parallel(jobs, memory, |(header, data, image)| {
            lepton::decode(header, data, most(image.len()), image)
        })
        .map(drop)
    }

    fn encode_memory(&self, params: &Params, len: u64) -> u64 {
        self.decode_memory(params, len) + len
    }

    fn decode_memory(&self, params: &Params, len: u64) -> u64 {
        let samples = (params.int("samples") as u64).min(DENSITY * len);
        image_memory(samples, len.min(4 * samples + (1 << 20)))
    }
}

/// The coefficients, which a progressive image holds twice, and the image as it passes through buffers.
fn image_memory(samples: u64, len: u64) -> u64 {
    4 * samples + 4 * len + MODEL
}

fn images(bytes: &[u8], most_samples: u64) -> impl Iterator<Item = Image> {
    let is_taken = move |Image { bytes, samples }: &Image| {
        bytes.len() >= SHORTEST && *samples <= most_samples.min(DENSITY * bytes.len() as u64)
    };
    markers::images(bytes).filter(is_taken)
}

/// Of the images with at most `most_samples`: `(their total bytes, the samples of the largest)`.
pub(super) fn survey(bytes: &[u8], most_samples: u64) -> (usize, u64) {
    images(bytes, most_samples)
        .fold((0, 0), |(sum, most), image| (sum + image.bytes.len(), most.max(image.samples)))
}
