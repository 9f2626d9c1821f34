//! The models, and how files get to them.

mod archives;
mod claims;
mod codecs;
mod levels;
mod memory;

use lzar_codecs::conformance::inputs::Numbers;
use lzar_codecs::conformance::typed::{self, File};

use crate::cli::support::Sandbox;

const MODELS: [&str; 4] = ["audio", "json", "numbers", "table"];

fn files(rows: usize) -> Vec<File> {
    typed::files(&mut Numbers::new(rows), rows)
}

fn file(name: &str, rows: usize) -> Vec<u8> {
    files(rows).into_iter().find(|file| file.name == name).unwrap().bytes
}

/// The model that is meant for one of the typed files.
fn model_for(name: &str) -> &'static str {
    match name.rsplit('.').next().unwrap() {
        "csv" | "log" | "sql" => "table",
        "json" | "jsonl" => "json",
        "wav" | "aiff" => "audio",
        _ => "numbers",
    }
}

/// A sandbox whose `t` has one large file for each model, and some prose.
fn mixed_tree() -> Sandbox {
    let s = Sandbox::quick();
    let chosen = ["orders.csv", "events.jsonl", "stereo.wav", "sea.nc"];
    for file in files(3000).into_iter().filter(|file| chosen.contains(&file.name)) {
        s.write(format!("t/{}", file.name), file.bytes);
    }
    s.write("t/prose.txt", crate::cli::support::prose(1, 60_000));
    s
}

/// Each chain of codecs in an archive, with the bytes that went in and came out.
fn kinds(s: &Sandbox, archive: &str) -> Vec<(String, u64, u64)> {
    let kind = |kind: &serde_json::Value| {
        let number = |key: &str| kind[key].as_u64().unwrap();
        (kind["codec"].as_str().unwrap().to_owned(), number("content_bytes"), number("archive_bytes"))
    };
    s.ok(&format!("info --json {archive}")).json()[0]["kinds"].as_array().unwrap().iter().map(kind).collect()
}

fn codecs_in(s: &Sandbox, archive: &str) -> String {
    Vec::from_iter(kinds(s, archive).into_iter().map(|(codec, ..)| codec)).join(" ")
}
