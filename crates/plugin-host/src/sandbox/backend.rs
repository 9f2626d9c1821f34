//! Calls a plugin in a WebAssembly module, with a fresh instance for every block.

use std::num::NonZeroU32;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use lzar_base::codec::{Claim, FileStart, Hint};
use lzar_base::{Error, Result, lock};
use wasmparser::ValType::{self, I32, I64};

use super::engine::on_own_stack;
use super::instance::{INITIALIZE, Instance, mistyped};
use super::limits::{self, Limits};
use super::module::{Module, Task};
use crate::abi::{self, Backend, Direction, GUARD, Plugin, WORK_GUARD};
use crate::claims::{self, MAX_NOTE, MAX_PATH};
use crate::{Provider, declaration};

/// Each function of the ABI, with its parameters and results.
const TYPES: [(&str, &[ValType], &[ValType]); 10] = [
    (INITIALIZE, &[], &[]),
    (abi::ABI, &[], &[I32]),
    (abi::DESCRIBE, &[], &[I32]),
    (abi::BOUND, &[I32, I64], &[I64]),
    (abi::ENCODE, &[I32; 6], &[I64]),
    (abi::ENCODE_HINTED, &[I32; 8], &[I64]),
    (abi::DECODE, &[I32; 6], &[I64]),
    (abi::WORK, &[I32, I64, I32], &[I64]),
    (abi::CHECK, &[I32], &[I32]),
    (abi::CLAIM, &[I32; 5], &[I64]),
];

struct Wasm {
    module: Arc<Module>,
    multiplier: NonZeroU32,
    provider: Provider,
    /// Set once an archive's module has run out of fuel.
    out_of_fuel: OnceLock<Error>,
    /// An instance for each file would take longer than storing a small file does, so claims share one.
    claimant: Mutex<Option<Claimant>>,
}

pub(crate) fn load(bytes: Arc<[u8]>, provider: Provider, multiplier: NonZeroU32) -> Result<Plugin> {
    let (module, out_of_fuel, claimant) = (Module::open(&bytes)?, OnceLock::new(), Mutex::default());
    let wasm = Wasm { module, multiplier, provider, out_of_fuel, claimant };
    let (required, tasks): (&[&str], &[Task]) = match provider {
        Provider::Plugin => {
            (&[abi::BOUND, abi::ENCODE, abi::DECODE], &[Task::Decode, Task::Encode, Task::Claim])
        }
        Provider::Archive => (&[abi::DECODE], &[Task::Decode]),
    };
    if !wasm.exports(abi::ABI) {
        return Err(abi::missing(abi::ABI));
    }
    tasks.iter().try_for_each(|&task| wasm.module.afford(task, multiplier))?;
    let info = wasm.run(wasm.describing(), 0, |instance| {
        abi::check_version(instance.call(abi::ABI, ())?)?;
        let text = instance.call(abi::DESCRIBE, ())?;
        declaration::parse(&instance.string(text)?.unwrap_or_default())
    })?;
    if let Some(name) = required.iter().find(|name| !wasm.exports(name)) {
        return Err(abi::missing(name));
    }
    // A wrong type is the file's fault, so it is found now and not at some block.
    for (name, params, results) in TYPES {
        if wasm.module.survey.export(name).is_some_and(|it| it.params() != params || it.results() != results)
        {
            return Err(mistyped(name));
        }
    }
    Ok(Plugin { info: info.wasm(bytes), build: Box::new(wasm) })
}

fn put_params(instance: &mut Instance, values: &[i64]) -> Result<u32> {
    instance.put(&Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes())))
}

impl Wasm {
    fn exports(&self, name: &str) -> bool {
        self.module.survey.export(name).is_some()
    }

    /// An archive's module is loaded because a block needs it, so its decoder is compiled at once.
    fn describing(&self) -> Task {
        if self.provider == Provider::Archive { Task::Decode } else { Task::Describe }
    }

    /// Runs `calls` on a new instance, with the limits for a block whose decoded length is `len`.
    ///
    /// An archive's module is not run again after it has run out of fuel. An endless loop then costs the fuel of one
    /// block, and not of every block.
    fn run<T: Send>(
        &self,
        task: Task,
        len: usize,
        calls: impl FnOnce(&mut Instance) -> Result<T> + Send,
    ) -> Result<T> {
        self.out_of_fuel.get().cloned().map_or(Ok(()), Err)?;
        let direction = if task == Task::Encode { Direction::Encoding } else { Direction::Decoding };
        let (code, limits) = (self.module.code(task)?, Limits::new(direction, len as u64, self.multiplier));
        on_own_stack(|| calls(&mut Instance::new(&code, limits)?)).inspect_err(|error| {
            if self.provider == Provider::Archive && limits::is_out_of_fuel(error) {
                self.out_of_fuel
                    .get_or_init(|| error.clone().context("not run again after an earlier block"));
            }
        })
    }
}

/// A call of the encoder or the decoder.
struct Call<'a> {
    params: u32,
    direction: Direction,
    /// The block's decoded length.
    len: u64,
    input: &'a [u8],
    capacity: usize,
    /// The table of hints, for an encoder that takes them.
    hints: Option<Vec<u8>>,
}

impl Call<'_> {
    /// Returns what the module has written.
    fn make(self, instance: &mut Instance) -> Result<&[u8]> {
        let Self { params, direction, len, input, capacity, hints } = self;
        let work = instance.call_optional(abi::WORK, (params, len, direction as u32))?.unwrap_or(0u64);
        let lens = [
            work.saturating_add(WORK_GUARD.len() as u64),
            input.len() as u64,
            (capacity + GUARD.len()) as u64,
        ];
        let [work, from, to] = instance.reserve(lens)?;
        let (work_guard, memory) = (work.end - WORK_GUARD.len()..work.end, instance.bytes());
        memory[work_guard.clone()].copy_from_slice(&WORK_GUARD);
        memory[from.clone()].copy_from_slice(input);
        memory[to.start + capacity..to.end].copy_from_slice(&GUARD);
        let [from, in_len, out, out_len, work] =
            [from.start, from.len(), to.start, capacity, work.start].map(|n| n as u32);
        let status = match (hints, direction) {
            (Some(table), _) => {
                let (hints, count) = (instance.put(&table)?, (table.len() / claims::HINT_LEN) as u32);
                instance.call(abi::ENCODE_HINTED, (params, from, in_len, out, out_len, work, hints, count))
            }
            (_, Direction::Encoding) => {
                instance.call(abi::ENCODE, (params, from, in_len, out, out_len, work))
            }
            (_, Direction::Decoding) => {
                instance.call(abi::DECODE, (params, from, in_len, out, out_len, work))
            }
        }?;
        direction.kept_to_work(&instance.bytes()[work_guard])?;
        let (output, guard) = instance.bytes()[to].split_at(capacity);
        Ok(&output[..direction.written(status, capacity, guard)?])
    }
}

/// An instance with buffers for a path, a file's start and a note.
struct Claimant(Instance, [Range<usize>; 3]);

impl Claimant {
    fn ask(&mut self, file: &FileStart<'_>) -> Result<Option<Claim>> {
        let (Self(instance, [path_place, start_place, note_place]), (path, start)) =
            (self, claims::shown(file));
        let memory = instance.bytes();
        memory[path_place.start..][..path.len()].copy_from_slice(path);
        memory[start_place.start..][..start.len()].copy_from_slice(start);
        memory[note_place.clone()].copy_from_slice(&claims::empty_note());
        let numbers = [path_place.start, path.len(), start_place.start, start.len(), note_place.start];
        instance.prepare();
        let status =
            instance.call(abi::CLAIM, <(_, _, _, _, _)>::from(numbers.map(|number| number as u32)))?;
        claims::answer(status, &instance.bytes()[note_place.clone()])
    }
}

impl Backend for Wasm {
    fn check(&self, values: &[i64]) -> Result<Option<String>> {
        if !self.exports(abi::CHECK) {
            return Ok(None);
        }
        self.run(self.describing(), 0, |instance| {
            let params = put_params(instance, values)?;
            let objection = instance.call(abi::CHECK, params)?;
            instance.string(objection)
        })
    }

    fn claim(&self, file: &FileStart<'_>) -> Result<Option<Claim>> {
        if self.provider == Provider::Archive || !self.exports(abi::CLAIM) {
            return Ok(None);
        }
        let start = || {
            let mut instance =
                Instance::new(&self.module.code(Task::Claim)?, Limits::for_a_claim(self.multiplier))?;
            let places =
                instance.reserve([MAX_PATH, FileStart::LEN, MAX_NOTE + GUARD.len()].map(|len| len as u64))?;
            Ok::<_, Error>(Claimant(instance, places))
        };
        // An instance whose call has failed is dropped.
        let kept = lock(&self.claimant).take();
        let mut claimant = kept.map_or_else(start, Ok)?;
        claimant.ask(file).inspect(|_| *lock(&self.claimant) = Some(claimant))
    }

    fn encode(&self, values: &[i64], input: &[u8], hints: &[Hint], output: &mut Vec<u8>) -> Result<()> {
        let hints = self
            .exports(abi::ENCODE_HINTED)
            .then(|| claims::hint_table(hints, input.len(), u64::to_le_bytes));
        self.run(Task::Encode, input.len(), |instance| {
            let (params, len) = (put_params(instance, values)?, input.len() as u64);
            let capacity = abi::capacity(instance.call(abi::BOUND, (params, len))?, input.len())?;
            let call = Call { params, direction: Direction::Encoding, len, input, capacity, hints };
            call.make(instance).map(|written| output.extend_from_slice(written))
        })
    }

    fn decode(&self, values: &[i64], input: &[u8], output: &mut [u8]) -> Result<usize> {
        self.run(Task::Decode, output.len(), |instance| {
            let (params, capacity) = (put_params(instance, values)?, output.len());
            let call = Call {
                params,
                direction: Direction::Decoding,
                len: capacity as u64,
                input,
                capacity,
                hints: None,
            };
            let written = call.make(instance)?;
            output[..written.len()].copy_from_slice(written);
            Ok(written.len())
        })
    }

    fn memory(&self, _: &[i64], len: u64, direction: Direction) -> u64 {
        Limits::new(direction, len, self.multiplier).memory
    }
}
