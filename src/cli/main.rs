//! The `lzar` command: parses the arguments and runs one command.

mod analyze;
mod bench;
mod codecs;
mod plot;
mod session;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use session::{Global, Session};

#[derive(Parser)]
#[command(name = "lzar", version, about = "Fast, small, seekable and repairable archives")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    global: Global,
}

// Each command is one file with `pub struct Args` (its doc comment and `after_help` examples are the
// help) and `pub fn run(args: Args, session: &Session) -> lzar::Result<()>`.
#[derive(Subcommand)]
enum Command {
    Codecs(codecs::Args),
    Bench(bench::Args),
    Analyze(analyze::Args),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    let session = Session::new(cli.global);
    let result = match cli.command {
        Command::Codecs(args) => codecs::run(args, &session),
        Command::Bench(args) => bench::run(args, &session),
        Command::Analyze(args) => analyze::run(args, &session),
    };
    session.finish(result)
}
