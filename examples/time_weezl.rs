//! Times the weezl crate's 12-bit LZW on files, printing what `lzar bench --json` prints for a codec.

use std::error::Error;
use std::time::Instant;

use weezl::BitOrder;
use weezl::decode::Decoder;
use weezl::encode::Encoder;

fn main() -> Result<(), Box<dyn Error>> {
    for file in std::env::args().skip(1) {
        let data = std::fs::read(&file)?;
        let start = Instant::now();
        let encoded = Encoder::new(BitOrder::Msb, 8).encode(&data)?;
        let middle = Instant::now();
        // Like lzar's decoders, it is given an output of the right length.
        let (mut decoded, mut decoder) = (vec![0; data.len()], Decoder::new(BitOrder::Msb, 8));
        let (mut read, mut written) = (0, 0);
        while written < decoded.len() && !decoder.has_ended() {
            let step = decoder.decode_bytes(&encoded[read..], &mut decoded[written..]);
            step.status?;
            (read, written) = (read + step.consumed_in, written + step.consumed_out);
        }
        let end = Instant::now();
        assert!(decoded == data, "{file} did not come back");
        let row = serde_json::json!({
            "file": file, "codec": "weezl", "input_bytes": data.len(), "output_bytes": encoded.len(),
            "encode_seconds": (middle - start).as_secs_f64(), "decode_seconds": (end - middle).as_secs_f64(),
        });
        println!("{row}");
    }
    Ok(())
}
