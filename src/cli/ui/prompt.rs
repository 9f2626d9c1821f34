//! Questions on the terminal. Where there is none to answer them, they fail at once.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};

use lzar::{Error, ErrorKind, Result, escape};
use zeroize::Zeroizing;

/// The terminal, unless this is a job in the background, which reading would stop.
fn terminal() -> io::Result<File> {
    let terminal = File::options().read(true).write(true).open("/dev/tty")?;
    if rustix::termios::tcgetpgrp(&terminal)? != rustix::process::getpgrp() {
        return Err(io::ErrorKind::WouldBlock.into());
    }
    Ok(terminal)
}

fn shown(question: &str) -> String {
    format!("{}: ", escape(question.trim_end_matches([':', ' ']).as_bytes()))
}

/// Asks without echo.
pub fn secret(question: &str) -> Option<String> {
    terminal().and_then(|_| rpassword::prompt_password(shown(question))).ok()
}

pub fn answer(question: &str) -> Option<String> {
    let mut terminal = terminal().ok()?;
    terminal.write_all(shown(question).as_bytes()).ok()?;
    BufReader::new(terminal).lines().next()?.ok()
}

pub fn passphrase(question: &str) -> Result<Zeroizing<String>> {
    let why = "a passphrase is needed, and no terminal gave one; use --passphrase-file or LZAR_PASSPHRASE";
    secret(question).map(Zeroizing::new).ok_or_else(|| Error::new(ErrorKind::WrongKey, why))
}

pub fn new_passphrase() -> Result<Zeroizing<String>> {
    let first = passphrase("New passphrase")?;
    if !first.is_empty() && passphrase("The same again")? != first {
        return Err(Error::new(ErrorKind::Invalid, "the two passphrases differ; nothing was written"));
    }
    Ok(first)
}
