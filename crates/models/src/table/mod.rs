//! `table`: rows of separated fields, as in CSV files, logs and SQL dumps, stored column by column.

mod dialect;
mod rows;

use std::collections::HashMap;
use std::ops::Range;

use lzar_base::codec::{FileStart, Hint};
use lzar_base::{Put, Result, vectorised};

use self::dialect::Dialect;
use self::rows::Rows;
use crate::back_ends::Nature;
use crate::model::Model;
use crate::streams::{StreamReader, StreamWriter, require};
use crate::text::{Collector, Column, MOST_COLUMNS, MemoryGuard, Output, read_columns, wide, write_columns};

/// The shape of a row that is kept whole, in column 0.
const WHOLE: u8 = 0;
/// A number of fields gets columns of its own once this many rows have had it.
const FEWEST_ROWS: u32 = 4;

pub struct Table;

impl Model for Table {
    const NAME: &str = "table";
    const SUMMARY: &str = "CSV, TSV, logs and SQL dumps, by column";
    const MEMORY: [u64; 2] = [20, 6];

    fn claim(file: &FileStart<'_>) -> Option<Vec<u8>> {
        let is_worth_a_look = file.bytes().len() >= FileStart::LEN || dialect::is_named_as_a_table(file);
        is_worth_a_look.then(|| dialect::inspect(file)).and_then(|(note, is_clear)| is_clear.then_some(note))
    }

    fn guess(bytes: &[u8]) -> Vec<u8> {
        dialect::inspect(&FileStart::new(b"", bytes)).0
    }

    fn split(input: &[u8], hints: &[Hint], streams: &mut StreamWriter) -> Option<()> {
        wide::split(input, hints, streams, split)
    }

    fn join(streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()> {
        wide::join(streams, output, join)
    }
}

/// The rows of one table that have the same number of fields.
struct Shape {
    separator: u8,
    terminator: u8,
    columns: Range<usize>,
}

struct Splitter<'a> {
    input: &'a [u8],
    /// Shape number 1 is the first.
    shapes: Vec<Shape>,
    /// For a note and a number of fields: the shape's number, and how many rows have been kept whole until it had one.
    known: HashMap<(&'a [u8], usize), (u8, u32)>,
    /// The number of each row's shape.
    rows: Vec<u8>,
    columns: Vec<Collector>,
    guard: MemoryGuard,
}

impl<'a> Splitter<'a> {
    fn shape(&mut self, note: &'a [u8], dialect: Dialect, width: usize) -> u8 {
        let (shape, rows) = self.known.entry((note, width)).or_default();
        *rows += u32::from(*shape == WHOLE);
        let columns = self.columns.len()..self.columns.len() + width;
        if *shape == WHOLE && *rows >= FEWEST_ROWS && self.shapes.len() < 255 && columns.end <= MOST_COLUMNS {
            self.columns.resize_with(columns.end, Collector::default);
            self.shapes.push(Shape { separator: dialect.separator, terminator: dialect.terminator, columns });
            *shape = self.shapes.len() as u8;
        }
        *shape
    }

    fn keep_whole(&mut self, range: Range<usize>) {
        self.rows.push(WHOLE);
        self.columns[0].push(self.input, range);
    }

    #[inline(always)]
    fn run(&mut self, hint: &'a Hint) -> Option<()> {
        let (note, input) = (hint.claim.note(), self.input);
        let dialect = Dialect::of_note(note);
        let (mut rows, mut ends) =
            (Rows::new(&input[..hint.range.end], hint.range.start, dialect), Vec::new());
        // The shapes of the last few widths.
        let mut recent = [(0, WHOLE); 16];
        while let Some(mut start) = rows.next(&mut ends) {
            let recent = &mut recent[ends.len() % 16];
            if *recent == (ends.len(), WHOLE) || recent.0 != ends.len() {
                *recent = (ends.len(), self.shape(note, dialect, ends.len()));
            }
            self.guard.check(start, &self.columns)?;
            // A run's first row holds the titles, or is cut.
            if recent.1 == WHOLE || start == hint.range.start {
                self.keep_whole(start..rows.at);
                continue;
            }
            self.rows.push(recent.1);
            let columns = self.shapes[usize::from(recent.1) - 1].columns.clone();
            for (column, &end) in self.columns[columns].iter_mut().zip(&ends) {
                column.push(input, start..end);
                start = end + 1;
            }
        }
        if rows.at < hint.range.end {
            self.keep_whole(rows.at..hint.range.end);
        }
        Some(())
    }
}

fn split(input: &[u8], hints: &[Hint], streams: &mut StreamWriter) -> Option<()> {
    let (shapes, known, rows) = Default::default();
    let mut splitter = Splitter {
        input,
        shapes,
        known,
        rows,
        columns: vec![Collector::default()],
        guard: MemoryGuard::new(input),
    };
    for hint in hints {
        vectorised!(splitter.run(hint))?;
    }
    streams.header.varint(splitter.shapes.len() as u64);
    for shape in splitter.shapes {
        streams.header.extend([shape.separator, shape.terminator]);
        streams.header.varint(shape.columns.len() as u64);
    }
    streams.push(Nature::Indexes, splitter.rows);
    write_columns(input, splitter.columns, streams);
    Some(())
}

#[inline(always)]
fn join_rows(rows: &[u8], shapes: &[Shape], columns: &mut [Column<'_>], output: &mut [u8]) -> Option<()> {
    let mut output = Output::new(output);
    for &row in rows {
        if row == WHOLE {
            columns[0].copy_next(&mut output)?;
            continue;
        }
        let shape = shapes.get(usize::from(row) - 1)?;
        let (last, others) = columns[shape.columns.clone()].split_last_mut()?;
        for column in others {
            column.copy_next(&mut output)?;
            output.push(shape.separator)?;
        }
        last.copy_next(&mut output)?;
        output.push(shape.terminator)?;
    }
    (output.is_full() && columns.iter().all(Column::is_used_up)).then_some(())
}

fn join(streams: &mut StreamReader<'_>, output: &mut [u8]) -> Result<()> {
    let (mut shapes, mut count) = (Vec::new(), 1);
    for _ in 0..streams.number(255)? {
        let ([separator, terminator], width) = (streams.header.array()?, streams.number(MOST_COLUMNS)?);
        shapes.push(Shape { separator, terminator, columns: count..count + width });
        count += width;
    }
    let (rows, mut columns) = (streams.next()?, read_columns(streams, output.len())?);
    require(columns.len() == count, "the shapes do not match the columns")?;
    require(
        vectorised!(join_rows(rows, &shapes, &mut columns, output)).is_some(),
        "the rows do not match the columns",
    )
}
