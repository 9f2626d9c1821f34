//! The command line, and the commands that it can name.

mod add;
mod analyze;
mod backup;
mod bench;
mod cat;
mod codecs;
mod convert;
mod copy;
mod create;
mod diff;
mod extract;
mod info;
mod keys;
mod list;
mod log;
mod manual;
mod mount;
mod prune;
mod repack;
mod repair;
mod verify;

use clap::{CommandFactory, Parser, Subcommand};

use crate::session::{Global, Session};
use crate::ui::help::{ENVIRONMENT, EXAMPLES, EXIT_CODES};

#[derive(Parser)]
#[command(name = "lzar", version, about = "Fast, small, seekable and repairable archives")]
#[command(after_help = format!("{EXAMPLES}\n\nExit codes:\n{EXIT_CODES}\n\nEnvironment:\n{ENVIRONMENT}"))]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub global: Global,
}

// Each command is one file with `pub struct Args` (its doc comment and `after_help` examples are the
// help) and `pub fn run(args: Args, session: &Session) -> lzar::Result<()>`.
#[derive(Subcommand)]
pub enum Command {
    #[command(visible_alias = "c")]
    Create(create::Args),
    #[command(visible_alias = "x")]
    Extract(extract::Args),
    #[command(visible_alias = "ls")]
    List(list::Args),
    Cat(cat::Args),
    Mount(mount::Args),
    Add(add::Args),
    Backup(backup::Args),
    Log(log::Args),
    Diff(diff::Args),
    Prune(prune::Args),
    Copy(copy::Args),
    Verify(verify::Args),
    Info(info::Args),
    Repair(repair::Args),
    Repack(repack::Args),
    Convert(convert::Args),
    Keys(keys::Args),
    Codecs(codecs::Args),
    Bench(bench::Args),
    Analyze(analyze::Args),
    Completions(manual::Completions),
    Man(manual::Manual),
}

impl Command {
    pub fn run(self, session: &Session) -> lzar::Result<()> {
        match self {
            Self::Create(args) => create::run(args, session),
            Self::Extract(args) => extract::run(args, session),
            Self::List(args) => list::run(args, session),
            Self::Cat(args) => cat::run(args, session),
            Self::Mount(args) => mount::run(args, session),
            Self::Add(args) => add::run(args, session),
            Self::Backup(args) => backup::run(args, session),
            Self::Log(args) => log::run(args, session),
            Self::Diff(args) => diff::run(args, session),
            Self::Prune(args) => prune::run(args, session),
            Self::Copy(args) => copy::run(args, session),
            Self::Verify(args) => verify::run(args, session),
            Self::Info(args) => info::run(args, session),
            Self::Repair(args) => repair::run(args, session),
            Self::Repack(args) => repack::run(args, session),
            Self::Convert(args) => convert::run(args, session),
            Self::Keys(args) => keys::run(args, session),
            Self::Codecs(args) => codecs::run(args, session),
            Self::Bench(args) => bench::run(args, session),
            Self::Analyze(args) => analyze::run(args, session),
            Self::Completions(args) => manual::completions(args, Cli::command(), session),
            Self::Man(_) => manual::manual(Cli::command(), session),
        }
    }
}
