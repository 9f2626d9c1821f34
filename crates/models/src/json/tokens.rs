//! Finds where the strings and the bare values of JSON end. Any bytes give some answer.

use lzar_base::cpu::mask;

#[inline(always)]
pub fn is_glue(byte: u8) -> bool {
    matches!(byte, b'{' | b'}' | b'[' | b']' | b',' | b':' | b' ' | b'\t' | b'\r' | b'\n')
}

/// The end of a number, of a word such as `true`, or of anything else that stands outside quotes.
#[inline(always)]
pub fn bare_end(text: &[u8], start: usize) -> usize {
    start + text[start..].iter().take_while(|&&byte| !is_glue(byte) && byte != b'"').count()
}

/// The closing quote of a string whose content starts at `start`. A line's end also ends it, so that a stray quote
/// does not turn the rest of the text inside out.
#[inline(always)]
pub fn string_end(text: &[u8], start: usize) -> usize {
    let (mut at, stops) = (start, |byte: u8| (byte == b'"') | (byte == b'\n'));
    loop {
        let len = match text[at..].first_chunk::<64>() {
            Some(block) => mask(|at| stops(block[at])).trailing_zeros() as usize,
            None => text[at..].iter().take_while(|&&byte| !stops(byte)).count(),
        };
        at += len;
        if len < 64 {
            if text.get(at) != Some(&b'"')
                || text[start..at].iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 0
            {
                return at;
            }
            at += 1;
        }
    }
}

/// Whether the string that ends at `end` is a key.
#[inline(always)]
pub fn is_key(text: &[u8], end: usize) -> bool {
    matches!(text[end..], [b'"', b':', ..] | [b'"', b' ', b':', ..])
}

/// A position that is surely outside a string, in a text that may start inside one: that of the colon after a key.
pub fn first_colon(text: &[u8]) -> usize {
    let is_after_a_key =
        |&at: &usize| at >= 2 && text[at - 1] == b'"' && text[at - 2].is_ascii_alphanumeric();
    memchr::memchr_iter(b':', &text[..text.len().min(1 << 16)]).find(is_after_a_key).unwrap_or(0)
}

/// Whether a text starts like an object or an array.
pub fn looks_like_json(text: &[u8]) -> bool {
    let text = text[..text.len().min(1024)].trim_ascii_start();
    let (mut at, mut values) = (0, 0);
    while matches!(text.first(), Some(b'{' | b'[')) && values < 24 && at < text.len() {
        let end = match text[at] {
            byte if is_glue(byte) => {
                at += 1;
                continue;
            }
            b'"' => string_end(text, at + 1) + 1,
            b'-' | b'0'..=b'9' => bare_end(text, at),
            _ if [&b"true"[..], b"false", b"null", b"NaN", b"Infinity"]
                .iter()
                .any(|word| word.starts_with(&text[at..bare_end(text, at)])) =>
            {
                bare_end(text, at)
            }
            _ => return false,
        };
        if !matches!(
            text.get(end..).unwrap_or_default().trim_ascii_start(),
            [] | [b',' | b':' | b']' | b'}', ..]
        ) {
            return false;
        }
        (at, values) = (end, values + 1);
    }
    values > 0
}
