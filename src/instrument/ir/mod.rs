//! Untyped handles on LLVM values, for reading and rewriting instructions.
//!
//! inkwell's typed operand accessors panic on metadata operands, and it has no debug locations of
//! instructions, so these few operations go through the C API.
//!
//! That API checks nothing, so each method here asserts the kind of its value and the range of any
//! index. A handle borrows its module, and the methods that free a value are `unsafe`. inkwell also
//! frees values, when it links or optimises a module: see `pipeline` for the handles that outlast that.

#![allow(unsafe_code)]

mod control;
mod editor;
mod layout;
mod node;

pub use editor::Editor;
pub use inkwell::llvm_sys::{
    LLVMIntPredicate as IntPredicate, LLVMOpcode as Opcode, LLVMRealPredicate as RealPredicate,
};
pub use node::{Node, ValueClass, function, functions, variable, variables};

#[cfg(test)]
mod tests;
