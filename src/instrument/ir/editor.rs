//! Adds instructions to a module, and knows the sizes of its types.

use std::ffi::{CString, c_char};
use std::ops::Range;

use inkwell::builder::Builder;
use inkwell::context::Context;
use inkwell::llvm_sys::core::*;
use inkwell::llvm_sys::prelude::*;
use inkwell::llvm_sys::target::*;
use inkwell::llvm_sys::{LLVMIntPredicate, LLVMOpcode as Opcode, LLVMTypeKind};
use inkwell::module::Module;

use super::node::{Node, ValueClass, attribute_kind, class_of, llvm, node, some};

pub struct Editor<'m> {
    /// Borrowed for `'m`.
    module: LLVMModuleRef,
    pub(super) builder: Builder<'m>,
}

/// The widest integer type that LLVM has.
const MOST_BITS: u32 = 1 << 23;
pub(super) const UNNAMED: *const c_char = c"".as_ptr();

/// `None` also for what is no parameter.
fn attribute_of(parameter: Node<'_>, name: &str) -> Option<LLVMAttributeRef> {
    some(llvm!(LLVMIsAArgument(parameter.0)))?;
    let owner = llvm!(LLVMGetParamParent(parameter.0));
    let index = (0..llvm!(LLVMCountParams(owner)))
        .find(|&i| llvm!(LLVMGetParam(owner, i)) == parameter.0)?;
    let found = llvm!(LLVMGetEnumAttributeAtIndex(owner, index + 1, attribute_kind(name)));
    (!found.is_null()).then_some(found)
}

/// The type of a struct that is passed (`byval`) or returned (`sret`) through a parameter.
fn struct_behind(parameter: Node<'_>, attribute: &str) -> Option<LLVMTypeRef> {
    attribute_of(parameter, attribute).map(|found| llvm!(LLVMGetTypeAttributeValue(found)))
}

impl<'m> Editor<'m> {
    pub fn new(context: &'m Context, module: &'m Module<'_>) -> Self {
        assert!(module.get_context() == *context, "the module belongs to another context");
        Editor { module: module.as_mut_ptr(), builder: context.create_builder() }
    }

    /// The builder, which must have been given a place with [`Self::before`].
    #[track_caller]
    pub(super) fn placed(&self) -> LLVMBuilderRef {
        let builder = self.builder.as_mut_ptr();
        assert!(!llvm!(LLVMGetInsertBlock(builder)).is_null(), "the editor has no place to add at");
        builder
    }

    /// A function of `hooks.ll`, or another that has been added to the module.
    pub fn hook(&self, name: &str) -> Node<'m> {
        let symbol = CString::new(name).unwrap_or_default();
        some(llvm!(LLVMGetNamedFunction(self.module, symbol.as_ptr())))
            .unwrap_or_else(|| panic!("the hook {name} is not declared"))
    }

    pub(super) fn context(&self) -> LLVMContextRef {
        llvm!(LLVMGetModuleContext(self.module))
    }

    pub(super) fn data(&self) -> LLVMTargetDataRef {
        llvm!(LLVMGetModuleDataLayout(self.module))
    }

    pub(super) fn size(&self, ty: LLVMTypeRef) -> u64 {
        if llvm!(LLVMTypeIsSized(ty)) == 0 { 0 } else { llvm!(LLVMABISizeOfType(self.data(), ty)) }
    }

    /// The bytes that storing a value writes.
    pub fn stored_size(&self, value: Node<'m>) -> u64 {
        assert!(llvm!(LLVMTypeIsSized(value.ty())) != 0, "`{}` cannot be stored", value.name());
        llvm!(LLVMStoreSizeOfType(self.data(), value.ty()))
    }

    /// The size of a variable, of one element of an alloca, or of a struct that an argument stands for.
    pub fn object_size(&self, object: Node<'m>) -> Option<u64> {
        if object.is_variable() {
            return Some(self.size(llvm!(LLVMGlobalGetValueType(object.0))));
        }
        if object.is(Opcode::LLVMAlloca) {
            return Some(self.size(llvm!(LLVMGetAllocatedType(object.0))));
        }
        let ty = struct_behind(object, "byval").or_else(|| struct_behind(object, "sret"))?;
        Some(self.size(ty))
    }

    /// Has a function use a local in place of a parameter that stands for a struct. The local is
    /// filled from one that is passed by value, and copied to a result before each of `returns`.
    pub fn work_on_copy(&self, parameter: Node<'m>, entry: Node<'m>, returns: &[Node<'m>]) {
        let passed = struct_behind(parameter, "byval");
        let Some(ty) = passed.or_else(|| struct_behind(parameter, "sret")) else { return };
        let local = llvm!(LLVMBuildAlloca(self.before(entry.opening()).placed(), ty, UNNAMED));
        // The type does not show what `_Alignas` asks for.
        if let Some(alignment) = attribute_of(parameter, "align") {
            let bytes = llvm!(LLVMGetEnumAttributeValue(alignment));
            llvm!(LLVMSetAlignment(local, bytes as u32));
        }
        llvm!(LLVMReplaceAllUsesWith(parameter.0, local));
        let size = self.int(64, self.size(ty));
        let copy = |to, from, before: Node<'m>| {
            llvm!(LLVMBuildMemCpy(self.before(before).placed(), to, 1, from, 1, size.0));
        };
        match passed {
            Some(_) => copy(local, parameter.0, node(local).after_allocas()),
            None => returns.iter().for_each(|&end| copy(parameter.0, local, end)),
        }
    }

    /// The size of the struct that a call copies from the address which it has as an argument.
    pub fn size_passed_by_value(&self, call: Node<'m>, argument: usize) -> Option<u64> {
        let (call, index) = (call.as_operation(Opcode::LLVMCall), argument as u32 + 1);
        let found = llvm!(LLVMGetCallSiteEnumAttribute(call, index, attribute_kind("byval")));
        (!found.is_null()).then(|| self.size(llvm!(LLVMGetTypeAttributeValue(found))))
    }

    /// For an address computation: the alignment that it keeps if its base has it, and its offset
    /// in bytes if that is constant.
    pub fn alignment_and_offset(&self, address: Node<'m>) -> (u64, Option<i64>) {
        let ty =
            llvm!(LLVMGetGEPSourceElementType(address.as_operation(Opcode::LLVMGetElementPtr)));
        let alignment = if self.size(ty) == 0 {
            1
        } else {
            llvm!(LLVMABIAlignmentOfType(self.data(), ty)).into()
        };
        let (offset, indexes) = self.offset_and_indexes(address);
        (alignment, indexes.is_empty().then_some(offset as i64))
    }

    /// The size of the element that an address computation selects in a declared array, if it does.
    pub fn selected_element_size(&self, address: Node<'m>) -> Option<u64> {
        if !address.is(Opcode::LLVMGetElementPtr) || address.operands().len() != 3 {
            return None;
        }
        let ty = llvm!(LLVMGetGEPSourceElementType(address.0));
        let is_array = llvm!(LLVMGetTypeKind(ty)) == LLVMTypeKind::LLVMArrayTypeKind;
        is_array.then(|| self.size(llvm!(LLVMGetElementType(ty))))
    }

    /// The first `most` stretches of bytes in a variable that belong to no member of a struct.
    pub fn padding(&self, variable: Node<'m>, most: usize) -> Vec<Range<u64>> {
        assert!(variable.is_variable(), "`{}` is not a variable", variable.name());
        let mut gaps = Vec::new();
        self.find_padding(llvm!(LLVMGlobalGetValueType(variable.0)), 0, most, &mut gaps);
        gaps.truncate(most);
        gaps
    }

    fn find_padding(&self, ty: LLVMTypeRef, start: u64, most: usize, gaps: &mut Vec<Range<u64>>) {
        match llvm!(LLVMGetTypeKind(ty)) {
            LLVMTypeKind::LLVMStructTypeKind => {
                let mut end = start;
                for index in 0..llvm!(LLVMCountStructElementTypes(ty)) {
                    let member = llvm!(LLVMStructGetTypeAtIndex(ty, index));
                    let at = start + llvm!(LLVMOffsetOfElement(self.data(), ty, index));
                    gaps.extend((end < at).then_some(end..at));
                    self.find_padding(member, at, most, gaps);
                    end = at + self.size(member);
                }
                gaps.extend(Some(end..start + self.size(ty)).filter(|gap| !gap.is_empty()));
            }
            LLVMTypeKind::LLVMArrayTypeKind => {
                let element = llvm!(LLVMGetElementType(ty));
                for index in 0..llvm!(LLVMGetArrayLength2(ty)) {
                    let known = gaps.len();
                    self.find_padding(element, start + index * self.size(element), most, gaps);
                    if gaps.len() == known || gaps.len() >= most {
                        break;
                    }
                }
            }
            _ => {}
        }
    }

    /// The address so many bytes after `base`.
    pub fn offset(&self, base: Node<'m>, bytes: u64) -> Node<'m> {
        let mut index = [self.int(64, bytes).0];
        node(llvm!(LLVMBuildGEP2(
            self.placed(),
            self.int_type(8),
            base.as_pointer(),
            index.as_mut_ptr(),
            1,
            UNNAMED
        )))
    }

    /// The same for a constant, which needs no instruction.
    pub fn constant_offset(&self, base: Node<'m>, bytes: u64) -> Node<'m> {
        base.as_pointer();
        let mut index = [self.int(64, bytes).0];
        node(llvm!(LLVMConstGEP2(self.int_type(8), base.as_constant(), index.as_mut_ptr(), 1)))
    }

    /// A new variable that starts with the values of these, one after another. Returns it with the offset
    /// of each, and of the end of the last.
    pub fn join_variables(&self, name: &str, parts: &[Node<'m>]) -> (Node<'m>, Vec<u64>) {
        let mut values = Vec::from_iter(parts.iter().filter_map(|it| Some(it.initializer()?.0)));
        let count = values.len() as u32;
        let all =
            node(llvm!(LLVMConstStructInContext(self.context(), values.as_mut_ptr(), count, 0)));
        let whole = self.export_constant(name, all);
        llvm!(LLVMSetGlobalConstant(whole.0, parts.iter().all(|it| it.is_read_only()).into()));
        let mut offsets = Vec::from_iter(
            (0..count).map(|at| llvm!(LLVMOffsetOfElement(self.data(), all.ty(), at))),
        );
        offsets.extend(
            offsets.last().zip(values.last()).map(|(at, &last)| at + self.size(node(last).ty())),
        );
        (whole, offsets)
    }

    /// Makes what is added from now on go before `instruction`.
    pub fn before(&self, instruction: Node<'m>) -> &Self {
        llvm!(LLVMPositionBuilderBefore(self.builder.as_mut_ptr(), instruction.as_instruction()));
        self
    }

    fn int_type(&self, bits: u32) -> LLVMTypeRef {
        assert!((1..=MOST_BITS).contains(&bits), "LLVM has no integer of {bits} bits");
        llvm!(LLVMIntTypeInContext(self.context(), bits))
    }

    fn pointer_type(&self) -> LLVMTypeRef {
        llvm!(LLVMPointerTypeInContext(self.context(), 0))
    }

    pub fn int(&self, bits: u32, value: u64) -> Node<'m> {
        node(llvm!(LLVMConstInt(self.int_type(bits), value, 0)))
    }

    pub fn address(&self, address: u64) -> Node<'m> {
        node(llvm!(LLVMConstIntToPtr(self.int(64, address).0, self.pointer_type())))
    }

    /// Calls a function of the module. Integer arguments are brought to the widths that it takes.
    pub fn call(&self, name: &str, arguments: &[Node<'m>]) -> Node<'m> {
        let callee = self.hook(name);
        let count = llvm!(LLVMCountParams(callee.0)) as usize;
        assert!(arguments.len() == count, "the hook {name} takes {count} arguments");
        let fit =
            |(index, argument): (u32, &Node<'m>)| match node(llvm!(LLVMGetParam(callee.0, index)))
                .class()
            {
                ValueClass::Int(bits) => {
                    self.resize(self.word_if_pointer(*argument), bits, false).0
                }
                _ => argument.0,
            };
        let mut raw: Vec<_> = (0..).zip(arguments).map(fit).collect();
        let ty = llvm!(LLVMGlobalGetValueType(callee.0));
        node(llvm!(LLVMBuildCall2(
            self.placed(),
            ty,
            callee.0,
            raw.as_mut_ptr(),
            raw.len() as u32,
            UNNAMED
        )))
    }

    fn word_if_pointer(&self, value: Node<'m>) -> Node<'m> {
        if value.class() == ValueClass::Pointer { self.word(value, false) } else { value }
    }

    pub fn resize(&self, value: Node<'m>, bits: u32, signed: bool) -> Node<'m> {
        node(llvm!(LLVMBuildIntCast2(
            self.placed(),
            value.as_integer(),
            self.int_type(bits),
            signed.into(),
            UNNAMED
        )))
    }

    /// Any value as 64 bits: a floating one as those of a double.
    pub fn word(&self, value: Node<'m>, signed: bool) -> Node<'m> {
        match value.class() {
            ValueClass::Int(_) => self.resize(value, 64, signed),
            ValueClass::Pointer => {
                node(llvm!(LLVMBuildPtrToInt(self.placed(), value.0, self.int_type(64), UNNAMED)))
            }
            ValueClass::Float(_) => {
                let double = llvm!(LLVMBuildFPCast(
                    self.placed(),
                    value.0,
                    LLVMDoubleTypeInContext(self.context()),
                    UNNAMED
                ));
                node(llvm!(LLVMBuildBitCast(self.placed(), double, self.int_type(64), UNNAMED)))
            }
            ValueClass::Other => self.int(64, 0),
        }
    }

    /// The inverse of [`Self::word`], for a number of the type of `model`.
    pub fn number_like(&self, model: Node<'m>, word: Node<'m>) -> Node<'m> {
        match model.class() {
            ValueClass::Int(bits) => self.resize(word, bits, false),
            ValueClass::Float(_) => {
                let (word, double) = (
                    word.as_type_of(self.int(64, 0)),
                    llvm!(LLVMDoubleTypeInContext(self.context())),
                );
                let double = llvm!(LLVMBuildBitCast(self.placed(), word, double, UNNAMED));
                node(llvm!(LLVMBuildFPCast(self.placed(), double, model.ty(), UNNAMED)))
            }
            _ => panic!("`{}` is not a number", model.name()),
        }
    }

    /// An unsigned word converted to the type of `model`, as a cast in C does it. Zero for any other type.
    pub fn converted_like(&self, model: Node<'m>, word: Node<'m>) -> Node<'m> {
        let (builder, from, ty) = (self.placed(), word.as_integer(), model.ty());
        match model.class() {
            ValueClass::Int(bits) => self.resize(word, bits, false),
            ValueClass::Float(_) => node(llvm!(LLVMBuildUIToFP(builder, from, ty, UNNAMED))),
            ValueClass::Pointer => node(llvm!(LLVMBuildIntToPtr(builder, from, ty, UNNAMED))),
            ValueClass::Other => node(llvm!(LLVMConstNull(ty))),
        }
    }

    /// What a store is about to overwrite.
    pub fn overwritten(&self, store: Node<'m>) -> Node<'m> {
        store.as_operation(Opcode::LLVMStore);
        let (ty, address) = (store.operand(0).ty(), store.operand(1).0);
        let load = llvm!(LLVMBuildLoad2(self.placed(), ty, address, UNNAMED));
        llvm!(LLVMSetAlignment(load, store.alignment() as u32));
        node(load)
    }

    pub fn subtract(&self, left: Node<'m>, right: Node<'m>) -> Node<'m> {
        node(llvm!(LLVMBuildSub(self.placed(), left.as_integer(), right.as_type_of(left), UNNAMED)))
    }

    pub fn multiply(&self, left: Node<'m>, right: Node<'m>) -> Node<'m> {
        node(llvm!(LLVMBuildMul(self.placed(), left.as_integer(), right.as_type_of(left), UNNAMED)))
    }

    /// The arithmetic that `model` does, on other integers.
    pub fn same_operation(
        &self,
        model: Node<'m>,
        left: Node<'m>,
        right: Node<'m>,
    ) -> Option<Node<'m>> {
        use Opcode::{LLVMAdd, LLVMMul, LLVMShl, LLVMSub, LLVMXor};
        let opcode = model
            .opcode()
            .filter(|o| matches!(o, LLVMAdd | LLVMSub | LLVMMul | LLVMShl | LLVMXor))?;
        Some(node(llvm!(LLVMBuildBinOp(
            self.placed(),
            opcode,
            left.as_integer(),
            right.as_type_of(left),
            UNNAMED
        ))))
    }

    pub fn compare(
        &self,
        predicate: LLVMIntPredicate,
        left: Node<'m>,
        right: Node<'m>,
    ) -> Node<'m> {
        node(llvm!(LLVMBuildICmp(
            self.placed(),
            predicate,
            left.as_integer(),
            right.as_type_of(left),
            UNNAMED
        )))
    }

    pub fn is_zero(&self, value: Node<'m>) -> Node<'m> {
        let value = if value.class() == ValueClass::Pointer { value.0 } else { value.as_integer() };
        node(llvm!(LLVMBuildIsNull(self.placed(), value, UNNAMED)))
    }

    pub fn select(&self, test: Node<'m>, yes: Node<'m>, no: Node<'m>) -> Node<'m> {
        node(llvm!(LLVMBuildSelect(
            self.placed(),
            test.as_type_of(self.int(1, 0)),
            yes.0,
            no.as_type_of(yes),
            UNNAMED
        )))
    }

    /// Room for `count` words in the frame.
    pub fn words(&self, count: usize) -> Node<'m> {
        node(llvm!(LLVMBuildAlloca(
            self.placed(),
            LLVMArrayType2(self.int_type(64), count as u64),
            UNNAMED
        )))
    }

    pub fn store_word(&self, words: Node<'m>, index: usize, value: Node<'m>) {
        let at = self.offset(words, (index * size_of::<u64>()) as u64);
        llvm!(LLVMBuildStore(self.placed(), value.as_integer(), at.0));
    }

    /// Stores the low bits of a word in an alloca of a pointer, or of a number of at most 64 bits.
    pub fn store_bits(&self, local: Node<'m>, word: Node<'m>) {
        let ty = llvm!(LLVMGetAllocatedType(local.as_operation(Opcode::LLVMAlloca)));
        let value = match class_of(ty) {
            ValueClass::Int(bits) | ValueClass::Float(bits) => {
                llvm!(LLVMBuildBitCast(
                    self.placed(),
                    self.resize(word, bits, false).0,
                    ty,
                    UNNAMED
                ))
            }
            ValueClass::Pointer => {
                llvm!(LLVMBuildIntToPtr(self.placed(), word.as_integer(), ty, UNNAMED))
            }
            ValueClass::Other => panic!("the local `{}` is not a scalar", local.name()),
        };
        llvm!(LLVMBuildStore(self.placed(), value, local.0));
    }

    /// A constant that can be looked up by name once the module is compiled.
    pub fn export_constant(&self, name: &str, value: Node<'m>) -> Node<'m> {
        let initializer = value.as_constant();
        let variable = node(llvm!(LLVMAddGlobal(self.module, value.ty(), UNNAMED)));
        variable.rename(name);
        llvm!(LLVMSetInitializer(variable.0, initializer));
        llvm!(LLVMSetGlobalConstant(variable.0, 1));
        variable
    }

    /// A variable that is defined elsewhere.
    pub fn declare_variable(&self, name: &str) -> Node<'m> {
        let variable = node(llvm!(LLVMAddGlobal(self.module, self.int_type(8), UNNAMED)));
        variable.rename(name);
        variable
    }

    /// A variable of one byte that starts as zero.
    pub fn define_flag(&self, name: &str) -> Node<'m> {
        let flag = self.declare_variable(name);
        llvm!(LLVMSetInitializer(flag.0, self.int(8, 0).0));
        flag
    }

    pub fn load_byte(&self, address: Node<'m>) -> Node<'m> {
        node(llvm!(LLVMBuildLoad2(self.placed(), self.int_type(8), address.as_pointer(), UNNAMED)))
    }

    pub fn c_string(&self, text: &str) -> Node<'m> {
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
