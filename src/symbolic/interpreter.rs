//! Goes through the instructions of a call, and of all that it calls.

use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::{Fault, Outcome};

use super::decisions::{Kind, Result, Stop};
use super::doubt::Doubt;
use super::operations;
use super::state::State;
use crate::instrument::code::{Body, Call, End, Instruction, Operand, Operation, Passing};
use crate::smt::operators::Compare;
use crate::smt::terms::Value;

/// A run is followed this far: some twenty milliseconds, and queries that Z3 may still answer.
const MOST_INSTRUCTIONS: u64 = 400_000;
const MOST_DECISIONS: usize = 2_000;
/// The interpreter calls itself for each call of the code.
const MOST_DEPTH: usize = 200;

struct Frame<'a> {
    body: &'a Body,
    registers: Vec<Value>,
    depth: usize,
}

impl<'a> State<'_, 'a> {
    pub fn interpret(
        &mut self,
        body: &'a Body,
        arguments: &[Value],
        depth: usize,
    ) -> Result<Option<Value>> {
        let fits = arguments
            .iter()
            .map(|it| it.width)
            .take(body.parameters)
            .eq(body.widths[..body.parameters].iter().copied());
        if depth > MOST_DEPTH || !fits {
            return Err(if fits { Stop::TooLong } else { Stop::Unsupported });
        }
        let mut frame = Frame { body, registers: vec![Value::default(); body.widths.len()], depth };
        frame.registers[..body.parameters].copy_from_slice(&arguments[..body.parameters]);
        self.record.effort += body.widths.len() as u64 / 32;
        let (mut from, mut at) = (0, 0);
        loop {
            let block = &body.blocks[at];
            self.record.clock += 1 + block.phis.len() as u64;
            if self.record.clock + self.record.effort > MOST_INSTRUCTIONS
                || self.record.decisions.len() > MOST_DECISIONS
            {
                return Err(Stop::TooLong);
            }
            let incoming = block.phis.iter().filter_map(|(register, sources)| {
                let &(_, source) = sources.iter().find(|&&(before, _)| before == from)?;
                Some((*register, self.operand(&frame, source)))
            });
            for (register, value) in Vec::from_iter(incoming) {
                frame.registers[register] = value;
            }
            for (register, instruction) in &block.instructions {
                self.record.clock += 1;
                frame.registers[*register] =
                    self.execute(&frame, instruction, body.widths[*register])?;
            }
            from = at;
            at = match &block.end {
                End::Return(value) => return Ok(value.map(|it| self.operand(&frame, it))),
                end => self.successor(&frame, end)?,
            };
        }
    }

    fn operand(&self, frame: &Frame<'_>, operand: Operand) -> Value {
        match operand {
            Operand::Register(register) => self.simplified(frame.registers[register]),
            Operand::Constant { bits, width } => Value::known(bits, width),
            Operand::Address { symbol, offset } => {
                Value::word(self.symbols.addresses[symbol].wrapping_add(offset))
            }
        }
    }

    fn successor(&mut self, frame: &Frame<'_>, end: &End) -> Result<usize> {
        match *end {
            End::Jump(to) => Ok(to),
            End::Branch { test, yes, no } => {
                let test = self.operand(frame, test);
                let (kind, truth) = match [yes, no].map(|to| frame.body.blocks[to].fault) {
                    [None, Some(site)] => (Kind::Check { site }, test),
                    [Some(site), None] => (Kind::Check { site }, self.terms.not(test)),
                    _ => (Kind::Hidden, test),
                };
                self.decide(kind, truth);
                Ok(if test.bits == 1 { yes } else { no })
            }
            End::Switch { value, ref cases, default, follows_step } => {
                let value = self.operand(frame, value);
                let is_it = |&&(label, _): &&(u128, usize)| {
                    let is_it = if follows_step { value.like(value.bits) } else { value };
                    let is_it = self.terms.equal(is_it, value.like(label));
                    self.decide(Kind::Hidden, is_it)
                };
                Ok(cases.iter().find(is_it).map_or(default, |&(_, to)| to))
            }
            End::Return(_) | End::Unreachable | End::Unsupported => Err(Stop::Unsupported),
        }
    }

    fn execute(
        &mut self,
        frame: &Frame<'a>,
        instruction: &Instruction,
        width: u32,
    ) -> Result<Value> {
        match instruction {
            Instruction::Compute(operation, operands) => {
                let mut values = [Value::default(); 3];
                values
                    .iter_mut()
                    .zip(operands)
                    .for_each(|(value, &it)| *value = self.operand(frame, it));
                let apply = |it: &mut Self, values: &[Value]| {
                    operations::apply(it.terms, *operation, values, width)
                };
                match operation {
                    Operation::Compare {
                        operator: Compare::Less | Compare::SignedLess,
                        of_pointers: true,
                        ..
                    } => Ok(self.on_pointers([values[0], values[1]], |it, both| {
                        apply(it, &both).unwrap_or_default()
                    })),
                    _ => apply(self, &values[..operands.len().min(3)]).ok_or(Stop::Unsupported),
                }
            }
            Instruction::Address { base, offset, indexes } => {
                let base = self.resolve(self.operand(frame, *base));
                let indexes =
                    Vec::from_iter(indexes.iter().map(|it| (self.operand(frame, it.0), it.1)));
                Ok(operations::address(self.terms, base, *offset, indexes))
            }
            &Instruction::Allocate { count, size, alignment } => {
                let count = self.pin(self.operand(frame, count));
                self.allocate(count.saturating_mul(size), alignment).map(Value::word)
            }
            &Instruction::Load { address, is_volatile } => {
                let address = self.operand(frame, address);
                if is_volatile
                    && self
                        .region_at(address.bits as u64)
                        .is_some_and(|it| it.owner != Owner::Stack)
                {
                    self.doubt(Doubt::Volatile);
                }
                self.load(address, width)
            }
            &Instruction::Store { value, address } => self
                .store(self.operand(frame, address), self.operand(frame, value))
                .map(|()| Value::default()),
            Instruction::Call(call) => self.call_any(frame, call, width),
            Instruction::Unsupported => Err(Stop::Unsupported),
        }
    }

    fn call_any(&mut self, frame: &Frame<'a>, call: &Call, width: u32) -> Result<Value> {
        let symbol = match call.callee {
            Operand::Address { symbol, offset: 0 } => symbol,
            pointer => match self.pin(self.operand(frame, pointer)) {
                0 => return Err(Stop::Outcome(Fault::Null.into())),
                address => self.symbols.at(address).ok_or(Stop::Unsupported)?,
            },
        };
        let arguments = Vec::from_iter(
            call.arguments.iter().map(|&(it, passing)| (self.operand(frame, it), passing)),
        );
        let callee = &self.symbols.code.symbols[symbol];
        let (name, values) =
            (callee.name.as_str(), || Vec::from_iter(arguments.iter().map(|it| it.0)));
        let result = match &callee.body {
            Some(body) => {
                let result = self.enter(body, &arguments, frame.depth + 1)?.unwrap_or_default();
                return if result.width == width { Ok(result) } else { Err(Stop::Unsupported) };
            }
            None if name.starts_with("kpath.") || name.starts_with("__kpath") => {
                self.hook(name, self.symbols.addresses[symbol], &values())?
            }
            None if name.starts_with("llvm.mem") => {
                let (to, source, size) =
                    (arguments[0].0, arguments[1].0, self.terms.resize(arguments[2].0, 64, false));
                if name.starts_with("llvm.memset") {
                    self.set_any(to, source, size)
                } else {
                    self.copy_any(to, source, size)
                }?;
                Value::word(0)
            }
            None if name.starts_with("llvm.") && name.ends_with("trap") => {
                return Err(Stop::Outcome(Outcome::Fault(Fault::Check)));
            }
            // These would leave the interpreter's own frames, or need a variadic function's.
            None if name.contains("jmp") || width > 64 => return Err(Stop::Unsupported),
            None => self.library(symbol, &arguments, call.returns_float)?,
        };
        Ok(if width == 0 { Value::default() } else { self.terms.resize(result, width, false) })
    }

    fn enter(
        &mut self,
        body: &'a Body,
        arguments: &[(Value, Passing)],
        depth: usize,
    ) -> Result<Option<Value>> {
        let (top, variables) = (self.memory.stack.start, self.memory.variables.len());
        let mut values = Vec::with_capacity(arguments.len());
        for &(mut value, passing) in arguments {
            if let Passing::Copy(size) = passing {
                let copy = Value::word(self.allocate(size, 16)?);
                self.copy_any(copy, std::mem::replace(&mut value, copy), Value::word(size))?;
            }
            values.push(value);
        }
        let result = self.interpret(body, &values, depth);
        self.memory.stack.start = top;
        self.memory.variables.truncate(variables);
        result
    }
}
