//! The parts of a series, read as the one archive that they make when they are joined.

use lzar_base::Error;

use crate::source::Source;
use crate::store::Store;

/// An error for each run of missing parts and for each empty part. `parts` holds (number, length), sorted.
pub fn missing_parts(parts: &[(u32, u64)]) -> Vec<Error> {
    let (mut missing, mut before) = (Vec::new(), 0);
    for &(number, len) in parts {
        let (first, last) = (part_name(before + 1), part_name(number - 1));
        match number - before {
            1 => {}
            2 => missing.push(format!("the part {first} of the series is missing")),
            _ => missing.push(format!("the parts {first} to {last} of the series are missing")),
        }
        missing.extend((len == 0).then(|| format!("the part {} of the series is empty", part_name(number))));
        before = number;
    }
    missing.into_iter().map(Error::damaged).collect()
}

/// The series at `folder`, as one source. `parts` holds (number, length), sorted.
pub fn joined(folder: &dyn Store, parts: &[(u32, u64)]) -> Source {
    let bytes = parts.iter().map(|&(number, len)| (folder.ranges(&part_name(number), len), len));
    Source::joined(bytes.collect(), folder.is_remote(), missing_parts(parts))
}

/// The name of a series' part. Such names sort as their numbers do.
pub fn part_name(number: u32) -> String {
    format!("{number:010}.state")
}

/// The number of the part that has this name.
pub fn part_number(name: &str) -> Option<u32> {
    name.strip_suffix(".state")?.parse().ok().filter(|&number| number > 0 && part_name(number) == name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_part_has_a_number() {
        assert_eq!(part_number(&part_name(u32::MAX)), Some(u32::MAX));
        for name in ["1.state", "0000000000.state", "+000000001.state", "0000000001.state.tmp"] {
            assert_eq!(part_number(name), None, "{name}");
        }
    }
}
