//! What every command shares: the global options, messages, and the exit code.

use std::fmt::Display;
use std::io::{self, BufWriter};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use lzar::{Options, Registry, Result};

use crate::interrupt::Interrupt;
pub use crate::status::Status;
use crate::streams::Stdout;
use crate::ui::advice::with_advice;
use crate::ui::console::Console;

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Global {
    /// Threads to use [default: one per core]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub threads: Option<u16>,
    /// Load a codec from a shared library or a WebAssembly module
    #[arg(long, global = true, value_name = "FILE")]
    pub plugin: Vec<PathBuf>,
    /// Allow WebAssembly codecs N times their usual work and memory
    #[arg(long, global = true, value_name = "N", default_value = "1")]
    pub wasm_fuel: NonZeroU32,
    /// Do not run decoders that an archive carries
    #[arg(long, global = true)]
    pub no_embedded: bool,
    /// Read with system calls instead of memory maps
    #[arg(long, global = true)]
    pub no_mmap: bool,
    /// Keep blocks and codecs within this much memory
    #[arg(long, global = true, value_name = "SIZE", value_parser = lzar::parse_size)]
    pub memory_limit: Option<u64>,
    /// How long a server may be silent, and a failed request is tried again [default: 30]
    #[arg(long, global = true, value_name = "SECONDS")]
    pub timeout: Option<NonZeroU32>,
    /// Print only errors, and warnings that data may be missing
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    pub quiet: bool,
    /// Name each entry, removal and failure
    #[arg(short, long, global = true)]
    pub verbose: bool,
}

/// Messages and the exit status go through it to its [`Console`].
pub struct Session {
    pub global: Global,
    console: Arc<Console>,
    interrupt: Interrupt,
}

impl std::ops::Deref for Session {
    type Target = Console;

    fn deref(&self) -> &Console {
        &self.console
    }
}

impl Session {
    pub fn new(global: Global) -> Self {
        Self {
            console: Console::new(global.quiet, global.verbose).into(),
            global,
            interrupt: Interrupt::default(),
        }
    }

    /// The built-in codecs and the user's plugins.
    pub fn registry(&self) -> Result<Registry> {
        let mut registry = Registry::new();
        registry.set_wasm_fuel(self.global.wasm_fuel);
        // `--plugin` files load first, so that they win over installed builds of the same codec.
        self.global.plugin.iter().try_for_each(|path| registry.load_plugin(path))?;
        let console = self.console();
        registry.load_installed_plugins_on_demand(move |error| {
            console.note(format_args!("{}; going on without it", with_advice(&error)))
        });
        Ok(registry)
    }

    /// The flag that asks the library to stop and clean up.
    pub fn stop_flag(&self) -> Arc<AtomicBool> {
        self.interrupt.flag()
    }

    pub fn console(&self) -> Arc<Console> {
        self.console.clone()
    }

    /// Standard output, for data. Flush it, so that a failed write is seen.
    pub fn out(&self) -> BufWriter<Stdout> {
        BufWriter::with_capacity(64 << 10, Stdout)
    }

    /// The library's options, with its events going to the user.
    pub fn options(&self) -> Result<Options> {
        let (global, console) = (&self.global, self.console.clone());
        let options = Options::new()
            .registry(self.registry()?)
            .mmap(!global.no_mmap)
            .embedded_decoders(!global.no_embedded);
        let options = options.threads(global.threads.map_or(0, usize::from)).dry_run(self.is_dry_run());
        let options = options.stop_when(self.interrupt.flag()).on_event(move |event| console.event(event));
        let timeout = global.timeout.map(|seconds| Duration::from_secs(seconds.get().into()));
        let options = timeout.into_iter().fold(options, Options::timeout);
        let options = lzar_base::folders::cache_dir().iter().fold(options, Options::cache_dir);
        let options = Stdout::file().into_iter().fold(options, Options::sink_file);
        Ok(global.memory_limit.into_iter().fold(options, Options::memory_limit))
    }

    /// With `dry_run`, nothing is changed from now on, and each entry is listed with `verb`.
    pub fn set_dry_run(&self, dry_run: bool, verb: &'static str) {
        if dry_run {
            self.dry_run_verb.get_or_init(|| verb);
        }
    }

    pub fn is_dry_run(&self) -> bool {
        self.dry_run_verb.get().is_some()
    }

    /// How a summary starts: with what was `done`, or with what a dry run `would` do.
    pub fn verb(&self, done: &str, would: &str) -> String {
        if self.is_dry_run() { format!("would {would}") } else { done.to_owned() }
    }

    /// Starts work that takes time: shows its progress, and lets it clean up if it is interrupted.
    pub fn begin_work(&self) {
        self.show_progress();
        self.watch_signals();
    }

    /// From now on, a signal first asks the library to stop.
    pub fn watch_signals(&self) {
        self.interrupt.watch(self.console.clone());
    }

    /// Ends the work with its one-line summary.
    pub fn end_work(&self, summary: impl Display) {
        let seconds = self.hide_progress().as_secs_f64();
        self.sum_up();
        self.list_kinds();
        self.note(format_args!("{summary} in {seconds:.1} s"));
    }

    pub fn finish(&self, result: Result<()>) -> ExitCode {
        self.hide_progress();
        self.interrupt.pass_on(&self.console);
        self.sum_up();
        match result.and_then(|()| Stdout::check()) {
            // Whoever closed the pipe has all that they wanted.
            Err(error) if error.io_kind() == Some(io::ErrorKind::BrokenPipe) => {}
            Err(error) => self.fail(&error),
            Ok(()) => {}
        }
        self.status().code().into()
    }
}
