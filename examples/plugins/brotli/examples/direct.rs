//! `direct FILE QUALITY`: times the brotli crate with no plugin in between, in `lzar bench --json`'s keys.

#[path = "../src/block.rs"]
mod block;

use std::error::Error;
use std::time::Instant;

/// The result of `job` and the shortest time of three.
fn best<T>(mut job: impl FnMut() -> T) -> (T, f64) {
    let mut timed = || {
        let start = Instant::now();
        (job(), start.elapsed().as_secs_f64())
    };
    [timed(), timed()].into_iter().fold(timed(), |a, b| if a.1 < b.1 { a } else { b })
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, file, quality] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: direct FILE QUALITY".into());
    };
    let (input, quality) = (std::fs::read(file)?, quality.parse()?);
    let mut stream = vec![0; block::bound(input.len() as u64) as usize];
    let (len, encode) = best(|| block::encode(quality, &input, &mut stream));
    let len = len.ok_or("the bound is too small")?;
    let mut output = vec![0; input.len()];
    let (decoded, decode) = best(|| block::decode(&stream[..len], &mut output));
    if decoded != Some(input.len()) || output != input {
        return Err("the round trip failed".into());
    }
    println!(r#"{{"output_bytes":{len},"encode_seconds":{encode},"decode_seconds":{decode}}}"#);
    Ok(())
}
