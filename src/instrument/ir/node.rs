//! Reads and changes the values that a module already has.

use std::ffi::{CString, c_char};
use std::marker::PhantomData;

use indexmap::IndexSet;
use inkwell::llvm_sys::core::*;
use inkwell::llvm_sys::prelude::*;
use inkwell::llvm_sys::{
    LLVMAtomicOrdering, LLVMAttributeFunctionIndex, LLVMIntPredicate, LLVMLinkage,
    LLVMOpcode as Opcode, LLVMRealPredicate, LLVMTypeKind,
};
use inkwell::module::Module;

/// Calls LLVM's C API.
macro_rules! llvm {
    ($function:ident($($argument:expr),*)) => {
        // SAFETY: a handle lives no longer than its module, and whoever frees a value promises not
        // to use its handles again. The call takes any value, or the kind has been checked.
        unsafe { $function($($argument),*) }
    };
}
pub(super) use llvm;

/// Copies the string that a call of the C API returns. The call's last argument, which is left
/// out here, takes the length.
macro_rules! llvm_bytes {
    ($function:ident($argument:expr)) => {{
        let mut length = 0;
        let start: *const c_char = llvm!($function($argument, &mut length));
        if start.is_null() {
            Vec::new()
        } else {
            // SAFETY: LLVM has just returned this string and its length.
            unsafe { std::slice::from_raw_parts(start.cast::<u8>(), length as _) }.to_vec()
        }
    }};
}

/// An instruction, a constant, a global, a function, an argument or a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node<'m>(pub(super) LLVMValueRef, PhantomData<&'m ()>);

/// The type of a value, as far as it matters here. Numbers have their width in bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ValueClass {
    Int(u32),
    Float(u32),
    Pointer,
    Other,
}

/// Wraps what the C API has just returned, which may be null.
pub(super) fn some<'m>(raw: LLVMValueRef) -> Option<Node<'m>> {
    (!raw.is_null()).then_some(Node(raw, PhantomData))
}

pub(super) fn node<'m>(raw: LLVMValueRef) -> Node<'m> {
    some(raw).expect("LLVM returned no value")
}

fn block<'m>(raw: LLVMBasicBlockRef) -> Option<Node<'m>> {
    (!raw.is_null()).then(|| node(llvm!(LLVMBasicBlockAsValue(raw))))
}

fn chain<'m>(
    first: Option<Node<'m>>,
    next: impl Fn(Node<'m>) -> Option<Node<'m>>,
) -> Vec<Node<'m>> {
    std::iter::successors(first, |&node| next(node)).collect()
}

pub fn functions<'m>(module: &'m Module<'_>) -> Vec<Node<'m>> {
    chain(some(llvm!(LLVMGetFirstFunction(module.as_mut_ptr()))), |f| {
        some(llvm!(LLVMGetNextFunction(f.0)))
    })
}

pub fn variables<'m>(module: &'m Module<'_>) -> Vec<Node<'m>> {
    chain(some(llvm!(LLVMGetFirstGlobal(module.as_mut_ptr()))), |g| {
        some(llvm!(LLVMGetNextGlobal(g.0)))
    })
}

pub fn function<'m>(module: &'m Module<'_>, name: &str) -> Option<Node<'m>> {
    let name = CString::new(name).ok()?;
    some(llvm!(LLVMGetNamedFunction(module.as_mut_ptr(), name.as_ptr())))
}

pub fn variable<'m>(module: &'m Module<'_>, name: &str) -> Option<Node<'m>> {
    let name = CString::new(name).ok()?;
    some(llvm!(LLVMGetNamedGlobal(module.as_mut_ptr(), name.as_ptr())))
}

pub(super) fn attribute_kind(name: &str) -> u32 {
    let kind = llvm!(LLVMGetEnumAttributeKindForName(name.as_ptr().cast(), name.len()));
    assert!(kind != 0, "LLVM has no attribute `{name}`");
    kind
}

/// The checks that come before a call of the C API.
impl<'m> Node<'m> {
    /// The raw value, for a call that takes only one kind of value. Panics unless `is_of_kind`.
    #[track_caller]
    fn checked(self, is_of_kind: bool, kind: &str) -> LLVMValueRef {
        assert!(is_of_kind, "the LLVM value `{}` is not {kind}", self.name());
        self.0
    }

    #[track_caller]
    pub(super) fn as_instruction(self) -> LLVMValueRef {
        self.checked(self.is_instruction(), "an instruction")
    }

    /// For an instruction or a constant expression.
    #[track_caller]
    pub(super) fn as_operation(self, opcode: Opcode) -> LLVMValueRef {
        assert!(self.is(opcode), "the LLVM value `{}` is not an {opcode:?}", self.name());
        self.0
    }

    #[track_caller]
    pub(super) fn as_integer(self) -> LLVMValueRef {
        self.checked(matches!(self.class(), ValueClass::Int(_)), "an integer")
    }

    #[track_caller]
    pub(super) fn as_pointer(self) -> LLVMValueRef {
        self.checked(self.class() == ValueClass::Pointer, "a pointer")
    }

    #[track_caller]
    pub(super) fn as_constant(self) -> LLVMValueRef {
        self.checked(self.is_constant(), "a constant")
    }

    /// For a value that takes the place of `other`, or is combined with it.
    #[track_caller]
    pub(super) fn as_type_of(self, other: Node<'m>) -> LLVMValueRef {
        self.checked(self.ty() == other.ty(), "of the type that is needed")
    }

    #[track_caller]
    fn as_function(self) -> LLVMValueRef {
        self.checked(self.is_function(), "a function")
    }

    #[track_caller]
    fn as_variable(self) -> LLVMValueRef {
        self.checked(self.is_variable(), "a global variable")
    }

    #[track_caller]
    fn as_global(self) -> LLVMValueRef {
        self.checked(
            !llvm!(LLVMIsAGlobalValue(self.0)).is_null(),
            "a function or a global variable",
        )
    }

    #[track_caller]
    pub(super) fn as_block(self) -> LLVMBasicBlockRef {
        llvm!(LLVMValueAsBasicBlock(self.checked(LLVMValueIsBasicBlock(self.0) != 0, "a block")))
    }
}

/// Any value.
impl<'m> Node<'m> {
    pub fn name(self) -> String {
        let name = llvm_bytes!(LLVMGetValueName2(self.0));
        // A name that `asm("…")` gave starts with a byte that only says so.
        String::from_utf8_lossy(&name).trim_start_matches('\u{1}').to_owned()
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

    /// The text of inline assembly.
    pub fn assembly(self) -> Option<String> {
        let text =
            self.is_inline_assembly().then(|| llvm_bytes!(LLVMGetInlineAsmAsmString(self.0)));
        text.map(|text| String::from_utf8_lossy(&text).into_owned())
    }

    /// Its constraints, as in `=r,r,~{memory}`.
    pub fn constraints(self) -> Option<String> {
        let text = self
            .is_inline_assembly()
            .then(|| llvm_bytes!(LLVMGetInlineAsmConstraintString(self.0)));
        text.map(|text| String::from_utf8_lossy(&text).into_owned())
    }

    fn operand_count(self) -> u32 {
        some(llvm!(LLVMIsAUser(self.0))).map_or(0, |_| llvm!(LLVMGetNumOperands(self.0)) as u32)
    }

    pub fn operands(self) -> Vec<Node<'m>> {
        let operands = (0..self.operand_count()).map(|index| llvm!(LLVMGetOperand(self.0, index)));
        // From LLVM 22 on, a `switch` keeps the values of its cases apart from its operands.
        #[cfg(feature = "llvm22")]
        let operands = {
            let arms =
                if self.is(Opcode::LLVMSwitch) { llvm!(LLVMGetNumSuccessors(self.0)) } else { 0 };
            operands.chain((1..arms).map(|arm| llvm!(LLVMGetSwitchCaseValue(self.0, arm))))
        };
        operands.filter_map(some).collect()
    }

    #[track_caller]
    pub fn operand(self, index: usize) -> Node<'m> {
        let has_it = index < self.operand_count() as usize;
        assert!(has_it, "the LLVM value `{}` has no operand {index}", self.name());
        node(llvm!(LLVMGetOperand(self.0, index as u32)))
    }

    /// Each user, once for each of its uses.
    pub fn users(self) -> Vec<Node<'m>> {
        let first = Some(llvm!(LLVMGetFirstUse(self.0))).filter(|used| !used.is_null());
        let uses = std::iter::successors(first, |&used| {
            Some(llvm!(LLVMGetNextUse(used))).filter(|u| !u.is_null())
        });
        uses.map(|used| node(llvm!(LLVMGetUser(used)))).collect()
    }

    /// The calls of this value, each once.
    pub fn calls(self) -> IndexSet<Node<'m>> {
        self.users().into_iter().filter(|user| user.callee() == Some(self)).collect()
    }

    pub(super) fn ty(self) -> LLVMTypeRef {
        llvm!(LLVMTypeOf(self.0))
    }

    pub fn class(self) -> ValueClass {
        class_of(self.ty())
    }

    /// The value of an integer constant, extended by its sign.
    pub fn int(self) -> Option<i64> {
        let narrow = !llvm!(LLVMIsAConstantInt(self.0)).is_null()
            && matches!(self.class(), ValueClass::Int(..=64));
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
        Some(llvm_bytes!(LLVMGetAsString(self.0)))
    }

    pub fn is_zero(self) -> bool {
        llvm!(LLVMIsNull(self.0)) != 0
    }
}

pub(super) fn class_of(ty: LLVMTypeRef) -> ValueClass {
    match llvm!(LLVMGetTypeKind(ty)) {
        LLVMTypeKind::LLVMIntegerTypeKind => ValueClass::Int(llvm!(LLVMGetIntTypeWidth(ty))),
        LLVMTypeKind::LLVMFloatTypeKind => ValueClass::Float(32),
        LLVMTypeKind::LLVMDoubleTypeKind => ValueClass::Float(64),
        LLVMTypeKind::LLVMX86_FP80TypeKind => ValueClass::Float(80),
        LLVMTypeKind::LLVMPointerTypeKind => ValueClass::Pointer,
        _ => ValueClass::Other,
    }
}

/// Functions and global variables.
impl<'m> Node<'m> {
    pub fn rename(self, name: &str) {
        llvm!(LLVMSetValueName2(self.as_global(), name.as_ptr().cast(), name.len()));
    }

    pub fn is_declaration(self) -> bool {
        llvm!(LLVMIsDeclaration(self.as_global())) != 0
    }

    pub fn is_internal(self) -> bool {
        matches!(
            llvm!(LLVMGetLinkage(self.as_global())),
            LLVMLinkage::LLVMInternalLinkage | LLVMLinkage::LLVMPrivateLinkage
        )
    }

    pub fn is_weak(self) -> bool {
        llvm!(LLVMGetLinkage(self.as_global())) == LLVMLinkage::LLVMWeakAnyLinkage
    }

    pub fn make_internal(self) {
        llvm!(LLVMSetVisibility(
            self.as_global(),
            inkwell::llvm_sys::LLVMVisibility::LLVMDefaultVisibility
        ));
        llvm!(LLVMSetLinkage(self.as_global(), LLVMLinkage::LLVMInternalLinkage));
    }

    pub fn make_external(self) {
        llvm!(LLVMSetLinkage(self.as_global(), LLVMLinkage::LLVMExternalLinkage));
    }

    /// For a variable.
    pub fn initializer(self) -> Option<Node<'m>> {
        some(llvm!(LLVMGetInitializer(self.as_variable())))
    }

    pub fn section(self) -> Option<String> {
        let name = llvm!(LLVMGetSection(self.as_variable()));
        // SAFETY: LLVM has just returned this C string.
        let name = (!name.is_null()).then(|| unsafe { std::ffi::CStr::from_ptr(name) })?;
        (!name.is_empty()).then(|| name.to_string_lossy().into_owned())
    }

    pub fn is_read_only(self) -> bool {
        llvm!(LLVMIsGlobalConstant(self.as_variable())) != 0
    }

    /// Makes all that uses this function or variable use the constant pointer `other`.
    ///
    /// # Safety
    ///
    /// LLVM frees the constants that were built on it, so no handle on one may be used again.
    pub unsafe fn replace_global(self, other: Node<'m>) {
        assert!(self != other, "`{}` cannot replace itself", self.name());
        other.as_pointer();
        llvm!(LLVMReplaceAllUsesWith(self.as_global(), other.as_constant()));
    }

    /// Removes a variable that nothing uses.
    ///
    /// # Safety
    ///
    /// No handle on the variable may be used again.
    pub unsafe fn erase_variable(self) {
        self.checked(self.users().is_empty(), "unused");
        llvm!(LLVMDeleteGlobal(self.as_variable()));
    }

    /// For a function.
    pub fn blocks(self) -> Vec<Node<'m>> {
        chain(block(llvm!(LLVMGetFirstBasicBlock(self.as_function()))), |b| {
            block(llvm!(LLVMGetNextBasicBlock(b.as_block())))
        })
    }

    pub fn parameters(self) -> Vec<Node<'m>> {
        chain(some(llvm!(LLVMGetFirstParam(self.as_function()))), |it| {
            some(llvm!(LLVMGetNextParam(it.0)))
        })
    }

    pub fn is_variadic(self) -> bool {
        let ty = llvm!(LLVMGlobalGetValueType(self.as_function()));
        llvm!(LLVMIsFunctionVarArg(ty)) != 0
    }

    pub fn all_instructions(self) -> Vec<Node<'m>> {
        self.blocks().into_iter().flat_map(Node::instructions).collect()
    }

    fn context(self) -> LLVMContextRef {
        llvm!(LLVMGetTypeContext(self.ty()))
    }

    /// Gives a function a string attribute, which stays with it when it is linked or renamed.
    pub fn tag(self, key: &str, value: &str) {
        let (key_length, value_length) = (key.len() as u32, value.len() as u32);
        let tag = llvm!(LLVMCreateStringAttribute(
            self.context(),
            key.as_ptr().cast(),
            key_length,
            value.as_ptr().cast(),
            value_length
        ));
        llvm!(LLVMAddAttributeAtIndex(self.as_function(), LLVMAttributeFunctionIndex, tag));
    }

    pub fn tagged(self, key: &str) -> Option<String> {
        let tag = llvm!(LLVMGetStringAttributeAtIndex(
            self.as_function(),
            LLVMAttributeFunctionIndex,
            key.as_ptr().cast(),
            key.len() as u32
        ));
        String::from_utf8((!tag.is_null()).then(|| llvm_bytes!(LLVMGetStringAttributeValue(tag)))?)
            .ok()
    }

    /// Gives a function an attribute that takes no value.
    pub fn add_attribute(self, name: &str) {
        let attribute = llvm!(LLVMCreateEnumAttribute(self.context(), attribute_kind(name), 0));
        llvm!(LLVMAddAttributeAtIndex(self.as_function(), LLVMAttributeFunctionIndex, attribute));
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
                self.as_operation(Opcode::LLVMCall),
                LLVMAttributeFunctionIndex,
                attribute_kind(name)
            ));
        }
    }
}

/// Blocks.
impl<'m> Node<'m> {
    pub fn instructions(self) -> Vec<Node<'m>> {
        chain(some(llvm!(LLVMGetFirstInstruction(self.as_block()))), Node::next)
    }

    pub fn terminator(self) -> Node<'m> {
        node(llvm!(LLVMGetBasicBlockTerminator(self.as_block())))
    }

    /// The first instruction before which others may be put.
    pub fn opening(self) -> Node<'m> {
        self.instructions()
            .into_iter()
            .find(|i| !i.is(Opcode::LLVMPHI))
            .unwrap_or(self.terminator())
    }

    /// For a conditional branch, the true one first. For a `switch`, the default first.
    pub fn successors(self) -> Vec<Node<'m>> {
        let end = self.terminator().0;
        (0..llvm!(LLVMGetNumSuccessors(end)))
            .filter_map(|index| block(llvm!(LLVMGetSuccessor(end, index))))
            .collect()
    }
}

/// Instructions.
impl<'m> Node<'m> {
    pub fn next(self) -> Option<Node<'m>> {
        some(llvm!(LLVMGetNextInstruction(self.as_instruction())))
    }

    /// The first instruction after an alloca that is not another one.
    pub fn after_allocas(self) -> Node<'m> {
        std::iter::successors(Some(self), |at| at.next())
            .find(|at| !at.is(Opcode::LLVMAlloca))
            .unwrap_or(self)
    }

    pub fn block(self) -> Node<'m> {
        node(llvm!(LLVMBasicBlockAsValue(LLVMGetInstructionParent(self.as_instruction()))))
    }

    pub fn function(self) -> Node<'m> {
        node(llvm!(LLVMGetBasicBlockParent(LLVMGetInstructionParent(self.as_instruction()))))
    }

    pub fn set_operand(self, index: usize, value: Node<'m>) {
        let value = value.as_type_of(self.operand(index));
        llvm!(LLVMSetOperand(self.as_instruction(), index as u32, value));
    }

    /// For a load or a store: whether it is neither volatile nor atomic.
    pub fn is_plain_access(self) -> bool {
        !self.is_volatile() && !self.is_atomic()
    }

    /// Whether it is a volatile load, store or copy.
    pub fn is_volatile(self) -> bool {
        match self.opcode() {
            Some(Opcode::LLVMLoad | Opcode::LLVMStore) => llvm!(LLVMGetVolatile(self.0)) != 0,
            _ => {
                self.callee_name().is_some_and(|name| name.starts_with("llvm.memcpy"))
                    && self.operand(3).int() != Some(0)
            }
        }
    }

    pub fn is_atomic(self) -> bool {
        match self.opcode() {
            Some(Opcode::LLVMLoad | Opcode::LLVMStore) => {
                llvm!(LLVMGetOrdering(self.0)) != LLVMAtomicOrdering::LLVMAtomicOrderingNotAtomic
            }
            opcode => matches!(opcode, Some(Opcode::LLVMAtomicRMW | Opcode::LLVMAtomicCmpXchg)),
        }
    }

    /// The pointer from which an address is computed.
    pub fn base(self) -> Node<'m> {
        if self.is(Opcode::LLVMGetElementPtr) { self.operand(0).base() } else { self }
    }

    /// Whether an address is sure to lie in a local or a global.
    pub fn is_in_variable(self) -> bool {
        self.base().is(Opcode::LLVMAlloca) || self.base().is_variable()
    }

    /// Makes all that uses this instruction's result use `other`.
    pub fn replace_with(self, other: Node<'m>) {
        assert!(self != other, "`{}` cannot replace itself", self.name());
        llvm!(LLVMReplaceAllUsesWith(self.as_instruction(), other.as_type_of(self)));
    }

    /// Removes an instruction whose result nothing uses.
    ///
    /// # Safety
    ///
    /// No handle on the instruction may be used again, and an editor that stands before it must be
    /// moved before it adds anything.
    pub unsafe fn erase(self) {
        self.checked(self.users().is_empty(), "unused");
        llvm!(LLVMInstructionEraseFromParent(self.as_instruction()));
    }

    /// Its line and column in the source; zeros if it has none.
    pub fn place(self) -> (u32, u32) {
        if !self.is_instruction() {
            return (0, 0);
        }
        (llvm!(LLVMGetDebugLocLine(self.0)), llvm!(LLVMGetDebugLocColumn(self.0)))
    }

    /// The condition of a conditional branch.
    pub fn branch_condition(self) -> Option<Node<'m>> {
        (self.is(Opcode::LLVMBr) && llvm!(LLVMIsConditional(self.0)) != 0).then(|| self.operand(0))
    }

    /// For a phi: each value with the block that it comes from.
    pub fn incoming(self) -> Vec<(Node<'m>, Node<'m>)> {
        let pair = |i| {
            Some((
                node(llvm!(LLVMGetIncomingValue(self.0, i))),
                block(llvm!(LLVMGetIncomingBlock(self.0, i)))?,
            ))
        };
        (0..llvm!(LLVMCountIncoming(self.as_operation(Opcode::LLVMPHI)))).filter_map(pair).collect()
    }

    /// What a call calls.
    pub fn callee(self) -> Option<Node<'m>> {
        self.is(Opcode::LLVMCall).then(|| node(llvm!(LLVMGetCalledValue(self.0))))
    }

    pub fn calls_a_pointer(self) -> bool {
        self.callee().is_some_and(|it| !it.is_function() && !it.is_inline_assembly())
    }

    /// Whether a call has the type of a function.
    pub fn can_call(self, function: Node<'m>) -> bool {
        let called = llvm!(LLVMGetCalledFunctionType(self.as_operation(Opcode::LLVMCall)));
        called == llvm!(LLVMGlobalGetValueType(function.as_function()))
    }

    /// The name of the function that a call calls directly.
    pub fn callee_name(self) -> Option<String> {
        self.callee().filter(|callee| callee.is_function()).map(Node::name)
    }

    pub fn arguments(self) -> Vec<Node<'m>> {
        (0..llvm!(LLVMGetNumArgOperands(self.as_operation(Opcode::LLVMCall))) as usize)
            .map(|index| self.operand(index))
            .collect()
    }

    /// Whether the pointer at this argument of a call only stands for a struct that is passed or
    /// returned by value.
    pub fn passes_struct(self, argument: usize) -> bool {
        let has = |name| {
            llvm!(LLVMGetCallSiteEnumAttribute(
                self.as_operation(Opcode::LLVMCall),
                argument as u32 + 1,
                attribute_kind(name)
            ))
        };
        !has("byval").is_null() || !has("sret").is_null()
    }

    /// The position of the member that an `extractvalue` takes.
    pub fn extracted_index(self) -> usize {
        let indexes = llvm!(LLVMGetIndices(self.as_operation(Opcode::LLVMExtractValue)));
        // SAFETY: it has at least one index.
        unsafe { *indexes as usize }
    }

    pub fn int_predicate(self) -> LLVMIntPredicate {
        llvm!(LLVMGetICmpPredicate(self.as_operation(Opcode::LLVMICmp)))
    }

    pub fn real_predicate(self) -> LLVMRealPredicate {
        llvm!(LLVMGetFCmpPredicate(self.as_operation(Opcode::LLVMFCmp)))
    }

    /// For an access, an alloca or a global variable.
    pub fn alignment(self) -> u64 {
        use Opcode::*;
        let has_one = self.is_variable()
            || matches!(
                self.opcode(),
                Some(LLVMLoad | LLVMStore | LLVMAlloca | LLVMAtomicRMW | LLVMAtomicCmpXchg)
            );
        llvm!(LLVMGetAlignment(self.checked(has_one, "an access or a variable"))).max(1).into()
    }

    /// For an alloca.
    pub fn allocated_class(self) -> ValueClass {
        class_of(llvm!(LLVMGetAllocatedType(self.as_operation(Opcode::LLVMAlloca))))
    }

    /// False for an address that may wrap around, as under `-fwrapv`.
    pub fn is_in_bounds(self) -> bool {
        llvm!(LLVMIsInBounds(self.as_operation(Opcode::LLVMGetElementPtr))) != 0
    }

    /// Drops `inbounds` from an address computation, since that flag lets the optimiser remove the
    /// check of the address.
    pub fn allow_out_of_bounds(self) {
        self.as_operation(Opcode::LLVMGetElementPtr);
        llvm!(LLVMSetIsInBounds(self.as_instruction(), 0));
    }

    pub fn indexes_struct(self) -> bool {
        llvm!(LLVMGetTypeKind(LLVMGetGEPSourceElementType(
            self.as_operation(Opcode::LLVMGetElementPtr)
        ))) == LLVMTypeKind::LLVMStructTypeKind
    }

    /// Whether clang added it for a check.
    pub fn is_sanitizer_code(self) -> bool {
        let kind = llvm!(LLVMGetMDKindIDInContext(self.context(), c"nosanitize".as_ptr(), 10));
        self.is_instruction() && !llvm!(LLVMGetMetadata(self.0, kind)).is_null()
    }

    /// Gives an access the alias class of `model`.
    pub fn copy_alias_class(self, model: Node<'m>) {
        let kind = llvm!(LLVMGetMDKindIDInContext(self.context(), c"tbaa".as_ptr(), 4));
        llvm!(LLVMSetMetadata(
            self.as_instruction(),
            kind,
            LLVMGetMetadata(model.as_instruction(), kind)
        ));
    }

    /// Keeps the code generator from turning a select into a branch.
    pub fn mark_unpredictable(self) {
        let kind = llvm!(LLVMGetMDKindIDInContext(self.context(), c"unpredictable".as_ptr(), 13));
        let empty = llvm!(LLVMMDNodeInContext2(self.context(), std::ptr::null_mut(), 0));
        llvm!(LLVMSetMetadata(
            self.as_instruction(),
            kind,
            LLVMMetadataAsValue(self.context(), empty)
        ));
    }
}
