//! Where the parts of values lie, and the bits of constants.

use std::ffi::CStr;

use inkwell::llvm_sys::core::*;
use inkwell::llvm_sys::target::*;
use inkwell::llvm_sys::{LLVMOpcode as Opcode, LLVMTypeKind};

use super::editor::Editor;
use super::node::{Node, ValueClass, llvm, some};

impl<'m> Editor<'m> {
    /// Zero for `void`.
    pub fn size_of(&self, value: Node<'m>) -> u64 {
        self.size(value.ty())
    }

    /// For an address computation: its constant bytes, and each other index with the bytes that it counts.
    pub fn offset_and_indexes(&self, address: Node<'m>) -> (u64, Vec<(Node<'m>, u64)>) {
        let mut ty =
            llvm!(LLVMGetGEPSourceElementType(address.as_operation(Opcode::LLVMGetElementPtr)));
        let (mut offset, mut indexes) = (0u64, Vec::new());
        for (position, index) in address.operands().into_iter().skip(1).enumerate() {
            if position > 0 && llvm!(LLVMGetTypeKind(ty)) == LLVMTypeKind::LLVMStructTypeKind {
                let field = index.int().unwrap_or(0) as u32;
                offset = offset.wrapping_add(llvm!(LLVMOffsetOfElement(self.data(), ty, field)));
                ty = llvm!(LLVMStructGetTypeAtIndex(ty, field));
                continue;
            }
            ty = if position > 0 { llvm!(LLVMGetElementType(ty)) } else { ty };
            match index.int() {
                Some(index) => {
                    offset = offset.wrapping_add(self.size(ty).wrapping_mul(index as u64))
                }
                None => indexes.push((index, self.size(ty))),
            }
        }
        (offset, indexes)
    }

    /// The offset of what an `extractvalue` takes, if that is a member of a struct.
    pub fn offset_of_member(&self, extraction: Node<'m>) -> Option<u64> {
        let (ty, field) = (extraction.operand(0).ty(), extraction.extracted_index() as u32);
        let is_member = llvm!(LLVMGetTypeKind(ty)) == LLVMTypeKind::LLVMStructTypeKind
            && llvm!(LLVMGetNumIndices(extraction.0)) == 1;
        is_member.then(|| llvm!(LLVMOffsetOfElement(self.data(), ty, field)))
    }
}

impl Node<'_> {
    /// Those of a number or a null pointer. An undefined value is zero.
    pub fn constant_bits(self) -> Option<u128> {
        match self.class() {
            _ if !self.is_constant() => None,
            _ if self.is_zero() || llvm!(LLVMIsUndef(self.0)) != 0 => Some(0),
            ValueClass::Int(bits @ ..=64) => Some(self.int()? as u128 & u128::MAX >> (128 - bits)),
            ValueClass::Int(bits @ ..=128) => {
                Some(self.wide_int()? as u128 & u128::MAX >> (128 - bits))
            }
            ValueClass::Float(32) => Some((self.real()? as f32).to_bits().into()),
            ValueClass::Float(64) => Some(self.real()?.to_bits().into()),
            _ => None,
        }
    }

    /// The C API gives such a number only as text: `i128 -5`.
    fn wide_int(self) -> Option<i128> {
        some(llvm!(LLVMIsAConstantInt(self.0)))?;
        let printed = llvm!(LLVMPrintValueToString(self.0));
        // SAFETY: LLVM has just returned this C string.
        let text = unsafe { CStr::from_ptr(printed) }.to_string_lossy().into_owned();
        llvm!(LLVMDisposeMessage(printed));
        text.rsplit(' ').next()?.parse().ok()
    }
}
