//! `arm64`: the targets of `BL` and `ADRP` made absolute, so that equal targets have equal bytes.

use lzar_base::Result;
use lzar_base::codec::{Claim, Codec, CodecInfo, FileStart, Params, expect_len};

use crate::choose::{Machine, machine};

pub(super) struct Arm64;

impl Codec for Arm64 {
    fn info(&self) -> CodecInfo {
        CodecInfo::builtin("arm64", 1, "Filter for 64-bit Arm machine code")
    }

    fn claim(&self, file: &FileStart<'_>) -> Option<Claim> {
        (machine(file.bytes()) == Some(Machine::Arm64)).then(Claim::default)
    }

    fn encode(&self, _: &Params, input: &[u8], output: &mut Vec<u8>) -> Result<()> {
        output.extend_from_slice(input);
        convert(output, u32::wrapping_add);
        Ok(())
    }

    fn decode(&self, _: &Params, input: &[u8], output: &mut [u8]) -> Result<()> {
        expect_len(input.len(), output.len())?;
        output.copy_from_slice(input);
        convert(output, u32::wrapping_sub);
        Ok(())
    }
}

/// Changes no bit by which an instruction is recognised, so the encoder and the decoder find the same instructions.
fn convert(code: &mut [u8], shift: impl Fn(u32, u32) -> u32) {
    for (index, bytes) in code.as_chunks_mut().0.iter_mut().enumerate() {
        let (word, index) = (u32::from_le_bytes(*bytes), index as u32);
        if word >> 26 == 0x25 {
            *bytes = (word & 0xFC00_0000 | shift(word, index) & 0x03FF_FFFF).to_le_bytes();
        } else if word & 0x9F00_0000 == 0x9000_0000 && matches!(word >> 20 & 15, 0 | 15) {
            // Only pages within 512 MiB are converted: a wider range would match more data than code.
            let page = shift(word >> 29 & 3 | word >> 3 & 0x3_FFFC, index >> 10);
            let sign = (page >> 17 & 1) * 0x00E0_0000;
            *bytes = (word & 0x9F00_001F | (page & 3) << 29 | (page & 0x3_FFFC) << 3 | sign).to_le_bytes();
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::samples::{noise, round_trip};

    fn filtered(words: &[u32]) -> Vec<u32> {
        let code: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        round_trip("arm64", &code).as_chunks().0.iter().map(|&bytes| u32::from_le_bytes(bytes)).collect()
    }

    #[test]
    fn calls_to_one_function_become_equal() {
        assert_eq!(filtered(&[0x9400_0001, 0x9400_0000, 0x97FF_FFFF]), [0x9400_0001; 3]);
    }

    #[test]
    fn references_to_one_page_become_equal() {
        let mut words = vec![0; 1025];
        (words[0], words[1024]) = (0x9000_0003, 0xF0FF_FFE3);
        assert_eq!(filtered(&words)[1024], words[0]);
    }

    #[test]
    fn any_bytes_come_back() {
        round_trip("arm64", &noise(400_003, 2));
    }
}
