//! `lzar completions` and `lzar man`, both made from the declared arguments.

use std::io::Write;

use clap::Command;
use clap_mangen::Man;
use lzar::Result;

use crate::session::Session;
use crate::ui::help::{DESCRIPTION, ENVIRONMENT, EXAMPLES, EXIT_CODES};

/// Print completions for a shell
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar completions bash > ~/.local/share/bash-completion/completions/lzar
  lzar completions fish > ~/.config/fish/completions/lzar.fish")]
pub struct Completions {
    /// The shell to complete for
    shell: clap_complete::Shell,
}

/// Print the manual page
#[derive(clap::Args)]
#[command(after_help = "Examples:
  lzar man | man -l -
  lzar man > ~/.local/share/man/man1/lzar.1")]
pub struct Manual {}

pub fn completions(args: Completions, mut command: Command, session: &Session) -> Result<()> {
    // The generator panics on a failed write, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "lzar", &mut script);
    print(&script, session)
}

pub fn manual(command: Command, session: &Session) -> Result<()> {
    let mut page = Vec::new();
    let top = Man::new(command.clone());
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    verbatim(&mut page, "Synopsis", "lzar COMMAND [OPTIONS] ARCHIVE [PATH]...")?;
    verbatim(&mut page, "Description", &format!("{DESCRIPTION}\n\n{EXAMPLES}"))?;
    top.render_options_section(&mut page)?;
    for command in command.get_subcommands() {
        verbatim(&mut page, &format!("lzar {}", command.get_name()), &help("lzar", command))?;
        for action in command.get_subcommands() {
            let parent = format!("lzar {}", command.get_name());
            verbatim(&mut page, &format!("{parent} {}", action.get_name()), &help(&parent, action))?;
        }
    }
    verbatim(&mut page, "Exit status", EXIT_CODES)?;
    verbatim(&mut page, "Environment", ENVIRONMENT)?;
    print(&page, session)
}

fn help(parent: &str, command: &Command) -> String {
    let name = format!("{parent} {}", command.get_name());
    command.clone().bin_name(name).term_width(72).disable_help_flag(true).render_long_help().to_string()
}

fn verbatim(page: &mut Vec<u8>, title: &str, text: &str) -> std::io::Result<()> {
    writeln!(page, ".SH \"{}\"\n.nf", title.to_uppercase())?;
    for line in text.lines() {
        writeln!(
            page,
            "\\&{}",
            line.trim_end().replace('\\', "\\e").replace('-', "\\-").replace('\'', "\\(aq")
        )?;
    }
    writeln!(page, ".fi")
}

fn print(bytes: &[u8], session: &Session) -> Result<()> {
    let mut out = session.out();
    Ok(out.write_all(bytes).and_then(|()| out.flush())?)
}
