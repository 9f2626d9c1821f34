//! Tells from a sample how a text's rows and fields are separated.

use lzar_base::codec::FileStart;

use super::rows::Rows;
use crate::text::wide::{Units, narrow_start};

const SAMPLE: usize = 4 << 10;
/// Fields past this many stay together.
pub const MOST_FIELDS: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Dialect {
    pub separator: u8,
    pub terminator: u8,
    pub quote: u8,
    /// The last field of a longer row holds all the rest, as the message does in a log.
    pub most_fields: usize,
}

impl Dialect {
    pub const CSV: Self = Self { separator: b',', terminator: b'\n', quote: b'"', most_fields: MOST_FIELDS };

    pub fn of_note(note: &[u8]) -> Self {
        match *note {
            [_, separator, terminator, quote, low, high, ..] if separator != terminator => {
                let most_fields = usize::from(u16::from_le_bytes([low, high])).clamp(1, MOST_FIELDS);
                Self { separator, terminator, quote, most_fields }
            }
            _ => Self::CSV,
        }
    }

    /// The numbers of fields in the whole rows of `sample`, sorted. The first row may be cut, and does not count.
    fn widths(self, sample: &[u8]) -> Vec<usize> {
        let (mut rows, mut ends, mut widths) = (Rows::new(sample, 0, self), Vec::new(), Vec::new());
        while rows.next(&mut ends).is_some() {
            widths.push(ends.len());
        }
        let mut widths = widths.split_off(widths.len().min(1));
        widths.sort_unstable();
        widths
    }
}

/// The dialect under which most rows have the same number of fields: their share in percent, and that number.
fn most_regular(sample: &[u8]) -> Option<(usize, usize, Dialect)> {
    let count = |text: &[u8]| memchr::memmem::find_iter(sample, text).count();
    let terminator = match count(b"\n") {
        // One line of an SQL dump may hold many rows.
        lines if count(b"),(") > 4 + 2 * lines => b')',
        0 => b'\r',
        _ => b'\n',
    };
    let quote = if count(b",'") > count(b",\"") { b'\'' } else { b'"' };
    let score = |&separator: &u8| {
        let dialect = Dialect { separator, terminator, quote, ..Dialect::CSV };
        let widths = dialect.widths(sample);
        let usual = widths.chunk_by(usize::eq).max_by_key(|run| run.len()).filter(|run| run[0] > 1)?;
        Some((usual.len() * 100 / widths.len(), usual[0], dialect))
    };
    // The semicolon after each statement of an SQL dump separates nothing.
    let is_inner = |&&separator: &&u8| {
        (count(&[separator, b'\n']) + count(&[separator, b'\r'])) * 4 < count(&[separator]) * 3
    };
    // Of equally regular ones the last wins, since a comma or a space is the likeliest to be inside a field.
    b" ,|;\t\x01\x1F".iter().filter(is_inner).filter_map(score).max_by_key(|(share, ..)| share / 8)
}

/// The dialect of a log, in which nearly every line starts with a time or an address.
fn of_log(sample: &[u8]) -> Option<Dialect> {
    let lines = Vec::from_iter(sample.split(|&byte| byte == b'\n'));
    let is_stamped = |line: &&&[u8]| {
        let start = &line[..line.len().min(40)];
        start.iter().filter(|byte| byte.is_ascii_digit()).count() >= 8
            && start.windows(3).any(|it| matches!(it, [b'0'..=b'9', b':', b'0'..=b'9']))
    };
    let dialect = Dialect { separator: b' ', ..Dialect::CSV };
    let widths =
        (lines.iter().filter(is_stamped).count() * 4 > lines.len() * 3).then(|| dialect.widths(sample))?;
    Some(Dialect { most_fields: (*widths.get(widths.len() / 8)?).min(32), ..dialect })
}

/// The note for a file, and whether the file is clearly a table.
pub fn inspect(file: &FileStart<'_>) -> (Vec<u8>, bool) {
    let (units, text) = narrow_start(file.bytes());
    // The end of what is shown is past any title, comments or schema. It is taken long enough for a few wide rows.
    let third_last = memchr::memrchr_iter(b'\n', &text).nth(3).unwrap_or(usize::MAX);
    let sample = &text[text.len().saturating_sub(SAMPLE).min(third_last)..];
    let is_named = is_named_as_a_table(file);
    let digits = sample.iter().filter(|byte| byte.is_ascii_digit()).count();
    let regular = (is_named || file.path().is_empty() || digits > sample.len() / 16)
        .then(|| most_regular(sample))
        .flatten();
    let is_clear =
        |&(share, width, _): &(usize, usize, Dialect)| share >= 90 && width >= 3 && !looks_like_code(sample);
    let clear = regular
        .filter(is_clear)
        .map(|(.., dialect)| dialect)
        .or_else(|| regular.and_then(|_| of_log(sample)));
    let dialect = clear.or(regular.map(|(.., dialect)| dialect)).unwrap_or(Dialect::CSV);
    let mut note = vec![units as u8, dialect.separator, dialect.terminator, dialect.quote];
    note.extend((dialect.most_fields as u16).to_le_bytes());
    // Files with the same line of titles share their columns.
    let titles = text.split(|&byte| byte == dialect.terminator).next().unwrap_or_default();
    if !titles
        .split(|&byte| byte == dialect.separator)
        .any(|field| field.first().is_some_and(u8::is_ascii_digit))
    {
        note.extend(lzar_base::crc(&titles[..titles.len().min(1024)]).to_le_bytes());
    }
    (note, is_named || (clear.is_some() && (units != Units::Bytes || !sample.contains(&0))))
}

pub fn is_named_as_a_table(file: &FileStart<'_>) -> bool {
    ["csv", "tsv", "tab", "psv"].into_iter().any(|extension| file.has_extension(extension))
}

/// Tables of constants in a program's source have regular rows too, and gain little.
fn looks_like_code(sample: &[u8]) -> bool {
    [&b"0x"[..], b"#define", b"{"]
        .into_iter()
        .any(|mark| memchr::memmem::find_iter(sample, mark).count() > 24)
}
