//! Makes a run stop at its first undefined behaviour.
//!
//! ```text
//! %p = getelementptr i32, ptr %a, i64 %i    becomes    %p = getelementptr i32, ptr %a, i64 %i
//! load i32, ptr %p                                     call void @kpath.check(%a, %p, 4, read, site)
//!                                                      load i32, ptr %p
//! ```
//!
//! The bounds are those of the object that `%a` points into, however far `%i` leads.

use std::collections::HashSet;
use std::ops::Range;

use kpath_runtime::hooks::{OVERRUN_GLOBAL, OVERRUN_WRITE};
use kpath_runtime::library::{self, CallChecks};
use kpath_runtime::{layout, registers};

use super::ir::{Editor, Node, Opcode, ValueClass};
use super::program::Program;
use super::wrappers;
use crate::frontend::glue::STUB_PREFIX;
use crate::model::report::FindingKind::{self, *};

/// The sizes that the inlined check takes. It adds the size to the address, and with a larger size the
/// sum could wrap around. An empty access is left to the runtime too.
const INLINE_CHECK_SIZES: Range<i64> = 1..1 << 32;

/// What each of clang's checks means, by the name of its handler.
const HANDLERS: [(&str, FindingKind, &str); 15] = [
    ("add_overflow", SignedOverflow, "an addition overflows"),
    ("sub_overflow", SignedOverflow, "a subtraction overflows"),
    ("mul_overflow", SignedOverflow, "a multiplication overflows"),
    ("negate_overflow", SignedOverflow, "a negation overflows"),
    ("divrem_overflow", SignedOverflow, "a division overflows"),
    (
        "float_cast_overflow",
        SignedOverflow,
        "a floating value does not fit the integer type that it is converted to",
    ),
    ("shift_out_of_bounds", InvalidShift, "a shift is too far, or its result does not fit"),
    ("out_of_bounds", OutOfBounds, "an index is outside its array"),
    ("pointer_overflow", OutOfBounds, "pointer arithmetic starts from null, or wraps around"),
    (
        "vla_bound_not_positive",
        OutOfBounds,
        "the length of a variable-length array is not positive",
    ),
    ("nonnull_arg", NullDereference, "null is passed where it is not allowed"),
    ("nonnull_return", NullDereference, "null is returned where it is not allowed"),
    ("load_invalid_value", Crash, "a bool holds neither 0 nor 1"),
    ("invalid_builtin", Crash, "a built-in function is given a value for which it is undefined"),
    ("builtin_unreachable", Crash, "code that is marked unreachable is reached"),
];

/// Drops clang's check of pointer arithmetic where the result is accessed at once, and so checked anyway.
pub fn drop_needless<'m>(function: Node<'m>, editor: &Editor<'m>) {
    for block in function.blocks() {
        let guards = block
            .successors()
            .get(1)
            .is_some_and(|successor| successor.name().starts_with("handler.pointer_overflow"));
        let address = guards
            .then(|| block.instructions().into_iter().rfind(|i| i.is(Opcode::LLVMGetElementPtr)))
            .flatten();
        if address.is_some_and(is_only_accessed) {
            block.terminator().set_operand(0, editor.int(1, 1));
        }
    }
}

fn is_only_accessed(address: Node<'_>) -> bool {
    address.users().into_iter().all(|user| match user.opcode() {
        Some(Opcode::LLVMLoad) => true,
        Some(Opcode::LLVMStore) => user.operand(0) != address,
        Some(Opcode::LLVMGetElementPtr) => is_only_accessed(user),
        _ => user.is_sanitizer_code(),
    })
}

pub struct CheckInserter<'a, 'm> {
    pub editor: &'a Editor<'m>,
    pub program: &'a mut Program,
    pub routine: Option<usize>,
    /// The variables that move to the arena, as the program's globals list them.
    pub moved: &'a [Node<'m>],
    /// The function casts a pointer to a type whose alignment is less than its size.
    pub casts_to_unaligned: bool,
    pub checks_alignment: bool,
    /// See [`wrappers`].
    pub wrappers: &'a HashSet<Node<'m>>,
}

impl<'m> CheckInserter<'_, 'm> {
    /// `instructions` are the function's, without those that were added to place its locals.
    pub fn check(&mut self, function: Node<'m>, instructions: &[Node<'m>]) {
        let editor = self.editor;
        let model = editor.hook("kpath.model").blocks()[0].opening();
        for &instruction in instructions {
            editor.before(instruction);
            let size_of = |value: Node<'m>| editor.int(64, editor.stored_size(value));
            match instruction.opcode() {
                Some(Opcode::LLVMLoad) => {
                    self.access(instruction, instruction.operand(0), size_of(instruction), false)
                }
                Some(Opcode::LLVMStore) => self.access(
                    instruction,
                    instruction.operand(1),
                    size_of(instruction.operand(0)),
                    true,
                ),
                Some(Opcode::LLVMAtomicRMW | Opcode::LLVMAtomicCmpXchg) => {
                    self.access(
                        instruction,
                        instruction.operand(0),
                        size_of(instruction.operand(1)),
                        true,
                    );
                }
                Some(Opcode::LLVMGetElementPtr) => self.address(instruction),
                Some(Opcode::LLVMSDiv | Opcode::LLVMUDiv | Opcode::LLVMSRem | Opcode::LLVMURem) => {
                    self.division(instruction)
                }
                Some(Opcode::LLVMCall) => self.call(function, instruction),
                _ => {}
            }
            if instruction.is(Opcode::LLVMLoad) || instruction.is(Opcode::LLVMStore) {
                instruction.copy_alias_class(model);
            }
        }
    }

    fn site(
        &mut self,
        instruction: Node<'m>,
        check: Option<(FindingKind, &'static str)>,
    ) -> Node<'m> {
        self.editor.int(32, self.program.site(self.routine, instruction.place(), check))
    }

    fn division(&mut self, instruction: Node<'m>) {
        let divisor = instruction.operand(1);
        if matches!(divisor.class(), ValueClass::Int(_))
            && divisor.int().is_none_or(|constant| constant == 0)
        {
            let site = self.site(instruction, Some((DivisionByZero, "the divisor is zero")));
            self.editor.call("kpath.fault_if", &[self.editor.is_zero(divisor), site]);
        }
    }

    /// Checks `&p->member` for null and `p + n` for overflow, where no access through the result would.
    fn address(&mut self, address: Node<'m>) {
        let base = address.operand(0);
        let is_variable = address.operands()[1..].iter().any(|index| !index.is_constant());
        // clang's check lets an unsigned offset of 2^63 pass, which gcc's takes for negative.
        if is_variable && address.is_in_bounds() && !is_only_accessed(address) {
            let site = self.site(address, Some((OutOfBounds, "pointer arithmetic wraps around")));
            if let Some(next) = address.next() {
                self.editor.before(next).call("kpath.check_sum", &[base, address, site]);
            }
            self.editor.before(address);
        }
        address.allow_out_of_bounds();
        let may_be_null = !base.is(Opcode::LLVMGetElementPtr)
            && !base.is_constant()
            && !base.is(Opcode::LLVMAlloca);
        if may_be_null && address.indexes_struct() && !is_only_accessed(address) {
            let site = self.site(
                address,
                Some((NullDereference, "a member is reached through a null pointer")),
            );
            self.editor.call("kpath.fault_if", &[self.editor.is_zero(base), site]);
        }
    }

    /// Checks the bounds and alignment of an access, unless it is sure to lie inside a variable.
    fn access(&mut self, instruction: Node<'m>, address: Node<'m>, size: Node<'m>, write: bool) {
        let editor = self.editor;
        let (mut base, mut offset, mut kept_alignment) = (address, Some(0i64), u64::MAX);
        while base.is(Opcode::LLVMGetElementPtr) {
            let (alignment, added) = editor.alignment_and_offset(base);
            offset = offset.zip(added).and_then(|(offset, added)| offset.checked_add(added));
            (base, kept_alignment) = (base.operand(0), kept_alignment.min(alignment));
        }
        let global = self
            .moved
            .iter()
            .position(|&variable| variable == base)
            .map(|index| &self.program.globals[index]);
        // The runtime must see a write to a constant, and one to a variable that it restores in pieces.
        let watched = write
            && global
                .is_some_and(|global| global.constant || global.size > layout::LARGEST_UNTRACKED);
        if base.is_variable() && base.is_declaration() && global.is_none() {
            return;
        }
        let object_size = global
            .map(|global| global.size)
            .or_else(|| editor.object_size(base))
            .filter(|_| !watched);
        let end = offset
            .zip(size.int())
            .and_then(|(offset, size)| u64::try_from(offset).ok()?.checked_add(size as u64));
        if end.zip(object_size).is_some_and(|(end, object_size)| end <= object_size) {
            return;
        }
        let (site, is_write) = (self.site(instruction, None), editor.int(32, write.into()));
        match object_size {
            Some(object_size) => {
                let flags = (OVERRUN_WRITE * u32::from(write))
                    | (OVERRUN_GLOBAL * u32::from(base.is_variable()));
                let flags = editor.int(32, flags.into());
                editor.call(
                    "kpath.check_variable",
                    &[base, address, size, editor.int(64, object_size), flags, site],
                );
            }
            None if instruction.is_volatile()
                && size.int().is_some_and(|it| (1..=8).contains(&it)) =>
            {
                self.volatile_access(instruction, [base, address, size], write, site)
            }
            None if size.int().is_some_and(|size| INLINE_CHECK_SIZES.contains(&size)) => {
                editor.call("kpath.check", &[base, address, size, is_write, site]);
            }
            None => {
                editor.call("__kpath_access_range", &[base, address, size, is_write, site]);
            }
        }
        let alignment = self.alignment_needed(instruction, address, size);
        if alignment > 1 && (object_size.is_none() || kept_alignment < alignment) {
            // Checking the base, where that is enough, lets the optimiser lift the check out of a loop.
            let aligned = if kept_alignment >= alignment { base } else { address };
            editor.call("kpath.check_aligned", &[aligned, editor.int(64, alignment - 1), site]);
        }
    }

    /// The runtime gives an access to a device another address, and is told when a write has been made.
    fn volatile_access(
        &self,
        instruction: Node<'m>,
        [base, address, size]: [Node<'m>; 3],
        write: bool,
        site: Node<'m>,
    ) {
        let editor = self.editor;
        let flags = (registers::WRITE * u32::from(write))
            | (registers::CONSTANT * u32::from(base.is_constant()));
        let flags = editor.int(32, flags.into());
        let checked = editor.call("kpath.check_volatile", &[base, address, size, flags, site]);
        // A store has its address second, and a copy its source.
        let operand = usize::from(write != instruction.is(Opcode::LLVMCall));
        instruction.set_operand(operand, checked);
        if let Some(next) = instruction.next().filter(|_| write) {
            editor.before(next).call("kpath.after_volatile_write", &[address]);
            editor.before(instruction);
        }
    }

    fn alignment_needed(&self, instruction: Node<'m>, address: Node<'m>, size: Node<'m>) -> u64 {
        if instruction.is(Opcode::LLVMCall) || !self.checks_alignment {
            return 1;
        }
        // For `*(int *)&bytes[i]`, clang gives the access the alignment of a byte. C demands an int's.
        match (size.int(), self.editor.selected_element_size(address)) {
            (Some(size @ (2 | 4 | 8)), Some(element))
                if element < size as u64 && !self.casts_to_unaligned =>
            {
                size as u64
            }
            _ => instruction.alignment(),
        }
    }

    fn call(&mut self, function: Node<'m>, call: Node<'m>) {
        let editor = self.editor;
        let (name, arguments) = (call.callee_name().unwrap_or_default(), call.arguments());
        // Even a `const` or `pure` function records steps, so no call may be dropped or merged.
        call.remove_attribute("memory");
        call.remove_attribute("willreturn");
        for (index, &argument) in arguments.iter().enumerate() {
            if let Some(size) = editor.size_passed_by_value(call, index) {
                self.access(call, argument, editor.int(64, size), false);
            }
        }
        if let Some(handler) = name.strip_prefix("__ubsan_handle_") {
            let known = HANDLERS.iter().find(|(prefix, ..)| handler.starts_with(prefix));
            let check = known
                .map_or((Crash, "the behaviour is undefined"), |&(_, kind, message)| {
                    (kind, message)
                });
            editor.call("__kpath_fault", &[self.site(call, Some(check))]);
        } else if name.starts_with("llvm.mem") {
            if !name.starts_with("llvm.memset") {
                self.access(call, arguments[1], arguments[2], false);
            }
            self.access(call, arguments[0], arguments[2], true);
            let distinct = |a: Node<'m>| a.is(Opcode::LLVMAlloca) || a.is_variable();
            if name.starts_with("llvm.memcpy")
                && !(call.is_volatile() || distinct(arguments[0]) || distinct(arguments[1]))
            {
                editor.call("kpath.at", &[self.site(call, None)]);
                editor.call("__kpath_no_overlap", &arguments[..3]);
            }
        } else if call.callee().is_some_and(|callee| self.wrappers.contains(&callee)) {
            editor.call("kpath.at", &[self.site(call, None)]);
        } else if let Some(callee) = call.callee().filter(|callee| !is_instrumented(*callee)) {
            match library::checks_of(&name)
                .filter(|checks| callee.is_declaration() && arguments.len() >= checks.arity)
            {
                Some(checks) => self.library_call(function, call, checks),
                None if name.starts_with("llvm.") && !name.ends_with("trap") => {}
                None if self.wrappers.contains(&function) && wrappers::manages_memory(&name) => {}
                None => {
                    editor.call("kpath.at", &[self.site(call, None)]);
                }
            }
        }
    }

    /// Shows the runtime the arguments before the call and, where it asks for that, the result
    /// after it.
    fn library_call(&mut self, function: Node<'m>, call: Node<'m>, checks: CallChecks) {
        let (editor, arguments) = (self.editor, call.arguments());
        let words = editor.before(function.blocks()[0].opening()).words(arguments.len());
        editor.before(call);
        for (index, &argument) in arguments.iter().enumerate() {
            editor.store_word(words, index, editor.word(argument, true));
        }
        let (id, count) =
            (editor.int(32, checks.id.into()), editor.int(64, arguments.len() as u64));
        editor.call("__kpath_before", &[id, words, count, self.site(call, None)]);
        let compares = call.class() == ValueClass::Int(32)
            && call
                .callee_name()
                .and_then(|name| library::find(&name))
                .is_some_and(|f| f.returns_sign);
        if let Some(next) = call.next().filter(|_| compares) {
            let result = editor.before(next).call("kpath.comparison", &[editor.int(32, 0)]);
            call.replace_with(result);
            result.set_operand(0, call);
        }
        if let Some(next) = call.next().filter(|_| checks.has_after) {
            editor.before(next).call("__kpath_after", &[id, words, count, editor.word(call, true)]);
        }
    }
}

/// Whether a callee is a hook or has checks in its body, so that the call needs no site.
fn is_instrumented(callee: Node<'_>) -> bool {
    let name = callee.name();
    let is_stub = name.starts_with(STUB_PREFIX);
    callee.is_function() && !is_stub && (!callee.is_declaration() || name.starts_with("__kpath"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::instrument::testing::Sample;

    #[test]
    fn each_undefined_operation_has_a_site_of_its_kind_on_its_line() {
        let sample = Sample::of(
            "int add(int a) { return a + 1; }
         unsigned shift(unsigned a) { return 1u << a; }
         unsigned divide(unsigned a) { return 1 / a; }
         int element(int i) { int a[2] = {0}; return a[i]; }
         unsigned wraps(unsigned a) { return (a + 1) / 2; }",
        );
        let kinds_on = |line| {
            let sites = sample.program.sites.iter().filter(|site| site.line == line);
            sites.filter_map(|site| Some(site.check?.0)).collect::<Vec<_>>()
        };
        assert_eq!(kinds_on(1), [SignedOverflow]);
        assert_eq!(kinds_on(2), [InvalidShift]);
        assert_eq!(kinds_on(3), [DivisionByZero]);
        assert!(kinds_on(4).contains(&OutOfBounds));
        assert_eq!(kinds_on(5), []);
    }

    #[test]
    fn an_access_is_checked_unless_it_is_sure_to_be_inside_its_variable() {
        let sample = Sample::of(
            "int table[4];
         int pointer(int *p) { return *p; }
         int variable_index(int i) { return table[i]; }
         int last(void) { return table[3]; }
         int past_the_end(void) { return table[4]; }",
        );
        let checks = |f| (sample.calls(f, "kpath.check"), sample.calls(f, "kpath.check_variable"));
        assert_eq!(
            ["pointer", "variable_index", "last", "past_the_end"].map(checks),
            [(1, 0), (0, 1), (0, 0), (0, 1)]
        );
    }

    #[test]
    fn copies_and_library_calls_are_shown_to_the_runtime() {
        let sample = Sample::of(
            "#include <string.h>
         void copy(char *to, char *from, size_t n) { memcpy(to, from, n); }
         int compare(char *a, char *b) { return strcmp(a, b); }",
        );
        assert_eq!(sample.calls("copy", "__kpath_access_range"), 2);
        assert_eq!(sample.calls("copy", "__kpath_no_overlap"), 1);
        assert_eq!(sample.calls("compare", "__kpath_before"), 1);
        assert_eq!(sample.calls("compare", "kpath.comparison"), 1);
    }
}
