//! Signals that ask the command to end: a moment to clean up, and then the death that they asked for.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use std::{io, ptr, thread};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXCPU, SIGXFSZ};
use signal_hook::flag;
use signal_hook::iterator::Signals;
use signal_hook::low_level::emulate_default_handler;

use crate::ui::console::Console;

/// SIGQUIT is left out: it asks for a core dump of the process as it is.
const ENDING: [c_int; 4] = [SIGHUP, SIGINT, SIGTERM, SIGXCPU];

/// A command that is blocked on its input, or deep in a slow codec, is not waited for any longer.
const GRACE: Duration = Duration::from_secs(1);

/// Turns a limit on the size of files from a signal into an ordinary failed write.
pub fn survive_size_limit() {
    let _ = flag::register(SIGXFSZ, Arc::default());
}

#[derive(Default)]
pub struct Interrupt {
    stop: Arc<AtomicBool>,
    /// The signal that was caught, or 0.
    caught: Arc<AtomicUsize>,
    watching: AtomicBool,
}

impl Interrupt {
    pub fn flag(&self) -> Arc<AtomicBool> {
        self.stop.clone()
    }

    /// Catches the signals from now on, except those that the caller has ignored, as `nohup` does.
    pub fn watch(&self, console: Arc<Console>) {
        if !self.watching.swap(true, SeqCst) {
            // If this fails, signals keep their usual effect, which loses nothing that was finished.
            let _ = self.catch(console);
        }
    }

    fn catch(&self, console: Arc<Console>) -> io::Result<()> {
        // The thread starts first, because a signal that is caught with nobody to act on it is lost.
        let mut signals = Signals::new::<_, c_int>([])?;
        let handle = signals.handle();
        thread::Builder::new().spawn(move || {
            let signal = signals.forever().next()?;
            // On a thread of its own, since a terminal that takes no output must not keep us alive.
            let _ = thread::Builder::new().spawn(move || console.interrupt());
            thread::sleep(GRACE);
            emulate_default_handler(signal).ok()
        })?;
        for signal in ENDING.into_iter().filter(|&signal| !is_ignored(signal)) {
            handle.add_signal(signal)?;
            // The handler itself sets the flags. The same signal may end the program that feeds our
            // input, and the command must not finish with that cut input before the thread wakes.
            flag::register_usize(signal, self.caught.clone(), signal as usize)?;
            flag::register(signal, self.stop.clone())?;
        }
        Ok(())
    }

    /// Dies of the signal that was caught, if one was, so that a calling shell stops too.
    pub fn pass_on(&self, console: &Console) {
        let signal = self.caught.load(SeqCst) as c_int;
        if signal != 0 {
            console.interrupt();
            let _ = emulate_default_handler(signal);
        }
    }
}

#[allow(unsafe_code, reason = "no safe interface reads a signal's action without changing it")]
fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills in the old.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
    }
}
