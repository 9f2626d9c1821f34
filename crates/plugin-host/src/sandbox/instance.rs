//! One instance of a module, held to its limits.

use std::ops::Range;

use lzar_base::{Error, Result, sys};
use wasmtime::{Memory, Module, Store, WasmParams, WasmResults};

use super::engine::{FUEL_SCALE, is_short_of_addresses};
use super::limits::{Limits, PAGE};
use crate::abi::{self, MAX_TEXT};

const LONG_BLOCK: u64 = 1 << 20;
const MEMORY: &str = "memory";
/// Toolchains export this where a module has constructors to run.
pub(super) const INITIALIZE: &str = "_initialize";

pub(super) fn mistyped(name: &str) -> Error {
    Error::invalid(format!("its {name} is not of the type that the ABI gives it"))
}

pub(super) struct Instance {
    store: Store<Limits>,
    instance: wasmtime::Instance,
    memory: Memory,
}

fn prepare(store: &mut Store<Limits>) {
    // Compiled code traps by faulting.
    sys::unblock_faults();
    let fuel = store.data().fuel.saturating_mul(FUEL_SCALE.into());
    store.set_fuel(fuel).expect("the engine counts fuel");
}

impl Instance {
    /// The calling thread has the stack that `code` was compiled for.
    pub fn new(code: &Module, limits: Limits) -> Result<Self> {
        let mut store = Store::new(code.engine(), limits);
        store.limiter(|limits| limits);
        prepare(&mut store);
        let instance =
            wasmtime::Instance::new(&mut store, code, &[]).map_err(|error| limits.explain(error))?;
        let memory = instance.get_memory(&mut store, MEMORY).ok_or_else(|| abi::missing(MEMORY))?;
        let mut started = Self { store, instance, memory };
        started.call_optional::<(), ()>(INITIALIZE, ())?;
        Ok(started)
    }

    /// Readies it for a call on this thread, with its whole fuel.
    pub fn prepare(&mut self) {
        prepare(&mut self.store);
    }

    pub fn call<P: WasmParams, R: WasmResults>(&mut self, name: &str, arguments: P) -> Result<R> {
        self.call_optional(name, arguments)?.ok_or_else(|| abi::missing(name))
    }

    pub fn call_optional<P: WasmParams, R: WasmResults>(
        &mut self,
        name: &str,
        arguments: P,
    ) -> Result<Option<R>> {
        let Some(function) = self.instance.get_func(&mut self.store, name) else { return Ok(None) };
        let function = function.typed::<P, R>(&self.store).map_err(|_| mistyped(name))?;
        function.call(&mut self.store, arguments).map(Some).map_err(|error| self.store.data().explain(error))
    }

    /// Adds zeroed pages for buffers of these lengths to the module's memory, where nothing of its own can be.
    pub fn reserve<const N: usize>(&mut self, lens: [u64; N]) -> Result<[Range<usize>; N]> {
        let (limits, first) = (*self.store.data(), self.memory.data_size(&self.store) as u64);
        let mut end = first;
        let starts = lens.map(|len| {
            let next = len.div_ceil(PAGE).max(1).saturating_mul(PAGE).saturating_add(end);
            std::mem::replace(&mut end, next)
        });
        if end > limits.memory {
            return Err(limits.out_of_memory());
        }
        if self.memory.ty(&self.store).maximum().is_some_and(|most| end / PAGE > most) {
            return Err(Error::limit("the module declares a maximum memory that is too small for the block"));
        }
        self.memory.grow(&mut self.store, (end - first) / PAGE).map_err(|error| limits.explain(error))?;
        // A module that gets a long block is likely to grow, and faults would then take a third of its time.
        let last = if end - first >= LONG_BLOCK && !is_short_of_addresses() { limits.memory } else { end };
        sys::prefer_huge_pages_in(self.bytes()[first as usize..].as_mut_ptr(), (last - first) as usize);
        Ok(std::array::from_fn(|at| starts[at] as usize..(starts[at] + lens[at]) as usize))
    }

    /// Copies `bytes` into pages of their own, and returns their address.
    pub fn put(&mut self, bytes: &[u8]) -> Result<u32> {
        let [place] = self.reserve([bytes.len() as u64])?;
        self.bytes()[place.clone()].copy_from_slice(bytes);
        Ok(place.start as u32)
    }

    /// The module's memory, which never shrinks.
    pub fn bytes(&mut self) -> &mut [u8] {
        self.memory.data_mut(&mut self.store)
    }

    /// The C string at `address`; 0 is none.
    pub fn string(&mut self, address: u32) -> Result<Option<String>> {
        if address == 0 {
            return Ok(None);
        }
        let rest = self.bytes().get(address as usize..).unwrap_or_default();
        let len = rest.iter().take(MAX_TEXT + 1).position(|&byte| byte == 0);
        let len = len
            .ok_or_else(|| Error::invalid(format!("it returns a string with no end in {MAX_TEXT} bytes")))?;
        abi::text(&rest[..len]).map(Some)
    }
}
