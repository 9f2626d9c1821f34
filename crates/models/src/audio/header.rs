//! Where the samples of a WAV or AIFF file lie, and how they are stored.

use std::ops::Range;

use lzar_base::codec::Hint;
use lzar_base::{Cursor, Put};

/// How samples are stored.
#[derive(Clone, Copy)]
pub struct Pcm {
    pub channels: usize,
    /// The bytes of one sample: 1 to 4.
    pub width: usize,
    pub is_big_endian: bool,
    pub is_unsigned: bool,
}

impl Pcm {
    fn new(channels: usize, width: usize, is_big_endian: bool, is_unsigned: bool) -> Option<Self> {
        let is_valid = (1..=65535).contains(&channels) && (1..=4).contains(&width);
        is_valid.then_some(Self { channels, width, is_big_endian, is_unsigned })
    }

    /// The bytes from one sample of a channel to its next.
    pub fn stride(self) -> usize {
        self.channels * self.width
    }

    pub fn write(self, to: &mut Vec<u8>) {
        to.push((self.width as u8 - 1) | u8::from(self.is_big_endian) << 2 | u8::from(self.is_unsigned) << 3);
        to.varint(self.channels as u64);
    }

    pub fn read(from: &mut Cursor<'_>) -> Option<Self> {
        let flags = from.byte().ok().filter(|&flags| flags < 16)?;
        Self::new(from.narrow("channels").ok()?, usize::from(flags & 3) + 1, flags & 4 != 0, flags & 8 != 0)
    }
}

pub struct Layout {
    pub pcm: Pcm,
    /// Where the samples lie in the file.
    data: Range<u64>,
}

/// The id, the offset of the content and its declared length, for each chunk whose header is in `file`.
fn chunks(file: &[u8], is_big_endian: bool) -> impl Iterator<Item = (&[u8], usize, u64)> {
    let mut at = 12usize;
    std::iter::from_fn(move || {
        let (id, len) = (file.get(at..)?.get(..4)?, number(file, at + 4, 4, is_big_endian)?);
        let start = at + 8;
        at = usize::try_from(len + len % 2).map_or(usize::MAX, |len| start.saturating_add(len));
        Some((id, start, len))
    })
}

fn number(file: &[u8], at: usize, len: usize, is_big_endian: bool) -> Option<u64> {
    let (bytes, push) =
        (file.get(at..)?.get(..len)?.iter(), |sum: u64, byte: &u8| sum << 8 | u64::from(*byte));
    Some(if is_big_endian { bytes.fold(0, push) } else { bytes.rev().fold(0, push) })
}

/// A recorder that streams, or whose file passes 4 GiB, cannot state the length.
fn span(start: usize, len: u64) -> Range<u64> {
    start as u64..if len == 0 || len >= 0x7FFF_0000 { u64::MAX } else { start as u64 + len }
}

impl Layout {
    pub const COMPACT_DISC: Self = Self {
        pcm: Pcm { channels: 2, width: 2, is_big_endian: false, is_unsigned: false },
        data: 0..u64::MAX,
    };

    pub fn of_file(file: &[u8]) -> Option<Self> {
        match (file.get(..4)?, file.get(8..12)?) {
            (b"RIFF" | b"RF64" | b"BW64", b"WAVE") => Self::of_wav(file, false),
            (b"RIFX", b"WAVE") => Self::of_wav(file, true),
            (b"FORM", form @ (b"AIFF" | b"AIFC")) => Self::of_aiff(file, form == b"AIFC"),
            _ => None,
        }
    }

    fn of_wav(file: &[u8], is_big_endian: bool) -> Option<Self> {
        let find = |wanted: &[u8]| chunks(file, is_big_endian).find(|(id, ..)| *id == wanted);
        let format = find(b"fmt ")?.1;
        let field = |at| number(file, format + at, 2, is_big_endian).map(|value| value as usize);
        let encoding = if field(0)? == 0xFFFE { field(24)? } else { field(0)? };
        let width = field(12)?.checked_div(field(2)?).filter(|_| encoding == 1)?;
        let pcm = Pcm::new(field(2)?, width, is_big_endian, width == 1)?;
        Some(Self { pcm, data: Self::data(file, is_big_endian, b"data", 0)? })
    }

    fn of_aiff(file: &[u8], is_aifc: bool) -> Option<Self> {
        let common = chunks(file, true).find(|(id, ..)| *id == b"COMM")?.1;
        let field = |at| number(file, common + at, 2, true).map(|value| value as usize);
        let (is_big_endian, is_unsigned) =
            match if is_aifc { file.get(common + 18..common + 22)? } else { b"NONE" } {
                b"NONE" | b"twos" | b"in24" | b"in32" => (true, false),
                b"sowt" | b"42ni" | b"23ni" => (false, false),
                b"raw " => (true, true),
                _ => return None,
            };
        let pcm = Pcm::new(field(0)?, field(6)?.div_ceil(8), is_big_endian, is_unsigned)?;
        let sound = chunks(file, true).find(|(id, ..)| *id == b"SSND");
        let padding = sound.and_then(|(_, start, _)| number(file, start, 4, true)).unwrap_or(0);
        Some(Self { pcm, data: Self::data(file, true, b"SSND", 8 + padding)? })
    }

    /// The content of the chunk with this id, after `skip` bytes. If a long chunk, such as a picture, hides it from
    /// the file's start, it is taken to come next.
    fn data(file: &[u8], is_big_endian: bool, wanted: &[u8], skip: u64) -> Option<Range<u64>> {
        let found = chunks(file, is_big_endian)
            .find(|(id, ..)| *id == wanted)
            .map(|(_, start, len)| span(start, len));
        let next = || {
            chunks(file, is_big_endian)
                .last()
                .map(|(_, start, len)| start as u64 + len + len % 2 + 8..u64::MAX)
        };
        found.or_else(next).map(|data| data.start + skip..data.end)
    }

    pub fn note(&self) -> Vec<u8> {
        let mut note = Vec::new();
        self.pcm.write(&mut note);
        note.varint(self.data.start);
        note.varint(self.data.end);
        note
    }

    pub fn of_note(note: &[u8]) -> Option<Self> {
        let mut note = Cursor(note);
        Some(Self { pcm: Pcm::read(&mut note)?, data: note.varint().ok()?..note.varint().ok()? })
    }

    /// The part of a run that holds the same number of whole samples for every channel.
    pub fn samples_in(&self, hint: &Hint) -> Option<Range<usize>> {
        let (stride, offset) = (self.pcm.stride() as u64, hint.file_offset);
        let start = offset
            .saturating_sub(self.data.start)
            .checked_next_multiple_of(stride)?
            .checked_add(self.data.start)?;
        let len = self.data.end.min(offset.checked_add(hint.range.len() as u64)?).checked_sub(start)?;
        let start = hint.range.start + (start - offset) as usize;
        Some(start..start + (len - len % stride) as usize)
    }
}
