//! An instrumented module as plain data, for the solver to follow. Nothing here refers to LLVM.
//!
//! It is taken before the hooks are inlined, so each step and each check is still one call.

use crate::smt::operators::{Binary, Compare, Float};

#[derive(Default)]
pub struct Code {
    /// Every function of the module, and the variables that are not in the arena.
    pub symbols: Vec<Symbol>,
}

pub struct Symbol {
    pub name: String,
    /// Missing for a hook, and for what no source defines.
    pub body: Option<Body>,
    /// The constant of the compiled module that holds its address, if it is defined and that is taken.
    pub address_in: Option<String>,
}

pub struct Body {
    /// Its index among the program's routines, which a stub or a thunk does not have.
    pub routine: Option<usize>,
    /// The widths of the registers. The parameters come first.
    pub widths: Vec<u32>,
    pub parameters: usize,
    pub blocks: Vec<Block>,
}

pub struct Block {
    /// Each sets a register to the operand that goes with the block before.
    pub phis: Vec<(usize, Vec<(usize, Operand)>)>,
    /// Each with the register of its result.
    pub instructions: Vec<(usize, Instruction)>,
    pub end: End,
    /// The site of the check whose failure this block reports, if that is all it does.
    pub fault: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand {
    Register(usize),
    Constant { bits: u128, width: u32 },
    Address { symbol: usize, offset: u64 },
}

pub enum Instruction {
    Compute(Operation, Vec<Operand>),
    /// `base + offset`, plus each index times its scale.
    Address {
        base: Operand,
        offset: u64,
        indexes: Vec<(Operand, u64)>,
    },
    Allocate {
        count: Operand,
        size: u64,
        alignment: u64,
    },
    Load {
        address: Operand,
        is_volatile: bool,
    },
    Store {
        value: Operand,
        address: Operand,
    },
    Call(Call),
    /// Vectors, `long double`, atomics, assembly and the like.
    Unsupported,
}

pub struct Call {
    pub callee: Operand,
    pub arguments: Vec<(Operand, Passing)>,
    pub returns_float: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Passing {
    Integer,
    Pointer,
    Float,
    /// The callee gets a pointer to a copy of so many bytes.
    Copy(u64),
}

/// What depends on its operands alone. Its result has the width of its register.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operation {
    Binary(Binary),
    Compare {
        operator: Compare,
        is_swapped: bool,
        is_negated: bool,
        of_pointers: bool,
    },
    /// It holds in the cases whose bits are set: 1 equal, 2 greater, 4 less, and 8 with a NaN.
    CompareFloats(u8),
    /// It holds for the classes whose bits its second operand has, as in `llvm.is.fpclass`.
    IsOfClass,
    Float(Float),
    NegateFloat,
    AbsoluteFloat,
    CopySign,
    Resize {
        by_sign: bool,
    },
    Select,
    /// A member of a small struct, by its first bit.
    Extract(u32),
    Overflows {
        operator: Binary,
        is_signed: bool,
    },
    Absolute,
    /// Reverses the order of groups of so many bits.
    Reverse(u32),
    CountOnes,
    CountZeros {
        leading: bool,
    },
    /// Shifts its first two operands, joined, by its third.
    FunnelShift {
        left: bool,
    },
}

pub enum End {
    Jump(usize),
    Branch {
        test: Operand,
        yes: usize,
        no: usize,
    },
    /// With `follows_step`, the step just before has settled where it goes.
    Switch {
        value: Operand,
        cases: Vec<(u128, usize)>,
        default: usize,
        follows_step: bool,
    },
    Return(Option<Operand>),
    Unreachable,
    /// A computed `goto`, or the like.
    Unsupported,
}

impl Code {
    pub fn symbol(&self, name: &str) -> Option<usize> {
        self.symbols.iter().position(|symbol| symbol.name == name)
    }
}

impl End {
    pub fn successors(&self) -> Vec<usize> {
        match self {
            End::Jump(to) => vec![*to],
            End::Branch { yes, no, .. } => vec![*yes, *no],
            End::Switch { cases, default, .. } => {
                cases.iter().map(|&(_, to)| to).chain([*default]).collect()
            }
            End::Return(_) | End::Unreachable | End::Unsupported => Vec::new(),
        }
    }
}
