//! How long the parts of an upload are. Its final length is not known when it starts.

use lzar_base::{Error, Result};
use reqwest::Url;

use crate::environment::variable;

/// The strictest limits among the stores: how many parts, and how many MiB in each but the last.
pub const MOST_PARTS: u32 = 10_000;
const MIB: std::ops::RangeInclusive<u64> = 5..=4000;
const FIRST: u64 = 8 << 20;
/// For Cloudflare R2. That makes room for 335 GB, with 200 MB of memory.
const FOR_R2: u64 = 32 << 20;
const VARIABLE: &str = "LZAR_UPLOAD_PART_MIB";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parts {
    /// They grow just fast enough to reach 5 TB.
    Growing,
    /// All but the last have this length, which some stores require.
    Equal(u64),
}

impl Parts {
    /// What suits the S3 store at `endpoint`.
    pub fn for_endpoint(endpoint: &str) -> Self {
        let url = if endpoint.contains("://") { endpoint.into() } else { format!("https://{endpoint}") };
        let is_r2 = |url: Url| url.host_str().is_some_and(|host| host.ends_with(".r2.cloudflarestorage.com"));
        if url.parse().is_ok_and(is_r2) { Self::Equal(FOR_R2) } else { Self::Growing }
    }

    /// These, unless the user has chosen a length.
    pub fn or_chosen(self) -> Result<Self> {
        let Some(text) = variable(&[VARIABLE]) else { return Ok(self) };
        let invalid =
            || Error::invalid(format!("{VARIABLE} must be a number from {} to {}", MIB.start(), MIB.end()));
        text.parse().ok().filter(|it| MIB.contains(it)).map(|mib| Self::Equal(mib << 20)).ok_or_else(invalid)
    }

    /// The length of the part that follows `written` bytes.
    pub fn len_after(self, written: u64) -> usize {
        match self {
            Self::Growing => (written / 1400).clamp(FIRST, MIB.end() << 20) as usize,
            Self::Equal(len) => len as usize,
        }
    }

    /// The error for a part beyond the last.
    pub fn too_many(self) -> Error {
        Error::io(match self {
            Self::Growing => "it is larger than an object may be".into(),
            Self::Equal(len) => {
                format!("it does not fit in {MOST_PARTS} parts of {} MiB; set {VARIABLE} to more", len >> 20)
            }
        })
    }

    /// Adds a likely cause to the error of an upload that the store has refused after `written` bytes.
    pub fn explain(self, error: Error, written: u64) -> Error {
        match self.len_after(written) > self.len_after(0) && error.to_string().contains("(InvalidPart)") {
            true => error.adding(format_args!("if this store needs parts of one size, set {VARIABLE}")),
            false => error,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(parts: Parts, count: u32) -> u64 {
        (0..count).fold(0, |written, _| written + parts.len_after(written) as u64)
    }

    #[test]
    fn parts_start_small_and_reach_five_terabytes_within_the_limit() {
        assert_eq!(after(Parts::Growing, 1000), 1000 * FIRST);
        assert!(after(Parts::Growing, MOST_PARTS) > 5_000_000_000_000);
    }

    #[test]
    fn parts_for_r2_never_grow() {
        for endpoint in ["https://account.r2.cloudflarestorage.com/", "account.eu.r2.cloudflarestorage.com"] {
            assert_eq!(after(Parts::for_endpoint(endpoint), MOST_PARTS), 10_000 * FOR_R2);
        }
        assert_eq!(Parts::for_endpoint("https://example.org/a.r2.cloudflarestorage.com"), Parts::Growing);
    }
}
