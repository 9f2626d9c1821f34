//! Checks a module against the specification, and notes what each function calls and costs to compile.

use std::collections::HashMap;
use std::mem::take;

use lzar_base::{Error, Result};
use wasmparser::{
    BlockType, ConstExpr, ElementItems, ExternalKind, FuncToValidate, FuncType, FuncValidatorAllocations,
    FunctionBody, Operator, OperatorsReader, Parser, Payload, ValidPayload, Validator, ValidatorResources,
};

use super::cost::{self, Cost, Estimate};
use super::engine::FEATURES;
use crate::{MAX_MODULE, WASM_MAGIC};

const MAX_FUNCTIONS: u32 = 10_000;
/// Of globals, of data segments and of element segments.
const MAX_ITEMS: u32 = 1000;
/// Of a type's parameters, and of its results.
const MAX_ARITY: usize = 32;

#[derive(Default)]
struct Function {
    type_index: u32,
    callees: Vec<u32>,
    /// The types that it calls through a table.
    indirect_calls: Vec<u32>,
    /// Whether it can get into a table.
    is_referenced: bool,
    cost: u64,
}

#[derive(Default)]
pub(super) struct Survey {
    types: Vec<FuncType>,
    functions: Vec<Function>,
    exports: HashMap<String, u32>,
    start: Option<u32>,
    /// What compiling costs with no function's code.
    overhead: u64,
}

/// The functions that a task can reach.
pub(super) struct Reach {
    pub is_reached: Vec<bool>,
    pub cost: Cost,
}

/// Why a module is refused.
enum Fault {
    Malformed(wasmparser::BinaryReaderError),
    Refused(String),
}

impl From<wasmparser::BinaryReaderError> for Fault {
    fn from(error: wasmparser::BinaryReaderError) -> Self {
        Self::Malformed(error)
    }
}

fn at_most(most: u32, count: u32, what: &str) -> Result<(), Fault> {
    if count <= most {
        Ok(())
    } else {
        Err(Fault::Refused(format!("the module has more than {most} {what}")))
    }
}

fn arity(kind: &FuncType) -> u64 {
    (kind.params().len() + kind.results().len()) as u64
}

fn glue(kind: &FuncType) -> u64 {
    cost::GLUE[0] + cost::GLUE[1] * arity(kind)
}

impl Survey {
    pub fn of(bytes: &[u8]) -> Result<Self> {
        if bytes.len() > MAX_MODULE {
            return Err(Error::invalid(format!("the module is larger than {} MiB", MAX_MODULE >> 20)));
        }
        if !bytes.starts_with(WASM_MAGIC) {
            return Err(Error::invalid("the module is not in the binary format of WebAssembly"));
        }
        let mut survey = Self::default();
        survey.read(bytes).map(|()| survey).map_err(|fault| match fault {
            Fault::Refused(why) => Error::invalid(why),
            Fault::Malformed(error) => Error::invalid(format!(
                "the module is damaged or needs more than the sandbox offers: {error}"
            ))
            .caused_by(error),
        })
    }

    fn read(&mut self, bytes: &[u8]) -> Result<(), Fault> {
        let (mut validator, mut spare) =
            (Validator::new_with_features(FEATURES), FuncValidatorAllocations::default());
        let mut parser = Parser::new(0);
        parser.set_features(FEATURES);
        for payload in parser.parse_all(bytes) {
            let payload = payload?;
            match validator.payload(&payload)? {
                ValidPayload::Func(function, body) => self.body(function, &body, &mut spare)?,
                _ => self.section(payload)?,
            }
        }
        let glued = self.functions.iter().filter(|function| function.is_referenced);
        let glued = glued.chain(self.exports.values().map(|&at| &self.functions[at as usize]));
        self.overhead += glued.map(|function| glue(&self.types[function.type_index as usize])).sum::<u64>();
        Ok(())
    }

    /// The validator has passed the section, so its indexes are in range.
    fn section(&mut self, payload: Payload<'_>) -> Result<(), Fault> {
        match payload {
            Payload::TypeSection(section) => {
                for kind in section.into_iter_err_on_gc_types() {
                    let kind = kind?;
                    let most = kind.params().len().max(kind.results().len());
                    at_most(MAX_ARITY as u32, most as u32, "parameters or results in a type")?;
                    self.overhead += glue(&kind);
                    self.types.push(kind);
                }
            }
            Payload::ImportSection(section) => {
                if let Some(import) = section.into_imports().next().transpose()? {
                    let (from, name) = (import.module, import.name);
                    return Err(Fault::Refused(format!(
                        "it imports {from}.{name}, and the sandbox allows no imports"
                    )));
                }
            }
            Payload::FunctionSection(section) => {
                at_most(MAX_FUNCTIONS, section.count(), "functions")?;
                self.overhead += cost::FUNCTION * u64::from(section.count());
                for type_index in section {
                    self.functions.push(Function { type_index: type_index?, ..Function::default() });
                }
            }
            Payload::GlobalSection(section) => {
                at_most(MAX_ITEMS, section.count(), "globals")?;
                section.into_iter().try_for_each(|global| self.constant(&global?.init_expr))?;
            }
            Payload::ExportSection(section) => {
                for export in section {
                    let export = export?;
                    self.exports.extend(
                        (export.kind == ExternalKind::Func).then(|| (export.name.into(), export.index)),
                    );
                }
            }
            Payload::StartSection { func, .. } => self.start = Some(func),
            Payload::ElementSection(section) => {
                at_most(MAX_ITEMS, section.count(), "element segments")?;
                for segment in section {
                    match segment?.items {
                        ElementItems::Functions(items) => {
                            items.into_iter().try_for_each(|at| at.map(|at| self.element(Some(at))))?
                        }
                        ElementItems::Expressions(_, items) => {
                            items.into_iter().try_for_each(|item| self.constant(&item?))?
                        }
                    }
                }
            }
            Payload::DataSection(section) => {
                at_most(MAX_ITEMS, section.count(), "data segments")?;
                self.overhead += 10 * cost::ITEM * u64::from(section.count());
            }
            _ => {}
        }
        Ok(())
    }

    fn element(&mut self, function: Option<u32>) {
        self.overhead += cost::ITEM;
        function.into_iter().for_each(|at| self.functions[at as usize].is_referenced = true);
    }

    fn constant(&mut self, expression: &ConstExpr<'_>) -> Result<(), Fault> {
        self.element(match expression.get_operators_reader().read()? {
            Operator::RefFunc { function_index } => Some(function_index),
            _ => None,
        });
        Ok(())
    }

    fn type_of(&self, function: u32) -> &FuncType {
        &self.types[self.functions[function as usize].type_index as usize]
    }

    fn body(
        &mut self,
        function: FuncToValidate<ValidatorResources>,
        body: &FunctionBody<'_>,
        spare: &mut FuncValidatorAllocations,
    ) -> Result<(), Fault> {
        let (index, mut validator) = (function.index, function.into_validator(take(spare)));
        let mut reader = body.get_binary_reader();
        validator.read_locals(&mut reader)?;
        let results = self.type_of(index).results().len() as u64;
        let (mut estimate, mut operators) =
            (Estimate::new(validator.len_locals(), results), OperatorsReader::new(reader));
        let (mut callees, mut indirect_calls) = (Vec::new(), Vec::new());
        while !operators.eof() {
            let (operator, offset) = operators.read_with_offset()?;
            validator.op(offset, &operator)?;
            let values = match operator {
                Operator::Call { function_index } => {
                    callees.push(function_index);
                    arity(self.type_of(function_index))
                }
                Operator::CallIndirect { type_index, .. } => {
                    indirect_calls.push(type_index);
                    arity(&self.types[type_index as usize])
                }
                Operator::RefFunc { function_index } => {
                    self.functions[function_index as usize].is_referenced = true;
                    0
                }
                Operator::Block { blockty } | Operator::Loop { blockty } | Operator::If { blockty } => {
                    match blockty {
                        BlockType::Empty => 0,
                        BlockType::Type(_) => 1,
                        BlockType::FuncType(at) => arity(&self.types[at as usize]),
                    }
                }
                Operator::Return => results,
                _ => 0,
            };
            estimate.add(
                &operator,
                body.as_bytes()[offset - body.range().start],
                validator.operand_stack_height(),
                values,
            )?;
        }
        operators.finish()?;
        *spare = validator.into_allocations();
        let function = &mut self.functions[index as usize];
        (function.callees, function.indirect_calls, function.cost) =
            (callees, indirect_calls, estimate.total());
        Ok(())
    }

    /// The type of an exported function.
    pub fn export(&self, name: &str) -> Option<&FuncType> {
        self.exports.get(name).map(|&at| self.type_of(at))
    }

    /// What can run if only the exports in `entries` are called.
    pub fn reach(&self, entries: &[&str]) -> Reach {
        let mut in_tables = HashMap::<_, Vec<u32>>::new();
        for (at, _) in (0..).zip(&self.functions).filter(|(_, function)| function.is_referenced) {
            in_tables.entry(self.type_of(at)).or_default().push(at);
        }
        let mut reach = Reach { is_reached: vec![false; self.functions.len()], cost: Cost::default() };
        reach.cost.add_function(self.overhead);
        let mut pending = Vec::from_iter(entries.iter().filter_map(|&name| self.exports.get(name).copied()));
        pending.extend(self.start);
        while let Some(at) = pending.pop() {
            if !std::mem::replace(&mut reach.is_reached[at as usize], true) {
                let Function { callees, indirect_calls, cost, .. } = &self.functions[at as usize];
                reach.cost.add_function(*cost);
                pending.extend(callees);
                pending.extend(
                    indirect_calls
                        .iter()
                        .filter_map(|&at| in_tables.remove(&self.types[at as usize]))
                        .flatten(),
                );
            }
        }
        reach
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn survey(fields: &str) -> Result<Survey> {
        Survey::of(&wat::parse_str(format!("(module {fields})")).unwrap())
    }

    #[test]
    fn the_text_format_is_refused() {
        let error = Survey::of(b"(module)").err().unwrap();
        assert_eq!(error.to_string(), "the module is not in the binary format of WebAssembly");
    }

    #[test]
    fn what_the_spec_forbids_is_refused() {
        for field in [
            "(func unreachable i8x16.relaxed_swizzle drop)",
            "(memory i64 1)",
            "(table i64 1 funcref)",
            "(func $tail (return_call $tail))",
            "(global i32 (i32.add (i32.const 1) (i32.const 1)))",
            "(memory 1) (memory 1)",
            "(memory 1 1 shared)",
            "(memory 1 (pagesize 1))",
            "(tag)",
            "(type (struct))",
            "(type $f (func)) (func (param (ref $f)))",
            "(func unreachable i64.add128 drop drop)",
            &"(func)".repeat(10_001),
            &format!("(func (param {}))", "i32 ".repeat(33)),
        ] {
            assert!(survey(field).is_err(), "{field}");
        }
    }

    #[test]
    fn a_task_reaches_its_callees_the_start_and_the_referenced_functions_of_the_types_that_it_calls() {
        let fields = r#"(table funcref (elem $fits $other_type)) (start $start) (global funcref (ref.func $global))
            (func (export "a") (call $direct) (drop (ref.func $exported))) (func (export "b") (call $unused))
            (func $direct (call_indirect (param i32) (i32.const 0) (i32.const 0))) (func $start) (func $unused)
            (func $fits (param i32)) (func $other_type (param i64)) (func $global (param i32))
            (func $exported (export "c") (param i32)) (func $in_no_table (param i32))"#;
        let reached = survey(fields).unwrap().reach(&["a", "absent"]).is_reached;
        assert_eq!(Vec::from_iter((0..10).filter(|&at| reached[at])), [0, 2, 3, 5, 7, 8]);
    }
}
