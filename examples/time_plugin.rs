//! `time_plugin PLUGIN SPEC FILE`: loads a plugin from a program, and times one round trip through it.
//! A short one comes first, in which a module is compiled.

use std::time::Instant;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, plugin, spec, file] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: time_plugin PLUGIN SPEC FILE".into());
    };
    let mut registry = lzar::Registry::new();
    registry.load_plugin(plugin)?;
    let (chain, input) = (registry.chain(spec)?, std::fs::read(file)?);

    let start = Instant::now();
    let short = chain.encode(&input[..input.len().min(100)])?;
    let encoder_ready = start.elapsed();
    chain.decode(&short)?;
    let decoder_ready = start.elapsed() - encoder_ready;

    let start = Instant::now();
    let encoded = chain.encode(&input)?;
    let encoding = start.elapsed();
    let output = chain.decode(&encoded)?;
    let decoding = start.elapsed() - encoding;

    assert!(output == input, "the round trip failed");
    let times = [encoding, decoding, encoder_ready, decoder_ready].map(|time| time.as_nanos());
    let ([encode, decode, first_encode, first_decode], len) = (times, encoded.bytes().len());
    println!(
        "{len} bytes, encode {encode} ns, decode {decode} ns, first calls {first_encode} ns and {first_decode} ns"
    );
    Ok(())
}
