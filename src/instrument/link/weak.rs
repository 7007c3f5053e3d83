//! Weak symbols that nothing defines. A flag says in each run whether one is there.
//!
//! ```text
//! call void @hook()    becomes    %flag = load i8, ptr @"&hook"
//!                                 %absent = icmp eq i8 %flag, 0
//!                                 %hook = select i1 %absent, ptr null, ptr @__kpath_stub_hook
//!                                 call void %hook()
//! ```
//!
//! In the initializer of a variable such a symbol is always null, as it is in the exported tests.

use inkwell::module::Module;

use crate::frontend::glue::STUB_PREFIX;
use crate::instrument::ir::{self, Editor, Node, Opcode, ValueClass};
use crate::model::source::Source;
use crate::model::value::presence_key;

/// Replaces all uses of a symbol. `sources` are those of the module.
///
/// # Safety
/// No handle on a constant of the module may be used afterwards.
#[allow(unsafe_code)]
pub unsafe fn resolve<'m>(
    module: &'m Module<'_>,
    editor: &Editor<'m>,
    sources: &[&Source],
    name: &str,
) {
    let Some(symbol) = ir::function(module, name).or_else(|| ir::variable(module, name)) else {
        return;
    };
    if sources.iter().any(|source| source.weak.iter().any(|weak| weak == name)) {
        let stub = sources.iter().flat_map(|source| &source.stubs).find(|stub| stub.symbol == name);
        let stub =
            stub.and_then(|stub| ir::function(module, &format!("{STUB_PREFIX}{}", stub.name)));
        // Missing data gets its memory by its name.
        symbol.rename(&format!("{name}.absent"));
        let present = stub.unwrap_or_else(|| editor.declare_variable(name));
        let flag = editor.define_flag(&presence_key(name));
        Switch { editor, symbol, present, flag }.apply();
    }
    // SAFETY: the caller's promise.
    unsafe { symbol.replace_global(editor.address(0)) };
}

struct Switch<'a, 'm> {
    editor: &'a Editor<'m>,
    symbol: Node<'m>,
    /// What the symbol stands for while the flag is set.
    present: Node<'m>,
    flag: Node<'m>,
}

impl<'m> Switch<'_, 'm> {
    fn apply(&self) {
        let (mut open, mut instructions) = (self.symbol.users(), indexmap::IndexSet::new());
        while let Some(user) = open.pop() {
            if user.is_instruction() {
                instructions.insert(user);
            } else if user.opcode().is_some() {
                open.extend(user.users());
            }
        }
        for instruction in instructions {
            for (index, operand) in instruction.operands().into_iter().enumerate() {
                self.editor.before(match instruction.is(Opcode::LLVMPHI) {
                    true => instruction.incoming()[index].1.terminator(),
                    false => instruction,
                });
                if let Some(computed) = self.computed(operand, instruction.is_sanitizer_code()) {
                    instruction.set_operand(index, computed);
                }
            }
        }
    }

    /// If a constant is built on the symbol, adds code that computes it from the flag. clang's checks
    /// always get `present`, since the access after such a check is checked too.
    fn computed(&self, constant: Node<'m>, is_for_check: bool) -> Option<Node<'m>> {
        let editor = self.editor;
        if constant == self.symbol {
            return Some(match is_for_check {
                true => self.present,
                false => {
                    let is_absent = editor.is_zero(editor.load_byte(self.flag));
                    editor.select(is_absent, editor.address(0), self.present)
                }
            });
        }
        let opcode = constant.opcode().filter(|_| constant.is_constant())?;
        let old = constant.operands();
        let new: Vec<_> = old.iter().map(|&part| self.computed(part, is_for_check)).collect();
        new.iter().flatten().next()?;
        let part = |index: usize| new[index].unwrap_or(old[index]);
        match (opcode, constant.class()) {
            (Opcode::LLVMGetElementPtr, _) => {
                Some(editor.offset(part(0), editor.alignment_and_offset(constant).1? as u64))
            }
            (Opcode::LLVMPtrToInt | Opcode::LLVMTrunc, ValueClass::Int(bits)) => {
                Some(editor.resize(editor.word(part(0), false), bits, false))
            }
            _ if old.len() == 2 => editor.same_operation(constant, part(0), part(1)),
            _ => None,
        }
    }
}
