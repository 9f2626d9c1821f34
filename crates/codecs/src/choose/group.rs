//! Tells from its first bytes what a file holds.

/// Kinds of content that the strong levels compress best apart from each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Group {
    Data,
    Text,
    /// Linked x86 programs and libraries.
    X86,
    /// Linked 64-bit Arm programs and libraries.
    Arm64,
    /// Object files, static libraries, and programs that no filter has got.
    Object,
    /// Formats that are made of deflate streams.
    Deflated,
    Jpeg,
    /// Other formats that are already compressed.
    Packed,
    /// Photos, films and whatever else looks like noise, at the levels that do not recompress.
    Noise,
}

impl Group {
    /// Every group, in the order of `group as usize`.
    pub const ALL: [Self; 9] = [
        Self::Data,
        Self::Text,
        Self::X86,
        Self::Arm64,
        Self::Object,
        Self::Deflated,
        Self::Jpeg,
        Self::Packed,
        Self::Noise,
    ];

    /// The size of its blocks at the strong levels, when memory is not limited.
    pub fn block_size(self) -> usize {
        match self {
            Self::X86 | Self::Arm64 => 256 << 20,
            Self::Text | Self::Object | Self::Data => 128 << 20,
            Self::Deflated | Self::Jpeg | Self::Packed | Self::Noise => 64 << 20,
        }
    }

    pub fn is_recompressed(self) -> bool {
        matches!(self, Self::Deflated | Self::Jpeg)
    }
}

/// What a program or an object file is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Machine {
    X86,
    Arm64,
    /// Another processor, or code that is not yet linked.
    Other,
}

/// How gzip, zip, PNG and PDF files start, and zlib's streams at its usual settings.
const DEFLATED: &[&[u8]] =
    &[b"\x1F\x8B\x08", b"PK\x03\x04", b"\x89PNG", b"%PDF-", b"\x78\x01", b"\x78\x9C", b"\x78\xDA"];

/// The signatures of other compressed formats, each `(offset, bytes)`.
const PACKED: &[(usize, &[u8])] = &[
    (0, b"\xFD7zXZ\0"),
    (0, b"\x28\xB5\x2F\xFD"),
    (0, b"\x04\x22\x4D\x18"),
    (4, b"1AY&SY"),
    (0, b"7z\xBC\xAF\x27\x1C"),
    (0, b"Rar!\x1A\x07"),
    (0, b"!<arch>\ndebian-binary"),
    (0, b"\xED\xAB\xEE\xDB"),
    (0, b"GIF8"),
    (8, b"WEBPVP8"),
    (4, b"ftyp"),
    (0, b"\x1A\x45\xDF\xA3"),
    (0, b"OggS\0"),
    (0, b"fLaC"),
    (0, b"wOFF"),
    (0, b"wOF2"),
];

pub(super) fn is_jpeg(sample: &[u8]) -> bool {
    sample.starts_with(b"\xFF\xD8\xFF")
}

/// The group of an unclaimed file that starts with `sample`.
pub(super) fn classify(sample: &[u8]) -> Group {
    if DEFLATED.iter().any(|magic| sample.starts_with(magic)) {
        return Group::Deflated;
    }
    if is_jpeg(sample) {
        return Group::Jpeg;
    }
    if PACKED.iter().any(|(at, magic)| sample.get(*at..).is_some_and(|rest| rest.starts_with(magic))) {
        return Group::Packed;
    }
    machine(sample).map(|_| Group::Object).unwrap_or_else(|| {
        let head = &sample[..sample.len().min(1024)];
        let controls = head.iter().filter(|&&byte| matches!(byte, 0..=8 | 14..=26 | 28..=31)).count();
        if controls * 64 <= head.len() { Group::Text } else { Group::Data }
    })
}

/// Recognises ELF, PE, Mach-O and `ar` by their headers.
pub(crate) fn machine(sample: &[u8]) -> Option<Machine> {
    let half = |at: usize| sample.get(at..)?.first_chunk().map(|&bytes| u16::from_le_bytes(bytes));
    let (machine, x86, arm64) = match sample {
        [0x7F, b'E', b'L', b'F', ..] if half(16)? == 1 => return Some(Machine::Other),
        [0x7F, b'E', b'L', b'F', ..] => (half(18)?, [3, 62], 183),
        [0xCE | 0xCF, 0xFA, 0xED, 0xFE, ..] if half(12)? == 1 => return Some(Machine::Other),
        [0xCE | 0xCF, 0xFA, 0xED, 0xFE, ..] => (half(4)?, [7, 7], 12),
        [b'M', b'Z', ..] => {
            let header = usize::from(half(60)?);
            sample.get(header..)?.strip_prefix(b"PE\0\0")?;
            (half(header + 4)?, [0x14C, 0x8664], 0xAA64)
        }
        _ => return sample.starts_with(b"!<arch>\n").then_some(Machine::Other),
    };
    Some(match machine {
        _ if x86.contains(&machine) => Machine::X86,
        _ if machine == arm64 => Machine::Arm64,
        _ => Machine::Other,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::noise;

    fn header(parts: &[(usize, &[u8])]) -> Vec<u8> {
        let mut bytes = vec![0; 200];
        parts.iter().for_each(|(at, part)| bytes[*at..][..part.len()].copy_from_slice(part));
        bytes
    }

    #[test]
    fn files_are_known_by_their_first_bytes() {
        let elf = |kind, machine| header(&[(0, b"\x7FELF"), (16, &[kind, 0, machine])]);
        let pe = |machine: &[u8]| header(&[(0, b"MZ"), (60, &[128]), (128, b"PE"), (132, machine)]);
        for (bytes, expected) in [
            (elf(3, 62), Machine::X86),
            (elf(2, 183), Machine::Arm64),
            (elf(1, 62), Machine::Other),
            (elf(3, 243), Machine::Other),
            (pe(b"\x4C\x01"), Machine::X86),
            (pe(b"\x64\xAA"), Machine::Arm64),
            (header(&[(0, b"\xCF\xFA\xED\xFE\x0C\0\0\x01"), (12, &[2])]), Machine::Arm64),
        ] {
            assert_eq!(machine(&bytes), Some(expected));
            (0..bytes.len()).for_each(|len| {
                assert!(machine(&bytes[..len]).is_none_or(|found| found == expected || len < 20))
            });
        }
        for (bytes, class) in [
            (b"!<arch>\n/ ".to_vec(), Group::Object),
            (b"!<arch>\ndebian-binary".to_vec(), Group::Packed),
            (header(&[(0, b"\x89PNG")]), Group::Deflated),
            (b"%PDF-1.5\n1 0 obj".to_vec(), Group::Deflated),
            (header(&[(0, b"\xFF\xD8\xFF\xE0")]), Group::Jpeg),
            ("MZ is só 短い\r\n\t".repeat(9).into_bytes(), Group::Text),
            (noise(500, 1), Group::Data),
        ] {
            assert_eq!(classify(&bytes), class);
            (0..bytes.len()).for_each(|len| assert!(Group::ALL.contains(&classify(&bytes[..len]))));
        }
    }
}
