//! Text that people type or read: sizes, dates, durations, and names made safe to print.

mod date;
mod duration;
mod names;
mod size;

pub use date::{LOCAL_ZONE, from_windows_time, now, parse_date, parse_deadline, show_date, to_windows_time};
pub use duration::parse_duration;
pub use names::{escape, some_of, suggest};
pub use size::{format_size, parse_size};
