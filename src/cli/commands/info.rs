//! `lzar info`.

use std::io::{self, Write};

use lzar::{Error, Info, KindInfo, Result, StateInfo, escape};
use serde_json::json;

use crate::args::archive::ArchiveArgs;
use crate::session::Session;
use crate::ui::show::{self, size};

/// Describe an archive: its size, codecs and states
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar info backup.lzar
  lzar info --json backup.lzar")]
pub struct Args {
    #[command(flatten)]
    source: ArchiveArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args, session: &Session) -> Result<()> {
    let (info, mut out) =
        (args.source.open(session)?.into_listing()?.info().or_else(Error::into_partial)?, session.out());
    if args.json { show::json(&mut out, &to_json(&info)) } else { describe(&info, &mut out) }?;
    Ok(out.flush()?)
}

fn to_json(info: &Info) -> serde_json::Value {
    let state = |state: &StateInfo| {
        let StateInfo { number, label, archive_bytes, recovery, incomplete, .. } = state;
        json!({ "number": number, "label": label, "date": show::date_json(state.date), "archive_bytes": archive_bytes, "recovery": recovery, "incomplete": incomplete, "signers": state.signers })
    };
    let kind = |kind: &KindInfo| json!({ "codec": kind.codec, "content_bytes": kind.content_bytes, "archive_bytes": kind.archive_bytes });
    json!({
        "format_version": info.format_version,
        "entries": info.entries,
        "blocks": info.blocks,
        "blocks_with_a_base": info.blocks_with_a_base,
        "codecs": info.codecs,
        "kinds": info.kinds.iter().map(kind).collect::<Vec<_>>(),
        "states": info.states.len(),
        "archive_bytes": info.archive_bytes,
        "content_bytes": info.content_bytes,
        "catalog_bytes": info.catalog_bytes,
        "embedded": info.embedded,
        "encrypted": info.encrypted,
        "incomplete": info.states.iter().any(|state| state.incomplete),
        "history": info.states.iter().map(state).collect::<Vec<_>>(),
    })
}

fn describe(info: &Info, out: &mut impl Write) -> io::Result<()> {
    let codec = |name: &String| {
        format!(
            "{}{}",
            escape(name.as_bytes()),
            if info.embedded.contains(name) { " (embedded)" } else { "" }
        )
    };
    let codecs: Vec<_> = info.codecs.iter().map(codec).collect();
    writeln!(
        out,
        "format   version {}{}",
        info.format_version,
        if info.encrypted { ", encrypted" } else { "" }
    )?;
    writeln!(out, "archive  {}, of which catalogs {}", size(info.archive_bytes), size(info.catalog_bytes))?;
    writeln!(out, "entries  {}, with {} of content", info.entries, size(info.content_bytes))?;
    match info.blocks_with_a_base {
        0 => writeln!(out, "blocks   {}", info.blocks)?,
        based => {
            writeln!(out, "blocks   {}, of which {based} are deltas or share a dictionary", info.blocks)?
        }
    }
    writeln!(out, "codecs   {}", if codecs.is_empty() { "none".into() } else { codecs.join(", ") })?;
    for KindInfo { codec, content_bytes, archive_bytes, .. } in &info.kinds {
        writeln!(out, "{}", show::kind(codec, *content_bytes, *archive_bytes))?;
    }
    writeln!(out, "states   {}", info.states.len())?;
    for state in &info.states {
        let recovery =
            if state.recovery > 0 { format!("  {}% recovery", state.recovery) } else { String::new() };
        let date = state.date.map(|date| format!("  {}", show::time(date))).unwrap_or_default();
        let signers = if state.signers.is_empty() {
            String::new()
        } else {
            format!("  signed by {}", escape(state.signers.join(", ").as_bytes()))
        };
        writeln!(
            out,
            "{:>6}  {:>11}{date}{recovery}{}{signers}",
            state.number,
            size(state.archive_bytes),
            show::remarks(state)
        )?;
    }
    Ok(())
}
