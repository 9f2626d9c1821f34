//! Estimates what compiling a function costs, before the compiler is started. Fuel does not bound that.
//!
//! The estimate depends on the module alone, so every machine accepts the same modules. Its unit is about a tenth of a
//! microsecond. The weights are fitted to the slowest shapes of code, with `cargo bench --bench compiling`.

use wasmparser::{BinaryReaderError, Operator};

/// The most that the code for one task may cost. If a large function leaves no room for a second thread, it is half.
const BUDGET: u64 = if cfg!(fuzzing) { 1 << 19 } else { 80_000_000 };
/// The most that functions may cost which are compiled side by side. It bounds the memory.
const AT_ONCE: u64 = 25_000_000;
/// For any function, even one whose code is left out.
pub(super) const FUNCTION: u64 = 600;
/// For the glue between the host and a function or a type, and then for each of its parameters and results.
pub(super) const GLUE: [u64; 2] = [1200, 150];
/// For a global, a segment, or one element of a segment.
pub(super) const ITEM: u64 = 100;

/// What some functions cost together.
#[derive(Clone, Copy, Default)]
pub(super) struct Cost {
    sum: u64,
    largest: u64,
}

impl Cost {
    pub fn add_function(&mut self, work: u64) {
        // A large function takes longer for its size.
        let cost = work.saturating_add(work.saturating_mul(work) / 10_000_000);
        *self = Self { sum: self.sum.saturating_add(cost), largest: self.largest.max(cost) };
    }

    /// The threads that may compile side by side.
    pub fn most_threads(self) -> usize {
        (AT_ONCE / self.largest.max(1)).clamp(1, 8) as usize
    }

    pub fn is_allowed(self, multiplier: u64) -> bool {
        self.sum <= multiplier * if self.most_threads() > 1 { BUDGET } else { BUDGET / 2 }
    }
}

/// A `block`, `loop` or `if` that has not ended yet.
struct Construct {
    /// The ways to reach its label.
    edges: u64,
    /// The number of assignments before it began.
    assignments: u64,
    /// The values that its label takes.
    arity: u64,
    is_loop: bool,
}

#[derive(Default)]
struct Counts {
    /// The weights of the instructions.
    size: u64,
    /// The basic blocks that the compiler makes.
    blocks: u64,
    locals: u64,
    /// Each block counts once for each operand that is alive in it.
    operands: u64,
    /// The values that are passed to places where paths meet.
    merges: u64,
    /// Each block counts once for each construct around it, and by the square of the loops around it.
    nesting: u64,
}

pub(super) struct Estimate {
    counts: Counts,
    open: Vec<Construct>,
    assignments: u64,
    loop_depth: u64,
}

impl Estimate {
    pub fn new(locals: u32, results: u64) -> Self {
        let body = Construct { edges: 1, assignments: 0, arity: results, is_loop: false };
        Self {
            counts: Counts { locals: locals.into(), ..Counts::default() },
            open: vec![body],
            assignments: 0,
            loop_depth: 0,
        }
    }

    fn branch(&mut self, depth: u32) {
        if let Some(target) = self.open.iter_mut().rev().nth(depth as usize) {
            target.edges += 1;
        }
    }

    /// Counts a valid instruction. `height` operands are on the stack, and `arity` values go into and come out of the
    /// construct or the call that it may be.
    pub fn add(
        &mut self,
        operator: &Operator<'_>,
        opcode: u8,
        height: u32,
        arity: u64,
    ) -> Result<(), BinaryReaderError> {
        use Operator::*;

        // These opcodes are for variables, memory and integers. One for floats or vectors can become a long sequence.
        let is_plain = matches!(opcode, 0..=0x5a | 0x67..=0x8a | 0xa7 | 0xac | 0xad | 0xc0..=0xc4);
        let (size, blocks) = match operator {
            Nop | Drop | LocalGet { .. } => (2, 0),
            LocalSet { .. } | LocalTee { .. } => {
                self.assignments += 1;
                (2, 0)
            }
            Block { .. } | Loop { .. } | If { .. } => {
                let edges = 1 + u64::from(matches!(operator, If { .. }));
                let is_loop = matches!(operator, Loop { .. });
                self.loop_depth += u64::from(is_loop);
                self.open.push(Construct { edges, assignments: self.assignments, arity, is_loop });
                match operator {
                    Block { .. } => (30, 1),
                    If { .. } => (120, 3),
                    _ => (400, 4),
                }
            }
            End => {
                if let Some(Construct { edges, assignments, arity, is_loop }) = self.open.pop() {
                    self.loop_depth -= u64::from(is_loop);
                    // The fuel is one more variable.
                    let changed = (self.assignments - assignments).min(self.counts.locals) + arity + 1;
                    self.counts.merges +=
                        if edges > 1 { edges * changed * (1 + self.loop_depth / 4) } else { 0 };
                }
                (2, 0)
            }
            Br { relative_depth } | BrIf { relative_depth } => {
                self.branch(*relative_depth);
                (80, 1 + u64::from(matches!(operator, BrIf { .. })))
            }
            BrTable { targets } => {
                let mut last = targets.default();
                self.branch(last);
                for target in targets.targets() {
                    last = target?;
                    self.branch(last);
                }
                (100 + 30 * u64::from(targets.len()), 1 + u64::from(targets.len()))
            }
            Call { .. } | Return | MemoryGrow { .. } | RefFunc { .. } => (150 + 20 * arity, 0),
            CallIndirect { .. } | TableGet { .. } | TableSet { .. } => (600 + 20 * arity, 4),
            MemoryCopy { .. } | MemoryFill { .. } | MemoryInit { .. } => (900, 6),
            TableCopy { .. } | TableFill { .. } | TableInit { .. } | TableGrow { .. } => (3000, 20),
            I32Const { .. } | I64Const { .. } => (8, 0),
            I32DivS | I32DivU | I32RemS | I32RemU | I64DivS | I64DivU | I64RemS | I64RemU => (130, 0),
            _ if is_plain => (30, 0),
            _ => (140, 0),
        };
        self.counts.size += size;
        self.counts.blocks += blocks;
        self.counts.operands += blocks * u64::from(height);
        let depth = self.open.len() as u64 + self.loop_depth.pow(2);
        self.counts.nesting = self.counts.nesting.saturating_add(blocks.saturating_mul(depth));
        Ok(())
    }

    /// Building SSA form and allocating registers take time for each value in each block that it lives through.
    pub fn total(&self) -> u64 {
        let Counts { size, blocks, locals, operands, merges, nesting } = self.counts;
        let terms = [size, 6 * locals, locals * blocks, operands, merges.saturating_mul(4), nesting / 8];
        terms.into_iter().fold(0, u64::saturating_add)
    }
}
