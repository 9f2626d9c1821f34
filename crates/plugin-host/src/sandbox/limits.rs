//! What a module may spend, and the errors for spending more.

use std::num::NonZeroU32;

use lzar_base::{Advice, Error};
use wasmtime::{ResourceLimiter, Trap};

use crate::abi::Direction;

pub(super) const PAGE: u64 = 64 << 10;
const BASE_MEMORY: u64 = 64 << 20;
const MEMORY_PER_BYTE: u64 = 8;
/// One page short of the address space, so that the end of every buffer is a 32-bit number.
const MAX_MEMORY: u64 = (4 << 30) - PAGE;
/// Smaller under fuzzing: a fuzzer makes endless loops all the time.
const BASE_FUEL: u64 = if cfg!(fuzzing) { 1 << 15 } else { 1 << 25 };
/// A claim is made for every file, so it gets little.
const CLAIM_FUEL: u64 = BASE_FUEL / 8;
const ENCODE_FUEL_PER_BYTE: u64 = 4096;
const DECODE_FUEL_PER_BYTE: u64 = 1024;
const MAX_TABLES: usize = 4;
const MAX_TABLE_ELEMENTS: usize = 1 << 16;

/// What one call may spend.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub memory: u64,
    pub fuel: u64,
    direction: Direction,
    multiplier: NonZeroU32,
}

/// Stops a call that grows its memory or a table too far.
#[derive(Debug)]
struct TooLarge(&'static str);

impl std::fmt::Display for TooLarge {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for TooLarge {}

/// The error for a module that wants more than `multiplier` allows.
pub(super) fn exceeded(what: &str, multiplier: NonZeroU32) -> Error {
    Error::limit(format!("the module {what}")).advising(Advice::WasmFuel(multiplier.get().saturating_mul(4)))
}

pub(super) fn is_out_of_fuel(error: &Error) -> bool {
    std::error::Error::source(error).and_then(|cause| cause.downcast_ref()) == Some(&Trap::OutOfFuel)
}

impl Limits {
    /// For a block whose decoded length is `len`.
    pub fn new(direction: Direction, len: u64, multiplier: NonZeroU32) -> Self {
        let times = u64::from(multiplier.get());
        let scale = |base: u64, rate| len.saturating_mul(rate).saturating_add(base).saturating_mul(times);
        let fuel = match direction {
            Direction::Encoding => scale(BASE_FUEL, ENCODE_FUEL_PER_BYTE),
            Direction::Decoding => scale(BASE_FUEL, DECODE_FUEL_PER_BYTE),
        };
        Self { memory: scale(BASE_MEMORY, MEMORY_PER_BYTE).min(MAX_MEMORY), fuel, direction, multiplier }
    }

    pub fn for_a_claim(multiplier: NonZeroU32) -> Self {
        Self {
            fuel: CLAIM_FUEL * u64::from(multiplier.get()),
            ..Self::new(Direction::Encoding, 0, multiplier)
        }
    }

    pub fn out_of_memory(self) -> Error {
        exceeded(&format!("wants more memory than its {} MiB", self.memory >> 20), self.multiplier)
    }

    /// Words the failure of a call, or of starting an instance.
    pub fn explain(self, error: wasmtime::Error) -> Error {
        match (error.downcast_ref::<Trap>(), error.downcast_ref::<TooLarge>()) {
            (Some(&Trap::OutOfFuel), _) => {
                exceeded("ran out of fuel, and may be in an endless loop", self.multiplier)
                    .caused_by(Trap::OutOfFuel)
            }
            (Some(trap), _) => {
                let cause = trap.to_string();
                self.direction.breach(format_args!("it trapped: {}", cause.trim_start_matches("wasm trap: ")))
            }
            (_, Some(TooLarge("memory"))) => self.out_of_memory(),
            (_, Some(_)) => Error::limit(format!(
                "the module wants more memory for a table than {MAX_TABLE_ELEMENTS} elements"
            )),
            _ => Error::limit(format!("the sandbox cannot give the module what it needs: {error:#}")),
        }
    }
}

/// A growth that fails ends the call. If it returned -1, a module's result could depend on the machine.
impl ResourceLimiter for Limits {
    fn memory_growing(&mut self, _: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        match maximum.is_some_and(|most| desired > most && most as u64 <= MAX_MEMORY) {
            // The module's own maximum is the same everywhere.
            true => Ok(false),
            false if desired as u64 > self.memory => Err(TooLarge("memory").into()),
            false => Ok(true),
        }
    }

    fn memory_grow_failed(&mut self, error: wasmtime::Error) -> wasmtime::Result<()> {
        Err(error)
    }

    fn table_growing(&mut self, _: usize, desired: usize, maximum: Option<usize>) -> wasmtime::Result<bool> {
        match maximum.is_some_and(|most| desired > most) {
            true => Ok(false),
            false if desired > MAX_TABLE_ELEMENTS => Err(TooLarge("table").into()),
            false => Ok(true),
        }
    }

    fn tables(&self) -> usize {
        MAX_TABLES
    }
}
