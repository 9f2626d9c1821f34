//! Compresses in parallel, piece by piece. The number of threads changes neither the pieces nor the output.

use std::collections::VecDeque;
use std::io::{self, Write};

use flate2::{Compress, Compression, FlushCompress, Status};
use liblzma::stream::{self, Check, MtStreamBuilder};
use liblzma::write::XzEncoder;
use lzar_base::codec::Level;
use lzar_base::work::{Pool, Ticket};
use lzar_base::{Result, afford};
use lzar_core::options::Options;
use lzar_core::write::Format;
use zstd::zstd_safe::{self, CCtx, CParameter};

/// How much one job deflates.
pub const PIECE: usize = 1 << 20;
/// How far back deflate can refer.
const WINDOW: usize = 32 << 10;
/// How much goes into one frame of zstd.
const FRAME: usize = 16 << 20;
const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];

/// Jobs whose results are taken in the order in which they were given.
pub struct InOrder<T> {
    started: VecDeque<Ticket<T>>,
    pool: Pool,
}

impl<T: Send + 'static> InOrder<T> {
    /// Each job may take `memory` bytes, while it runs or waits.
    pub fn new(options: &Options, memory: u64) -> Self {
        let threads = options.thread_count().min((options.memory_ceiling() / 3 / memory) as usize);
        Self { started: VecDeque::new(), pool: Pool::new(threads) }
    }

    /// Starts a job, and gives the oldest result if too many are under way.
    pub fn push(&mut self, job: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        self.started.push_back(self.pool.submit(job));
        (self.started.len() > 2 * self.pool.workers()).then(|| self.pop()).flatten()
    }

    pub fn pop(&mut self) -> Option<T> {
        self.started.pop_front().map(Ticket::wait)
    }
}

/// `is_whole` says that the stream has one piece. Such short streams gain most from lazy matching, which zlib-rs has
/// from level 7 on: about 1% of size, for half as much time again.
pub fn deflater(level: Level, is_whole: bool) -> Compress {
    let level = of_level([2, 4, if is_whole { 7 } else { 6 }, 7, 7, 8, 8, 9, 9], level);
    Compress::new(Compression::new(level), false)
}

/// The end of one piece, which the next may refer to.
pub fn window(piece: &[u8]) -> Vec<u8> {
    piece[piece.len().saturating_sub(WINDOW)..].to_vec()
}

/// One piece of a deflate stream. It ends on a whole byte, so the pieces can be joined.
pub fn deflate(deflater: &mut Compress, window: &[u8], piece: &[u8], is_last: bool) -> io::Result<Vec<u8>> {
    deflater.reset();
    if !window.is_empty() {
        deflater.set_dictionary(window)?;
    }
    let (mut packed, start) = (Vec::new(), deflater.total_in());
    loop {
        packed.reserve(piece.len() / 2 + 1024);
        let rest = &piece[(deflater.total_in() - start) as usize..];
        let flush = if is_last { FlushCompress::Finish } else { FlushCompress::Sync };
        let status = deflater.compress_vec(rest, &mut packed, flush)?;
        // A flush is complete once it leaves room unused.
        if status == Status::StreamEnd || (!is_last && packed.len() < packed.capacity()) {
            return Ok(packed);
        }
    }
}

fn zstd_frame(piece: &[u8], level: i32) -> io::Result<Vec<u8>> {
    let mut frame = Vec::with_capacity(zstd_safe::compress_bound(piece.len()));
    let compress = |mut context: CCtx<'_>| {
        context.set_parameter(CParameter::CompressionLevel(level)).ok()?;
        context.set_parameter(CParameter::ChecksumFlag(true)).ok()?;
        context.compress2(&mut frame, piece).ok()
    };
    // With valid parameters and room for the output, only a lack of memory makes it fail.
    CCtx::try_create().and_then(compress).map(|_| frame).ok_or(io::ErrorKind::OutOfMemory.into())
}

/// Gives liblzma's lack of memory the kind by which callers know it.
fn xz_error(error: io::Error) -> io::Error {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(stream::Error::Mem) => io::ErrorKind::OutOfMemory.into(),
        _ => error,
    }
}

/// One gzip member, or zstd frames.
pub struct Pieces<W> {
    out: W,
    is_gzip: bool,
    level: Level,
    piece: Vec<u8>,
    window: Vec<u8>,
    /// The CRC and the length of all input so far, for gzip's trailer.
    sum: flate2::Crc,
    jobs: InOrder<io::Result<Vec<u8>>>,
}

impl<W: Write> Pieces<W> {
    fn submit(&mut self, is_last: bool) -> io::Result<()> {
        let (piece, is_gzip, level) = (std::mem::take(&mut self.piece), self.is_gzip, self.level);
        let before = std::mem::replace(&mut self.window, window(&piece));
        self.sum.update(if is_gzip { &piece } else { &[] });
        let done = self.jobs.push(move || {
            if is_gzip {
                let is_whole = is_last && before.is_empty();
                return deflate(&mut deflater(level, is_whole), &before, &piece, is_last);
            }
            zstd_frame(&piece, of_level([1, 2, 3, 6, 9, 12, 15, 17, 19], level))
        });
        done.into_iter().try_for_each(|packed| self.out.write_all(&packed?))
    }

    fn finish(mut self) -> io::Result<W> {
        self.submit(true)?;
        while let Some(packed) = self.jobs.pop() {
            self.out.write_all(&packed?)?;
        }
        if self.is_gzip {
            self.out.write_all(&[self.sum.sum(), self.sum.amount()].map(u32::to_le_bytes).concat())?;
        }
        Ok(self.out)
    }
}

/// The one of nine settings that is for `level`.
fn of_level<T: Copy>(settings: [T; 9], level: Level) -> T {
    settings[usize::from(level.min(Level::BEST).get()) - 1]
}

/// The compression that a tar is written through, if any.
pub enum Compressor<W: Write> {
    None(W),
    Pieces(Pieces<W>),
    Xz(XzEncoder<Gate<W>>),
}

/// A writer that takes bytes only while its flag is true. The xz encoder ends its stream when it is dropped, which
/// would make a failed tar look whole; the flag is false then.
pub struct Gate<W>(W, bool);

impl<W: Write> Write for Gate<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.1 { self.0.write(bytes) } else { Err(io::ErrorKind::BrokenPipe.into()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl<W: Write> Compressor<W> {
    pub fn new(mut out: W, format: Format, level: Level, options: &Options) -> Result<Self> {
        let memory = match format {
            Format::TarGz => out.write_all(&GZIP_HEADER).map(|()| 3 * PIECE)?,
            Format::TarZst => of_level([2, 2, 2, 3, 4, 7, 8, 8, 8], level) * FRAME,
            Format::TarXz => {
                let mut builder = MtStreamBuilder::new();
                builder.preset(of_level([1, 3, 6, 6, 7, 7, 8, 8, 9], level)).check(Check::Crc64).threads(1);
                afford("xz", builder.memusage(), options.memory_ceiling())?;
                let threads =
                    (options.memory_ceiling() / builder.memusage()).min(options.thread_count() as u64);
                let stream =
                    builder.threads(threads as u32).encoder().map_err(|error| xz_error(error.into()))?;
                return Ok(Self::Xz(XzEncoder::new_stream(Gate(out, false), stream)));
            }
            _ => return Ok(Self::None(out)),
        };
        let (is_gzip, jobs) = (format == Format::TarGz, InOrder::new(options, memory as u64));
        let (piece, window, sum) = Default::default();
        Ok(Self::Pieces(Pieces { out, is_gzip, level, piece, window, sum, jobs }))
    }

    pub fn finish(self) -> io::Result<W> {
        match self {
            Self::None(out) => Ok(out),
            Self::Pieces(pieces) => pieces.finish(),
            Self::Xz(mut encoder) => {
                encoder.get_mut().1 = true;
                encoder.finish().map(|gate| gate.0).map_err(xz_error)
            }
        }
    }
}

impl<W: Write> Write for Compressor<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::None(out) => out.write(bytes),
            Self::Pieces(pieces) => {
                let full = if pieces.is_gzip { PIECE } else { FRAME };
                if pieces.piece.len() == full {
                    pieces.submit(false)?;
                }
                pieces.piece.reserve_exact(full - pieces.piece.len());
                pieces.piece.write(&bytes[..bytes.len().min(full - pieces.piece.len())])
            }
            Self::Xz(encoder) => {
                encoder.get_mut().1 = true;
                let written = encoder.write(bytes);
                encoder.get_mut().1 = false;
                written.map_err(xz_error)
            }
        }
    }

    /// Nothing is complete before [`Self::finish`].
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
