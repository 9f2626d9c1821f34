//! The settings of wasmtime, and the threads that compile and run a module.
//!
//! Its quicker compiler, Winch, is not used: it takes no fuel for the length of a bulk operation.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::thread;

use lzar_base::{Error, Result, sys};
use rayon::ThreadPoolBuilder;
use wasmtime::{Config, Engine, Module, OperatorCost, WasmBacktraceDetails, WasmFeatures};

/// WebAssembly 2.0. It is named, so that a change of wasmtime's defaults does not change the format.
pub(super) const FEATURES: WasmFeatures = WasmFeatures::WASM2;
/// A unit of fuel in wasmtime's units. An instruction takes one unit, and so do 16 bytes of a bulk operation.
pub(super) const FUEL_SCALE: u8 = 16;
/// For the host's own frames, below and above a module's.
const HOST_STACK: usize = 2 << 20;
const COMPILERS_STACK: usize = 16 << 20;

/// Where a module's calls run. wasmtime bounds the stack that a module uses, but does not see to it that there is one.
#[derive(Clone, Copy)]
pub(super) enum Stack {
    /// On the thread that [`on_own_stack`] starts.
    Own,
    /// On any thread, for calls that are too many to start a thread for each.
    Callers,
}

impl Stack {
    fn size(self) -> usize {
        match self {
            // The format promises 4 MiB of locals and operands, and compiled code also keeps temporary values there.
            Self::Own => 16 << 20,
            Self::Callers => 128 << 10,
        }
    }

    /// Compiles for this stack. The threads end with it, so none is left idle, or is missing after a `fork`.
    pub fn compile(self, bytes: &[u8], most_threads: usize) -> Result<Module> {
        // Each thread's allocator reserves addresses.
        let cores =
            if is_short_of_addresses() { 1 } else { thread::available_parallelism().map_or(1, usize::from) };
        let (engine, threads) =
            (self.engine()?, ThreadPoolBuilder::new().num_threads(cores.min(most_threads)));
        let threads = threads.stack_size(COMPILERS_STACK).build().map_err(no_stack)?;
        catch_unwind(AssertUnwindSafe(|| threads.install(|| Module::from_binary(&engine, bytes))))
            .map_err(|_| has_failed())?
            .map_err(|error| Error::limit(format!("the sandbox cannot compile the module: {error:#}")))
    }

    fn engine(self) -> Result<Engine> {
        static ENGINES: [OnceLock<Result<Engine>>; 2] = [const { OnceLock::new() }; 2];
        let refusal = |error| Error::unsupported(format!("the sandbox cannot run here: {error:#}"));
        ENGINES[self as usize].get_or_init(|| Engine::new(&config(self)).map_err(refusal)).clone()
    }
}

pub(super) fn on_own_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| {
        let thread =
            thread::Builder::new().stack_size(Stack::Own.size() + HOST_STACK).spawn_scoped(scope, work);
        thread.map_err(no_stack)?.join().map_err(|_| has_failed())?
    })
}

fn no_stack(error: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::limit("no memory for the sandbox's stack").caused_by(error)
}

fn has_failed() -> Error {
    Error::unsupported("the sandbox has failed on this module")
}

pub(super) fn is_short_of_addresses() -> bool {
    sys::memory_limit() < u64::MAX
}

fn config(stack: Stack) -> Config {
    let mut config = Config::new();
    // `slice` has replaced `externref`, for which wasmtime would need its garbage collector.
    config.wasm_features(WasmFeatures::all(), false).wasm_features(FEATURES - WasmFeatures::GC_TYPES, true);
    config.cranelift_nan_canonicalization(true).consume_fuel(true).operator_cost(fuel_costs());
    config.max_wasm_stack(stack.size()).async_stack_size(stack.size());
    config.wasm_backtrace_max_frames(None).wasm_backtrace_details(WasmBacktraceDetails::Disable);
    // An image of the initial memory would take a file descriptor, and count against `ulimit -f`.
    config.generate_address_map(false).memory_init_cow(false);
    // Without 4 GiB of addresses for each instance, the compiled code checks every access.
    if is_short_of_addresses() {
        config.memory_reservation(0).memory_reservation_for_growth(16 << 20).memory_guard_size(64 << 10);
    }
    config
}

fn fuel_costs() -> OperatorCost {
    let mut costs = OperatorCost::new();
    macro_rules! scale {
        ($(@$proposal:ident $op:ident $({ $($field:ident: $type:ty),* })? => $visit:ident ($($arity:tt)*))*) => {
            for cost in [$(&mut costs.$op),*] {
                *cost *= FUEL_SCALE;
            }
        };
    }
    wasmparser::for_each_operator!(scale);
    // A bulk operation's length is rounded down to whole units. Here it is not, so the operation itself takes less.
    let OperatorCost {
        MemoryCopy,
        MemoryFill,
        MemoryInit,
        TableCopy,
        TableFill,
        TableInit,
        TableGrow,
        variable,
        ..
    } = &mut costs;
    for cost in [MemoryCopy, MemoryFill, MemoryInit, TableCopy, TableFill, TableInit, TableGrow] {
        *cost = 1;
    }
    (variable.table_copy_per_element, variable.table_fill_per_element) = (4, 4);
    (variable.table_init_per_element, variable.table_grow_per_element) = (4, 4);
    costs
}
