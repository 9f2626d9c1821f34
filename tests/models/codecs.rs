//! Each model by itself, on whole files and on runs of them.

use lzar::{Claim, CodecContext, Encoded, FileStart, Hint, Registry};
use lzar_codecs::conformance::inputs::Numbers;

use super::{MODELS, file, files, model_for};

/// The size of `block` under `spec`, after checking that it comes back.
fn size(spec: &str, block: &[u8], hints: &[Hint]) -> usize {
    let (chain, mut encoded) = (Registry::new().chain(spec).unwrap(), Encoded::default());
    chain.encode_into(block, &mut encoded, &CodecContext::default().with_hints(hints)).unwrap();
    assert!(chain.decode(&encoded).unwrap() == block, "{spec} changed {} bytes", block.len());
    encoded.bytes().len()
}

fn claim(name: &str, bytes: &[u8]) -> Option<(String, Claim)> {
    let start = FileStart::new(name.as_bytes(), &bytes[..bytes.len().min(FileStart::LEN)]);
    Registry::new().0.claim(&start).map(|(_, info, claim)| (info.name().to_owned(), claim))
}

#[test]
fn each_form_is_claimed_by_its_content_and_beats_zstd() {
    for file in files(3000) {
        let (model, claim) =
            claim("nameless", &file.bytes).unwrap_or_else(|| panic!("{} is not claimed", file.name));
        assert_eq!(model, model_for(file.name), "{}", file.name);
        let ours = size(&model, &file.bytes, &[Hint::new(0..file.bytes.len(), 0, claim)]);
        let most =
            size("zstd", &file.bytes, &[]) * if file.name.starts_with("model") { 95 } else { 75 } / 100;
        assert!(ours < most, "{}: {ours}, not under {most}", file.name);
    }
}

#[test]
fn other_files_are_not_claimed() {
    let source = "static const int table[] = {\n".to_owned() + &"\t0x10, 0x22, 0x3f, 0x40,\n".repeat(3000);
    let settings = "[section]\nkey = 1\n".repeat(4000);
    let prose = crate::cli::support::prose(1, 60_000);
    for bytes in [
        source.into_bytes(),
        settings.into_bytes(),
        prose,
        crate::cli::support::noise(1, 60_000),
        vec![0; 60_000],
    ] {
        assert_eq!(claim("file", &bytes).map(|(model, _)| model), None);
    }
}

#[test]
fn runs_that_start_anywhere_cost_little_more_than_the_whole() {
    for file in files(3000) {
        let (model, claim) = claim(file.name, &file.bytes).unwrap();
        let (len, whole) = (
            file.bytes.len(),
            size(&model, &file.bytes, &[Hint::new(0..file.bytes.len(), 0, claim.clone())]),
        );
        let (mut block, mut hints) = (Vec::new(), Vec::new());
        for run in [len / 20 + 1..len / 2, len / 2 + 1001..len - 3] {
            hints.push(Hint::new(block.len()..block.len() + run.len(), run.start as u64, claim.clone()));
            block.extend_from_slice(&file.bytes[run]);
        }
        let cut = size(&model, &block, &hints);
        assert!(cut < whole + whole / 5, "{}: {cut} beside {whole}", file.name);
    }
}

#[test]
fn damaged_files_and_wrong_hints_cost_only_size() {
    let (mut numbers, all) = (Numbers::new(1), files(100));
    for (file, other) in all.iter().zip(all.iter().cycle().skip(1)) {
        for round in 0..12 {
            let mut bytes = file.bytes.clone();
            for _ in 0..1 + round {
                let at = numbers.below(if round % 2 == 0 { 160 } else { bytes.len() });
                bytes[at] = [0, 0xFF, b'"', b'\n', numbers.next_u64() as u8][numbers.below(5)];
            }
            bytes.truncate(bytes.len() - numbers.below(100));
            let claim = claim(file.name, if round < 8 { &bytes } else { &other.bytes }).unwrap_or_default().1;
            let offset = [0, 0, 1, u64::MAX - 9][round % 4];
            let hints = [
                Hint::new(0..bytes.len() / 2, offset, claim.clone()),
                Hint::new(bytes.len() / 3..bytes.len() + 5, 77, claim),
            ];
            size(model_for(file.name), &bytes, &hints[..1 + round % 2]);
        }
    }
}

#[test]
fn every_model_takes_the_files_of_the_others() {
    for (model, file) in
        MODELS.into_iter().flat_map(|model| files(100).into_iter().map(move |file| (model, file)))
    {
        size(model, &file.bytes, &[]);
    }
}

#[test]
fn a_column_that_follows_from_another_costs_little() {
    let table = |has_country: bool| {
        let mut numbers = Numbers::new(1);
        let row = |_| {
            let city = numbers.below(200);
            format!("town{city},{},x\n", if has_country { city * 7 % 31 } else { 0 })
        };
        size("table", (0..20_000).map(row).collect::<String>().as_bytes(), &[])
    };
    assert!(table(true) < table(false) + 1000, "{} beside {}", table(true), table(false));
}

#[test]
fn integers_of_every_width_and_order_are_predicted() {
    let ramp = |at: u64| at * at / 64 + 0x0102_0304_0506_0708;
    for (width, order) in [1, 2, 4, 8].into_iter().flat_map(|width| [(width, '<'), (width, '>')]) {
        let header = format!(
            "{:117}\n",
            format!("{{'descr': '{order}u{width}', 'fortran_order': False, 'shape': (3000,), }}")
        );
        let mut npy = [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes()].concat();
        for at in 0..3000 {
            let start = npy.len();
            npy.extend(&ramp(if width == 1 { at / 30 } else { at }).to_le_bytes()[..width]);
            if order == '>' {
                npy[start..].reverse();
            }
        }
        assert!(size("numbers", &npy, &[]) < 2600, "{order}{width}");
    }
    let packed = Vec::from_iter((0..20_000).flat_map(|at| ramp(at).to_le_bytes().into_iter().take(3)));
    assert!(size("numbers", &packed, &[]) < size("zstd", &packed, &[]) / 2);
}

#[test]
fn a_raw_grid_is_predicted_from_the_row_before() {
    let mut numbers = Numbers::new(1);
    let across = Vec::from_iter((0..300).scan(20_000, |value, _| {
        *value = *value + numbers.below(61) - 30;
        Some(*value as u16)
    }));
    let image = Vec::from_iter(
        (0..200u16).flat_map(|row| across.iter().flat_map(move |value| (value + 3 * row).to_le_bytes())),
    );
    assert!(size("numbers", &image, &[]) < image.len() / 8);
}

#[test]
fn a_block_longer_than_a_part_comes_back() {
    let mut block = vec![b' '; (32 << 20) - 1000];
    block.extend(file("orders.csv", 100));
    assert!(size("numbers:level=1", &block, &[]) < 20_000);
}
