//! Turns an instrumented module into [`Code`].

mod operations;

use std::collections::HashMap;

use inkwell::context::Context;
use inkwell::module::Module;
use rustc_hash::FxHashMap;

use super::code::{Block, Body, Call, Code, End, Instruction, Operand, Operation, Passing, Symbol};
use super::ir::{self, Editor, Node, Opcode, ValueClass};
use super::program::Program;
use super::{hooks, link};
use crate::frontend::glue::STUB_PREFIX;
use crate::smt::operators::{Binary, mask};

pub const ADDRESS_PREFIX: &str = "address.";
/// Intrinsics that change nothing that a run can see.
const IGNORED: [&str; 6] = ["lifetime", "dbg", "assume", "stacksave", "stackrestore", "prefetch"];

/// It adds constants to the module, through which addresses can be looked up once that is compiled.
pub fn module(context: &Context, module: &Module<'_>, program: &Program) -> Code {
    let editor = Editor::new(context, module);
    let mut all = ir::functions(module);
    all.extend(ir::variables(module).into_iter().filter(|it| !it.users().is_empty()));
    let symbols: FxHashMap<_, _> = all.iter().copied().zip(0..).collect();
    let routines: HashMap<_, _> = program.routines.iter().map(|it| it.origin).zip(0..).collect();
    let symbol = |(number, &node): (usize, &Node<'_>)| {
        let is_defined = !node.is_declaration() && !hooks::is_hook(node);
        let body = (is_defined && node.is_function()).then(|| {
            let routine = link::origin(node).and_then(|origin| routines.get(&origin).copied());
            Lowering::new(&editor, &symbols, node).body(node, routine)
        });
        let address_in =
            (is_defined && is_pointed_to(node)).then(|| format!("{ADDRESS_PREFIX}{number}"));
        Symbol { name: node.name(), body, address_in }
    };
    let code = Code { symbols: all.iter().enumerate().map(symbol).collect() };
    for (symbol, &node) in code.symbols.iter().zip(&all) {
        symbol.address_in.iter().for_each(|name| _ = editor.export_constant(name, node));
    }
    code
}

fn is_pointed_to(node: Node<'_>) -> bool {
    let only_calls =
        |user: Node<'_>| user.callee() == Some(node) && !user.arguments().contains(&node);
    node.name().starts_with(STUB_PREFIX) || !node.users().into_iter().all(only_calls)
}

struct Lowering<'a, 'm> {
    editor: &'a Editor<'m>,
    symbols: &'a FxHashMap<Node<'m>, usize>,
    /// The numbers of one function's registers, and of its blocks.
    numbers: FxHashMap<Node<'m>, usize>,
    widths: Vec<u32>,
}

impl<'a, 'm> Lowering<'a, 'm> {
    fn new(
        editor: &'a Editor<'m>,
        symbols: &'a FxHashMap<Node<'m>, usize>,
        function: Node<'m>,
    ) -> Self {
        let values = [function.parameters(), function.all_instructions()].concat();
        let mut lowering =
            Lowering { editor, symbols, numbers: FxHashMap::default(), widths: Vec::new() };
        lowering.widths = values.iter().map(|&value| lowering.width(value).unwrap_or(0)).collect();
        lowering.numbers =
            values.into_iter().zip(0..).chain(function.blocks().into_iter().zip(0..)).collect();
        lowering
    }

    fn body(self, function: Node<'m>, routine: Option<usize>) -> Body {
        let blocks = function.blocks().into_iter().map(|block| self.block(block)).collect();
        Body { routine, parameters: function.parameters().len(), blocks, widths: self.widths }
    }

    /// A small struct or vector is one row of bits, which can only be moved and taken apart.
    fn width(&self, value: Node<'m>) -> Option<u32> {
        let width = match value.class() {
            ValueClass::Int(bits) | ValueClass::Float(bits @ ..=64) => bits.into(),
            ValueClass::Float(_) => 0,
            ValueClass::Pointer => 64,
            ValueClass::Other => 8 * self.editor.size_of(value),
        };
        (1..=128).contains(&width).then_some(width as u32)
    }

    fn operand(&self, value: Node<'m>) -> Option<Operand> {
        let width = self.width(value)?;
        if let Some(&register) = self.numbers.get(&value) {
            return Some(Operand::Register(register));
        }
        if let Some(&symbol) = self.symbols.get(&value) {
            return Some(Operand::Address { symbol, offset: 0 });
        }
        let (base, added) = match value.opcode() {
            None => {
                return Some(Operand::Constant {
                    bits: value.constant_bits()? & mask(width),
                    width,
                });
            }
            Some(Opcode::LLVMIntToPtr | Opcode::LLVMPtrToInt) => (value.operand(0), 0),
            Some(Opcode::LLVMGetElementPtr) => {
                (value.operand(0), self.editor.alignment_and_offset(value).1? as u64)
            }
            Some(_) => return None,
        };
        match self.operand(base)? {
            Operand::Constant { bits, .. } => Some(Operand::Constant {
                bits: Binary::Add.apply(bits, added.into(), width),
                width,
            }),
            Operand::Address { symbol, offset } if width == 64 => {
                Some(Operand::Address { symbol, offset: offset.wrapping_add(added) })
            }
            _ => None,
        }
    }

    fn block(&self, block: Node<'m>) -> Block {
        let (mut phis, mut instructions) = (Vec::new(), Vec::new());
        let all = block.instructions();
        for &instruction in &all[..all.len() - 1] {
            let register = self.numbers[&instruction];
            let source = |(value, from)| Some((self.numbers[&from], self.operand(value)?));
            let sources = instruction.is(Opcode::LLVMPHI).then(|| instruction.incoming());
            match sources.and_then(|it| it.into_iter().map(source).collect()) {
                Some(sources) => phis.push((register, sources)),
                None if is_ignored(instruction) => {}
                None => instructions.push((
                    register,
                    self.instruction(instruction).unwrap_or(Instruction::Unsupported),
                )),
            }
        }
        let is_report =
            |call: &&Node<'_>| call.callee_name().is_some_and(|it| it == "__kpath_fault");
        let fault = all.first().filter(is_report).and_then(|call| call.operand(0).int());
        let end = self.end(block, &all).unwrap_or(End::Unsupported);
        Block { phis, instructions, end, fault: fault.map(|site| site as u32) }
    }

    fn end(&self, block: Node<'m>, instructions: &[Node<'m>]) -> Option<End> {
        let end = block.terminator();
        let to = Vec::from_iter(block.successors().iter().map(|block| self.numbers[block]));
        Some(match (end.opcode()?, &to[..]) {
            (Opcode::LLVMBr, &[to]) => End::Jump(to),
            (Opcode::LLVMBr, &[yes, no]) => {
                End::Branch { test: self.operand(end.operand(0))?, yes, no }
            }
            (Opcode::LLVMSwitch, &[default, ref others @ ..]) => {
                let labels = end.operands().into_iter().skip(1).filter(|it| it.is_constant());
                let labels: Option<Vec<_>> = labels.map(Node::constant_bits).collect();
                let value = end.operand(0);
                let records_it = |call: &Node<'m>| {
                    call.callee_name().is_some_and(|name| name == "kpath.step")
                        && (call.operand(1) == value || call.operand(1).operands() == [value])
                };
                End::Switch {
                    value: self.operand(value)?,
                    cases: labels?.into_iter().zip(others.iter().copied()).collect(),
                    default,
                    follows_step: instructions.iter().nth_back(1).is_some_and(records_it),
                }
            }
            (Opcode::LLVMUnreachable, _) => End::Unreachable,
            (Opcode::LLVMRet, _) => match end.operands()[..] {
                [value] => End::Return(Some(self.operand(value)?)),
                _ => End::Return(None),
            },
            _ => return None,
        })
    }

    fn instruction(&self, instruction: Node<'m>) -> Option<Instruction> {
        let operand = |index| self.operand(instruction.operand(index));
        if let Some(operation) = operations::of_instruction(instruction) {
            return self.compute(operation, instruction, instruction);
        }
        Some(match instruction.opcode()? {
            Opcode::LLVMGetElementPtr => {
                let (offset, indexes) = self.editor.offset_and_indexes(instruction);
                let indexes =
                    indexes.into_iter().map(|(index, scale)| Some((self.operand(index)?, scale)));
                Instruction::Address {
                    base: operand(0)?,
                    offset,
                    indexes: indexes.collect::<Option<_>>()?,
                }
            }
            Opcode::LLVMAlloca => Instruction::Allocate {
                count: operand(0)?,
                size: self.editor.object_size(instruction)?,
                alignment: instruction.alignment(),
            },
            Opcode::LLVMLoad => {
                self.width(instruction)?;
                let is_volatile = !instruction.is_plain_access();
                Instruction::Load { address: operand(0)?, is_volatile }
            }
            Opcode::LLVMStore => Instruction::Store { value: operand(0)?, address: operand(1)? },
            Opcode::LLVMExtractValue => {
                let (whole, index) = (instruction.operand(0), instruction.extracted_index());
                let operation = match operations::with_overflow(whole) {
                    Some((operator, _)) if index == 0 => Operation::Binary(operator),
                    Some((operator, is_signed)) => Operation::Overflows { operator, is_signed },
                    None => {
                        let first = 8 * self.editor.offset_of_member(instruction)? as u32;
                        return Some(Instruction::Compute(
                            Operation::Extract(first),
                            vec![operand(0)?],
                        ));
                    }
                };
                self.compute(operation, whole, instruction)?
            }
            Opcode::LLVMCall => Instruction::Call(self.call(instruction)?),
            _ => return None,
        })
    }

    /// `of` has the operands.
    fn compute(&self, operation: Operation, of: Node<'m>, result: Node<'m>) -> Option<Instruction> {
        let operands = if of.is(Opcode::LLVMCall) { of.arguments() } else { of.operands() };
        let is_number = |value: &Node<'m>| value.class() != ValueClass::Other;
        self.width(result).filter(|_| operands.iter().chain([&result]).all(is_number))?;
        let operands = operands.into_iter().map(|value| self.operand(value));
        Some(Instruction::Compute(operation, operands.collect::<Option<_>>()?))
    }

    fn call(&self, call: Node<'m>) -> Option<Call> {
        let argument = |(index, value): (usize, Node<'m>)| {
            let passing = match (self.editor.size_passed_by_value(call, index), value.class()) {
                (Some(size), _) => Passing::Copy(size),
                (_, ValueClass::Pointer) => Passing::Pointer,
                (_, ValueClass::Int(_)) => Passing::Integer,
                _ => Passing::Float,
            };
            Some((self.operand(value)?, passing))
        };
        (self.width(call).is_some() || self.editor.size_of(call) == 0).then_some(())?;
        Some(Call {
            callee: self.operand(call.callee()?)?,
            arguments: call
                .arguments()
                .into_iter()
                .enumerate()
                .map(argument)
                .collect::<Option<_>>()?,
            returns_float: matches!(call.class(), ValueClass::Float(_)),
        })
    }
}

/// The parts of a checked sum or product are computed where they are taken out.
fn is_ignored(instruction: Node<'_>) -> bool {
    let name = instruction.callee_name().unwrap_or_default();
    operations::stem(&name).is_some_and(|stem| IGNORED.contains(&stem))
        || (operations::with_overflow(instruction).is_some()
            && instruction.users().iter().all(|user| user.is(Opcode::LLVMExtractValue)))
}
