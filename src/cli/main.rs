//! The `lzar` command: parses the arguments and runs one command.

mod add;
mod analyze;
mod bench;
mod cat;
mod choosing;
mod codecs;
mod console;
mod create;
mod diff;
mod extract;
mod habits;
mod info;
mod inputs;
mod interrupt;
mod list;
mod lists;
mod manual;
mod packing;
mod plot;
mod prediction;
mod repack;
mod repair;
mod scanning;
mod session;
mod show;
mod source;
mod status;
mod streams;
mod verify;
mod whole;

use std::io::{IsTerminal, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use session::{Global, Session};
use streams::Stdout;

const EXAMPLES: &str = "Examples:
  lzar create src.lzar src
  lzar list src.lzar
  lzar extract src.lzar -C out";

const EXIT_CODES: &str = "  0  all done
  1  something was not done, or diff found a difference
  2  wrong usage
  3  damaged, unsafe, or not an lzar archive
  4  cannot be read here: codec missing, newer feature, over a limit";

const ENVIRONMENT: &str = "  LZAR_PLUGIN_PATH   directories of plugins, separated by :
  SOURCE_DATE_EPOCH  the latest time that --reproducible stores
  XDG_CACHE_HOME     where `add` notes which files it need not read again
  TMPDIR             where a pipe is kept when it must be read twice
  NO_COLOR           turns colour off";

#[derive(Parser)]
#[command(name = "lzar", version, about = "Fast, small, seekable and repairable archives")]
#[command(after_help = format!("{EXAMPLES}\n\nExit codes:\n{EXIT_CODES}\n\nEnvironment:\n{ENVIRONMENT}"))]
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
    #[command(visible_alias = "c")]
    Create(create::Args),
    #[command(visible_alias = "x")]
    Extract(extract::Args),
    #[command(visible_alias = "ls")]
    List(list::Args),
    Cat(cat::Args),
    Add(add::Args),
    Diff(diff::Args),
    Verify(verify::Args),
    Info(info::Args),
    Repair(repair::Args),
    Repack(repack::Args),
    Codecs(codecs::Args),
    Bench(bench::Args),
    Analyze(analyze::Args),
    Completions(manual::Completions),
    Man(manual::Manual),
}

/// Prints help, or why the arguments are wrong.
fn explain(error: &clap::Error, args: &[std::ffi::OsString]) -> ExitCode {
    let hint = habits::hint(args).filter(|_| error.use_stderr());
    // The message quotes what was typed, which may be a file's name that a shell has filled in.
    let typed_controls = args.iter().any(|arg| arg.to_string_lossy().contains(char::is_control));
    let printed = match hint {
        Some(hint) => writeln!(std::io::stderr(), "lzar: {hint}"),
        None if typed_controls && error.use_stderr() => {
            let text = error.render().to_string();
            text.lines().try_for_each(|line| writeln!(std::io::stderr(), "{}", lzar::escape(line.as_bytes())))
        }
        // On a terminal, clap adds colour.
        None if error.use_stderr() || std::io::stdout().is_terminal() => error.print(),
        None => Stdout.write_all(error.render().to_string().as_bytes()).and_then(|()| Ok(Stdout::check()?)),
    };
    ExitCode::from(match printed {
        _ if error.use_stderr() => 2,
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            let _ = writeln!(std::io::stderr(), "lzar: {}", lzar::Error::from(error));
            1
        }
        _ => 0,
    })
}

fn main() -> ExitCode {
    interrupt::survive_size_limit();
    let args: Vec<_> = std::env::args_os().collect();
    let cli = match Cli::try_parse_from(&args) {
        Ok(cli) => cli,
        Err(error) => return explain(&error, &args),
    };
    let session = Session::new(cli.global);
    let result = match cli.command {
        Command::Create(args) => create::run(args, &session),
        Command::Extract(args) => extract::run(args, &session),
        Command::List(args) => list::run(args, &session),
        Command::Cat(args) => cat::run(args, &session),
        Command::Add(args) => add::run(args, &session),
        Command::Diff(args) => diff::run(args, &session),
        Command::Verify(args) => verify::run(args, &session),
        Command::Info(args) => info::run(args, &session),
        Command::Repair(args) => repair::run(args, &session),
        Command::Repack(args) => repack::run(args, &session),
        Command::Codecs(args) => codecs::run(args, &session),
        Command::Bench(args) => bench::run(args, &session),
        Command::Analyze(args) => analyze::run(args, &session),
        Command::Completions(args) => manual::completions(args, &session),
        Command::Man(_) => manual::manual(&session),
    };
    session.finish(result)
}
