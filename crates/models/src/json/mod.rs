//! `json`: JSON and JSON Lines, with a column of values for each key.

mod splitter;
mod tokens;

use lzar_base::codec::{FileStart, Hint};
use lzar_base::{Put, Result, vectorised};

use self::splitter::Splitter;
use crate::model::Model;
use crate::streams::{StreamReader, StreamWriter, require};
use crate::text::{
    Column, List, MOST_COLUMNS, Output, read_columns, read_indexes, wide, write_columns, write_indexes,
    write_text,
};

const MOST_STEPS: usize = 16384;
/// The source of a step whose value is the same as that of the step before.
const REPEAT: usize = 0;

pub struct Json;

impl Model for Json {
    const NAME: &str = "json";
    const SUMMARY: &str = "JSON and JSON Lines, by key";
    const MEMORY: [u64; 2] = [20, 6];

    fn claim(file: &FileStart<'_>) -> Option<Vec<u8>> {
        let (units, text) = wide::narrow_start(&file.bytes()[..file.bytes().len().min(2048)]);
        tokens::looks_like_json(&text).then(|| vec![units as u8])
    }

    fn guess(bytes: &[u8]) -> Vec<u8> {
        vec![wide::narrow_start(&bytes[..bytes.len().min(2)]).0 as u8]
    }

    fn split(input: &[u8], hints: &[Hint], streams: &mut StreamWriter) -> Option<()> {
        wide::split(input, hints, streams, split)
    }

    fn join(streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()> {
        wide::join(streams, output, join)
    }
}

fn split(input: &[u8], hints: &[Hint], streams: &mut StreamWriter) -> Option<()> {
    let mut splitter = Splitter::new(input);
    for hint in hints {
        vectorised!(splitter.run(hint.range.clone(), hint.file_offset == 0))?;
    }
    let Splitter { steps, sequence, columns, .. } = splitter;
    write_text(steps.iter().map(|step| step.glue), streams);
    steps.iter().for_each(|step| streams.header.varint(step.source as u64));
    streams.header.varint(sequence.len() as u64);
    streams.charge(2 * sequence.len());
    write_indexes(&sequence, steps.len(), streams);
    drop(sequence);
    write_columns(input, columns, streams);
    Some(())
}

#[inline(always)]
fn join_steps(
    sequence: &[u16],
    glue: &List<'_>,
    sources: &[usize],
    columns: &mut [Column<'_>],
    output: &mut [u8],
) -> Option<()> {
    let (mut output, mut value) = (Output::new(output), 0..0);
    for step in sequence.iter().map(|&step| usize::from(step)) {
        glue.copy(step, &mut output)?;
        let start = output.len();
        match sources[step] {
            REPEAT => output.repeat(value)?,
            source => columns.get_mut(source - 1)?.copy_next(&mut output)?,
        }
        value = start..output.len();
    }
    (output.is_full() && columns.iter().all(Column::is_used_up)).then_some(())
}

fn join(streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()> {
    let glue = List::read_text(streams)?;
    require(glue.len() <= MOST_STEPS, "there are too many steps")?;
    let sources = (0..glue.len()).map(|_| streams.number(MOST_COLUMNS)).collect::<Result<Vec<_>>>()?;
    let count = streams.number(output.len())?;
    streams.charge(2 * count)?;
    let (sequence, mut columns) =
        (read_indexes(streams, count, glue.len())?, read_columns(streams, output.len())?);
    let joined = vectorised!(join_steps(&sequence, &glue, &sources, &mut columns, output));
    require(joined.is_some(), "the steps do not match the columns")
}
