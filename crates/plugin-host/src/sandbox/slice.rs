//! Rewrites a valid module for the compiler, without the code that a task cannot reach.

use std::convert::Infallible;

use lzar_base::{Error, Result};
use wasm_encoder::reencode::{self, Reencode};
use wasm_encoder::{AbstractHeapType, CodeSection, Function, Instruction, Module};
use wasmparser::{CustomSectionReader, FunctionBody, Parser};

type Outcome<T> = Result<T, reencode::Error<Infallible>>;

struct Slicer<'a> {
    is_reached: &'a [bool],
}

impl Reencode for Slicer<'_> {
    type Error = Infallible;

    fn parse_function_body(&mut self, code: &mut CodeSection, body: FunctionBody<'_>) -> Outcome<()> {
        if self.is_reached[code.len() as usize] {
            return reencode::utils::parse_function_body(self, code, body);
        }
        code.function(
            Function::new([]).instruction(&Instruction::Unreachable).instruction(&Instruction::End),
        );
        Ok(())
    }

    /// A module has no imports, so its every `externref` is null. A null `funcref` does as well.
    fn abstract_heap_type(&mut self, _: wasmparser::AbstractHeapType) -> Outcome<AbstractHeapType> {
        Ok(AbstractHeapType::Func)
    }

    fn parse_custom_section(&mut self, _: &mut Module, _: CustomSectionReader<'_>) -> Outcome<()> {
        Ok(())
    }
}

pub(super) fn slice(bytes: &[u8], is_reached: &[bool]) -> Result<Vec<u8>> {
    let mut module = Module::new();
    let outcome = Slicer { is_reached }.parse_core_module(&mut module, Parser::new(0), bytes);
    outcome
        .map(|()| module.finish())
        .map_err(|error| Error::invalid(format!("the module is damaged: {error}")))
}
