//! Standard error: messages, the progress bar, and the worst thing that has been reported.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, IsTerminal, Write};
use std::sync::{Mutex, MutexGuard, Once, OnceLock, PoisonError, RwLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use lzar::{Error, Event, escape};

use super::floods::RepeatFilter;
use crate::status::Status;
use crate::streams::Stdout;

const UNKNOWN: &str = "{bytes:>10}  {binary_bytes_per_sec:>12}  {elapsed}";
const KNOWN: &str = "{percent:>3}% [{wide_bar}] {bytes:>10}  {binary_bytes_per_sec:>12}  {eta} left";

#[derive(Default)]
struct Failures {
    worst: Status,
    /// The hashes of what has been said: one damaged record may be met several times.
    said: HashSet<u64>,
    hasher: RandomState,
}

impl Failures {
    fn is_new(&mut self, message: &str) -> bool {
        self.said.insert(self.hasher.hash_one(message))
    }
}

pub struct Console {
    quiet: bool,
    verbose: bool,
    colour: bool,
    started: Instant,
    bar: RwLock<Option<ProgressBar>>,
    failures: Mutex<Failures>,
    floods: Mutex<RepeatFilter>,
    /// For `-v`: the bytes that have gone into each chain of codecs, and come out.
    kinds: Mutex<BTreeMap<String, [u64; 2]>>,
    /// Set in a dry run: the verb for each listed entry, such as "store" in "would store a.txt".
    pub dry_run_verb: OnceLock<&'static str>,
    interrupted: Once,
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are valid").progress_chars("=> ")
}

impl Console {
    pub fn new(quiet: bool, verbose: bool) -> Self {
        let refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let colour = io::stderr().is_terminal()
            && !refused
            && std::env::var_os("TERM").is_some_and(|term| term != "dumb");
        Self {
            quiet,
            verbose,
            colour,
            started: Instant::now(),
            bar: RwLock::default(),
            failures: Mutex::default(),
            floods: Mutex::default(),
            kinds: Mutex::default(),
            dry_run_verb: OnceLock::new(),
            interrupted: Once::new(),
        }
    }

    fn failures(&self) -> MutexGuard<'_, Failures> {
        self.failures.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn with_bar<T>(&self, action: impl FnOnce(Option<&ProgressBar>) -> T) -> T {
        action(self.bar.read().unwrap_or_else(PoisonError::into_inner).as_ref())
    }

    pub fn shows_progress(&self) -> bool {
        !self.quiet && io::stderr().is_terminal()
    }

    pub fn show_progress(&self) {
        if self.shows_progress() && self.dry_run_verb.get().is_none() {
            let bar = ProgressBar::no_length().with_style(style(UNKNOWN));
            bar.enable_steady_tick(Duration::from_millis(200));
            *self.bar.write().unwrap_or_else(PoisonError::into_inner) = Some(bar);
        }
    }

    /// Removes the progress bar, and gives the time since the command started.
    pub fn hide_progress(&self) -> Duration {
        self.bar
            .write()
            .unwrap_or_else(PoisonError::into_inner)
            .take()
            .inspect(ProgressBar::finish_and_clear);
        self.started.elapsed()
    }

    /// Tells someone who is watching why the progress has stopped.
    pub fn interrupt(&self) {
        self.interrupted.call_once(|| {
            if self.shows_progress() {
                self.hide_progress();
                self.note("interrupted");
            }
        });
    }

    pub fn event(&self, event: Event<'_>) {
        match event {
            Event::Entry(path) if let Some(verb) = self.dry_run_verb.get() => self.list_planned(verb, path),
            Event::Removed(path) if self.dry_run_verb.get().is_some() => self.list_planned("remove", path),
            Event::Entry(path) if self.verbose => self.say(&escape(path)),
            Event::Removed(path) if self.verbose => self.say(&format!("removed {}", escape(path))),
            Event::Block { codec, content_bytes, archive_bytes } if self.verbose => {
                let mut kinds = lzar_base::lock(&self.kinds);
                let [content, archive] = kinds.entry(codec.to_owned()).or_default();
                (*content, *archive) = (*content + content_bytes, *archive + archive_bytes);
            }
            Event::Progress(bytes) => self.with_bar(|bar| bar.into_iter().for_each(|bar| bar.inc(bytes))),
            Event::Total(bytes) => self.with_bar(|bar| {
                if let Some(bar) = bar {
                    bar.set_length(bytes);
                    bar.set_style(style(KNOWN));
                    bar.force_draw();
                }
            }),
            Event::Note(note) => self.note(note),
            Event::Warning(warning) => self.warn(warning),
            Event::Failed(error) => self.fail(error),
            _ => {}
        }
    }

    /// With `-v`, says what each chain of codecs has made of the new blocks.
    pub fn list_kinds(&self) {
        for (codec, [content, archive]) in std::mem::take(&mut *lzar_base::lock(&self.kinds)) {
            self.note(super::show::kind(&codec, content, archive));
        }
    }

    /// A dry run's list is its result, so it goes to standard output.
    fn list_planned(&self, verb: &str, path: &[u8]) {
        let written = Stdout.write_all(format!("would {verb} {}\n", escape(path)).as_bytes());
        if let Some(error) = written.err().filter(|error| error.kind() != io::ErrorKind::BrokenPipe) {
            self.fail(&error.into());
        }
    }

    fn floods(&self) -> MutexGuard<'_, RepeatFilter> {
        self.floods.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn say_unless_flooded(&self, line: &str) {
        if self.verbose || self.floods().admit(line) {
            self.say(line);
        }
    }

    /// Prints how many messages of each kind were not shown.
    pub fn sum_up(&self) {
        let summaries = self.floods().summaries();
        summaries.for_each(|summary| self.say(&format!("lzar: {summary}")));
    }

    pub fn note(&self, message: impl Display) {
        if !self.quiet {
            self.say_unless_flooded(&format!("lzar: {message}"));
        }
    }

    /// Says something that `-q` does not hide, and leaves the exit code alone.
    pub fn warn(&self, message: impl Display) {
        let (line, mut failures) = (format!("lzar: warning: {message}"), self.failures());
        if failures.is_new(&line) {
            self.say_unless_flooded(&line);
        }
    }

    pub fn fail(&self, error: &Error) {
        let (message, mut failures) = (super::advice::with_advice(error), self.failures());
        failures.worst = failures.worst.max(Status::of(error));
        if failures.is_new(&message) {
            self.say_unless_flooded(&format!(
                "{} {message}",
                if self.colour { "\x1b[1;31mlzar:\x1b[0m" } else { "lzar:" }
            ));
        }
    }

    pub fn raise(&self, status: Status) {
        let mut failures = self.failures();
        failures.worst = failures.worst.max(status);
    }

    pub fn status(&self) -> Status {
        self.failures().worst
    }

    /// Takes the progress bar off the terminal while `action` uses it.
    pub fn aside<T>(&self, action: impl FnOnce() -> T) -> T {
        self.with_bar(|bar| match bar {
            Some(bar) => bar.suspend(action),
            None => action(),
        })
    }

    pub fn say(&self, line: &str) {
        // There is nowhere left to report a failure of standard error.
        self.aside(|| drop(io::stderr().write_all(format!("{line}\n").as_bytes())));
    }
}
