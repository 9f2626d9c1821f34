//! `direct QUALITY FILE`: times one round trip through the brotli crate, with no plugin in between.

#[path = "../src/block.rs"]
mod block;

use std::time::Instant;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, quality, file] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: direct QUALITY FILE".into());
    };
    let (quality, input) = (quality.parse()?, std::fs::read(file)?);

    let start = Instant::now();
    let mut stream = vec![0; block::bound(input.len() as u64) as usize];
    let len = block::encode(quality, &input, &mut stream).ok_or("the bound is too small")?;
    let encoding = start.elapsed();
    let mut output = vec![0; input.len()];
    block::decode(&stream[..len], &mut output).ok_or("the stream does not decode")?;
    let decoding = start.elapsed() - encoding;

    assert!(output == input, "the round trip failed");
    println!("{len} bytes, encode {} ns, decode {} ns", encoding.as_nanos(), decoding.as_nanos());
    Ok(())
}
