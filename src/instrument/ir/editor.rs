//! Adds instructions to a module, and knows the sizes of its types.

use std::ffi::c_char;

use inkwell::builder::Builder;
use inkwell::context::Context;
use inkwell::llvm_sys::LLVMTypeKind;
use inkwell::llvm_sys::core::*;
use inkwell::llvm_sys::prelude::*;
use inkwell::llvm_sys::target::*;
use inkwell::module::Module;

use super::{Class, IntPredicate, Node, Opcode, attribute_kind, class_of, function, node, some};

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
