//! Seeded files of the kinds that the models claim, with the oddities that real ones have.

use super::inputs::Numbers;

pub struct File {
    pub name: &'static str,
    pub bytes: Vec<u8>,
}

/// One file of each form. `rows` sets their length: most have about 50 bytes for each.
pub fn files(numbers: &mut Numbers, rows: usize) -> Vec<File> {
    let utf16 =
        |text: String| [0xFEFF].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let files = [
        ("orders.csv", table(numbers, rows, ",", "\n").into_bytes()),
        ("excel.csv", utf16(table(numbers, rows / 2, ";", "\r\n"))),
        ("server.log", lines(rows, |row| log_line(numbers, row)).into_bytes()),
        ("dump.sql", dump(numbers, rows).into_bytes()),
        ("events.jsonl", lines(rows / 2, |row| record(numbers, row)).into_bytes()),
        ("by-id.json", by_id(numbers, rows / 2).into_bytes()),
        ("stereo.wav", wav(numbers, 12 * rows, 2, 2)),
        ("voice.wav", wav(numbers, 40 * rows, 1, 1)),
        ("surround.wav", wav(numbers, 3 * rows, 6, 3)),
        ("studio.aiff", aiff(numbers, 12 * rows)),
        ("heights.npy", npy(numbers, rows)),
        ("model.safetensors", safetensors(numbers, 8 * rows)),
        ("model.pt", checkpoint(numbers, 8 * rows)),
        ("sea.nc", netcdf(numbers, rows)),
        ("sky.fits", fits(numbers, rows)),
        (
            "counts.raw",
            walk(numbers, 12 * rows, 9).flat_map(|value| (value as i32 + 70_000).to_le_bytes()).collect(),
        ),
    ];
    files.into_iter().map(|(name, bytes)| File { name, bytes }).collect()
}

fn lines(count: usize, line: impl FnMut(usize) -> String) -> String {
    (0..count).map(line).map(|line| line + "\n").collect()
}

fn pick<'a>(numbers: &mut Numbers, words: &[&'a str]) -> &'a str {
    words[numbers.below(words.len())]
}

fn time(seconds: usize) -> String {
    format!(
        "2031-03-{:02} {:02}:{:02}:{:02}",
        1 + seconds / 86400 % 28,
        seconds / 3600 % 24,
        seconds / 60 % 60,
        seconds % 60
    )
}

/// A price, or now and then something that only looks like one.
fn price(numbers: &mut Numbers) -> String {
    match numbers.below(30) {
        0 => pick(numbers, &["007", "-0.0", "1e3", "+1", ".5", "", "NA", "99999999999999999999", "0.10"])
            .to_owned(),
        _ => format!("{}", (numbers.below(200_000) as f64 - 9000.0) / 100.0),
    }
}

fn table(numbers: &mut Numbers, rows: usize, separator: &str, end: &str) -> String {
    let mut text = ["id", "time", "price", "city", "country", "day", "note"].join(separator) + end;
    for row in 0..rows {
        let city = numbers.below(12);
        let note = pick(numbers, &["", "", "", "späť", "\"a, \"\"b\"\";\nc\"", "\"open"]).to_owned();
        let place = [format!("town{city}"), format!("land{}", city * city % 11)];
        let fields = [
            vec![(7 * row + 1000).to_string(), time(37 * row), price(numbers)],
            place.into(),
            vec![(row / 3 % 40).to_string(), note],
        ];
        text += &(fields.concat()[..if numbers.below(40) == 0 { 2 } else { 7 }].join(separator) + end);
    }
    text
}

fn log_line(numbers: &mut Numbers, row: usize) -> String {
    let message = pick(numbers, &["started", "sent a reply to a client", "lost its connection"]);
    format!(
        "{}.{:03} INFO worker[{}]: {} {message}",
        time(row / 3),
        row % 3 * 300 + numbers.below(300),
        numbers.below(4),
        numbers.below(5000)
    )
}

fn dump(numbers: &mut Numbers, rows: usize) -> String {
    let row = |row: usize| {
        format!("({row},'{}',{},'it\\'s, {}')", time(61 * row), numbers.below(9999), numbers.below(3))
    };
    format!("-- dump\nINSERT INTO `t` VALUES {};\n", Vec::from_iter((0..rows).map(row)).join(","))
}

fn record(numbers: &mut Numbers, row: usize) -> String {
    let name: String = (0..3)
        .map(|_| format!("\\u{:04x}", [0xe9, 0x430, 0x4e00][numbers.below(3)] + numbers.below(20)))
        .collect();
    let tags = pick(numbers, &["", "\"a\\\\\"", "\"b\\\"\", null", "true, {\"deep\": [[1, 2], [3, 4]]}"]);
    format!(
        r#"{{"id": {}, "name": "{name}", "at": "{}", "price": {}, "tags": [{tags}]}}"#,
        50_000 + row,
        time(row),
        numbers.below(9000) as f64 / 8.0
    )
}

fn by_id(numbers: &mut Numbers, rows: usize) -> String {
    let member = |row| format!("  \"{}\": {}", 50_000 + row, record(numbers, row));
    format!("\u{FEFF}{{\r\n{}\r\n}}", Vec::from_iter((0..rows).map(member)).join(",\r\n"))
}

/// A smooth signal around 0, whose slope changes by up to `roughness` at each step.
fn walk(numbers: &mut Numbers, len: usize, roughness: usize) -> impl Iterator<Item = i64> {
    let (mut value, mut slope) = (0, 0);
    (0..len).map(move |_| {
        slope += numbers.below(2 * roughness + 1) as i64 - roughness as i64 - value / 32 - slope / 16;
        value += slope;
        value
    })
}

/// A smooth grid, row by row.
fn surface(numbers: &mut Numbers, rows: usize, len: usize) -> Vec<i64> {
    let (across, down) = (Vec::from_iter(walk(numbers, len, 40)), Vec::from_iter(walk(numbers, rows, 3)));
    (0..rows * len).map(|at| across[at % len] + down[at / len] + numbers.below(3) as i64).collect()
}

fn wav(numbers: &mut Numbers, len: usize, channels: usize, width: usize) -> Vec<u8> {
    let (signal, mut samples) = (Vec::from_iter(walk(numbers, len, [1, 100, 100][width - 1])), Vec::new());
    for (value, channel) in
        signal.into_iter().flat_map(|value| (0..channels).map(move |channel| (value, channel)))
    {
        let value = (value >> channel.min(1)) + numbers.below(2) as i64;
        samples.extend_from_slice(&[value + 128, value, value << 8][width - 1].to_le_bytes()[..width]);
    }
    let format = [1, channels, 8000, 0, 8000 * channels * width % 65536, 0, channels * width, 8 * width];
    let format = format.map(|field| (field as u16).to_le_bytes()).concat();
    let chunk = |id: &[u8], bytes: &[u8]| {
        [id, &(bytes.len() as u32).to_le_bytes(), bytes, &[0][..bytes.len() % 2]].concat()
    };
    let chunks = [
        b"WAVE".into(),
        chunk(b"fmt ", &format),
        chunk(b"JUNK", b"odd"),
        chunk(b"data", &samples),
        chunk(b"LIST", b"INFO"),
    ];
    chunk(b"RIFF", &chunks.concat())
}

fn aiff(numbers: &mut Numbers, len: usize) -> Vec<u8> {
    let samples = Vec::from_iter(walk(numbers, len, 9000).flat_map(|value| (value as i32).to_be_bytes()));
    let common =
        [&[0, 1][..], &(len as u32).to_be_bytes(), &[0, 32, 0x40, 0x0E, 0xAC, 0x44, 0, 0, 0, 0, 0, 0]]
            .concat();
    let chunk = |id: &[u8], bytes: &[u8]| [id, &(bytes.len() as u32).to_be_bytes(), bytes].concat();
    chunk(
        b"FORM",
        &[b"AIFF".into(), chunk(b"COMM", &common), chunk(b"SSND", &[&[0; 8], &samples[..]].concat())]
            .concat(),
    )
}

fn npy(numbers: &mut Numbers, rows: usize) -> Vec<u8> {
    let header = format!(
        "{:117}\n",
        format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({}, 24), }}", rows / 4)
    );
    let number = |(at, value): (usize, i64)| {
        if at % 97 == 0 { 0x7FF8_0000_0000_0000 + at as u64 } else { (value as f64 / 100.0).to_bits() }
    };
    let values = surface(numbers, rows / 4, 24).into_iter().enumerate().map(number);
    [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &Vec::from_iter(values.flat_map(u64::to_le_bytes))]
        .concat()
}

/// Floats around 0, of which the top `width` bytes are kept.
fn weights(numbers: &mut Numbers, count: usize, width: usize) -> Vec<u8> {
    let mut weight =
        || (0..4).map(|_| numbers.below(1 << 24) as f32 / 1e8 - 0.0839).sum::<f32>().to_le_bytes();
    (0..count).flat_map(|_| weight().into_iter().skip(4 - width)).collect()
}

fn safetensors(numbers: &mut Numbers, count: usize) -> Vec<u8> {
    let tensor = |dtype, start, end| {
        format!(r#"{{"dtype":"{dtype}","shape":[{},8],"data_offsets":[{start},{end}]}}"#, count / 8)
    };
    let header =
        format!(r#"{{"a":{},"b":{}}} "#, tensor("BF16", 0, 2 * count), tensor("F32", 2 * count, 6 * count));
    [
        &(header.len() as u64).to_le_bytes(),
        header.as_bytes(),
        &weights(numbers, count, 2),
        &weights(numbers, count, 4),
    ]
    .concat()
}

/// The local headers and members of a zip as PyTorch writes it.
fn checkpoint(numbers: &mut Numbers, count: usize) -> Vec<u8> {
    let member = |name: &str, bytes: &[u8]| {
        [
            &b"PK\x03\x04\0\0\x08\x08"[..],
            &[0; 18],
            &[name.len() as u8, 0, 3, 0],
            name.as_bytes(),
            b"FBZ",
            bytes,
            b"PK\x07\x08",
            &[7; 12],
        ]
        .concat()
    };
    let storage = |class: &str, key: u8| {
        let class = format!("(X\x07\0\0\0storagectorch\n{class}Storage\nq\x05X\x01\0\0\0");
        [class.as_bytes(), &[key], b"X\x03\0\0\0cpuJ", &(count as u32).to_le_bytes(), b"tQ"].concat()
    };
    let pickle =
        [b"\x80\x02".into(), storage("BFloat16", b'0'), storage("Float", b'1'), b".".into()].concat();
    let (halves, floats) = (weights(numbers, count, 2), weights(numbers, count, 4));
    [member("m/data.pkl", &pickle), member("m/data/0", &halves), member("m/data/1", &floats)].concat()
}

/// Two variables with a slab of 8 by 16 in each record: floats with a coast, and shorts.
fn netcdf(numbers: &mut Numbers, rows: usize) -> Vec<u8> {
    let (records, name) = (rows as u32 / 16, |letter: u8| u32::from(letter) << 24);
    let dimensions = [records, 10, 3, 1, name(b't'), 0, 1, name(b'y'), 8, 1, name(b'x'), 16, 0, 0, 11, 2];
    let variable = |letter, sort, len, start| [1, name(letter), 3, 0, 1, 2, 0, 0, sort, len, start];
    let header = [&dimensions[..], &variable(b'f', 5, 512, 156), &variable(b's', 3, 256, 668)].concat();
    let mut file =
        Vec::from_iter(b"CDF\x01".iter().copied().chain(header.into_iter().flat_map(u32::to_be_bytes)));
    for slab in surface(numbers, records as usize, 128).chunks(128) {
        let float = |(at, &value): (usize, &i64)| if at % 16 < 3 { -1e34 } else { value as f32 * 0.01 };
        file.extend(slab.iter().enumerate().map(float).flat_map(f32::to_be_bytes));
        file.extend(slab.iter().flat_map(|&value| (value as i16).to_be_bytes()));
    }
    file
}

/// An empty first header, and an image in an extension.
fn fits(numbers: &mut Numbers, rows: usize) -> Vec<u8> {
    let header = |cards: &[(&str, &str)]| {
        let cards: String =
            cards.iter().map(|(key, value)| format!("{key:8}= {value:>20}{:50}", "")).collect();
        format!("{:2880}", cards + "END").into_bytes()
    };
    let height = (rows / 2).to_string();
    let extension =
        [("XTENSION", "'IMAGE'"), ("BITPIX", "16"), ("NAXIS", "2"), ("NAXIS1", "50"), ("NAXIS2", &height)];
    let image = surface(numbers, rows / 2, 50).into_iter().flat_map(|value| (value as i16).to_be_bytes());
    [header(&[("SIMPLE", "T"), ("BITPIX", "8"), ("NAXIS", "0")]), header(&extension), image.collect()]
        .concat()
}
