//! `time_plugin PLUGIN SPEC FILE`: loads a plugin from a program, and times one round trip through it.

use std::time::Instant;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, plugin, spec, file] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: time_plugin PLUGIN SPEC FILE".into());
    };
    let mut registry = lzar::Registry::new();
    registry.load_plugin(plugin)?;
    let (chain, input) = (registry.chain(spec)?, std::fs::read(file)?);

    let start = Instant::now();
    let encoded = chain.encode(&input)?;
    let encoding = start.elapsed();
    let output = chain.decode(&encoded)?;
    let decoding = start.elapsed() - encoding;

    assert!(output == input, "the round trip failed");
    println!(
        "{} bytes, encode {} ns, decode {} ns",
        encoded.bytes().len(),
        encoding.as_nanos(),
        decoding.as_nanos()
    );
    Ok(())
}
