//! Untyped handles on LLVM values, for reading and rewriting instructions.
//!
//! inkwell's typed operand accessors panic on metadata operands, and it has no debug locations of
//! instructions, so these few operations go through the C API.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char};
use std::marker::PhantomData;

use inkwell::builder::Builder;
use inkwell::context::Context;
pub use inkwell::llvm_sys::LLVMOpcode as Opcode;
use inkwell::llvm_sys::core::*;
use inkwell::llvm_sys::prelude::*;
use inkwell::llvm_sys::target::*;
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

/// Adds instructions to a module, and knows the sizes of its types.
pub struct Editor<'m, 'c> {
    pub module: &'m Module<'c>,
    builder: Builder<'c>,
}

const UNNAMED: *const c_char = c"".as_ptr();

impl<'m, 'c> Editor<'m, 'c> {
    pub fn new(context: &'c Context, module: &'m Module<'c>) -> Self {
        Editor { module, builder: context.create_builder() }
    }

    fn raw(&self) -> LLVMBuilderRef {
        self.builder.as_mut_ptr()
    }

    fn context(&self) -> LLVMContextRef {
        llvm!(LLVMGetModuleContext(self.module.as_mut_ptr()))
    }

    fn data(&self) -> LLVMTargetDataRef {
        llvm!(LLVMGetModuleDataLayout(self.module.as_mut_ptr()))
    }

    fn size(&self, ty: LLVMTypeRef) -> u64 {
        if llvm!(LLVMTypeIsSized(ty)) == 0 { 0 } else { llvm!(LLVMABISizeOfType(self.data(), ty)) }
    }

    /// The bytes that storing a value writes.
    pub fn stored_size(&self, value: Node<'c>) -> u64 {
        llvm!(LLVMStoreSizeOfType(self.data(), value.ty()))
    }

    /// The size of a variable, of one element of an alloca, or of a struct that an argument stands for.
    pub fn object_size(&self, object: Node<'c>) -> Option<u64> {
        if object.is_variable() {
            return Some(self.size(llvm!(LLVMGlobalGetValueType(object.0))));
        }
        if object.is(Opcode::LLVMAlloca) {
            return Some(self.size(llvm!(LLVMGetAllocatedType(object.0))));
        }
        some(llvm!(LLVMIsAArgument(object.0)))?;
        let owner = llvm!(LLVMGetParamParent(object.0));
        let index = (0..llvm!(LLVMCountParams(owner)))
            .find(|&i| llvm!(LLVMGetParam(owner, i)) == object.0)?;
        let attribute =
            |name| llvm!(LLVMGetEnumAttributeAtIndex(owner, index + 1, attribute_kind(name)));
        let found =
            ["byval", "sret"].into_iter().map(attribute).find(|attribute| !attribute.is_null())?;
        Some(self.size(llvm!(LLVMGetTypeAttributeValue(found))))
    }

    /// For an address computation: the alignment that its steps keep, and its offset if that is constant.
    pub fn stride_and_offset(&self, address: Node<'c>) -> (u64, Option<i64>) {
        let mut ty = llvm!(LLVMGetGEPSourceElementType(address.0));
        let kept = if self.size(ty) == 0 {
            1
        } else {
            llvm!(LLVMABIAlignmentOfType(self.data(), ty)).into()
        };
        let mut offset = Some(0i64);
        for (position, index) in address.operands().into_iter().skip(1).map(Node::int).enumerate() {
            let step =
                if position > 0 && llvm!(LLVMGetTypeKind(ty)) == LLVMTypeKind::LLVMStructTypeKind {
                    let (record, field) = (ty, index.unwrap_or(0) as u32);
                    ty = llvm!(LLVMStructGetTypeAtIndex(record, field));
                    Some(llvm!(LLVMOffsetOfElement(self.data(), record, field)) as i64)
                } else {
                    ty = if position > 0 { llvm!(LLVMGetElementType(ty)) } else { ty };
                    index.and_then(|index| index.checked_mul(self.size(ty) as i64))
                };
            offset = offset.zip(step).and_then(|(offset, step)| offset.checked_add(step));
        }
        (kept, offset)
    }

    pub fn before(&self, instruction: Node<'c>) -> &Self {
        llvm!(LLVMPositionBuilderBefore(self.raw(), instruction.0));
        self
    }

    fn int_type(&self, bits: u32) -> LLVMTypeRef {
        llvm!(LLVMIntTypeInContext(self.context(), bits))
    }

    fn pointer_type(&self) -> LLVMTypeRef {
        llvm!(LLVMPointerTypeInContext(self.context(), 0))
    }

    pub fn int(&self, bits: u32, value: u64) -> Node<'c> {
        node(llvm!(LLVMConstInt(self.int_type(bits), value, 0)))
    }

    pub fn address(&self, address: u64) -> Node<'c> {
        node(llvm!(LLVMConstIntToPtr(self.int(64, address).0, self.pointer_type())))
    }

    /// Calls a function of the module. Integer arguments are brought to the widths that it takes.
    pub fn call(&self, name: &str, arguments: &[Node<'c>]) -> Node<'c> {
        let callee = function(self.module, name)
            .unwrap_or_else(|| panic!("the hook {name} is not declared"));
        let fit =
            |(index, argument): (u32, &Node<'c>)| match node(llvm!(LLVMGetParam(callee.0, index)))
                .class()
            {
                Class::Int(bits) => self.resize(self.word_if_pointer(*argument), bits, false).0,
                _ => argument.0,
            };
        let mut raw: Vec<_> = (0..).zip(arguments).map(fit).collect();
        let ty = llvm!(LLVMGlobalGetValueType(callee.0));
        node(llvm!(LLVMBuildCall2(
            self.raw(),
            ty,
            callee.0,
            raw.as_mut_ptr(),
            raw.len() as u32,
            UNNAMED
        )))
    }

    fn word_if_pointer(&self, value: Node<'c>) -> Node<'c> {
        if value.class() == Class::Pointer { self.word(value, false) } else { value }
    }

    pub fn resize(&self, value: Node<'c>, bits: u32, signed: bool) -> Node<'c> {
        node(llvm!(LLVMBuildIntCast2(
            self.raw(),
            value.0,
            self.int_type(bits),
            signed.into(),
            UNNAMED
        )))
    }

    /// Any value as 64 bits: a floating one as those of a double.
    pub fn word(&self, value: Node<'c>, signed: bool) -> Node<'c> {
        match value.class() {
            Class::Int(_) => self.resize(value, 64, signed),
            Class::Pointer => {
                node(llvm!(LLVMBuildPtrToInt(self.raw(), value.0, self.int_type(64), UNNAMED)))
            }
            Class::Float(_) => {
                let double = llvm!(LLVMBuildFPCast(
                    self.raw(),
                    value.0,
                    LLVMDoubleTypeInContext(self.context()),
                    UNNAMED
                ));
                node(llvm!(LLVMBuildBitCast(self.raw(), double, self.int_type(64), UNNAMED)))
            }
            Class::Other => self.int(64, 0),
        }
    }

    pub fn binary(&self, opcode: Opcode, left: Node<'c>, right: Node<'c>) -> Node<'c> {
        node(llvm!(LLVMBuildBinOp(self.raw(), opcode, left.0, right.0, UNNAMED)))
    }

    pub fn compare(&self, predicate: IntPredicate, left: Node<'c>, right: Node<'c>) -> Node<'c> {
        node(llvm!(LLVMBuildICmp(self.raw(), predicate, left.0, right.0, UNNAMED)))
    }

    pub fn is_zero(&self, value: Node<'c>) -> Node<'c> {
        node(llvm!(LLVMBuildIsNull(self.raw(), value.0, UNNAMED)))
    }

    pub fn select(&self, test: Node<'c>, yes: Node<'c>, no: Node<'c>) -> Node<'c> {
        node(llvm!(LLVMBuildSelect(self.raw(), test.0, yes.0, no.0, UNNAMED)))
    }

    /// Room for `count` words in the frame.
    pub fn words(&self, count: usize) -> Node<'c> {
        node(llvm!(LLVMBuildAlloca(
            self.raw(),
            LLVMArrayType2(self.int_type(64), count as u64),
            UNNAMED
        )))
    }

    pub fn store_word(&self, words: Node<'c>, index: usize, value: Node<'c>) {
        let mut index = [self.int(64, index as u64).0];
        let at = llvm!(LLVMBuildGEP2(
            self.raw(),
            self.int_type(64),
            words.0,
            index.as_mut_ptr(),
            1,
            UNNAMED
        ));
        llvm!(LLVMBuildStore(self.raw(), value.0, at));
    }

    /// Stores the low bits of a word in an alloca of a pointer, or of a number of at most 64 bits.
    pub fn store_bits(&self, local: Node<'c>, word: Node<'c>) {
        let ty = llvm!(LLVMGetAllocatedType(local.0));
        let value = match class_of(ty) {
            Class::Int(bits) | Class::Float(bits) => {
                llvm!(LLVMBuildBitCast(self.raw(), self.resize(word, bits, false).0, ty, UNNAMED))
            }
            _ => llvm!(LLVMBuildIntToPtr(self.raw(), word.0, ty, UNNAMED)),
        };
        llvm!(LLVMBuildStore(self.raw(), value, local.0));
    }

    /// A constant that can be looked up by name once the module is compiled.
    pub fn export_constant(&self, name: &str, value: Node<'c>) -> Node<'c> {
        let variable = node(llvm!(LLVMAddGlobal(self.module.as_mut_ptr(), value.ty(), UNNAMED)));
        variable.rename(name);
        llvm!(LLVMSetInitializer(variable.0, value.0));
        llvm!(LLVMSetGlobalConstant(variable.0, 1));
        variable
    }

    pub fn c_string(&self, text: &str) -> Node<'c> {
        let bytes = node(llvm!(LLVMConstStringInContext2(
            self.context(),
            text.as_ptr().cast(),
            text.len(),
            0
        )));
        let variable = self.export_constant("kpath.step", bytes);
        variable.make_internal();
        variable
    }
}
