//! A checked module, whose code is compiled for each task when that task first comes up, and once in a process.

use std::num::NonZeroU32;
use std::sync::{Arc, Mutex, Weak};

use lzar_base::{Result, lock};

use super::engine::Stack;
use super::instance::INITIALIZE;
use super::limits;
use super::slice::slice;
use super::survey::{Reach, Survey};
use crate::abi;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Task {
    /// Reading the declaration, and checking parameters.
    Describe,
    Claim,
    Encode,
    /// It includes [`Self::Describe`].
    Decode,
}

impl Task {
    fn entries(self) -> &'static [&'static str] {
        use abi::*;

        match self {
            Self::Describe => &[INITIALIZE, ABI, DESCRIBE, CHECK],
            Self::Claim => &[INITIALIZE, CLAIM],
            Self::Encode => &[INITIALIZE, BOUND, WORK, ENCODE, ENCODE_HINTED],
            Self::Decode => &[INITIALIZE, ABI, DESCRIBE, CHECK, WORK, DECODE],
        }
    }

    fn stack(self) -> Stack {
        if self == Self::Claim { Stack::Callers } else { Stack::Own }
    }
}

pub(super) struct Module {
    bytes: Arc<[u8]>,
    pub survey: Survey,
    /// For each task.
    compiled: [Mutex<Option<wasmtime::Module>>; 4],
}

impl Module {
    /// The module with these bytes. It is shared with whoever else has it loaded.
    pub fn open(bytes: &Arc<[u8]>) -> Result<Arc<Self>> {
        static LOADED: Mutex<Vec<Weak<Module>>> = Mutex::new(Vec::new());
        let mut loaded = lock(&LOADED);
        loaded.retain(|module| module.strong_count() > 0);
        if let Some(module) = loaded.iter().filter_map(Weak::upgrade).find(|module| module.bytes == *bytes) {
            return Ok(module);
        }
        let module =
            Arc::new(Self { survey: Survey::of(bytes)?, bytes: bytes.clone(), compiled: Default::default() });
        loaded.push(Arc::downgrade(&module));
        Ok(module)
    }

    fn reach(&self, task: Task) -> Reach {
        self.survey.reach(task.entries())
    }

    /// Refuses a task whose code would take too long to compile.
    pub fn afford(&self, task: Task, multiplier: NonZeroU32) -> Result<()> {
        if self.reach(task).cost.is_allowed(multiplier.get().into()) {
            return Ok(());
        }
        Err(limits::exceeded("would take too long to compile", multiplier))
    }

    /// The code for a task that [`Self::afford`] has allowed. Other threads that need it wait meanwhile.
    pub fn code(&self, task: Task) -> Result<wasmtime::Module> {
        let mut compiled = lock(&self.compiled[task as usize]);
        if let Some(code) = &*compiled {
            return Ok(code.clone());
        }
        let Reach { is_reached, cost } = self.reach(task);
        let code = task.stack().compile(&slice(&self.bytes, &is_reached)?, cost.most_threads())?;
        Ok(compiled.insert(code).clone())
    }
}
