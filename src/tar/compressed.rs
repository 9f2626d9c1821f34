//! A tar's bytes out of whatever compresses them, which is recognised by content.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;
use liblzma::bufread::XzDecoder;
use liblzma::stream::Stream;

use super::header::{BLOCK, checksum_holds};
use crate::options::Events;
use crate::{Error, Options, Result};

/// The most that a decoder may take unless a limit is given: enough for `xz -9` and `zstd --long`.
const DECODER_MEMORY: u64 = 256 << 20;
const BUFFER: usize = 128 << 10;

type Input<'a> = BufReader<Box<dyn Read + 'a>>;

/// Gives a reader's errors our type, by which they are told from a decoder's.
struct Source<R>(R, Events);

impl<R: Read> Read for Source<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            self.1.proceed()?;
            match self.0.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                read => return Ok(read.map_err(|error| Error::from(error).context("cannot read the tar"))?),
            }
        }
    }
}

#[derive(Clone, Copy)]
enum Format {
    Gzip,
    Xz,
    Zstd,
}

/// The decoder of one gzip member, xz stream or zstd frame.
enum Frame<'a> {
    Gzip(Box<GzDecoder<Input<'a>>>),
    Xz(XzDecoder<Input<'a>>),
    Zstd(zstd::Decoder<'static, Input<'a>>),
}

impl<'a> Frame<'a> {
    fn start(format: Format, input: Input<'a>, memory: u64) -> io::Result<Self> {
        Ok(match format {
            Format::Gzip => Self::Gzip(GzDecoder::new(input).into()),
            Format::Xz => Self::Xz(XzDecoder::new_stream(input, Stream::new_stream_decoder(memory, 0)?)),
            Format::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?.single_frame();
                decoder.window_log_max(memory.clamp(1 << 10, 1 << 31).ilog2())?;
                Self::Zstd(decoder)
            }
        })
    }

    fn decoder(&mut self) -> &mut dyn Read {
        match self {
            Self::Gzip(decoder) => decoder,
            Self::Xz(decoder) => decoder,
            Self::Zstd(decoder) => decoder,
        }
    }

    fn finish(self) -> Input<'a> {
        match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Xz(decoder) => decoder.into_inner(),
            Self::Zstd(decoder) => decoder.finish(),
        }
    }
}

/// Frame after frame. Zeros may follow each: bsdtar pads what it writes to a pipe.
struct Frames<'a> {
    format: Format,
    frame: Option<Frame<'a>>,
    memory: u64,
}

/// Passes over zeros, and says whether anything comes after them.
pub fn skip_zeros(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        let (len, zeros) = (bytes.len(), bytes.iter().take_while(|&&byte| byte == 0).count());
        input.consume(zeros);
        if len == 0 || zeros < len {
            return Ok(len > 0);
        }
    }
}

impl Frames<'_> {
    fn decode(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(frame) = self.frame.as_mut().filter(|_| !buffer.is_empty()) {
            if let count @ 1.. = frame.decoder().read(buffer)? {
                return Ok(count);
            }
            if let Some(mut input) = self.frame.take().map(Frame::finish)
                && skip_zeros(&mut input)?
            {
                self.frame = Some(Frame::start(self.format, input, self.memory)?);
            }
        }
        Ok(0)
    }

    fn explain(&self, error: &io::Error) -> Error {
        let name = match self.format {
            Format::Gzip => "gzip",
            Format::Xz => "xz",
            Format::Zstd => "zstd",
        };
        // The zstd crate gives nothing but a text to go by.
        if error.to_string().contains("memory") {
            let limit = self.memory >> 10;
            Error::limit(format!("the tar's {name} data needs over {limit} KiB of memory (--memory-limit)"))
        } else if error.kind() == io::ErrorKind::UnexpectedEof {
            Error::damaged(format!("the tar's {name} data is cut short"))
        } else {
            Error::damaged(format!("the tar's {name} data is damaged: {error}"))
        }
    }
}

impl Read for Frames<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let ours = |error: io::Error| error.downcast::<Error>();
        Ok(self.decode(buffer).map_err(|error| ours(error).unwrap_or_else(|error| self.explain(&error)))?)
    }
}

/// The plain tar. A checksum that comes at the end holds only once all of it has been read.
pub fn open<'a>(input: impl Read + 'a, options: &Options) -> Result<Input<'a>> {
    let (mut source, mut start) = (Source(input, options.events()), Vec::new());
    source.by_ref().take(BLOCK as u64).read_to_end(&mut start)?;
    let format = match start[..] {
        // A member's name may start like anything.
        _ if start.first_chunk().is_some_and(checksum_holds) => None,
        [0x1f, 0x8b, ..] => Some(Format::Gzip),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Format::Xz),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Format::Zstd),
        _ => None,
    };
    let input: Input<'a> = BufReader::with_capacity(BUFFER, Box::new(io::Cursor::new(start).chain(source)));
    let Some(format) = format else { return Ok(input) };
    let memory = options.memory_limit.unwrap_or(DECODER_MEMORY).min(options.memory_ceiling());
    let frames = Frames { format, frame: Some(Frame::start(format, input, memory)?), memory };
    Ok(BufReader::with_capacity(BUFFER, Box::new(frames)))
}
