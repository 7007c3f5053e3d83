//! Untyped handles on LLVM values, for reading and rewriting instructions.
//!
//! inkwell's typed operand accessors panic on metadata operands, and it has no debug locations of
//! instructions, so these few operations go through the C API.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char};
use std::marker::PhantomData;

use inkwell::context::Context;
pub use inkwell::llvm_sys::LLVMOpcode as Opcode;
use inkwell::llvm_sys::core::*;
use inkwell::llvm_sys::prelude::*;
use inkwell::llvm_sys::{LLVMAttributeFunctionIndex, LLVMLinkage, LLVMTypeKind};
pub use inkwell::llvm_sys::{LLVMIntPredicate as IntPredicate, LLVMRealPredicate as RealPredicate};
use inkwell::module::Module;

/// Calls LLVM's C API.
macro_rules! llvm {
    ($function:ident($($argument:expr),*)) => {
        // SAFETY: a handle lives no longer than its context and is not used once erased. Each
        // method checks the kind of its value, or says which kind it is for.
        unsafe { $function($($argument),*) }
    };
}

mod editor;

pub use editor::Editor;

fn text(start: *const c_char, length: usize) -> Vec<u8> {
    if start.is_null() {
        return Vec::new();
    }
    // SAFETY: LLVM has just returned this string and its length.
    unsafe { std::slice::from_raw_parts(start.cast::<u8>(), length) }.to_vec()
}

/// An instruction, a constant, a global, a function, an argument or a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node<'c>(LLVMValueRef, PhantomData<&'c Context>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Int(u32),
    Float(u32),
    Pointer,
    Other,
}

fn some<'c>(raw: LLVMValueRef) -> Option<Node<'c>> {
    (!raw.is_null()).then_some(Node(raw, PhantomData))
}

fn node<'c>(raw: LLVMValueRef) -> Node<'c> {
    Node(raw, PhantomData)
}

fn block<'c>(raw: LLVMBasicBlockRef) -> Option<Node<'c>> {
    (!raw.is_null()).then(|| node(llvm!(LLVMBasicBlockAsValue(raw))))
}

fn chain<'c>(
    first: Option<Node<'c>>,
    next: impl Fn(Node<'c>) -> Option<Node<'c>>,
) -> Vec<Node<'c>> {
    std::iter::successors(first, |&node| next(node)).collect()
}

pub fn functions<'c>(module: &Module<'c>) -> Vec<Node<'c>> {
    chain(some(llvm!(LLVMGetFirstFunction(module.as_mut_ptr()))), |f| {
        some(llvm!(LLVMGetNextFunction(f.0)))
    })
}

pub fn variables<'c>(module: &Module<'c>) -> Vec<Node<'c>> {
    chain(some(llvm!(LLVMGetFirstGlobal(module.as_mut_ptr()))), |g| {
        some(llvm!(LLVMGetNextGlobal(g.0)))
    })
}

pub fn function<'c>(module: &Module<'c>, name: &str) -> Option<Node<'c>> {
    let name = CString::new(name).ok()?;
    some(llvm!(LLVMGetNamedFunction(module.as_mut_ptr(), name.as_ptr())))
}

pub fn variable<'c>(module: &Module<'c>, name: &str) -> Option<Node<'c>> {
    let name = CString::new(name).ok()?;
    some(llvm!(LLVMGetNamedGlobal(module.as_mut_ptr(), name.as_ptr())))
}

fn attribute_kind(name: &str) -> u32 {
    llvm!(LLVMGetEnumAttributeKindForName(name.as_ptr().cast(), name.len()))
}

/// Any value.
impl<'c> Node<'c> {
    pub fn name(self) -> String {
        let mut length = 0;
        let start = llvm!(LLVMGetValueName2(self.0, &mut length));
        // A name that `asm("…")` gave starts with a byte that only says so.
        String::from_utf8_lossy(&text(start, length)).trim_start_matches('\u{1}').to_owned()
    }

    pub fn rename(self, name: &str) {
        llvm!(LLVMSetValueName2(self.0, name.as_ptr().cast(), name.len()));
    }

    /// The operation of an instruction or of a constant expression.
    pub fn opcode(self) -> Option<Opcode> {
        if self.is_instruction() {
            return Some(llvm!(LLVMGetInstructionOpcode(self.0)));
        }
        some(llvm!(LLVMIsAConstantExpr(self.0))).map(|_| llvm!(LLVMGetConstOpcode(self.0)))
    }

    pub fn is(self, opcode: Opcode) -> bool {
        self.opcode() == Some(opcode)
    }

    pub fn is_instruction(self) -> bool {
        !llvm!(LLVMIsAInstruction(self.0)).is_null()
    }

    pub fn is_constant(self) -> bool {
        llvm!(LLVMIsConstant(self.0)) != 0
    }

    pub fn is_function(self) -> bool {
        !llvm!(LLVMIsAFunction(self.0)).is_null()
    }

    pub fn is_variable(self) -> bool {
        !llvm!(LLVMIsAGlobalVariable(self.0)).is_null()
    }

    pub fn is_inline_assembly(self) -> bool {
        !llvm!(LLVMIsAInlineAsm(self.0)).is_null()
    }

    pub fn operands(self) -> Vec<Node<'c>> {
        let count = if llvm!(LLVMIsAUser(self.0)).is_null() {
            0
        } else {
            llvm!(LLVMGetNumOperands(self.0))
        };
        let operands = (0..count as u32).map(|index| llvm!(LLVMGetOperand(self.0, index)));
        // From LLVM 22 on, a `switch` keeps the values of its cases apart from its operands.
        #[cfg(feature = "llvm22")]
        let operands = {
            let arms =
                if self.is(Opcode::LLVMSwitch) { llvm!(LLVMGetNumSuccessors(self.0)) } else { 0 };
            operands.chain((1..arms).map(|arm| llvm!(LLVMGetSwitchCaseValue(self.0, arm))))
        };
        operands.filter_map(some).collect()
    }

    /// For a value that has this operand.
    pub fn operand(self, index: usize) -> Node<'c> {
        node(llvm!(LLVMGetOperand(self.0, index as u32)))
    }

    pub fn set_operand(self, index: usize, value: Node<'c>) {
        llvm!(LLVMSetOperand(self.0, index as u32, value.0));
    }

    pub fn users(self) -> Vec<Node<'c>> {
        let first = Some(llvm!(LLVMGetFirstUse(self.0))).filter(|used| !used.is_null());
        let uses = std::iter::successors(first, |&used| {
            Some(llvm!(LLVMGetNextUse(used))).filter(|u| !u.is_null())
        });
        uses.map(|used| node(llvm!(LLVMGetUser(used)))).collect()
    }

    pub fn replace_with(self, other: Node<'c>) {
        llvm!(LLVMReplaceAllUsesWith(self.0, other.0));
    }

    fn ty(self) -> LLVMTypeRef {
        llvm!(LLVMTypeOf(self.0))
    }

    pub fn class(self) -> Class {
        class_of(self.ty())
    }

    /// The value of an integer constant, extended by its sign.
    pub fn int(self) -> Option<i64> {
        let narrow = !llvm!(LLVMIsAConstantInt(self.0)).is_null()
            && matches!(self.class(), Class::Int(..=64));
        narrow.then(|| llvm!(LLVMConstIntGetSExtValue(self.0)))
    }

    pub fn real(self) -> Option<f64> {
        some(llvm!(LLVMIsAConstantFP(self.0)))
            .map(|_| llvm!(LLVMConstRealGetDouble(self.0, &mut 0)))
    }

    /// The bytes of a constant array of characters.
    pub fn string(self) -> Option<Vec<u8>> {
        some(llvm!(LLVMIsAConstantDataArray(self.0)))
            .filter(|_| llvm!(LLVMIsConstantString(self.0)) != 0)?;
        let mut length = 0;
        let start = llvm!(LLVMGetAsString(self.0, &mut length));
        Some(text(start, length))
    }

    pub fn is_zero(self) -> bool {
        llvm!(LLVMIsNull(self.0)) != 0
    }
}

fn class_of(ty: LLVMTypeRef) -> Class {
    match llvm!(LLVMGetTypeKind(ty)) {
        LLVMTypeKind::LLVMIntegerTypeKind => Class::Int(llvm!(LLVMGetIntTypeWidth(ty))),
        LLVMTypeKind::LLVMFloatTypeKind => Class::Float(32),
        LLVMTypeKind::LLVMDoubleTypeKind => Class::Float(64),
        LLVMTypeKind::LLVMX86_FP80TypeKind => Class::Float(80),
        LLVMTypeKind::LLVMPointerTypeKind => Class::Pointer,
        _ => Class::Other,
    }
}

/// Functions and global variables.
impl<'c> Node<'c> {
    pub fn is_declaration(self) -> bool {
        llvm!(LLVMIsDeclaration(self.0)) != 0
    }

    pub fn is_internal(self) -> bool {
        matches!(
            llvm!(LLVMGetLinkage(self.0)),
            LLVMLinkage::LLVMInternalLinkage | LLVMLinkage::LLVMPrivateLinkage
        )
    }

    pub fn make_internal(self) {
        llvm!(LLVMSetVisibility(self.0, inkwell::llvm_sys::LLVMVisibility::LLVMDefaultVisibility));
        llvm!(LLVMSetLinkage(self.0, LLVMLinkage::LLVMInternalLinkage));
    }

    pub fn make_external(self) {
        llvm!(LLVMSetLinkage(self.0, LLVMLinkage::LLVMExternalLinkage));
    }

    /// For a variable.
    pub fn initializer(self) -> Option<Node<'c>> {
        some(llvm!(LLVMGetInitializer(self.0)))
    }

    pub fn is_read_only(self) -> bool {
        llvm!(LLVMIsGlobalConstant(self.0)) != 0
    }

    pub fn erase_variable(self) {
        llvm!(LLVMDeleteGlobal(self.0));
    }

    /// For a function.
    pub fn blocks(self) -> Vec<Node<'c>> {
        chain(block(llvm!(LLVMGetFirstBasicBlock(self.0))), |b| {
            block(llvm!(LLVMGetNextBasicBlock(b.as_block())))
        })
    }

    pub fn all_instructions(self) -> Vec<Node<'c>> {
        self.blocks().into_iter().flat_map(Node::instructions).collect()
    }

    fn context(self) -> LLVMContextRef {
        llvm!(LLVMGetTypeContext(self.ty()))
    }

    pub fn tag(self, key: &str, value: &str) {
        let (key_length, value_length) = (key.len() as u32, value.len() as u32);
        let tag = llvm!(LLVMCreateStringAttribute(
            self.context(),
            key.as_ptr().cast(),
            key_length,
            value.as_ptr().cast(),
            value_length
        ));
        llvm!(LLVMAddAttributeAtIndex(self.0, LLVMAttributeFunctionIndex, tag));
    }

    pub fn tagged(self, key: &str) -> Option<String> {
        let tag = llvm!(LLVMGetStringAttributeAtIndex(
            self.0,
            LLVMAttributeFunctionIndex,
            key.as_ptr().cast(),
            key.len() as u32
        ));
        let mut length = 0;
        let start =
            (!tag.is_null()).then(|| llvm!(LLVMGetStringAttributeValue(tag, &mut length)))?;
        String::from_utf8(text(start, length as usize)).ok()
    }

    pub fn add_attribute(self, name: &str) {
        let attribute = llvm!(LLVMCreateEnumAttribute(self.context(), attribute_kind(name), 0));
        llvm!(LLVMAddAttributeAtIndex(self.0, LLVMAttributeFunctionIndex, attribute));
    }

    /// For a function or a call.
    pub fn remove_attribute(self, name: &str) {
        if self.is_function() {
            llvm!(LLVMRemoveEnumAttributeAtIndex(
                self.0,
                LLVMAttributeFunctionIndex,
                attribute_kind(name)
            ));
        } else {
            llvm!(LLVMRemoveCallSiteEnumAttribute(
                self.0,
                LLVMAttributeFunctionIndex,
                attribute_kind(name)
            ));
        }
    }
}

/// Blocks.
impl<'c> Node<'c> {
    fn as_block(self) -> LLVMBasicBlockRef {
        llvm!(LLVMValueAsBasicBlock(self.0))
    }

    pub fn instructions(self) -> Vec<Node<'c>> {
        chain(some(llvm!(LLVMGetFirstInstruction(self.as_block()))), Node::next)
    }

    pub fn terminator(self) -> Node<'c> {
        node(llvm!(LLVMGetBasicBlockTerminator(self.as_block())))
    }

    /// The first instruction before which others may be put.
    pub fn opening(self) -> Node<'c> {
        self.instructions()
            .into_iter()
            .find(|i| !i.is(Opcode::LLVMPHI))
            .unwrap_or(self.terminator())
    }

    /// For a conditional branch, the true one first. For a `switch`, the default first.
    pub fn successors(self) -> Vec<Node<'c>> {
        let end = self.terminator().0;
        (0..llvm!(LLVMGetNumSuccessors(end)))
            .filter_map(|index| block(llvm!(LLVMGetSuccessor(end, index))))
            .collect()
    }
}

/// Instructions.
impl<'c> Node<'c> {
    pub fn next(self) -> Option<Node<'c>> {
        some(llvm!(LLVMGetNextInstruction(self.0)))
    }

    pub fn block(self) -> Node<'c> {
        node(llvm!(LLVMBasicBlockAsValue(LLVMGetInstructionParent(self.0))))
    }

    pub fn function(self) -> Node<'c> {
        node(llvm!(LLVMGetBasicBlockParent(LLVMGetInstructionParent(self.0))))
    }

    pub fn erase(self) {
        llvm!(LLVMInstructionEraseFromParent(self.0));
    }

    /// Its line and column in the source; zeros if it has none.
    pub fn place(self) -> (u32, u32) {
        if !self.is_instruction() {
            return (0, 0);
        }
        (llvm!(LLVMGetDebugLocLine(self.0)), llvm!(LLVMGetDebugLocColumn(self.0)))
    }

    /// The condition of a conditional branch.
    pub fn branch_condition(self) -> Option<Node<'c>> {
        (self.is(Opcode::LLVMBr) && llvm!(LLVMIsConditional(self.0)) != 0).then(|| self.operand(0))
    }

    /// For a phi: each value with the block that it comes from.
    pub fn incoming(self) -> Vec<(Node<'c>, Node<'c>)> {
        let pair = |i| {
            Some((
                node(llvm!(LLVMGetIncomingValue(self.0, i))),
                block(llvm!(LLVMGetIncomingBlock(self.0, i)))?,
            ))
        };
        (0..llvm!(LLVMCountIncoming(self.0))).filter_map(pair).collect()
    }

    /// What a call calls.
    pub fn callee(self) -> Option<Node<'c>> {
        self.is(Opcode::LLVMCall).then(|| node(llvm!(LLVMGetCalledValue(self.0))))
    }

    /// The name of the function that a call calls directly.
    pub fn callee_name(self) -> Option<String> {
        self.callee().filter(|callee| callee.is_function()).map(Node::name)
    }

    pub fn arguments(self) -> Vec<Node<'c>> {
        (0..llvm!(LLVMGetNumArgOperands(self.0)) as usize)
            .map(|index| self.operand(index))
            .collect()
    }

    /// Whether a call passes the memory at this argument as a struct's value, or for one to be returned in.
    pub fn passes_struct(self, argument: usize) -> bool {
        let has = |name| {
            llvm!(LLVMGetCallSiteEnumAttribute(self.0, argument as u32 + 1, attribute_kind(name)))
        };
        !has("byval").is_null() || !has("sret").is_null()
    }

    pub fn int_predicate(self) -> IntPredicate {
        llvm!(LLVMGetICmpPredicate(self.0))
    }

    pub fn real_predicate(self) -> RealPredicate {
        llvm!(LLVMGetFCmpPredicate(self.0))
    }

    /// For a load, a store, an alloca or a variable.
    pub fn alignment(self) -> u64 {
        llvm!(LLVMGetAlignment(self.0)).max(1).into()
    }

    /// For an alloca.
    pub fn allocated_class(self) -> Class {
        class_of(llvm!(LLVMGetAllocatedType(self.0)))
    }

    /// Lets an address computation leave its object, so that the check on it means something.
    pub fn allow_out_of_bounds(self) {
        llvm!(LLVMSetIsInBounds(self.0, 0));
    }

    pub fn indexes_struct(self) -> bool {
        llvm!(LLVMGetTypeKind(LLVMGetGEPSourceElementType(self.0)))
            == LLVMTypeKind::LLVMStructTypeKind
    }

    /// Whether clang added it for a check.
    pub fn is_sanitizer_code(self) -> bool {
        let kind = llvm!(LLVMGetMDKindIDInContext(self.context(), c"nosanitize".as_ptr(), 10));
        self.is_instruction() && !llvm!(LLVMGetMetadata(self.0, kind)).is_null()
    }

    /// Gives an access the alias class of `model`.
    pub fn copy_alias_class(self, model: Node<'c>) {
        let kind = llvm!(LLVMGetMDKindIDInContext(self.context(), c"tbaa".as_ptr(), 4));
        llvm!(LLVMSetMetadata(self.0, kind, LLVMGetMetadata(model.0, kind)));
    }
}
