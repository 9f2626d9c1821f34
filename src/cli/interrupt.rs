//! SIGINT and SIGTERM: a moment to clean up, and then the death that the signal asked for.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::console::Console;

/// A command that is blocked on its input, or deep in a slow codec, is not waited for any longer.
const GRACE: Duration = Duration::from_secs(1);

/// Turns a limit on the size of files from a signal into an ordinary failed write.
pub fn survive_size_limit() {
    let _ = signal_hook::flag::register(SIGXFSZ, Arc::default());
}

#[derive(Default)]
pub struct Interrupt {
    stop: Arc<AtomicBool>,
    signal: Arc<OnceLock<i32>>,
    watching: AtomicBool,
}

impl Interrupt {
    pub fn flag(&self) -> Arc<AtomicBool> {
        self.stop.clone()
    }

    /// If any of this fails, signals keep their usual effect, which loses nothing that was finished.
    pub fn watch(&self, console: Arc<Console>) {
        if self.watching.swap(true, SeqCst) {
            return;
        }
        let (stop, caught) = (self.stop.clone(), self.signal.clone());
        let _ = std::thread::Builder::new().spawn(move || {
            let signal = Signals::new([SIGINT, SIGTERM]).ok()?.forever().next()?;
            caught.get_or_init(|| signal);
            stop.store(true, SeqCst);
            // On a thread of its own, since a terminal that takes no output must not keep us alive.
            let _ = std::thread::Builder::new().spawn(move || console.interrupt());
            std::thread::sleep(GRACE);
            emulate_default_handler(signal).ok()
        });
    }

    /// Dies of the signal that was caught, if one was, so that a calling shell stops too.
    pub fn pass_on(&self, console: &Console) {
        if let Some(&signal) = self.signal.get() {
            console.interrupt();
            let _ = emulate_default_handler(signal);
        }
    }
}
