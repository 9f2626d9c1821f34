//! Where a file's arrays lie, and from that, which bytes of a block belong to which array.

use std::collections::HashMap;
use std::ops::Range;

use lzar_base::codec::Hint;
use lzar_base::{Cursor, Put};

use super::element::Element;
use super::formats::{self, Container};
use super::stride;

/// A shorter piece stays with the bytes around it.
const SHORTEST_PIECE: u64 = 128;
/// Arrays that are shorter than this are joined with the others of their element.
const SHORT_ARRAY: u64 = 2 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape {
    pub element: Element,
    /// The elements in a row and in a layer, or 0 if there is no such thing. `None` if they are unknown.
    pub strides: Option<[usize; 2]>,
}

impl Shape {
    /// `lengths` has the length of each dimension, the innermost first.
    pub fn new(element: Element, lengths: impl Iterator<Item = u64>) -> Self {
        let lengths = Vec::from_iter(lengths.filter(|&len| len > 1).take(3));
        let stride = |inner: usize| match lengths.len() > inner {
            true => lengths[..inner].iter().fold(1, |product, &len| len.saturating_mul(product)).min(1 << 29)
                as usize,
            false => 0,
        };
        Self { element, strides: Some([stride(1), stride(2)]) }
    }
}

/// An array in a file. It has `len` bytes from `start` on, and as many every `period` bytes if that is not 0.
#[derive(Clone, Copy, Debug)]
pub struct Region {
    pub start: u64,
    pub len: u64,
    pub period: u64,
    pub shape: Shape,
}

impl Region {
    pub fn new(start: u64, len: u64, shape: Shape) -> Self {
        Self { start, len, period: 0, shape }
    }

    /// The ranges of whole elements that lie in a run.
    fn pieces(&self, hint: &Hint) -> impl Iterator<Item = Range<usize>> {
        let (from, width) = (hint.file_offset, self.shape.element.width as u64);
        let (to, period) = (
            from.saturating_add(hint.range.len() as u64),
            Some(self.period).filter(|&it| it >= self.len.max(1)),
        );
        let first = self.start + period.map_or(0, |period| from.saturating_sub(self.start) / period * period);
        let starts = std::iter::successors(Some(first), move |start| start.checked_add(period?));
        starts.take_while(move |&start| start < to && self.len >= SHORTEST_PIECE).filter_map(move |start| {
            let end = start.saturating_add(self.len).min(to);
            let start = start.checked_add(from.saturating_sub(start).checked_next_multiple_of(width)?)?;
            let len = end.checked_sub(start).filter(|&len| len >= SHORTEST_PIECE)? / width * width;
            let start = hint.range.start + (start - from) as usize;
            Some(start..start + len as usize)
        })
    }
}

/// What a file's start says. The elements of all that lies outside `regions` are guessed.
#[derive(Default)]
pub struct Layout {
    pub container: Container,
    pub regions: Vec<Region>,
    /// For a container's members that have no header of their own: each one's name, with a region at 0.
    pub members: Vec<(Vec<u8>, Region)>,
}

impl Layout {
    pub fn of(regions: Vec<Region>) -> Self {
        Self { regions, ..Self::default() }
    }

    pub fn note(&self) -> Vec<u8> {
        let mut note = vec![self.container as u8];
        let members = self.members.iter().map(|(name, region)| (&name[..], region));
        for (name, Region { start, len, period, shape }) in
            self.regions.iter().map(|it| (&[][..], it)).chain(members)
        {
            let [row, layer] =
                shape.strides.map_or([0; 2], |strides| strides.map(|stride| stride as u64 + 1));
            note.string(name);
            note.push(shape.element.byte());
            [*start, *len, *period, row, layer].into_iter().for_each(|field| note.varint(field));
        }
        note
    }

    fn of_note(note: &[u8]) -> Option<Self> {
        let mut note = Cursor(note);
        let container =
            *[Container::None, Container::Zip, Container::Fits].get(usize::from(note.byte().ok()?))?;
        let mut layout = Self { container, ..Self::default() };
        while !note.is_empty() {
            let (name, element) = (note.string().ok()?, Element::of_byte(note.byte().ok()?)?);
            let mut field = || note.varint().ok();
            let (start, len, period) = (field()?, field()?, field()?);
            let [row, layer] =
                [field()?, field()?].map(|stride| (stride.min(1 << 30) as usize).checked_sub(1));
            let region = Region {
                start,
                len,
                period,
                shape: Shape { element, strides: row.zip(layer).map(Into::into) },
            };
            if name.is_empty() {
                layout.regions.push(region)
            } else {
                layout.members.push((name.to_vec(), region))
            }
        }
        layout.members.sort_by(|a, b| a.0.cmp(&b.0));
        Some(layout)
    }
}

/// Elements of one shape, in some ranges of a block.
pub struct Array {
    pub shape: Shape,
    pub pieces: Vec<Range<usize>>,
    count: usize,
}

/// Pieces with the same key go to the same array: a shape, and the numbers of a note and of a region in it.
type Key = (Shape, Option<(usize, u64)>);

/// The pieces of one run, in order. None overlap.
fn pieces_of_run(input: &[u8], hint: &Hint, layout: &Layout, note: usize) -> Vec<(Range<usize>, Key)> {
    let inner = formats::inner_regions(layout, &input[hint.range.clone()], hint.file_offset);
    let declared = layout.regions.iter().chain(&inner).flat_map(|region| {
        let key = match region.len < SHORT_ARRAY && region.period == 0 {
            true => (Shape { strides: Some([0; 2]), ..region.shape }, None),
            false => (region.shape, Some((note, region.start))),
        };
        region.pieces(hint).map(move |piece| (piece, key))
    });
    // Only a header that lies can name more pieces than this.
    let mut declared = Vec::from_iter(declared.take(hint.range.len() / SHORTEST_PIECE as usize + 1));
    declared.sort_by_key(|(piece, _)| piece.start);
    let guess = |gap: Range<usize>| {
        let offset = hint.file_offset.wrapping_add((gap.start - hint.range.start) as u64);
        let (element, skip) = stride::find_element(&input[gap.clone()], offset)?;
        let piece = gap.start + skip..gap.end - (gap.len() - skip) % element.width;
        Some((piece, (Shape { element, strides: None }, Some((note, u64::MAX)))))
    };
    let (mut pieces, mut at) = (Vec::new(), hint.range.start);
    for (piece, key) in declared {
        if piece.start >= at {
            pieces.extend(guess(at..piece.start));
            at = piece.end;
            pieces.push((piece, key));
        }
    }
    pieces.extend(guess(at..hint.range.end));
    pieces
}

/// The arrays in a block, each of at most `longest` elements.
pub fn arrays(input: &[u8], hints: &[Hint], longest: usize) -> Vec<Array> {
    let (mut arrays, mut open, mut layouts) = (Vec::<Array>::new(), HashMap::new(), HashMap::new());
    for hint in hints {
        let (note, number) = (hint.claim.note(), layouts.len());
        let (number, layout) =
            layouts.entry(note).or_insert_with(|| (number, Layout::of_note(note).unwrap_or_default()));
        for (mut piece, key) in pieces_of_run(input, hint, layout, *number) {
            while !piece.is_empty() {
                let at =
                    open.get(&key).copied().filter(|&at: &usize| arrays[at].count < longest).unwrap_or_else(
                        || {
                            arrays.push(Array { shape: key.0, pieces: Vec::new(), count: 0 });
                            arrays.len() - 1
                        },
                    );
                open.insert(key, at);
                let (array, width) = (&mut arrays[at], key.0.element.width);
                let count = (piece.len() / width).min(longest - array.count);
                array.pieces.push(piece.start..piece.start + count * width);
                array.count += count;
                piece.start += count * width;
            }
        }
    }
    arrays
}
