//! Cuts JSON into steps, and sorts the values into columns by their keys.

use std::collections::HashMap;
use std::ops::Range;

use super::tokens::{bare_end, first_colon, is_glue, is_key, string_end};
use super::{MOST_STEPS, REPEAT};
use crate::text::{Collector, MOST_COLUMNS, MemoryGuard};

const LONGEST_GLUE: usize = 256;
/// A name counts as a key of the records, and not as data, once it has been seen this often.
const SIGHTINGS: u8 = 6;
const MOST_KEYS: usize = 1000;
/// The key of what follows a name that is data.
const NO_KEY: usize = 0;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Value {
    Bare,
    String,
    /// A name that is data, as in an object that maps ids to records.
    Name,
}

/// The punctuation, space and keys before a value, and the column that the value goes to.
#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub glue: &'a [u8],
    /// [`REPEAT`], or 1 more than the column's number.
    pub source: usize,
    key: usize,
    value: Value,
    /// The steps that have come after this one, the most recent first.
    successors: [u16; 4],
    /// The step with the same glue that repeats the value before, or 0.
    repeater: u16,
}

pub struct Splitter<'a> {
    input: &'a [u8],
    pub steps: Vec<Step<'a>>,
    pub sequence: Vec<u16>,
    pub columns: Vec<Collector>,
    step_numbers: HashMap<(&'a [u8], usize, Value), u16>,
    column_numbers: HashMap<(usize, Value, bool), usize>,
    keys: HashMap<&'a [u8], usize>,
    /// The checksums of recent names, and how often each has been seen.
    sightings: Vec<(u32, u8)>,
    guard: MemoryGuard,
}

impl<'a> Splitter<'a> {
    pub fn new(input: &'a [u8]) -> Self {
        // Step 0 has no glue, and takes what is no JSON to column 0.
        let steps = vec![Step {
            glue: &[],
            source: 1,
            key: NO_KEY,
            value: Value::Bare,
            successors: [0; 4],
            repeater: 0,
        }];
        let (sequence, step_numbers, column_numbers, keys) = Default::default();
        let (columns, sightings) = (vec![Collector::default()], vec![(0, 0); 1 << 12]);
        Self {
            input,
            steps,
            sequence,
            columns,
            step_numbers,
            column_numbers,
            keys,
            sightings,
            guard: MemoryGuard::new(input),
        }
    }

    fn key(&mut self, name: &'a [u8]) -> Option<usize> {
        if name.len() > LONGEST_GLUE || name.first().is_some_and(u8::is_ascii_digit) {
            return None;
        }
        self.keys.get(name).copied().or_else(|| {
            let (sum, number) = (lzar_base::crc(name), self.keys.len() + 1);
            let seen = &mut self.sightings[sum as usize % (1 << 12)];
            *seen = (sum, if seen.0 == sum { seen.1.saturating_add(1) } else { 1 });
            (seen.1 >= SIGHTINGS && number <= MOST_KEYS).then(|| *self.keys.entry(name).or_insert(number))
        })
    }

    fn add_step(&mut self, step: Step<'a>) -> Option<u16> {
        self.steps.push(step);
        (self.steps.len() <= MOST_STEPS).then(|| (self.steps.len() - 1) as u16)
    }

    /// Reads the step at `start`, byte by byte. Gives it with its value's end.
    #[inline(never)]
    fn parse(&mut self, text: &'a [u8], start: usize, last: usize) -> Option<(u16, usize)> {
        let Step { mut key, value: before, .. } = self.steps[last];
        let mut at = start + usize::from(before != Value::Bare && text[start] == b'"');
        let (value, end) = loop {
            match text.get(at).filter(|_| at - start < LONGEST_GLUE) {
                Some(&byte) if is_glue(byte) => at += 1,
                Some(b'"') => {
                    let end = string_end(text, at + 1);
                    at += 1;
                    if !is_key(text, end) {
                        break (Value::String, end);
                    }
                    let found = self.key(&text[at..end]);
                    key = found.unwrap_or(NO_KEY);
                    if found.is_none() {
                        break (Value::Name, end);
                    }
                    at = end + 1;
                }
                _ => break (Value::Bare, bare_end(text, at)),
            }
        };
        let glue = &text[start..at];
        if let Some(&step) = self.step_numbers.get(&(glue, key, value)) {
            return Some((step, end));
        }
        // The first number of an array gets a column of its own, which keeps the two of a pair apart.
        let (kind, next) = ((key, value, value == Value::Bare && glue.contains(&b'[')), self.columns.len());
        let column = *self.column_numbers.entry(kind).or_insert(next.min(MOST_COLUMNS - 1));
        self.columns.resize_with(next.max(column + 1), Collector::default);
        let step =
            self.add_step(Step { glue, source: column + 1, key, value, successors: [0; 4], repeater: 0 })?;
        self.step_numbers.insert((glue, key, value), step);
        Some((step, end))
    }

    /// The end of the value, if `step` is what stands at `at`.
    #[inline(always)]
    fn matches(text: &[u8], at: usize, step: &Step<'_>) -> Option<usize> {
        let start = at + step.glue.len();
        match step.value {
            _ if !text[at..].starts_with(step.glue) => None,
            Value::Bare => Some(bare_end(text, start)).filter(|&end| end > start),
            Value::String => Some(string_end(text, start)).filter(|&end| !is_key(text, end)),
            Value::Name => text
                .get(start)
                .is_some_and(u8::is_ascii_digit)
                .then(|| string_end(text, start))
                .filter(|&end| is_key(text, end)),
        }
    }

    /// Splits one run of a file, which may start anywhere in it.
    #[inline(always)]
    pub fn run(&mut self, range: Range<usize>, is_at_the_start: bool) -> Option<()> {
        let (text, mut last, mut before) = (&self.input[..range.end], 0, &[][..]);
        let mut at = range.start + if is_at_the_start { 0 } else { first_colon(&text[range.start..]) };
        if at > range.start {
            self.sequence.push(0);
            self.columns[0].push(text, range.start..at);
        }
        while at < text.len() {
            let (known, mut found) = (self.steps[last].successors, None);
            for step in known.into_iter().take_while(|&step| step != 0) {
                if let Some(end) = Self::matches(text, at, &self.steps[usize::from(step)]) {
                    found = Some((step, end));
                    break;
                }
            }
            let (mut number, end) = match found {
                Some(found) => found,
                None => {
                    let (step, end) = self.parse(text, at, last)?;
                    self.steps[last].successors =
                        if known.contains(&step) { known } else { [step, known[0], known[1], known[2]] };
                    (step, end)
                }
            };
            let has_moved = self.steps[last].source != self.steps[usize::from(number)].source;
            last = usize::from(number);
            let step = &self.steps[last];
            let value = at + step.glue.len()..end;
            if has_moved && value.len() > 4 && *before == text[value.clone()] {
                if step.repeater == 0 {
                    self.steps[last].repeater = self.add_step(Step { source: REPEAT, ..*step })?;
                }
                number = self.steps[last].repeater;
            } else {
                self.columns[step.source - 1].push(text, value.clone());
            }
            self.sequence.push(number);
            self.guard.check(at, &self.columns)?;
            (at, before) = (end, &text[value]);
        }
        Some(())
    }
}
