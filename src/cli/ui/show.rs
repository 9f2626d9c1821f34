//! Names, sizes, dates and JSON as they are printed.

use std::fmt::Write as _;
use std::io::{self, Write};
use std::path::Path;

use base64::Engine;
use jiff::Timestamp;
use lzar::{Change, Error, Location, StateInfo, escape};
use lzar_base::text::LOCAL_ZONE;
pub use lzar_base::text::show_date as time;
use serde_json::{Map, Value};

/// A path as it is printed: escaped, and for a URL without the parts that may be secret.
pub fn path(path: &Path) -> String {
    escape(Location::new(path).name().as_os_str().as_encoded_bytes()).into_owned()
}

/// `error`, with the file's name before its message.
pub fn named(file: &Path, error: &Error) -> Error {
    Error::new(error.kind(), format!("{}: {}", path(file), super::advice::with_advice(error)))
}

pub fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

/// What went into the blocks of one chain of codecs, and what came out.
pub fn kind(codec: &str, content_bytes: u64, archive_bytes: u64) -> String {
    let share = 100.0 * archive_bytes as f64 / content_bytes.max(1) as f64;
    let (content, archive) = (size(content_bytes), size(archive_bytes));
    format!("{content:>19} -> {archive:>11} {share:>6.1}%  {}", lzar::escape(codec.as_bytes()))
}

pub fn count(number: u64, one: &str, many: &str) -> String {
    format!("{} {}", indicatif::HumanCount(number), if number == 1 { one } else { many })
}

pub fn date(date: Option<i64>) -> String {
    date.map_or_else(|| "no date".into(), time)
}

/// A state's date as RFC 3339 has it, or null.
pub fn date_json(date: Option<i64>) -> Value {
    let time = date.and_then(|date| Timestamp::from_second(date).ok());
    time.map(|time| time.display_with_offset(LOCAL_ZONE.to_offset(time)).to_string()).into()
}

/// What ends a state's line: whether it is incomplete, and its label.
pub fn remarks(state: &StateInfo) -> String {
    let label = state.label.as_ref().map(|label| format!("  {}", escape(label.as_bytes())));
    format!("{}{}", if state.incomplete { "  incomplete" } else { "" }, label.unwrap_or_default())
}

/// A function that names a state's job at the end of its line. It gives nothing if `states` are all of one job.
pub fn jobs<'a>(mut states: impl Iterator<Item = &'a StateInfo>) -> impl Fn(&StateInfo) -> String {
    let first = states.next().map(|state| &state.job);
    let are_several = states.any(|state| Some(&state.job) != first);
    move |state| {
        let job = state.job.as_ref().filter(|_| are_several);
        // A name that lzar has made is escaped already, and must be shown as `--job` takes it.
        job.map(|job| format!("  [{}]", escape(job.as_bytes()).replace("\\\\", "\\"))).unwrap_or_default()
    }
}

pub fn change(change: Change) -> &'static str {
    match change {
        Change::Added => "added",
        Change::Removed => "removed",
        _ => "changed",
    }
}

pub fn base64(bytes: &[u8]) -> String {
    base64::engine::general_purpose::STANDARD.encode(bytes)
}

/// Sets `key` to a name, and `key_base64` to its bytes where they are not UTF-8.
pub fn put_name(object: &mut Map<String, Value>, key: &str, name: &[u8]) {
    object.insert(key.into(), String::from_utf8_lossy(name).into());
    if str::from_utf8(name).is_err() {
        object.insert(format!("{key}_base64"), base64(name).into());
    }
}

/// Prints a JSON object whose first field is `key: name`, followed by the fields of `rest`.
pub fn json_about(out: &mut impl Write, key: &str, name: &[u8], rest: Value) -> io::Result<()> {
    let mut object = Map::new();
    put_name(&mut object, key, name);
    if let Value::Object(rest) = rest {
        object.extend(rest);
    }
    json(out, &object.into())
}

/// Prints `value` on one line. Also escapes the control characters that JSON allows, since a terminal acts on them.
pub fn json(out: &mut impl Write, value: &Value) -> io::Result<()> {
    let mut line = String::new();
    for c in value.to_string().chars() {
        if !matches!(c, ' '..='~') && escape(c.encode_utf8(&mut [0; 4]).as_bytes()).starts_with('\\') {
            let _ = write!(line, "\\u{:04x}", c as u32);
        } else {
            line.push(c);
        }
    }
    writeln!(out, "{line}")
}
