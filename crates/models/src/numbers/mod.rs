//! `numbers`: arrays of floats and integers, such as a model's weights or a grid of measurements.

mod element;
mod formats;
mod grid;
mod layout;
mod planes;
mod predictor;
mod scale;
mod stride;

use std::borrow::Cow;
use std::ops::Range;

use lzar_base::codec::{FileStart, Hint};
use lzar_base::{Put, Result};

use self::element::Element;
use self::grid::Grid;
use self::layout::{Array, Layout};
use crate::back_ends::Nature;
use crate::model::Model;
use crate::streams::{StreamReader, StreamWriter, damaged, require};

/// The most elements in one array.
const LONGEST: usize = 4 << 20;
/// What the decoder holds for each piece and each array.
const RECORD: usize = 64;
const PLANES: u8 = 0;
const GRID: u8 = 1;

pub struct Numbers;

impl Model for Numbers {
    const NAME: &str = "numbers";
    const SUMMARY: &str = "Arrays of floats and integers: weights, grids and series";
    const MEMORY: [u64; 2] = [16, 13];

    fn claim(file: &FileStart<'_>) -> Option<Vec<u8>> {
        let raw = || stride::is_raw_array(file.bytes()).then(Layout::default);
        formats::layout(file.bytes()).or_else(raw).map(|layout| layout.note())
    }

    fn guess(bytes: &[u8]) -> Vec<u8> {
        formats::layout(bytes).unwrap_or_default().note()
    }

    fn split(input: &[u8], hints: &[Hint], streams: &mut StreamWriter) -> Option<()> {
        let arrays = layout::arrays(input, hints, LONGEST);
        let numbered = arrays
            .iter()
            .enumerate()
            .flat_map(|(number, array)| array.pieces.iter().map(move |it| (it, number)));
        let mut pieces = Vec::from_iter(numbered);
        pieces.sort_unstable_by_key(|(piece, _)| piece.start);
        streams.charge(RECORD * (arrays.len() + pieces.len()));
        streams.header.varint(arrays.len() as u64);
        streams.header.extend(arrays.iter().map(|array| array.shape.element.byte()));
        streams.header.varint(pieces.len() as u64);
        let (mut rest, mut at) = (Vec::new(), 0);
        for (piece, number) in pieces {
            rest.extend_from_slice(&input[at..piece.start]);
            let count = piece.len() / arrays[number].shape.element.width;
            [piece.start - at, number, count]
                .into_iter()
                .for_each(|field| streams.header.varint(field as u64));
            at = piece.end;
        }
        rest.extend_from_slice(&input[at..]);
        streams.push(Nature::Text, rest);
        arrays.iter().for_each(|array| split_array(input, array, streams));
        Some(())
    }

    fn join(streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()> {
        let (mut rest, mut arrays, mut at) = (streams.next()?, Vec::new(), 0);
        for _ in 0..streams.number(output.len())? {
            streams.charge(RECORD)?;
            let element =
                Element::of_byte(streams.header.byte()?).ok_or_else(|| damaged("an element is unknown"))?;
            arrays.push((element, Vec::<Range<usize>>::new()));
        }
        for _ in 0..streams.number(output.len())? {
            streams.charge(RECORD)?;
            let (before, later) = rest.split_at(streams.number(rest.len().min(output.len() - at))?);
            output[at..][..before.len()].copy_from_slice(before);
            (rest, at) = (later, at + before.len());
            let number = streams.number(arrays.len())?;
            let (element, pieces) =
                arrays.get_mut(number).ok_or_else(|| damaged("a piece is of no array"))?;
            let len = element.width * streams.number((output.len() - at) / element.width)?;
            pieces.push(at..at + len);
            at += len;
        }
        require(rest.len() == output.len() - at, "the pieces do not fill their part")?;
        output[at..].copy_from_slice(rest);
        for (element, pieces) in arrays {
            if let [piece] = &pieces[..] {
                join_array(element, streams, &mut output[piece.clone()])?;
                continue;
            }
            let mut whole = vec![0; pieces.iter().map(Range::len).sum()];
            join_array(element, streams, &mut whole)?;
            pieces.into_iter().fold(&whole[..], |rest, piece| {
                let (bytes, rest) = rest.split_at(piece.len());
                output[piece].copy_from_slice(bytes);
                rest
            });
        }
        Ok(())
    }
}

fn split_array(input: &[u8], array: &Array, streams: &mut StreamWriter) {
    let bytes: Cow<'_, [u8]> = match &array.pieces[..] {
        [piece] => input[piece.clone()].into(),
        pieces => Vec::from_iter(pieces.iter().map(|piece| &input[piece.clone()])).concat().into(),
    };
    match Grid::plan(&bytes, array.shape, streams.level) {
        Some(grid) => {
            streams.header.push(GRID);
            grid.split(streams);
        }
        None => {
            streams.header.push(PLANES);
            planes::split(&bytes, array.shape.element, streams);
        }
    }
}

fn join_array(element: Element, streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()> {
    require(output.len() / element.width <= LONGEST, "an array is too long")?;
    match streams.header.byte()? {
        PLANES => planes::join(element, streams, output),
        GRID => grid::join(element, streams, output),
        _ => Err(damaged("an array has an unknown method")),
    }
}
